"""One permissible trajectory of a linear problem, whatever the size of its disturbances."""

from __future__ import annotations

from ..problem import Problem
from ..result import Info, Result, Status
from ..sets import Ball, Scaled
from .assembly import level_programs
from .level import COARSE_TOL, Levels, least_levels
from .level_results import METHOD, falsified, why_stopped
from .program import Program
from .settings import Settings

_BALL = Scaled(Ball())


def trajectory_programs(problem: Problem) -> list[Program]:
    """Keeping every w in a ball of moderate size keeps the trajectory clear of extremes, where no data bound it."""
    gauge = _BALL._gauge(problem._dimensions.nw)
    assert gauge is not None
    return level_programs(problem, gauge, [None] * len(problem._records))


def any_trajectory(kind: str, problem: Problem, settings: Settings) -> Levels | Result:
    """Levels that hold a trajectory for every record, or else the result of this kind that says why there is none."""
    programs = trajectory_programs(problem)
    levels = least_levels(programs, settings.inner(COARSE_TOL), coarse_first=False)
    if levels.infeasible:
        return falsified(kind, problem, programs, levels, settings)
    if levels.upper == float("inf"):
        least = problem.uncertainty._smallest(problem._dimensions.nw)
        info = Info(METHOD, levels.iterations, settings.elapsed, levels.fallback)
        return Result(
            kind=kind, problem=problem, status=Status.LIMIT, lower=least, message=why_stopped(settings), info=info
        )
    return levels
