"""The problems that one trajectory settles: the optimistic set, and the check of a candidate."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Mask, frozen
from ...families import Scaled
from ...problem import Problem
from ...result import CheckResult, Result, Status
from ...sets import ConvexSet
from ..optimistic.check import ON_THE_BOUNDARY, check as linear_check
from ..optimistic.driver import optimistic as linear_optimistic
from ..settings import Settings, on_the_clock
from .sqp.descent import Descent
from .sqp.linearisation import Linearisation, Undefined
from .sqp.multistart import Search
from .sqp.size_goal import Size
from .sqp.starts import Start
from .sqp.steps import Unknown, as_indices, bounded_rows, diagnosis, listed_rows, steps_field, wants_inferable
from .sqp.units import Units
from .theta.fixed_theta import is_linear_at_heart, solve_at

_METHOD = "SQP"
_DECIDING = 1e-3  # of the largest multiplier on a w[k]: a step with a larger one is critical
_FOUND = "This set holds a trajectory that explains the data."
_LOCAL = f"{_FOUND} No trajectory near it needs a smaller one; one elsewhere might, which more starts would seek."


@on_the_clock
def optimistic(problem: Problem, settings: Settings, *, guess: Any, starts: int | None, seed: int) -> Result:
    if is_linear_at_heart(problem, guess, starts):
        return solve_at(problem, problem.theta, linear_optimistic, settings)
    search, family, dim = Search(problem, settings, guess, starts, seed), problem.uncertainty, problem._dimensions.nw
    chosen = chosen_rows(search)
    if isinstance(chosen, tuple):
        status, message = chosen
        return Result(
            kind="optimistic",
            status=status,
            lower=family._smallest(dim),
            message=message,
            **search.fields(None, _METHOD),
        )
    descent = search.least(lambda units: Size(family, chosen, units, settings.tol), search.starts)
    found, common = (
        descent.best,
        {"kind": "optimistic", "lower": family._smallest(dim), "steps": steps_field(search.stack, chosen)},
    )
    cover = None if found is None or found.g is None else family._around(found.g, found.point.w[chosen], settings.tol)
    if found is None or cover is None:
        return Result(
            status=Status.LIMIT, message=search.why_stopped(descent), **common, **search.fields(None, _METHOD)
        )
    converged = descent.ending == "converged"
    settings.report(min(common["lower"], cover.value), cover.value)
    return Result(
        status=Status.LOCAL if converged else Status.LIMIT,
        value=cover.value,
        upper=cover.value,
        set=cover.set,
        critical_steps=_critical_steps(descent),
        message=(_LOCAL if converged else f"{_FOUND} {search.why_stopped(descent)}") + family._remark(cover.set),
        **common,
        **search.fields(found.point, _METHOD),
    )


@on_the_clock
def check(
    problem: Problem, candidate: ConvexSet, settings: Settings, *, guess: Any, starts: int | None, seed: int
) -> CheckResult:
    if is_linear_at_heart(problem, guess, starts):
        return solve_at(problem, problem.theta, linear_check, settings, candidate)
    search = Search(problem, settings, guess, starts, seed)
    chosen = chosen_rows(search)
    if isinstance(chosen, tuple):
        message = f"Undecided. {chosen[1]}"
        return CheckResult(
            kind="check", status=Status.LIMIT, set=candidate, message=message, **search.fields(None, _METHOD)
        )
    family = Scaled(candidate._mapped(1.0, frozen(np.zeros(len(candidate.center)))))

    def factor(units: Units, tol: float = settings.tol) -> Size:
        goal = Size(family, chosen, units, tol, candidate.center)
        goal.enough = 1 + ON_THE_BOUNDARY
        return goal

    descent = search.least(factor, search.starts)
    if descent.best is not None and not descent.has_enough() and descent.best.value < 1 + 2 * settings.tol:
        descent = search.descend(
            lambda units: factor(units, ON_THE_BOUNDARY), Start(descent.best.point, descent.units), True
        )
    found = descent.best
    if descent.has_enough():
        status, message = Status.LOCAL, "A trajectory within this set explains the data, so they do not falsify it."
    elif found is not None and descent.ending == "converged":
        status, message = (
            Status.LIMIT,
            (
                f"Undecided. The best trajectory found needs a set {found.value:.7g} times as large, but a local "
                "search cannot prove that none fits. Try more starts."
            ),
        )
    else:
        status, message = Status.LIMIT, f"Undecided. {search.why_stopped(descent)}"
    value = np.inf if found is None else max(found.value, 0.0)
    return CheckResult(
        kind="check",
        status=status,
        set=candidate,
        value=value,
        upper=value,
        steps=steps_field(search.stack, chosen),
        critical_steps=_critical_steps(descent),
        message=message,
        **search.fields(found and found.point, _METHOD),
    )


def chosen_rows(search: Search) -> Mask | tuple[Status, str]:
    """The rows whose w must lie in the set, or else why there are none."""
    if not wants_inferable(search.problem):
        return listed_rows(search.stack)
    descent = search.permissible()
    if descent.best is None:
        return Status.LIMIT, search.why_stopped(descent)
    try:
        bounded = bounded_rows(near := Linearisation(search.stack, *search.start))
    except Unknown as error:
        return Status.LIMIT, str(error)
    except Undefined as error:
        return Status.LIMIT, f"At {search.stack.describe(error.row)}, {error.cause}, so no step can be judged."
    if bounded.any():
        return bounded
    cause = diagnosis(near, search.stack.has_w)
    return Status.UNBOUNDED, f"No step is inferable, so there is nothing to size. Use steps='all' here. {cause}"


def _critical_steps(descent: Descent) -> Any:
    """The steps whose rows carry the multipliers of the last subproblem."""
    stack, solution, found = descent.stack, descent.solution, descent.best
    if solution is None or found is None or descent.has_enough():
        return as_indices(stack, np.zeros(len(stack), dtype=bool))
    pulls = np.linalg.norm(
        solution.duals[0] @ descent.goal.constraints(found.point)[0].rows.point * np.abs(found.point.w).max(axis=0),
        axis=1,
    )
    return as_indices(stack, pulls > _DECIDING * pulls.max())
