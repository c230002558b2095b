"""Questions about a log with saturated sensors: restate them as plain ones, solve, lift and audit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..certificate import Certificate
from ..errors import InputError
from ..problem import Problem
from ..questions import Question
from ..result import Result, Status, by_record
from .audit import audited, what_holds
from .presolve.inferability import is_empty, selection, unbounded_cause
from .presolve.saturation import REACHES, Saturation
from .results import make_result, steps_field, trajectory_fields
from .settings import Settings

Solver = Callable[[Question, Problem, Settings], Result]

ONE_SIDED = " A value at an end of `output_range` bounds its output on one side only, so it leaves a gap there."
_ASSUMED = " It assumes that no saturated output lies beyond its range by more than {} times its span in the log."


def solve_saturated(question: Question, problem: Problem, settings: Settings, solver: Solver) -> Result:
    """`solver` answers a plain problem."""
    if not question.limits_w:
        raise InputError(
            "minimal_noise cannot take values at the ends of `output_range` as one-sided. Set them to NaN, which gives "
            "a lower bound on the factor, or try some noise sets with check."
        )
    chosen = selection(problem)  # a step counts as inferable only if it is so without the censored values
    steps = steps_field(problem, chosen)
    if is_empty(chosen):
        return replace(
            solver(question, problem._with(_is_censored=False, output_range=None), settings), problem=problem
        )
    listed = problem._with(steps="all" if steps is None else tuple(by_record(steps)))
    cause = None  # why the worst case is unbounded, unless a longer reach finds its end
    for reach in REACHES[question.is_worst_case :]:
        saturation = Saturation(listed, reach)
        found = solver(question, saturation.problem, settings)
        leans, endless = saturation.decides(found), question.is_worst_case and found.status == Status.UNBOUNDED
        if endless or (question.is_worst_case and leans):
            cause = unbounded_cause(problem, chosen)
        result, sound = audited(_lifted(saturation, problem, found), threads=settings.threads)
        if (sound := sound and not leans) or not settings.remaining:
            break
    if cause is not None and (endless or (settings.remaining and not (sound and result.set is not None))):
        fields = {"critical_steps": problem._per_record(cause[0]), "steps": steps}
        return make_result(question, problem, settings, Status.UNBOUNDED, cause[1], found.info, **fields)
    result = result if sound else what_holds(result)
    assumes = question.is_worst_case and result.set is not None
    return replace(result, message=result.message + _ASSUMED.format(reach) * assumes)


def _lifted(saturation: Saturation, problem: Problem, found: Result) -> Result:
    changes: dict[str, Any] = {"problem": problem}
    if found.certificate is not None:
        changes["certificate"] = Certificate(tuple(map(saturation.multipliers, found.certificate.windows)))
    if found.x is not None:
        changes |= trajectory_fields(problem, map(saturation.trajectory, found._trajectories()))
    return replace(found, **changes)
