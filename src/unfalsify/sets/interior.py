"""Find the inside of H w <= h: its extent, its flat directions and a centre, whatever the units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array, Mask, frozen
from .._util.threads import linprog_alone
from ..errors import InputError
from .axes import DEPENDENT, singular_axes

_ROWS_AT_ONCE = 2000
_FEASIBILITY = 1e-10  # of the linear programs, which are scaled
_NO_WIDTH = 1e-13  # of a coordinate's size
_WELL_SCALED = 1e-3  # the least ratio of a width to the unit that it was measured in, or of an entry to its row
_WELL_INSIDE = 1e-3  # of the slacks at the analytic centre: the least that makes the origin the centre
_CENTRED = 1e-10  # the Newton decrement at the analytic centre
_PASSES, _NEWTON_STEPS = 4, 500


class Interior(NamedTuple):
    """The polytope is ``center + basis @ z`` with ``faces @ basis @ z <= 1``, and is about round in z."""

    center: Array
    basis: Array
    flat: Array  # rows that are constant on the polytope
    faces: Array
    lowest: Array
    topmost: Array

    def mapped(self, factor: float, center: Array) -> Interior:
        lowest, topmost = (center + factor * (end - self.center) for end in (self.lowest, self.topmost))
        if factor == 0:
            return Interior(center, self.basis[:, :0], np.eye(len(center)), self.faces[:0], lowest, topmost)
        return Interior(center, self.basis * factor, self.flat / factor, self.faces / factor, lowest, topmost)


def interior_of(H: Array, h: Array) -> Interior:
    """Raises `InputError` for a polytope that is empty or unbounded."""
    used = H.any(axis=1)
    if (h[~used] < 0).any():
        raise _empty()
    if not H.any(axis=0).all():
        raise _unbounded()
    H, h = H[used], h[used]
    origin, scales, lowest, topmost = _frame(H, h)
    rows, slacks = _unit_rows(H * scales, h - H @ origin)
    try:
        point, basis, flat, loose = _relative_interior(rows, slacks)
    except InputError:
        # The ends of a sliver are nearly parallel to its sides, and went with them. Its bounding box stands in.
        H, h = np.vstack([H, np.eye(len(origin)), -np.eye(len(origin))]), np.concatenate([h, topmost, -lowest])
        rows, slacks = _unit_rows(H * scales, h - H @ origin)
        point, basis, flat, loose = _relative_interior(rows, slacks)
    point, basis = _analytic_center(rows[loose], slacks[loose], point, basis)
    center, flat, H, h = origin + scales * point, flat / scales, H[loose], h[loose]
    if (np.abs(flat @ center) <= DEPENDENT).all() and (h >= _WELL_INSIDE * (h - H @ center)).all():
        center = np.zeros(len(center))
    return Interior(frozen(center), scales[:, None] * basis, flat, H / (h - H @ center)[:, None], lowest, topmost)


def highest(direction: Array, rows: Any, slacks: Array) -> Any:
    """SciPy's solution of: maximise direction'z subject to rows @ z <= slacks."""
    options: Any = {"primal_feasibility_tolerance": _FEASIBILITY, "dual_feasibility_tolerance": _FEASIBILITY}
    options["presolve"] = False  # it cannot tell empty from unbounded
    cost = -direction / np.abs(direction).max()
    solution = linprog_alone(cost, A_ub=rows, b_ub=slacks, bounds=(None, None), method="highs-ds", options=options)
    if solution.status == 2:
        raise _empty()
    if solution.status == 3:
        raise _unbounded()
    if solution.status:
        raise InputError(f"H and h are too ill-conditioned to make a polytope ({solution.message}). Rescale them.")
    return solution


def supports(directions: Array, rows: Array) -> Array:
    """The largest d'z subject to rows @ z <= 1, for each row d. Many share one program, whose set-up costs the most."""
    from scipy.sparse import eye, kron

    sizes, found = np.abs(directions).max(axis=1), np.zeros(len(directions))
    wanted = np.flatnonzero(sizes)
    for first in range(0, len(wanted), step := max(_ROWS_AT_ONCE // len(rows), 1)):
        some = wanted[first : first + step]
        scaled, blocks = directions[some] / sizes[some, None], kron(eye(len(some)), rows, format="csc")
        points = highest(scaled.ravel(), blocks, np.ones(blocks.shape[0])).x.reshape(scaled.shape)
        found[some] = (points * directions[some]).sum(axis=1)
    return found


def _empty() -> InputError:
    return InputError("H and h must describe a set with a point in it, but no w has H w <= h. Check the signs of h.")


def _unbounded() -> InputError:
    return InputError(
        "H must bound the set on every side, but it leaves a direction open. Add rows, such as -H. For a prior that "
        "is open on one side, use Bounds(lower=...)."
    )


def _unit_rows(rows: Array, slacks: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(rows, axis=1)
    return rows / lengths[:, None], slacks / lengths


def _frame(H: Array, h: Array) -> tuple[Array, Array, Array, Array]:
    """An origin and units in which the polytope is about 1 wide, and the corners of its bounding box."""
    axes, origin, scales = np.eye(H.shape[1]), np.zeros(H.shape[1]), 1 / np.abs(H).max(axis=0)
    rows, slacks = _unit_rows(H * scales, h)
    for axis, column in enumerate(np.abs(rows.T)):
        distances = np.sort(np.abs(slacks[(column >= _WELL_SCALED * column.max()) & (slacks != 0)]))
        scales[axis] *= distances[len(distances) // 2] if len(distances) else np.abs(slacks).max() or 1.0
    for _ in range(_PASSES):
        rows, slacks = _unit_rows(H * scales, h - H @ origin)
        ends = origin + scales * np.array([highest(d, rows, slacks).x for d in (*axes, *-axes)])
        lowest, topmost, origin = ends.min(axis=0), ends.max(axis=0), ends.mean(axis=0)
        # Slacks are rounded at the size of the coordinates, so no unit may be so small that this looks like a gap.
        finest = _NO_WIDTH / _FEASIBILITY * _WELL_SCALED * np.abs(origin)
        wide = topmost - lowest > _NO_WIDTH * np.abs(origin)
        widths = np.where(wide, np.maximum(topmost - lowest, finest), scales)
        for axis in np.flatnonzero(~wide).tolist():  # its unit must not drown the others in the rows that they share
            others, own = np.abs(H[:, wide]) @ widths[wide], np.abs(H[:, axis])
            if (shared := (others > 0) & (own > 0)).any():
                widths[axis] = min(widths[axis], max(np.median(others[shared] / own[shared]), finest[axis]))
        settled, scales = (np.abs(np.log(widths / scales)) < -np.log(_WELL_SCALED)).all(), widths
        if settled:
            break
    return origin, scales, lowest, topmost


def _relative_interior(rows: Array, slacks: Array) -> tuple[Array, Array, Array, Mask]:
    """A point well inside, the directions along and across the polytope, and which rows vary on it."""
    dim = rows.shape[1]
    point, basis, flat, loose = np.zeros(dim), np.eye(dim), np.empty((0, dim)), np.ones(len(rows), dtype=bool)
    while rank := basis.shape[1]:
        # The largest ball inside. If it has no radius, the rows that stop it are equalities in disguise.
        along = rows[loose] @ basis
        padded = np.hstack([along, np.ones((len(along), 1))])
        ball = highest(np.eye(rank + 1)[-1], padded, (slacks - rows @ point)[loose])
        point = point + basis @ ball.x[:-1]
        if ball.x[-1] > DEPENDENT:
            break
        lengths, directions = singular_axes(along[-ball.ineqlin.marginals > DEPENDENT])
        across = lengths > np.sqrt(DEPENDENT) * lengths.max()
        flat, basis = np.vstack([flat, (basis @ directions[:, across]).T]), basis @ directions[:, ~across]
        loose &= np.linalg.norm(rows @ basis, axis=1) > np.sqrt(DEPENDENT)
    return point, basis, flat, loose


def _analytic_center(rows: Array, slacks: Array, point: Array, basis: Array) -> tuple[Array, Array]:
    """The point that maximises the product of the slacks, and the axes of the Dikin ellipsoid there."""
    for _ in range(_NEWTON_STEPS if basis.size else 0):
        left, lengths, right = np.linalg.svd(rows @ basis / (slacks - rows @ point)[:, None], full_matrices=False)
        basis, gradient = basis @ right.T / lengths, left.sum(axis=0)
        decrement = np.linalg.norm(gradient)
        point = point - basis @ gradient / (1 + decrement)
        if decrement <= _CENTRED:
            break
    return point, basis
