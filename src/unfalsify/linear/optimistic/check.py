"""Do the data falsify a given set?"""

from __future__ import annotations

from typing import Any

from ...problem import Problem
from ...result import Info, Result, Status
from ...sets import ConvexSet
from ..conic.assembly import level_programs, scalable
from ..conic.least_level import least_levels
from ..presolve.inferability import inferability, is_empty, selection
from ..results import make_result, steps_field, why_stopped
from ..settings import Settings
from .level_results import falsified, level_result

ON_THE_BOUNDARY = 1e-9  # a candidate that must grow by less than this fraction holds the trajectory, to rounding


def check_candidate(problem: Problem, settings: Settings, candidate: ConvexSet) -> Result:
    chosen, limit = selection(problem), 1 + ON_THE_BOUNDARY
    programs = level_programs(problem, scalable(candidate._conic()), chosen)
    levels = least_levels(programs, settings, enough=1.0)
    if levels.lower < limit < levels.upper and settings.remaining > 0:
        levels = least_levels(programs, settings.inner(ON_THE_BOUNDARY / 2), enough=limit)
    fields: dict[str, Any] = {"set": candidate, "steps": steps_field(problem, chosen)}
    if levels.upper <= limit and is_empty(chosen):
        message = f"Undecided, since no step is inferable. Use steps='all'. {inferability(problem._as_given)}"
        return make_result("check", problem, settings, Status.LIMIT, message, Info(), **fields)
    fields |= {"lower": (lower := levels.bracket.reported_lower(settings.tol)), "upper": levels.upper}
    if levels.upper <= limit:
        message = "A trajectory within this set explains the data, so they do not falsify it."
        return level_result("check", problem, programs, levels, settings, Status.OPTIMAL, message, **fields)
    if lower <= 1:
        message, levels = f"Undecided. {why_stopped(settings)}", levels._replace(upper=float("inf"))
        return level_result("check", problem, programs, levels, settings, Status.LIMIT, message, **fields)
    if levels.infeasible:
        remedy = "No scaling of it would do: check the noise bound, the bounds on the states and the model."
    else:
        remedy = f"It would have to be at least {lower:.7g} times as large."
    message = f"No disturbance within this set explains {{window}}. {remedy}"
    return falsified("check", problem, programs, levels, settings, message, min(lower, limit), **fields)
