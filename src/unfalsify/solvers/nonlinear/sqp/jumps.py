"""Where a model jumps, as `sign` and a wrapped angle do, and the walls that keep a descent to one side of that.

A linearisation knows nothing of a jump, so a step across one fails however short it is. Shrinking the trust region
would then halt every sample for the sake of one. A wall halts that one alone.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ...._arrays import Array, Indices
from ...._clock import running_clock
from ....sets.axes import both_ways
from ....sets.conic import Conic
from ...conic.program import Constraint
from .linearisation import Linearisation
from .stack import Point, Stack
from .units import Units

_LEAST_JUMP = 1e-6  # of an equation's unit
_OVER_ROUNDING = 10.0  # a jump is this many times the defects that rounding leaves
_HALVINGS = 30
_PERSISTS = 0.7  # of a bend: a jump is whole within half the segment, where a kink is halved and a curve quartered
_CLEARANCE = 1e-7  # in units: how far a wall stands before its jump
_BACK, _ASIDE = 1e-4, 1e-2  # in units: a wall's direction is found from this far before it, and to this far aside
_REACHES = (0.3, 0.03, 3e-3, 3e-4)  # in units: how far from a sample a jump is sought, since several may lie within one
_STANDS_OUT = 5.0  # times the median: such a defect may come from the wrong side of a jump
_LONE = 100.0  # likewise, for what a step leaves. Curvature alone varies by less along a record
_PARALLEL = 1e-4  # two normals, of largest entry 1, that differ by less are one
_MOST_ROWS, _MOST_NORMALS = 200, 32  # that a refused step examines, and that a subproblem takes


class Jumps(NamedTuple):
    """The (x, w) just before and just after a jump, for those of some segments that cross one."""

    rows: Indices
    before: Array
    after: Array


def _equations(stack: Stack, theta: Array, units: Units, ahead: Array, rows: Indices, signals: Array) -> Array:
    """The dynamics and the logged outputs, in units, at some rows with other (x, w). `ahead` is each row's x_next."""
    if not len(rows):
        return np.empty((0, len(units.equations)))
    model, x, u, w = stack.model, signals[:, : stack.nx], stack.u[rows], signals[:, stack.nx :]
    dynamics = model._dynamics.tried([ahead[rows]] * model._implicit + [x, u, w], theta, stack.nx)
    output = model._output.tried([x, u, w * stack.feedthrough], theta, stack.ny)
    dynamics[np.isin(rows + 1, stack.ends)] = output[stack.missing[rows]] = 0
    return np.hstack([dynamics, output]) / units.equations


def equations_near(stack: Stack, point: Point, units: Units) -> Callable[[Indices, Array], Array]:
    return partial(_equations, stack, point.theta, units, np.roll(point.x, -1, axis=0))


def jumps_along(stack: Stack, point: Point, units: Units, rows: Indices, moves: Array) -> Jumps:
    """By bisection, from the (x, w) of `point` at each row to that plus its move."""
    equations, scale = equations_near(stack, point, units), np.concatenate(units[:2])
    least = max(_LEAST_JUMP, _OVER_ROUNDING * stack.blur)
    near = np.hstack([point.x[rows], point.w[rows]])
    far, shares, bends = near + moves, np.linspace(0, 1, 5)[:, None], np.zeros(len(rows))
    with np.errstate(all="ignore"):
        for _ in range(_HALVINGS // 2):
            if not len(rows):
                break
            points = near[:, None] + shares * (far - near)[:, None]
            values = equations(rows.repeat(len(shares)), points.reshape(-1, len(scale)))
            changes = np.diff(values.reshape(len(rows), len(shares), -1), axis=1)
            odd = np.abs(changes - np.median(changes, axis=1, keepdims=True)).max(axis=2)
            kept = np.flatnonzero(odd.max(axis=1) > np.maximum(_PERSISTS * bends, least))
            part = odd[kept].argmax(axis=1)
            rows, bends, near, far = rows[kept], odd[kept, part], points[kept, part], points[kept, part + 1]
    clear = (far - near) * (_CLEARANCE / np.abs((far - near) / scale).max(axis=1, keepdims=True, initial=0))
    return Jumps(rows, near - clear, far + clear)


def jumps_near(stack: Stack, point: Point, units: Units, rows: Indices) -> Jumps:
    """Those that one entry of x or w meets when it moves from some rows, the nearest first."""
    scale, found = np.concatenate(units[:2]), []
    rows, moves = rows.repeat(2 * len(scale)), np.tile(both_ways(np.diag(scale)), (len(rows), 1))
    for reach in _REACHES:
        found.append(jumps_along(stack, point, units, rows, reach * moves))
        if not len(found[-1].rows):
            break
    rows, before, after = map(np.concatenate, zip(*found, strict=True))
    order = np.abs((after - np.hstack([point.x[rows], point.w[rows]])) / scale).max(axis=1, initial=0).argsort()
    return Jumps(rows[order], before[order], after[order])


def worst_rows(point: Point, units: Units) -> Indices:
    """The rows, from the largest defect down. Each equation is judged by its usual defect."""
    return np.argsort(-_prominence(point, units), kind="stable")


def _prominence(point: Point, units: Units) -> Array:
    defects = np.nan_to_num(np.abs(point.defects))
    return (defects / (np.median(defects, axis=0) + _LEAST_JUMP * units.equations)).max(axis=1)


def replaced(stack: Stack, point: Point, rows: Indices, signals: Array) -> Point:
    """The point with another (x, w) at some rows."""
    x, w = point.x.copy(), point.w.copy()
    x[rows], w[rows] = signals[:, : stack.nx], signals[:, stack.nx :] * stack.has_w[rows, None]
    return stack.point(x, w, point.v, point.theta)


def mended(stack: Stack, point: Point, units: Units) -> Point:
    """The point, with each sample moved across a jump near it if that removes most of the sample's defect."""
    rows = np.flatnonzero(_prominence(point, units) > _STANDS_OUT)
    for part in running_clock().paced(np.array_split(rows, 1 + len(rows) // _MOST_ROWS)):
        rows, before, after = jumps_near(stack, point, units, part)
        equations, defects = equations_near(stack, point, units), point.defects[rows] / units.equations
        signs = np.repeat([1.0 if stack.model._implicit else -1.0, -1.0], [stack.nx, stack.ny])
        jump = signs * (equations(rows, after) - equations(rows, before))
        helps = np.flatnonzero(-(defects * jump).sum(axis=1) > (jump**2).sum(axis=1) / 2)
        nearest = helps[np.unique(rows[helps], return_index=True)[1]]
        point = replaced(stack, point, rows[nearest], after[nearest]) if len(nearest) else point
    return point


def normals(stack: Stack, point: Point, units: Units, jumps: Jumps) -> Array:
    """Of each jump's surface, in units, pointing across it: from how far each variable has to move to reach it."""
    equations, scale = equations_near(stack, point, units), np.concatenate(units[:2])
    count, size = jumps.before.shape
    across = (jumps.after - jumps.before) / scale
    origins = (jumps.before - _BACK * scale * across / np.abs(across).max(axis=1, keepdims=True)).repeat(
        2 * size, axis=0
    )
    rays, rows = np.tile(both_ways(np.diag(scale)), (count, 1)), jumps.rows.repeat(2 * size)
    jump = (equations(jumps.rows, jumps.after) - equations(jumps.rows, jumps.before)).repeat(2 * size, axis=0)
    low, high, at_low = np.zeros(len(rows)), np.full(len(rows), _ASIDE), equations(rows, origins)
    at_high = equations(rows, origins + high[:, None] * rays)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        there = equations(rows, origins + middle[:, None] * rays)
        crossed = ((2 * there - at_low - at_high) * jump).sum(axis=1) > 0
        low, high = np.where(crossed, low, middle), np.where(crossed, middle, high)
        at_low, at_high = np.where(crossed[:, None], at_low, there), np.where(crossed[:, None], there, at_high)
    reached = ((at_high - at_low) * jump).sum(axis=1) > (jump**2).sum(axis=1) / 2
    slopes = (reached / high).reshape(count, 2, size)
    found = np.where(slopes.any(axis=(1, 2))[:, None], slopes[:, 0] - slopes[:, 1], across)
    return found / np.maximum(np.abs(found).max(axis=1, keepdims=True), np.finfo(float).tiny)


class _Wall(NamedTuple):
    """normal'signal[k] <= heights[k], which is infinite at most samples."""

    signal: Literal["x", "w"]
    normal: Array
    heights: Array


class Walls:
    def __init__(self) -> None:
        self._walls: list[_Wall] = []

    def __bool__(self) -> bool:
        return bool(self._walls)

    def constraints(self, point: Point, radius: float) -> list[Constraint]:
        """For a step from a point. One beyond a wall must retreat as far as the trust region lets it."""
        found = []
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
        stack, point, units, nx = near.stack, near.point, near.units, near.stack.nx
        errors = np.nan_to_num(np.abs(trial.defects / units.equations)).max(axis=1)
        rows = np.argsort(-errors)[: min(_MOST_ROWS, np.count_nonzero(errors > errors.max() / 10))]
        if not len(rows) or not (failed or errors.max() > max(_LONE * np.median(errors), _LEAST_JUMP)):
            return False
        moves = np.hstack([trial.x[rows] - point.x[rows], trial.w[rows] - point.w[rows]])
        if not len((jumps := jumps_along(stack, point, units, rows, moves)).rows):
            return False
        added = False
        for row, edge, normal in zip(jumps.rows, jumps.before, normals(stack, point, units, jumps), strict=True):
            on_x, on_w = normal[:nx] / units.x, normal[nx:] / units.w
            if on_w.any() and row + 1 not in stack.ends:
                # Where the next state is what wraps, the wall is one on that state alone.
                slopes = np.hstack([M if M.ndim == 2 else M[row] for M in (near.A, near.E)])
                scaled = slopes * np.concatenate(units[:2]) / units.x[:, None]
                ahead = np.linalg.lstsq(scaled.T, normal)[0]
                if np.abs(ahead @ scaled - normal).max() < _PARALLEL:
                    moved = (
                        slopes @ (edge - np.r_[point.x[row], point.w[row]]) - near.to_states(point.defects[:, :nx])[row]
                    )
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
            if (
                wall.signal == signal
                and np.abs(wall.normal / np.abs(wall.normal * units).max() - normal) @ units < _PARALLEL
            ):
                break
        else:
            if len(self._walls) == _MOST_NORMALS:
                return False
            self._walls.append(wall := _Wall(signal, normal, np.full(count, np.inf)))
        height = wall.normal @ edge - _CLEARANCE
        if nearer := bool(height < wall.heights[row] - _CLEARANCE / 2):
            wall.heights[row] = height
        return nearer
