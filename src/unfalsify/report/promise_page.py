"""The page of a calibration and its validation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from .. import plot
from ..errors import InputError
from ..io.saved.standard_json import pieces
from ..io.saved.stored_problem import set_tree
from ..plot._new_data import as_studies, draw_held_back, held_back
from ..result import Status
from . import promises
from .parts import MOST_OUTPUTS_DRAWN, WIDE, Content, card, figure

_TITLES = {"calibration": "Calibrated set", "validation": "Its test"}
_SCORES = "Each dot is the least set that explains one window. Dots that climb, or come in clumps, weaken the promise."
_BANDS = (
    "The first samples of a window give a band that must hold its last ones, unless the window falsifies the set. "
    "The window with the highest score is among these."
)


def promise_content(studies: Any) -> Content:
    listed = as_studies(studies)
    if len({("".join(pieces(set_tree(study.set))), study.window) for study in listed}) > 1:
        raise InputError("The validation must be of the calibration's set and window. Write a report for each.")
    statuses, doubted = {study.status for study in listed}, any(study.warnings for study in listed)
    failed = Status.FALSIFIED in statuses or promises.is_broken(listed)
    kinds = [type(study).__name__.lower() for study in listed]
    return Content(
        tone="bad" if failed else "open" if doubted or Status.LIMIT in statuses else "good",
        headline=promises.headline(listed),
        alarms=[f"Warning: {warning}" for warning in listed[0].warnings],
        caveats=[],
        sets="".join(
            card(kind, _TITLES[kind], study.message, promises.facts(study))
            for kind, study in zip(kinds, listed, strict=True)
        ),
        pictures="".join(_pictures(listed)),
        assumptions=promises.assumptions(listed),
        problem=listed[0].problem,
    )


def _pictures(studies: list[promises.Study]) -> Iterator[str]:
    yield figure(lambda ax: plot.scores(studies, ax=ax), WIDE, "The scores along the log", _SCORES)
    validation = promises.pair(studies)[1]
    if validation is not None and (windows := held_back(validation)):
        ny = windows[0].measured.shape[1]
        for output in range(shown := min(ny, MOST_OUTPUTS_DRAWN)):
            caption = _BANDS + f" The first {shown} of {ny} outputs are shown." * (shown < ny)
            draw = partial(draw_held_back, validation, windows, output)
            yield figure(draw, WIDE, "Outputs in their predicted bands", caption if output == shown - 1 else None)
