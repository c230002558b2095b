"""``unfalsify demo``: both sizes of the pendulum's disturbance as its log grows."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot
from ..errors import InputError
from ..examples import cart_pendulum
from ..io.files import atomic_write
from ..plot._canvas import png
from ..result import Result, Status
from ..studies.growth import Growth, growth
from .terminal import Exit, paragraph, say, working

_SAMPLES = 45
_SEEDS = {"square": 0, "tall": 7}  # on this tall log the pessimistic size both rises and falls
_CHANGE = 1e-4  # of a size: a smaller step is not counted as a rise or a fall
_WIDTH = 13  # of a column

_INTRODUCTION = (
    "A pendulum hangs from a cart that is pushed at random. Its four states are logged with noise of up to 0.001, and "
    "its model is linear, so the model misses a disturbance w. The optimistic ball is the smallest that can explain "
    "the first N samples. The pessimistic ball is the smallest that holds every w that explains them. The square model "
    "has one disturbance for each state. The tall one has only two, the accelerations."
)


def demo(options: Namespace) -> Exit:
    folder = Path(options.out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another with --out.") from error
    say(paragraph(_INTRODUCTION))
    with working("Solving") as shown:
        studies = {
            name: growth(cart_pendulum(_SAMPLES, seed, tall=name == "tall"), range(2, _SAMPLES + 1), progress=shown)
            for name, seed in _SEEDS.items()
        }
    _print_table(studies)
    for name, study in studies.items():
        changes = _changes(study)
        rises, falls = np.sum(changes > 0), np.sum(changes < 0)
        falling = f"falls {falls} times" if falls else "never falls"
        say(f"The {name} model's pessimistic radius rises {rises} times and {falling}.")
    with working("Drawing"):
        paths = [path for name, study in studies.items() for path in _write_figures(name, study, folder)]
    say("\n".join(["\nFigures:", *(f"  {path}" for path in paths)]))
    return Exit.ANSWERED


def _changes(study: Growth) -> Any:
    """For each N: 1 if the pessimistic size rose, -1 if it fell, and otherwise 0."""
    sizes = study.pessimistic
    steps = np.diff(sizes, prepend=sizes[0])
    return np.sign(steps) * (np.abs(steps) > _CHANGE * sizes)


def _print_table(studies: dict[str, Growth]) -> None:
    square, tall = studies.values()
    say("\n    " + "".join(f"{f'radius, {name} model':>{2 * _WIDTH}}" for name in studies))
    say("   N" + f"{'optimistic':>{_WIDTH}}{'pessimistic':>{_WIDTH}}" * 2)
    columns = [results for study in (square, tall) for results in (study.optimistic_results, study.pessimistic_results)]
    for count, change, *results in zip(tall.lengths, _changes(tall), *columns, strict=True):
        say(f"{count:>4}" + "".join(f"{_cell(result):>{_WIDTH}}" for result in results) + "  falls" * int(change < 0))
    say()


def _cell(result: Result) -> str:
    return f"{result.value:.7f}" if result.status == Status.OPTIMAL else str(result.status)


def _write_figures(name: str, study: Growth, folder: Path) -> Iterator[Path]:
    last = [study.optimistic_results[-1], study.pessimistic_results[-1]]
    for kind, title, draw in (
        ("disturbances", f"disturbances at N = {_SAMPLES}", partial(plot.disturbances, last)),
        ("growth", "two radii", partial(plot.growth, study)),
    ):
        with atomic_write(path := folder / f"{name}-{kind}.png") as file:
            file.write(png(draw, title=f"The {name} pendulum's {title}"))
        yield path
