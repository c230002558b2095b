"""Solve a conic program."""

from __future__ import annotations

from .clarabel_backend import solve_with_clarabel
from .program import Program, Solution
from .settings import Settings


def solve_program(program: Program, settings: Settings, floor: float = 0.0) -> Solution:
    """Close the gap to `settings.tol` of the objective, plus `floor`."""
    return solve_with_clarabel(program, settings, floor)
