"""The pessimistic problem of a nonlinear model: local reduction at one theta, and then steps in theta."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...problem import Problem
from ...result import Result, Status
from ..pessimistic.driver import pessimistic as linear_pessimistic, reduction_fields
from ..settings import Settings, on_the_clock
from .optimistic import chosen_rows
from .sqp.multistart import Search
from .sqp.steps import Unknown, as_indices, steps_field
from .theta.fixed_theta import is_linear_at_heart, solve_at
from .theta.least_over_theta import least_over_theta
from .worst_case.coverage import Coverage, Unbounded, coverage_at

_METHOD = "local reduction with SQP separation"
_LOCAL = (
    "This set holds every disturbance that a local search found, and no smaller one of its family does. "
    "A worse one might lie elsewhere, which more starts would seek."
)
_LOCAL_THETA = " No theta nearby that has a permissible trajectory needs a smaller set."


@on_the_clock
def pessimistic(problem: Problem, settings: Settings, *, guess: Any, starts: int | None, seed: int) -> Result:
    if is_linear_at_heart(problem, guess, starts):
        return solve_at(problem, problem.theta, linear_pessimistic, settings)
    search = Search(problem, settings, guess, starts, seed)
    family, stack = problem.uncertainty, search.stack
    least = family._smallest(problem._dimensions.nw)

    def without_a_set(status: Status, message: str, **more: Any) -> Result:
        lower = np.inf if status == Status.UNBOUNDED else least
        return Result(
            kind="pessimistic", status=status, lower=lower, message=message, **more, **search.fields(None, _METHOD)
        )

    if (descent := search.permissible()).best is None:
        return without_a_set(Status.LIMIT, search.why_stopped(descent))
    chosen = chosen_rows(search)
    if isinstance(chosen, tuple):
        return without_a_set(*chosen)
    steps = steps_field(stack, chosen)
    try:
        if stack.free_theta:
            coverage, obstacle = least_over_theta(search, chosen)
        else:
            coverage, obstacle = coverage_at(search, search.start, family, chosen), ""
    except Unbounded as found:
        return without_a_set(Status.UNBOUNDED, str(found), steps=steps, critical_steps=as_indices(stack, found.rows))
    except Unknown as error:
        return without_a_set(Status.LIMIT, str(error), steps=steps)
    return replace(_result(search, coverage, obstacle), steps=steps)


def _result(search: Search, coverage: Coverage, obstacle: str) -> Result:
    """Trajectories prove the size at their own theta from below. Nothing proves it from above."""
    problem, reduction, free = search.problem, coverage.reduction, search.stack.free_theta
    family = problem.uncertainty
    fields: dict[str, Any] = reduction_fields(problem, reduction) | {"upper": np.inf}
    fields |= {"kind": "pessimistic", "problem": problem, "status": reduction.status}
    if free:
        fields["lower"] = family._smallest(problem._dimensions.nw)
    if reduction.status == Status.OPTIMAL and not obstacle:
        assert reduction.set is not None
        fields |= {"status": Status.LOCAL, "message": _LOCAL + _LOCAL_THETA * free + family._remark(reduction.set)}
    elif reduction.status == Status.UNBOUNDED and not free:
        fields["message"] = reduction.message
    else:
        if reduction.status == Status.UNBOUNDED:
            message = f"No theta was found that a set of this family suits. At the best one: {reduction.message}"
        else:
            so_far = f"The worst cases found so far need a size of {reduction.lower:.7g}{' at this theta' * free}."
            message = f"{obstacle or coverage.why_unsettled()} {so_far}"
        fields |= {"status": Status.LIMIT, "set": None, "value": np.inf, "message": message}
    if fields["lower"] < np.inf:
        search.settings.report(fields["lower"], np.inf)
    return Result(**fields | search.fields(coverage.worst_trajectory(), _METHOD))
