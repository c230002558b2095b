"""Solve a conic program in one piece: by the staged kernel, and by Clarabel where that cannot."""

from __future__ import annotations

from ..._core import kernels
from ..settings import Settings
from .clarabel_backend import solve_with_clarabel
from .program import Program, Solution, not_started

_CLARABEL = "Clarabel, since the staged solver did not converge"
LONGEST_FOR_CLARABEL = 200_000  # samples


def solve_program(program: Program, settings: Settings, abs_tol: float = 0.0) -> Solution:
    """Close the gap to `settings.tol` of the objective, plus `abs_tol`."""
    if not settings.remaining:
        return not_started(program)
    if settings.remedy.general or any(constraint.rows.semidefinite for constraint in program.constraints):
        return solve_with_clarabel(program, settings, abs_tol)
    solution = _solve_with_kernel(program, settings, abs_tol)
    settings.clock.out_of_memory |= solution.status == "too long"
    if solution.status == "failed" and len(program.y) <= LONGEST_FOR_CLARABEL:
        second = solve_with_clarabel(program, settings, abs_tol)
        if second.status in ("solved", "infeasible"):
            return second._replace(fallback=_CLARABEL)
    return solution


def _solve_with_kernel(program: Program, settings: Settings, abs_tol: float) -> Solution:
    blank = not_started(program)
    arrays = blank.x, blank.w, blank.v, blank.g
    solved = kernels.solve_program(program, arrays, settings.tol, abs_tol, settings.remaining)
    if (proof := solved.proof) is not None:
        blank = blank._replace(costates=proof.costates, outputs=proof.outputs, duals=proof.duals)
    return blank._replace(status=solved.status, lower=solved.lower, upper=solved.upper, **solved.effort._asdict())
