"""Do the data falsify a given set?"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import InputError
from ...problem import Problem, require_problem
from ...result import CheckResult, Status
from ...sets import ConvexSet
from ..conic.assembly import level_programs, scalable
from ..conic.least_level import least_levels
from ..entry import audited, is_linear, solve_linear, steps_field
from ..settings import DEFAULT_TOL, Settings
from ..structure.inferability import inferability, selection
from .level_results import falsifying_fields, level_fields, why_stopped

ON_THE_BOUNDARY = 1e-9  # a candidate that must grow by less than this fraction holds the trajectory, to rounding


def check(
    problem: Problem,
    candidate: ConvexSet,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
    guess: Any = None,
    starts: int | None = None,
    seed: int = 0,
) -> CheckResult:
    """Does some permissible trajectory have every w[k] in `candidate`?

    The problem's `uncertainty` plays no part. The options are those of `optimistic`.

    Returns
    -------
    CheckResult
        True, with such a trajectory. Or false: ``falsified``, with a window of samples that rules the set out, or
        ``limit`` if neither was found. `lower` and `upper` bracket the factor by which the candidate would have to be
        scaled about its centre, as far as the decision needed.
    """
    settings = Settings(tol, time_limit, threads, progress)
    candidate = as_candidate(candidate, require_problem(problem)._dimensions.nw)
    if is_linear(problem, guess, starts):
        return solve_linear(problem, settings, lambda part, settings: _linear(part, candidate, settings))
    from .. import nonlinear

    return audited(nonlinear.check(problem, candidate, settings, guess=guess, starts=starts, seed=seed), settings)


def as_candidate(candidate: Any, nw: int) -> ConvexSet:
    if not isinstance(candidate, ConvexSet):
        raise InputError(f"candidate must be a set such as Ball(0.1) or result.set, but it is {candidate!r}.")
    return candidate._with_dim(nw, "candidate")


def _linear(problem: Problem, candidate: ConvexSet, settings: Settings) -> CheckResult:
    chosen = selection(problem)
    programs = level_programs(problem, scalable(candidate._conic()), chosen)
    limit = 1 + ON_THE_BOUNDARY
    levels = least_levels(programs, settings, enough=1.0)
    if levels.lower < limit < levels.upper and settings.remaining > 0:
        levels = least_levels(programs, settings.inner(ON_THE_BOUNDARY / 2), enough=limit, coarse_first=False)
    common: dict[str, Any] = {"kind": "check", "set": candidate, "steps": steps_field(problem, chosen)}
    lower = levels.bracket.reported_lower(settings.tol)
    bracket: dict[str, Any] = {"value": levels.upper, "lower": lower, "upper": levels.upper}
    if levels.upper <= limit and not any(mask is None or mask.any() for mask in chosen):
        message = f"Undecided, since no step is inferable. Use steps='all'. {inferability(problem._as_given)}"
        return CheckResult(problem=problem, status=Status.LIMIT, message=message, **common)
    if levels.upper <= limit:
        message = "A trajectory within this set explains the data, so they do not falsify it."
        fields = level_fields(problem, programs, levels, settings)
        return CheckResult(status=Status.OPTIMAL, message=message, **common, **bracket, **fields)
    if lower <= 1:
        fields = level_fields(problem, programs, levels._replace(upper=np.inf), settings)
        return CheckResult(
            status=Status.LIMIT, message=f"Undecided. {why_stopped(settings)}", **common, **bracket, **fields
        )
    fields, window = falsifying_fields(problem, programs, levels, settings, above=min(levels.lower, limit))
    if levels.infeasible:
        remedy = "No scaling of it would do: check the noise bound, the bounds on the states and the model."
    else:
        remedy = f"It would have to be at least {levels.lower:.7g} times as large."
    message = f"No disturbance within this set explains {window}. {remedy}"
    return CheckResult(message=message, **common, **bracket, **fields)
