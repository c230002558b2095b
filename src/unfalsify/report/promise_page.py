"""The page of a calibration and its validation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from .. import plot
from ..calibration.calibrated_tube import CalibratedTube
from ..calibration.horizons import Calibrated
from ..errors import InputError
from ..io.saved.standard_json import pieces
from ..io.saved.stored_problem import set_tree
from ..plot._new_data import as_studies, draw_held_back, held_back, noun_of
from ..result import Status
from . import promises
from .parts import MOST_OUTPUTS_DRAWN, WIDE, Content, card, figure, folded_matrices

_SCORES = {
    "set": "Each dot is the least set that explains one window.",
    "band": "Each dot is the multiple of the band that one horizon needs.",
    "tube": "Each dot is the multiple of the tube that one horizon of the replayed loop needs.",
}
_CLUMPS = " Dots that climb, or come in clumps, weaken the promise."
_BANDS = {
    "set": "The first samples of a window give a band that must hold its last ones, unless it falsifies the set.",
    "band": "Each band was predicted from the samples before it, which played no part in its calibration.",
}
_WORST = " The one with the highest score is among these."
_UNTESTED = "The promise has not been tested on other data."
_GAINS = (
    "<p><code>u = planned u + K (estimate - planned x)</code><br>"
    "<code>estimate[k+1] = A estimate + B u + offset_x + L (y - C estimate - D u - offset_y)</code></p>"
)


def promise_content(studies: Any) -> Content:
    listed = as_studies(studies)
    (promised, validation), noun = promises.pair(listed), noun_of(listed[0])
    if len(set(map(_subject, listed))) > 1:
        raise InputError(f"The validation must be of the calibration's {noun} and window. Write a report for each.")
    statuses, doubted = {study.status for study in listed}, any(study.warnings for study in listed)
    failed = bool(statuses & {Status.FALSIFIED, Status.UNBOUNDED}) or promises.is_broken(listed)
    kept = promises.is_supported(listed) if promised else validation is not None and validation.coverage == 1
    cards = [
        card("validation", "Its test", one.message, promises.facts(one))
        if one is validation
        else card("calibration", f"Calibrated {noun}", one.message.partition(" Warning: ")[0], promises.facts(one))
        for one in listed
    ]
    gains = {"K": promised.K, "L": promised.observer} if isinstance(promised, CalibratedTube) else None
    return Content(
        tone="bad" if failed else "good" if kept and not doubted and Status.LIMIT not in statuses else "open",
        headline=promises.headline(listed),
        consequence=promises.consequence(listed),
        alarms=[f"Warning: {warning}" for warning in listed[0].warnings or listed[-1].warnings],
        caveats=[_UNTESTED] * (validation is None and not failed),
        title="The promise and its test",
        cards="".join(cards),
        pictures="".join(_pictures(listed, noun)),
        assumptions=promises.assumptions(listed),
        problem=listed[0].problem,
        checks=folded_matrices("The gains of the loop", _GAINS, gains) if gains else "",
    )


def _subject(study: promises.Study) -> tuple[str, int]:
    """Equal for a calibration and its own test."""
    subject = study if isinstance(study, Calibrated) else study.set
    return "".join(pieces(subject.half_widths if isinstance(subject, Calibrated) else set_tree(subject))), study.window


def _pictures(studies: list[promises.Study], noun: str) -> Iterator[str]:
    validation = promises.pair(studies)[1]
    if validation is not None and (windows := held_back(validation)):
        ny = windows[0].measured.shape[1]
        for output in range(shown := min(ny, MOST_OUTPUTS_DRAWN)):
            caption = _BANDS[noun] + _WORST + f" The first {shown} of {ny} outputs are shown." * (shown < ny)
            draw = partial(draw_held_back, validation, windows, output)
            yield figure(draw, WIDE, "Outputs in their predicted bands", caption if output == shown - 1 else None)
    yield figure(lambda ax: plot.scores(studies, ax=ax), WIDE, "The scores along the log", _SCORES[noun] + _CLUMPS)
