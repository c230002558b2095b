"""The small conic programs in a family's parameters, scaled and given to Clarabel.

    minimise cost'g  such that  offsets[k] + lifted @ a[k] + shared @ g  is in K for each k, and g is in its domain

Every row is measured in units of the objective, so that the solver's tolerance is a share of the size.
"""

from __future__ import annotations

from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.clock import running_clock
from ..sets.clarabel_calls import ClarabelProgram, clarabel_attempts, cones_of, least_seconds
from ..sets.conic import Conic

_TARGET = 1e-12  # what Clarabel is asked for
_ACCEPTED = 1e-7  # the largest scaled residual of a solution that is used
_NEARLY_FEASIBLE = 1e-5  # the same for the primal residual of the last attempt, since callers enlarge g until it holds
_ATTEMPTS = [
    dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel"), _TARGET)
    | {"equilibrate_enable": equilibrate, "max_step_fraction": step}
    for equilibrate, step in ((False, 0.99), (False, 0.8), (True, 0.9))
]


class Enclosure(NamedTuple):
    """The parameters of the least member around some points, and a lower bound on the size of any such member."""

    g: Array
    lower: float


class NotSolved(ArithmeticError):
    """Clarabel found neither a solution nor a proof that there is none, or had no time to."""


def least_cost(
    rows: Conic, offsets: Array, cost: Array, domain: Conic | None, demand: tuple[Array, float] | None = None
) -> Enclosure | None:
    """None if there is no solution. A `demand` (d, least) adds the row sum_k d[k]'a[k] >= least."""
    from scipy import sparse

    assert rows.shared is not None
    lifted = np.empty((len(rows.shared), 0)) if rows.lifted is None else rows.lifted
    count, width = len(offsets), len(cost)
    both = np.hstack([rows.shared, lifted])
    # Clarabel splits a sparse semidefinite cone, so only the rows in use count.
    used, entries = int(np.count_nonzero(both.any(axis=1) | offsets.any(axis=0))), count * int(np.count_nonzero(both))
    heights = [min(order * (order + 1) // 2, used) for order in rows.semidefinite]
    if not running_clock().affords(least_seconds(entries, heights, count, width)):
        raise NotSolved("too little time was left for it")
    sizes, units = balance(rows, both, cost)
    both, offsets = both * units / sizes[:, None], offsets / sizes
    # A centre far from the origin would swamp the sizes, so it starts where the points are.
    shift = np.where(cost == 0, np.linalg.lstsq(both, -offsets.mean(axis=0), rcond=None)[0][:width], 0.0)
    offsets = offsets + both[:, :width] @ shift

    own = sparse.kron(sparse.identity(count), sparse.csr_matrix(both[:, width:]))
    blocks: list[Any] = [sparse.hstack([sparse.csr_matrix(np.tile(both[:, :width], (count, 1))), own])]
    constants, cones = [offsets.ravel()], cones_of(rows) * count
    extra = []
    if domain is not None:
        point = domain.point * units[:width]
        extra.append((domain, np.pad(point, ((0, 0), (0, own.shape[1]))), domain.offset + point @ shift))
    if demand is not None:
        row = np.concatenate([np.zeros(width), (demand[0] * units[width:]).ravel()])[None]
        extra.append((Conic(np.zeros(1), row), row, np.array([-demand[1]])))
    scale = float(np.abs(offsets).max())
    for conic, matrix, constant in extra:  # rows that the start violates say how far it must move
        reach = cone_maxima(conic, np.abs(matrix).max(axis=1))
        scale = max(scale, np.max(-constant / reach) if not conic.semidefinite else 0.0)
    if scale == 0 and demand is None:  # the start holds every point, with no size at all
        return Enclosure(shift * units[:width], 0.0)
    scale = scale or 1.0
    for conic, matrix, constant in extra:
        reach = cone_maxima(conic, np.maximum(np.abs(matrix).max(axis=1), np.abs(constant) / scale))[:, None]
        blocks, cones = [*blocks, sparse.csr_matrix(matrix / reach)], cones + cones_of(conic)
        constants.append(constant / reach[:, 0])

    objective = np.pad(cost * units[:width], (0, own.shape[1]))
    hessian, matrix = sparse.csc_matrix((len(objective),) * 2), -sparse.vstack(blocks, format="csc")
    rhs = np.concatenate(constants) / scale
    solved = _solve(ClarabelProgram(hessian, objective, matrix, rhs, [(kind, order) for kind, order, _ in cones]))
    return solved and Enclosure((shift + scale * solved[0][:width]) * units[:width], scale * solved[1])


def cone_maxima(rows: Conic, values: Array) -> Array:
    """For each row, the largest value in its cone. Dividing by these leaves the cones as they are."""
    heights = [*rows.second_order, *(order * (order + 1) // 2 for order in rows.semidefinite)]
    heights = [1] * (len(values) - sum(heights)) + heights
    return np.repeat(np.maximum.reduceat(values, np.cumsum([0, *heights[:-1]])), heights)


def balance(rows: Conic, matrix: Array, cost: Array) -> tuple[Array, Array]:
    """A size for each row and a unit for each variable. The variables that cost set the scale for the others."""
    units, magnitudes = np.zeros(matrix.shape[1]), np.abs(matrix)
    units[: len(cost)][cost != 0] = 1 / np.abs(cost[cost != 0])
    sizes = cone_maxima(rows, (magnitudes * units).max(axis=1))
    sizes[: rows.zero] = 0
    for _ in range(2):
        use = (magnitudes[sizes > 0] / sizes[sizes > 0, None]).max(axis=0, initial=0.0)
        units = np.where((units == 0) & (use > 0), 1 / np.where(use > 0, use, 1.0), units)
        sizes = np.where(sizes > 0, sizes, cone_maxima(rows, (magnitudes * units).max(axis=1)))
    return np.where(sizes > 0, sizes, 1.0), np.where(units > 0, units, 1.0)


def _solve(program: ClarabelProgram) -> tuple[Array, float] | None:
    """The solution, and the dual objective less the first-order effect of its residual."""
    _, cost, matrix, rhs, _ = program
    for attempt, outcome in enumerate(clarabel_attempts(repeat(program), _ATTEMPTS, running_clock()), 1):
        verdict, z, slack, duals, *_ = outcome
        if verdict in ("infeasible", "unbounded"):
            return None if verdict == "infeasible" else (np.zeros(len(cost)), -np.inf)
        if verdict == "point":
            feasible = _NEARLY_FEASIBLE if attempt == len(_ATTEMPTS) else _ACCEPTED
            primal, dual = np.abs(rhs - matrix @ z - slack), np.abs(cost + matrix.T @ duals)
            if max(primal.max() / feasible, dual.max() / _ACCEPTED) <= max(1.0, np.abs(z).max(), np.abs(duals).max()):
                return z, float(min(-rhs @ duals - dual @ np.abs(z), cost @ z))
    raise NotSolved(f"Clarabel ended with {outcome.status}")
