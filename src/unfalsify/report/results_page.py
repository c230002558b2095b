"""The page of the optimistic and the pessimistic set, or of a check."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from .. import plot
from ..errors import InputError
from ..plot._canvas import Results, about_disturbances
from ..plot._time import logged_output
from ..result import Result, Status, by_record
from ..sets import SignalScaledSet
from ..studies.growth import Growth
from ..studies.tradeoff import Tradeoff
from . import words
from .consequences import of_set
from .parts import HALF, MOST_OUTPUTS_DRAWN, STRIP, WIDE, Content, card, figure, table

_TITLES = {"optimistic": "Optimistic set", "pessimistic": "Pessimistic set", "check": "Candidate set"}


def results_content(results: Results, growth: Growth | None, tradeoff: Tradeoff | None) -> Content:
    listed = about_disturbances(results)
    if len({result.problem for result in listed}) > 1 or len({result.kind for result in listed}) < len(listed):
        raise InputError("results must be of one Problem, with at most one of each kind. Write a report for each.")
    checks = [result.verify() for result in listed]
    alarms = [f"Verification failed, so do not rely on this answer. {fault}" for one in checks for fault in one.faults]
    statuses = {result.status for result in listed}
    settled = statuses <= {Status.OPTIMAL, Status.LOCAL}
    safe = next((one.set for one in listed if one.kind == "pessimistic" and one.status != Status.LOCAL), None)
    return Content(
        tone="bad" if alarms or Status.FALSIFIED in statuses else "good" if settled else "open",
        headline=words.headline(listed),
        consequence=None if alarms else of_set(listed[0].problem, safe, "pessimistic"),
        alarms=alarms,
        caveats=words.caveats(listed),
        title="The sets",
        cards="".join(card(one.kind, _TITLES[one.kind], words.meaning(one), words.facts(one)) for one in listed),
        pictures="".join(_pictures(listed, growth, tradeoff)),
        assumptions=words.assumptions(listed),
        problem=listed[0].problem,
        checks="".join(map(_verification, listed, checks)),
    )


def _pictures(results: list[Result], growth: Growth | None, tradeoff: Tradeoff | None) -> Iterator[str]:
    problem = results[0].problem
    ny, nw = problem._records[0].y.shape[1], problem._dimensions.nw
    marked = any(len(steps) for result in results for steps in by_record(result.critical_steps))
    for output in range(shown := min(ny, MOST_OUTPUTS_DRAWN)):
        caption = "Look at the shaded steps first: one bad sample there is enough to change the answer." * marked
        caption += f" The first {shown} of {ny} outputs are shown." if shown < ny else ""
        last = output == shown - 1
        yield figure(partial(logged_output, results, output), STRIP, "The log", caption if last else None)
    if any(result.w is not None for result in results):
        caption = "A dashed line is the boundary of a set." + " Rings mark the steps that decide it." * marked
        yield figure(lambda ax: plot.over_time(results, ax=ax), WIDE, "Size over time", caption)
    if any(result.w is not None and isinstance(result.set, SignalScaledSet) for result in results):
        caption = "The size of each w[k] against the signal, under the bound that grows with it."
        yield figure(lambda ax: plot.disturbances(results, ax=ax), HALF, "The disturbances under their bounds", caption)
    elif any(result.w is not None for result in results):
        caption = "Each set, with one disturbance sequence that explains the data."
        caption += f" Two of {nw} components are shown, so a point on the boundary may appear inside." if nw > 2 else ""
        yield figure(lambda ax: plot.disturbances(results, ax=ax), HALF, "The disturbances in their sets", caption)
    if growth is not None:
        caption = "The same model on the first N samples. If the sizes still climb, a longer log may need a larger set."
        yield figure(lambda ax: plot.growth(growth, ax=ax), HALF, "Size against N", caption)
    if tradeoff is not None:
        caption = "More noise explains more of the data and hides more of the disturbance. The bound given is at 1."
        yield figure(lambda ax: plot.tradeoff(tradeoff, ax=ax), HALF, "The noise trade-off", caption)
    if any(len(result.rounds) > 1 for result in results):
        caption = "The true size lies between the two bounds. Where they meet, the answer is proved."
        yield figure(lambda ax: plot.bracket(results, ax=ax), HALF, "The closing of the bracket", caption)


def _verification(result: Result, outcome: Any) -> str:
    groups = {"failed": outcome.faults, "holds": outcome.checked, "not checked": outcome.unchecked}
    rows = {name: "\n".join(lines) for name, lines in groups.items() if lines}
    if result.info.method:
        rows["method"] = result.info.method
    rows["solver's message"] = result.message
    verdict = "passed" if outcome else "FAILED"
    opening = "<p>The result was checked again, apart from the solver that found it.</p>"
    return (
        f"<details><summary>{_TITLES[result.kind]}: verification {verdict}</summary>{opening}{table(rows)}</details>\n"
    )
