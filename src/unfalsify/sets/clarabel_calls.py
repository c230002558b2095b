"""What every call of Clarabel shares: how long it will take, stopping it in time, its rays, and trying again."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, Literal, NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.clock import Clock
from ..sets import Conic

_RAY = 1e-8  # what a ray may leave on the scaled variables, as a share of the contradiction that it proves

# Seconds for the set-up and eight iterations, fewer than any solve needs, as measured on one core of a server.
_AN_ENTRY = 8e-6  # for each entry of the matrix
_A_CUBE = 2e-8  # times the cubed number of rows of each semidefinite cone, which is a dense block of the Newton system
_A_PAIR = 1e-7  # for each pair of samples that share a variable, in the fill-reducing ordering
_DENSE = 450  # times the entries: the ordering sets aside a variable with more pairs than this

Cone = Literal["Zero", "Nonnegative", "SecondOrder", "PSDTriangle"]  # as Clarabel names them


class ClarabelProgram(NamedTuple):
    """Minimise cost'z + z' hessian z / 2 such that rhs - matrix @ z lies in the cones, each a kind and an order."""

    hessian: Any
    cost: Array
    matrix: Any
    rhs: Array
    cones: list[tuple[Cone, int]]


class ClarabelOutcome(NamedTuple):
    """Clarabel's `status` is not trusted. The `verdict` claims a ray only if it holds, and a point must be checked."""

    verdict: Literal["point", "infeasible", "unbounded", "nothing"]
    z: Array
    slack: Array
    duals: Array
    iterations: int
    status: str


def cones_of(conic: Conic) -> list[tuple[Cone, int, int]]:
    """The kind, order and number of rows of each cone."""
    curved: list[tuple[Cone, int, int]] = [
        ("SecondOrder" if size > 1 else "Nonnegative", size, size) for size in conic.second_order
    ]
    curved += [("PSDTriangle", order, order * (order + 1) // 2) for order in conic.semidefinite]
    linear = conic.offset.shape[-1] - conic.zero - sum(height for *_, height in curved)
    cones: list[tuple[Cone, int, int]] = [("Zero", conic.zero, conic.zero), ("Nonnegative", linear, linear), *curved]
    return [cone for cone in cones if cone[2]]


def least_seconds(entries: float, semidefinite_rows: Iterable[int], samples: int, shared: int) -> float:
    """About the least time in which a program is solved. Each sample has these cones, and all share some variables."""
    pairs = shared * samples**2 if samples**2 < _DENSE * entries else 0
    return _AN_ENTRY * entries + _A_CUBE * samples * sum(rows**3 for rows in semidefinite_rows) + _A_PAIR * pairs


def clarabel_attempts(
    programs: Iterable[ClarabelProgram], options: Iterable[dict[str, Any]], clock: Clock
) -> Iterator[ClarabelOutcome]:
    """Try each of the options in turn, on the next program, while the caller asks for more and time allows."""
    # The clock comes first, so that no program is prepared in vain.
    for chosen, program in zip(clock.paced(options), programs, strict=False):
        raw = run_clarabel(program, chosen, clock)
        z, slack, duals = np.array(raw.x), np.array(raw.s), np.array(raw.z)
        outcome = ClarabelOutcome("nothing", z, slack, duals, raw.iterations, str(raw.status))
        if not all(np.isfinite(part).all() for part in (z, slack, duals)):
            yield outcome
        elif _is_ray(program.matrix.T @ duals, -program.rhs @ duals):
            yield outcome._replace(verdict="infeasible")
        elif not program.hessian.nnz and _is_ray(program.matrix @ z + slack, -program.cost @ z):
            yield outcome._replace(verdict="unbounded")
        else:
            yield outcome if "Infeasible" in outcome.status else outcome._replace(verdict="point")


def run_clarabel(program: ClarabelProgram, options: dict[str, Any], clock: Clock) -> Any:
    """Clarabel's raw solution. No iteration starts that would end too late."""
    import clarabel

    settings, limited = clarabel.DefaultSettings(), clock.deadline < np.inf
    can_pace = hasattr(clarabel.DefaultSolver, "set_termination_callback")  # from Clarabel 0.11
    # Its threads would outlive the solve, and a forked child would wait for them for ever.
    for name, value in (
        options | {"max_threads": 1, "verbose": False, "time_limit": np.inf if can_pace else clock.remaining}
    ).items():
        if hasattr(settings, name):  # older releases lack a few
            setattr(settings, name, value)
    cones = [getattr(clarabel, f"{kind}ConeT")(order) for kind, order in program.cones if order]
    solver = clarabel.DefaultSolver(program.hessian, program.cost, program.matrix, program.rhs, cones, settings)
    if limited and can_pace:
        iterations = clock.paced(count())
        next(iterations)  # the starting point costs as much as an iteration
        solver.set_termination_callback(lambda _: next(iterations, None) is None)
    return solver.solve()


def _is_ray(residual: Array, contradiction: float) -> bool:
    """Whether a direction within its cones proves that a scaled program, or its dual, has no solution."""
    return bool(0 < contradiction < np.inf and np.abs(residual).max() <= _RAY * contradiction)
