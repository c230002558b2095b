"""What the pictures share: axes, colours, labels and notes."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._util.arrays import whole_number
from ..alignment.labels import Noun
from ..errors import InputError
from ..models.linear import LinearModel
from ..problem import Problem
from ..result import Result, Status
from ._labels import disturbance_unit, headings, size_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Results: TypeAlias = Result | Sequence[Result] | Mapping[str, Result]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {"optimistic": "#0072b2", "pessimistic": "#d55e00", "check": "#009e73", "minimal_noise": "#cc79a7"}
GREY = "#666666"
_SPARE_COLOURS = ("#e69f00", "#56b4e9", "#cc79a7", "#000000")
_DOTS_PER_INCH = 160


def as_list(given: Any) -> list[Any]:
    """One thing, or a list or dict of them."""
    several = list(given.values()) if isinstance(given, Mapping) else given
    return list(several) if isinstance(several, list | tuple) else [several]


def as_results(results: Results) -> list[Result]:
    listed = as_list(results)
    if not listed or not all(isinstance(result, Result) for result in listed):
        raise InputError(f"results must be a Result, or a list or dict of them, not {results!r:.80}.")
    return listed


def about_disturbances(results: Results) -> list[Result]:
    listed = as_results(results)
    if any(result.kind == "minimal_noise" for result in listed):
        raise InputError("results must be about the disturbances, but one is from minimal_noise. Leave it out.")
    if len(dims := {result.problem._dimensions.nw for result in listed}) > 1:
        raise InputError(f"results must have one number of disturbances, but they have {sorted(dims)}.")
    return listed


def require(given: Any, name: str, cls: type, call: str) -> None:
    if not isinstance(given, cls):
        raise InputError(f"{name} must be what unfalsify.{call} returns, not {type(given).__name__}.")


def axes_for(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def colours_of(results: list[Result]) -> list[str]:
    """A kind keeps its colour from picture to picture. A second result of the same kind gets another."""
    colours: list[str] = []
    for position, result in enumerate(results):
        own = COLOURS[result.kind]
        colours.append(_SPARE_COLOURS[position % len(_SPARE_COLOURS)] if own in colours else own)
    return colours


def name_of(result: Result) -> str:
    name = "candidate" if result.kind == "check" else result.kind.replace("_", " ")
    return name if result.status == Status.OPTIMAL else f"{name} ({result.status})"


def disturbance_name(problem: Problem, component: int) -> str:
    """With the state or the output that it moves, where that is one signal."""
    model, names = problem.model, None
    if isinstance(model, LinearModel) and model.G is None and model.E.ndim == model.C.ndim == 2:
        if np.array_equal(model.E, np.eye(model.nx)):
            names = problem.state_names
        if names is None and np.array_equal(model.C @ model.E, np.eye(model.ny)):
            names = problem.output_names and tuple(headings(problem, "output", with_units=False))
    symbol = "w[k]" if problem._dimensions.nw == 1 else f"w[k, {component}]"
    symbol += f" [{unit}]" if (unit := disturbance_unit(problem, component)) and can_draw(unit) else ""
    return f"{symbol}, on {names[component]}" if names and can_draw(names[component]) else symbol


def size_label(words: str, problem: Problem) -> str:
    return f"{words} [{unit}]" if (unit := size_unit(problem)) and can_draw(unit) else words


def output_name(problem: Problem, output: int) -> str:
    return _label(problem, "output", output)


def input_name(problem: Problem, column: int) -> str:
    return _label(problem, "input", column)


def _label(problem: Problem, noun: Noun, index: int) -> str:
    choices = (headings(problem, noun, with_units)[index] for with_units in (True, False))
    return next(filter(can_draw, choices), f"{noun} {index + 1}")


def output_index(output: Any, problem: Problem) -> int:
    if (index := whole_number(output, "output")) >= (count := problem._records[0].y.shape[1]):
        raise InputError(f"output must be an index from 0 to {count - 1}, but it is {index}.")
    return index


def can_draw(text: str) -> bool:
    """Whether the fonts in use have every character. Others would show as empty boxes."""
    from matplotlib import font_manager, rcParams

    paths = [font_manager.findfont(font_manager.FontProperties(family=[name])) for name in rcParams["font.family"]]
    fonts = [font_manager.get_font(path) for path in paths]
    return all(any(font.get_char_index(ord(character)) for font in fonts) for character in text)


def finish(ax: Axes, xlabel: str, ylabel: str, columns: int = 2) -> Axes:
    """Label the axes, in plain text since users' names are in it, and put the legend above them."""
    ax.set_xlabel(xlabel, parse_math=False, usetex=False)
    ax.set_ylabel(ylabel, parse_math=False, usetex=False)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        pad = 1.3 if ax.get_yscale() == "linear" else 0.3  # room for a common factor such as 1e-7
        ax.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=pad,
        )
    return ax


def say_empty(ax: Axes, reason: str) -> Axes:
    """A picture with nothing in it says why."""
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", color=GREY)
    ax.set(xticks=[], yticks=[])
    return ax


def png(draw: Callable[..., Any], size: tuple[float, float] = (6.4, 4.8), title: str = "") -> bytes:
    """One picture, drawn without pyplot, so that it needs no display and leaves no figure open."""
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    if title:
        figure.suptitle(title)
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, facecolor="white", metadata={"Software": None})
    return image.getvalue()
