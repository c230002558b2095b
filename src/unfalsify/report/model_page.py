"""The part of a page that shows the model: the inputs, its run beside the log, its poles, and how it was chosen."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from html import escape

from .. import plot
from ..identification.identify import Identification
from ..models.linear import LinearModel
from ..plot._model import can_simulate, logged_input
from ..problem import Problem, with_fixed_theta
from ..result import Status
from . import words
from .parts import HALF, MOST_OUTPUTS_DRAWN, STRIP, Content, figure, grid

_LOW_STRIP = (STRIP[0], 1.6)
_MOST_CANDIDATES = 12
_SIMULATED = "The model runs on the inputs alone, from a fitted first state. It never sees the later outputs."
_CANDIDATES = "Each candidate was fitted to two thirds of the model's samples, and judged on the rest."


def identification_content(found: Identification) -> Content:
    """An identification makes no promise, so its page is never green."""
    return Content(
        tone="open",
        headline=f"The log is best described by the {found.candidates[0]}.",
        consequence=None,
        alarms=[f"Warning: {warning}" for warning in found.warnings],
        caveats=["The time limit ended the search for a model."] * (found.status == Status.LIMIT),
        title="",
        cards="",
        pictures="",
        assumptions=words.stated(found.problem),
        problem=found.problem,
    )


def model_section(problem: Problem, found: Identification | None) -> str:
    pictures = "".join(_pictures(problem, found))
    if not pictures:
        return ""
    opening = "" if found is None else f"<p>{escape(found.message.partition(' Warning: ')[0])}</p>\n"
    listed = "" if found is None else f"<details><summary>The best candidates</summary>{grid(_rows(found))}</details>\n"
    return f'<h2>The log and the model</h2>\n{opening}<div class="row">\n{pictures}</div>\n{listed}'


def _rows(found: Identification) -> list[list[str]]:
    rows = [[str(one), f"{one.width:.3g}"] for one in found.candidates[:_MOST_CANDIDATES]]
    return [["candidate", "half-width, in standard deviations"], [rows[0][0] + " (chosen)", rows[0][1]], *rows[1:]]


def _pictures(problem: Problem, found: Identification | None) -> Iterator[str]:
    model, (nu, ny) = (
        with_fixed_theta(problem).model,
        (part.shape[1] for part in (problem._records[0].u, problem._records[0].y)),
    )
    for column in range(shown := min(nu, MOST_OUTPUTS_DRAWN)):
        caption = "What follows is known only for inputs like these." + f" The first {shown} of {nu} are shown." * (
            shown < nu
        )
        yield figure(
            partial(logged_input, problem, column), _LOW_STRIP, "The inputs", caption if column == shown - 1 else None
        )
    if not isinstance(model, LinearModel) or model._varying():
        return
    for output in range(shown := min(ny, MOST_OUTPUTS_DRAWN) * can_simulate(model, problem)):
        caption = _SIMULATED + f" The first {shown} of {ny} outputs are shown." * (shown < ny)
        draw = partial(plot.simulation, problem, output=output)
        yield figure(draw, STRIP, "Simulated and measured outputs", caption if output == shown - 1 else None)
    caption = "Those near the circle are slow." + " One is outside it, so the model's own run leaves any log." * (
        not shown
    )
    yield figure(partial(plot.poles, model), HALF, "The poles", caption)
    if found is not None:
        yield figure(partial(plot.candidates, found), HALF, "The candidates", _CANDIDATES)
