"""The optimistic problem of a linear model, for a family with several sizes or a centre of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array, Mask
from ..problem import Problem
from ..result import Info, Result
from ..sets import Family
from .assembly import Selection, certificate_of, joined_mask, linear_program, split_trajectories
from .family_results import Explanation, chosen_points, deciding_steps, family_result, out_of_reach
from .level import COARSE_TOL, least_levels
from .permissible import trajectory_programs
from .program import Constraint
from .settings import Settings
from .staged import solve_program

_SOLVER_SHARE = 0.3  # of the tolerance; the rest is for making the set hold the trajectory exactly


def family_terms(
    family: Family, dim: int, where: Mask | None = None, around: Array | None = None
) -> tuple[list[Constraint], Array]:
    """The constraints that put the rows `where` of w in W(g) and g within its limits, and the cost of g.

    A size that is not linear in g, such as a volume, has `family._reweighted(g, dim)` not None. Solve again with
    `around` set to the last g, until `family._size(g, dim)` stops falling.
    """
    constraints = [Constraint("w", family._rows(dim), where, sized=False)]
    if (domain := family._domain(dim)) is not None:
        constraints.append(Constraint("g", domain, sized=False))
    cost = None if around is None else family._reweighted(around, dim)
    return constraints, family._objective(dim) if cost is None else cost


def solve_family(problem: Problem, selection: Selection, settings: Settings) -> Result:
    """The data are known to have a permissible trajectory."""
    family, dim = problem.uncertainty, problem._dimensions.nw
    if family._ANY_ELLIPSOID:
        from .ellipsoid_windows import solve_ellipsoid

        return solve_ellipsoid(problem, selection, settings)
    rough = least_levels(trajectory_programs(problem), settings.inner(COARSE_TOL), coarse_first=False)
    floor = family._size_at(max(level.floor for level in rough.records), dim)
    program = linear_program(problem, *family_terms(family, dim, joined_mask(problem, selection)))
    solution = solve_program(program, settings.inner(_SOLVER_SHARE * settings.tol), _SOLVER_SHARE * floor)
    info = Info("staged interior point", rough.iterations + solution.iterations, 0.0, solution.fallback)
    if solution.status == "infeasible":
        return out_of_reach(problem, certificate_of(problem, program, solution), info)

    found = None
    if solution.upper < np.inf:
        trajectories = split_trajectories(problem, solution.x, solution.w, solution.v)
        cover = family._around(solution.g, chosen_points(trajectories, selection), settings.tol)
        found = cover and Explanation(cover, trajectories)
    lower = max(solution.lower, family._smallest(dim))
    if found is None and rough.upper < np.inf:  # any trajectory still bounds the size from above
        trajectories = split_trajectories(
            problem, *map(np.concatenate, zip(*(r.arrays for r in rough.records), strict=True))
        )
        cover = family._fitted(chosen_points(trajectories, selection), settings.tol)
        found = cover and Explanation(cover, trajectories)
    result = family_result(problem, found, lower, floor, settings, info)
    if not solution.lower > family._smallest(dim) + floor:
        return result
    critical = deciding_steps(problem, program, solution, np.arange(len(program.y)))
    return replace(result, critical_steps=critical, certificate=certificate_of(problem, program, solution))
