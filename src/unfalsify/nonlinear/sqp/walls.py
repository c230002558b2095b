"""Mode constraints, or walls: they keep an SQP solve to one side of each jump.

A linearisation knows nothing of a jump, so a step across one fails however short it is. Shrinking the trust region
would then halt every sample for the sake of one. A wall halts that one alone. The edge beyond which a model is
not finite is such a jump too.
"""

from __future__ import annotations

from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices
from ...linear.conic.program import Constraint
from ...sets.axes import both_ways
from ...sets.conic import Conic
from .goal import Goal
from .jumps import CLEARANCE, HALVINGS, LEAST_JUMP, Equations, Jumps, bisected, equations_near, jumps_along, least_jump
from .linearisation import Linearisation
from .stack import Point, is_finite
from .subproblem import on_theta

_BACK, _ASIDE = 1e-4, 1e-2  # in units: a wall's direction is found from this far before it, and to this far aside
LONE = 100.0  # times the median defect that a step leaves: curvature alone varies by less along a record
_PARALLEL = 1e-4  # two normals, of largest entry 1, that differ by less are one
_NEAR = 0.03  # in units: a step that meets an edge farther off is only shortened
_MOST_ROWS, _MOST_NORMALS = 200, 32  # that a refused step examines, and that a subproblem takes


def _normals(equations: Equations, scale: Array, jumps: Jumps) -> Array:
    """Of each jump's surface, in units, pointing across it: from how far each variable has to move to reach it."""
    count, size = jumps.before.shape
    across = (jumps.after - jumps.before) / scale
    across /= np.abs(across).max(axis=1, keepdims=True)
    origins = (jumps.before - _BACK * scale * across).repeat(2 * size, axis=0)
    rays, rows = np.tile(both_ways(np.diag(scale)), (count, 1)), jumps.rows.repeat(2 * size)
    jump = (equations(jumps.rows, jumps.after) - equations(jumps.rows, jumps.before)).repeat(2 * size, axis=0)
    low, high, at_low = np.zeros(len(rows)), np.full(len(rows), _ASIDE), equations(rows, origins)
    at_high = equations(rows, origins + high[:, None] * rays)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        there = equations(rows, origins + middle[:, None] * rays)
        crossed = ((2 * there - at_low - at_high) * jump).sum(axis=1) > 0
        low, high = np.where(crossed, low, middle), np.where(crossed, middle, high)
        at_low, at_high = np.where(crossed[:, None], at_low, there), np.where(crossed[:, None], there, at_high)
    reached = ((at_high - at_low) * jump).sum(axis=1) > (jump**2).sum(axis=1) / 2
    slopes = (reached / high).reshape(count, 2, size)
    found = np.where(slopes.any(axis=(1, 2))[:, None], slopes[:, 0] - slopes[:, 1], across)
    return found / np.maximum(np.abs(found).max(axis=1, keepdims=True), np.finfo(float).tiny)


def _shortened(moves: Array, scale: Array) -> Array:
    return moves / np.maximum(np.abs(moves / scale).max(axis=1, keepdims=True, initial=0) / _NEAR, 1)


class _Wall(NamedTuple):
    """normal'signal[k] <= heights[k], which is infinite at most samples."""

    signal: Literal["x", "w"]
    normal: Array
    heights: Array


class Walls:
    def __init__(self) -> None:
        self._walls: list[_Wall] = []
        self._on_theta: list[tuple[Array, float]] = []  # normals and heights

    def constraints(self, point: Point, radius: float, own: int = 0) -> list[Constraint]:
        """For a step from a point. One beyond a wall must retreat as far as the trust region lets it."""
        found = []
        for normal, height in self._on_theta:
            rows = Conic(np.array([height - normal @ point.theta]), -normal[None])
            found.append(on_theta(rows, own)._replace(sized=False))
        for signal, normal, heights in self._walls:
            here = getattr(point, signal) @ normal
            room = np.where(where := np.isfinite(heights), np.maximum(heights - here, -radius / 2), 1.0)
            offset = room if signal == "x" else room + here
            found.append(Constraint(signal, Conic(offset[:, None], -normal[None]), where, sized=False))
        return found

    def add(self, near: Linearisation, trial: Point, failed: bool) -> bool:
        """Wall off the jumps that a step has crossed, and say whether there were any.

        A step that has not `failed` is examined only if a few of its defects stand out.
        """
        stack, point, units = near.stack, near.point, near.units
        errors = np.nan_to_num(np.abs(trial.defects / units.equations)).max(axis=1)
        rows = np.argsort(-errors)[: min(_MOST_ROWS, np.count_nonzero(errors > errors.max() / 10))]
        if not len(rows) or not (failed or errors.max() > max(LONE * np.median(errors), LEAST_JUMP)):
            return False
        moves = np.hstack([trial.x[rows] - point.x[rows], trial.w[rows] - point.w[rows]])
        return self._before(near, equations_near(stack, point, units), jumps_along(stack, point, units, rows, moves))

    def add_for_goal(self, near: Linearisation, trial: Point, goal: Goal) -> bool:
        """The same for the jumps of an output that the goal pushes, which leave no defect."""
        if (rows := goal.output_rows) is None:
            return False
        point, equations = near.point, partial(goal.outputs_at, theta=near.point.theta)
        origins, ends = (np.hstack([one.x[rows], one.w[rows]]) for one in (point, trial))
        least, scale = least_jump(near.stack), np.concatenate(near.units[:2])
        return self._before(near, equations, bisected(equations, scale, rows, origins, ends - origins, least))

    def add_edges(self, near: Linearisation, trial: Point) -> bool:
        """The same for the edges of the model's domain that lie near, on the way to a trial that is not finite."""
        stack, point, units = near.stack, near.point, near.units
        equations, scale = equations_near(stack, point, units), np.concatenate(units[:2])

        def undefined(rows: Indices, signals: Array) -> Array:
            return np.where(np.isfinite(equations(rows, signals)).all(axis=1, keepdims=True), 0.0, 1.0)

        def undefined_at(_: Indices, thetas: Array) -> Array:
            return np.array([[not is_finite(stack.point(*point[:3], theta))] for theta in thetas], dtype=float)

        rows = np.flatnonzero(~np.isfinite(trial.defects).all(axis=1))[:_MOST_ROWS]
        origins = np.hstack([point.x[rows], point.w[rows]])
        moves = _shortened(np.hstack([trial.x[rows], trial.w[rows]]) - origins, scale)
        if self._before(near, undefined, bisected(undefined, scale, rows, origins, moves)):
            return True
        move = _shortened((trial.theta - point.theta)[None], units.theta)
        if not move.any() or len(self._on_theta) > len(point.theta) or not undefined_at(rows, point.theta + move).any():
            return False
        if not len((edge := bisected(undefined_at, units.theta, rows[:1], point.theta[None], move)).rows):
            return False
        normal = _normals(undefined_at, units.theta, edge)[0] / units.theta
        self._on_theta.append((normal, max(normal @ edge.before[0] - CLEARANCE, normal @ point.theta)))
        return True

    def _before(self, near: Linearisation, equations: Equations, jumps: Jumps) -> bool:
        stack, point, units, nx, added = near.stack, near.point, near.units, near.stack.nx, False
        normals = _normals(equations, np.concatenate(units[:2]), jumps) if len(jumps.rows) else ()
        for row, edge, normal in zip(jumps.rows, jumps.before, normals, strict=True):
            on_x, on_w = normal[:nx] / units.x, normal[nx:] / units.w
            if on_w.any() and row + 1 not in stack.ends:
                # Where the next state is what wraps, the wall is one on that state alone.
                slopes = np.hstack([M if M.ndim == 2 else M[row] for M in (near.A, near.E)])
                scaled = slopes * np.concatenate(units[:2]) / units.x[:, None]
                ahead = np.linalg.lstsq(scaled.T, normal)[0]
                if np.abs(ahead @ scaled - normal).max() < _PARALLEL:
                    moved = slopes @ (edge - np.r_[point.x[row], point.w[row]])
                    moved -= near.to_states(point.defects[:, :nx])[row]
                    added |= self._place("x", ahead / units.x, row + 1, point.x[row + 1] + moved, units.x, len(stack))
                    continue
            added |= self._place("x", on_x, row, edge[:nx], units.x, len(stack))
            added |= self._place("w", on_w, row, edge[nx:], units.w, len(stack))
        return added

    def _place(self, signal: Literal["x", "w"], normal: Array, row: int, edge: Array, units: Array, count: int) -> bool:
        if not normal.any():
            return False
        normal = normal / np.abs(normal * units).max()
        for wall in self._walls:
            if wall.signal != signal:
                continue
            if np.abs(wall.normal / np.abs(wall.normal * units).max() - normal) @ units < _PARALLEL:
                break
        else:
            if len(self._walls) == _MOST_NORMALS:
                return False
            self._walls.append(wall := _Wall(signal, normal, np.full(count, np.inf)))
        height = wall.normal @ edge - CLEARANCE
        if nearer := bool(height < wall.heights[row] - CLEARANCE / 2):
            wall.heights[row] = height
        return nearer
