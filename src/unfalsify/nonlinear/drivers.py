"""The optimistic set, the check of a candidate and the pessimistic set, each as far as a local search can tell."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._util.arrays import Array, frozen, quotient
from ..linear.audit import passes, refuted_by_audit
from ..linear.conic.assembly import split_trajectories
from ..linear.optimistic.check import ON_THE_BOUNDARY
from ..linear.pessimistic.covering_set import reduction_fields
from ..linear.results import make_result, steps_field, trajectory_fields
from ..linear.settings import Settings
from ..problem import Problem
from ..questions import OPTIMISTIC, PESSIMISTIC, Check, Question
from ..result import CheckResult, Info, Result, Status
from ..sets import ConvexSet
from . import remarks
from .sqp.chosen_steps import chosen_rows
from .sqp.descent import Descent
from .sqp.multistart import MultiStart
from .sqp.outcomes import NoSet
from .sqp.repair import isolated_steps
from .sqp.rounding import made_exact
from .sqp.size_goal import SizeGoal, candidate_goal, centred
from .sqp.stack import Point
from .sqp.starts import Start
from .theta.least_coverage import least_coverage
from .worst_case.coverage import Coverage, coverage_at

_DECIDING = 1e-3  # of the largest multiplier on a w[k]: a step with a larger one is critical
_FOUND = "This set holds a trajectory that explains the data."
_LEAST = "No trajectory near it needs a smaller one; one elsewhere might, which more starts would seek."
_COVERED = (
    "This set holds every disturbance that a local search found, and no smaller one of its family does. "
    "A worse one might lie elsewhere, which more starts would seek."
)
_SO_FAR = "This is the answer at the best theta so far."
_INEXACT = "No trajectory was found that obeys the model closely enough to prove a size."
_BEST_THETA = " No theta nearby that has a feasible trajectory needs a smaller set."


def optimistic(problem: Problem, settings: Settings, *, guess: Any, starts: int | None, seed: int) -> Result:
    search, sizing = MultiStart(problem, settings, guess, starts, seed), problem._sizing
    try:
        chosen = chosen_rows(search)
    except NoSet as error:
        return _result(OPTIMISTIC, search, error.status, str(error))
    descent = search.least(lambda units: SizeGoal(sizing, chosen, units, settings.tol), search.starts)
    found, steps = descent.best, steps_field(problem, search.stack.selection(chosen))
    point = found and made_exact(search.whole, found.point, descent.units)
    member = sizing.around(point.w[chosen], settings.tol, found.g) if found and point and found.g is not None else None
    if point is None or member is None:
        return _result(OPTIMISTIC, search, Status.LIMIT, descent.why_stopped(), steps=steps)
    settings.report(min(sizing.least, member.size), member.size)
    status, verdict = (Status.LOCAL, _LEAST) if descent.ending == "converged" else (Status.LIMIT, descent.why_stopped())
    isolated = isolated_steps(sizing, point.w, chosen & (not descent.has_enough()))
    message = f"{_FOUND} {verdict}{member.remark}{remarks.on_isolated_steps(search.stack, isolated)}"
    critical = search.stack.as_steps(isolated) if isolated.any() else _critical_steps(descent)
    fields = {"set": member.set, "upper": member.size, "steps": steps, "critical_steps": critical}
    return _result(OPTIMISTIC, search, status, message, point, **fields)


def check(
    problem: Problem, candidate: ConvexSet, settings: Settings, *, guess: Any, starts: int | None, seed: int
) -> CheckResult:
    search = MultiStart(problem, settings, guess, starts, seed, centred(candidate))
    try:
        chosen = chosen_rows(search)
    except NoSet as error:
        return _result(Check(candidate), search, Status.LIMIT, f"Undecided. {error}", set=candidate)
    factor = partial(candidate_goal, candidate, chosen)
    descent = search.least(lambda units: factor(units, settings.tol), search.starts)
    if descent.best is not None and not descent.has_enough() and descent.best.value < 1 + 2 * settings.tol:
        # The tolerance may be all that keeps the trajectory outside.
        start = Start(descent.best.point, descent.units)
        descent = search.descend(lambda units: factor(units, ON_THE_BOUNDARY), start, shown=True)
    found, status = descent.best, Status.LIMIT
    if descent.has_enough():
        status, message = Status.LOCAL, "A trajectory within this set explains the data, so they do not falsify it."
    elif found is not None and descent.ending == "converged":
        message = (
            f"Undecided. The best trajectory found needs a set {found.value:.7g} times as large, but a local "
            "search cannot prove that none fits. Try more starts."
        )
    else:
        message = f"Undecided. {descent.why_stopped()}"
    upper = np.inf if found is None else max(found.value, 0.0)
    steps = steps_field(problem, search.stack.selection(chosen))
    fields = {"set": candidate, "upper": upper, "steps": steps, "critical_steps": _critical_steps(descent)}
    point = found and made_exact(search.whole, found.point, descent.units)
    return _result(Check(candidate), search, status, message, point, **fields)


def pessimistic(problem: Problem, settings: Settings, *, guess: Any, starts: int | None, seed: int) -> Result:
    search = MultiStart(problem, settings, guess, starts, seed)
    stack = search.stack
    fields: dict[str, Any] = {}
    try:
        start, chosen = search.feasible(), chosen_rows(search)
        fields["steps"] = steps_field(problem, stack.selection(chosen))
        if stack.free_theta:
            coverage = least_coverage(search, chosen)
        else:
            coverage = coverage_at(search, start, problem._sizing, chosen)
    except NoSet as error:
        if error.rows is not None:
            fields["critical_steps"] = stack.as_steps(error.rows)
        return _result(PESSIMISTIC, search, error.status, str(error), **fields)

    # Trajectories prove the size at their own theta from below. Nothing proves it from above.
    fields |= reduction_fields(problem, coverage.reduction) | {"upper": np.inf}
    status, message = _verdict(coverage, stack.free_theta)
    if stack.free_theta:
        fields["lower"] = problem._sizing.least
    if coverage.size == np.inf and status == Status.LIMIT:
        fields |= {"set": None, "value": np.inf}
    if fields["lower"] < np.inf:
        settings.report(fields["lower"], np.inf)
    point = made_exact(search.whole, coverage.worst_trajectory(), start.units)
    if stack.blur and fields["set"] is not None:
        fields |= _with_room(fields, problem._sizing.degree, stack.blur * start.units.w)
    return _result(PESSIMISTIC, search, status, message, point, **fields)


def _with_room(fields: dict[str, Any], degree: int, blur: Array) -> dict[str, Any]:
    """The set and its bounds, once the disturbances have moved by as much as `blur` to make the trajectory exact."""
    extent = fields["set"].bounding_box().half_widths
    factor = 1 + min(float(quotient(blur, extent).max()), 1.0)
    return {
        "set": fields["set"]._dilated(factor),
        "value": fields["value"] * factor**degree,
        "lower": fields["lower"] / factor**degree,
    }


def _verdict(coverage: Coverage, free_theta: bool) -> tuple[Status, str]:
    reduction = coverage.reduction
    if reduction.status == Status.OPTIMAL and not coverage.obstacle:
        return Status.LOCAL, _COVERED + _BEST_THETA * free_theta + reduction.remark
    if reduction.status == Status.OPTIMAL:
        return Status.LIMIT, f"{coverage.obstacle} {_SO_FAR} {_COVERED}{reduction.remark}"
    if reduction.status != Status.UNBOUNDED:
        so_far = f"The worst cases found so far need a size of {reduction.lower:.7g}{' at this theta' * free_theta}."
        so_far = so_far if 0 < reduction.lower < np.inf else "No size is known yet."
        return Status.LIMIT, f"{coverage.separator.why_unsettled()} {so_far}"
    if free_theta:
        return Status.LIMIT, f"No theta was found that a set of this family suits. At the best one: {reduction.message}"
    return Status.UNBOUNDED, reduction.message


def _result(
    question: Question, search: MultiStart, status: Status, message: str, point: Point | None = None, **fields: Any
) -> Any:
    """A result with the effort of a search, and with a trajectory if there is one."""
    problem, method = search.problem, "local reduction with SQP separation" if question.is_worst_case else "SQP"
    if point is not None:
        fields |= trajectory_fields(problem, split_trajectories(problem, point.x, point.w, point.v))
        fields["theta"] = None if problem.theta is None else frozen(point.theta.copy())
        message += remarks.on_integration(search.stack, point, search.start.units)
        message += (
            ""
            if status == Status.LOCAL and question.candidate
            else remarks.on_edge(search.stack, point, search.start.units)
        )
    message += remarks.on_failures(search.stack)
    info, rounding = (
        Info(method, search.effort.steps, fallback=search.effort.fallback),
        remarks.on_rounding(search.stack),
    )
    result = make_result(question, problem, search.settings, status, message + rounding, info, **fields)
    if rounding and not passes(result):
        return refuted_by_audit(result, f"{_INEXACT}{rounding}")
    return result


def _critical_steps(descent: Descent) -> Any:
    """The steps whose rows carry the multipliers of the last subproblem."""
    stack, solution, found = descent.stack, descent.solution, descent.best
    if solution is None or found is None or descent.has_enough():
        return stack.as_steps(np.zeros(len(stack), dtype=bool))
    on_w = solution.duals[0] @ descent.goal.constraints(found.point)[0].rows.point
    weights = np.linalg.norm(on_w * np.abs(found.point.w).max(axis=0), axis=1)
    return stack.as_steps(weights > _DECIDING * weights.max())
