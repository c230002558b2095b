"""What every call of Clarabel shares: how long it will take, stopping it in time, and the test of its rays."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count
from typing import Any

import numpy as np

from .._arrays import Array
from .._clock import Clock

_RAY = 1e-8  # what a ray may leave on the scaled variables, as a share of the contradiction that it proves

# Seconds for the set-up and eight iterations, fewer than any solve needs, as measured on one core of a server.
_AN_ENTRY = 8e-6  # for each entry of the matrix
_A_CUBE = 2e-8  # times the cubed number of rows of each semidefinite cone, which is a dense block of the Newton system
_A_PAIR = 1e-7  # for each pair of samples that share a variable, in the fill-reducing ordering
_DENSE = 450  # times the entries: the ordering sets aside a variable with more pairs than this


def least_seconds(entries: float, semidefinite_rows: Iterable[int], samples: int, shared: int) -> float:
    """About the least time in which a program is solved. Each sample has these cones, and all share some variables."""
    pairs = shared * samples**2 if samples**2 < _DENSE * entries else 0
    return _AN_ENTRY * entries + _A_CUBE * samples * sum(rows**3 for rows in semidefinite_rows) + _A_PAIR * pairs


def run_clarabel(program: tuple[Any, ...], options: dict[str, Any], clock: Clock) -> Any:
    """Clarabel's raw solution of (hessian, cost, matrix, rhs, cones). No iteration starts that would end too late."""
    import clarabel

    settings, limited = clarabel.DefaultSettings(), clock.deadline < np.inf
    can_pace = hasattr(clarabel.DefaultSolver, "set_termination_callback")  # from Clarabel 0.11
    for name, value in (options | {"verbose": False, "time_limit": np.inf if can_pace else clock.remaining}).items():
        if hasattr(settings, name):  # older releases lack a few
            setattr(settings, name, value)
    solver = clarabel.DefaultSolver(*program, settings)
    if limited and can_pace:
        iterations = clock.paced(count())
        next(iterations)  # the starting point costs as much as an iteration
        solver.set_termination_callback(lambda _: next(iterations, None) is None)
    return solver.solve()


def is_ray(residual: Array, contradiction: float) -> bool:
    """Whether a direction within its cones proves that a scaled program, or its dual, has no solution."""
    return bool(0 < contradiction < np.inf and np.abs(residual).max() <= _RAY * contradiction)
