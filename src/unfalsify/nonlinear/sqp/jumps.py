"""Where a model jumps, as `sign` and a wrapped angle do, and how a sample is moved to the other side."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices
from ..._util.clock import running_clock
from ...sets.axes import both_ways
from .stack import Point, Stack
from .units import Units

LEAST_JUMP = 1e-6  # of an equation's unit
_OVER_ROUNDING = 10.0  # a jump is this many times the defects that rounding leaves
HALVINGS = 30
_PERSISTS = 0.7  # of a bend: a jump is whole within half the segment, where a kink is halved and a curve quartered
CLEARANCE = 1e-7  # in units: how far from a jump its two sides are taken
_REACHES = (0.3, 0.03, 3e-3, 3e-4)  # in units: how far from a sample a jump is sought, since several may lie within one
_STANDS_OUT = 5.0  # times the median: such a defect may come from the wrong side of a jump
_ROWS_AT_ONCE = 200

Equations = Callable[[Indices, Array], Array]  # of some rows, and of a point for each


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
    dynamics[np.isin(rows + 1, stack.ends)] = output[stack.unlogged[rows]] = 0
    return np.hstack([dynamics, output]) / units.equations


def equations_near(stack: Stack, point: Point, units: Units) -> Equations:
    return partial(_equations, stack, point.theta, units, np.roll(point.x, -1, axis=0))


def least_jump(stack: Stack) -> float:
    return max(LEAST_JUMP, _OVER_ROUNDING * stack.blur)


def jumps_along(stack: Stack, point: Point, units: Units, rows: Indices, moves: Array) -> Jumps:
    """By bisection, from the (x, w) of `point` at each row to that plus its move."""
    equations, scale = equations_near(stack, point, units), np.concatenate(units[:2])
    return bisected(equations, scale, rows, np.hstack([point.x[rows], point.w[rows]]), moves, least_jump(stack))


def bisected(
    equations: Equations, scale: Array, rows: Indices, near: Array, moves: Array, least: float = LEAST_JUMP
) -> Jumps:
    """The jumps of at least `least` on some segments. `scale` holds the units of their points."""
    far, shares, bends = near + moves, np.linspace(0, 1, 5)[:, None], np.zeros(len(rows))
    with np.errstate(all="ignore"):
        for _ in range(HALVINGS // 2):
            if not len(rows):
                break
            points = near[:, None] + shares * (far - near)[:, None]
            values = equations(rows.repeat(len(shares)), points.reshape(-1, len(scale)))
            changes = np.diff(values.reshape(len(rows), len(shares), -1), axis=1)
            odd = np.abs(changes - np.median(changes, axis=1, keepdims=True)).max(axis=2)
            kept = np.flatnonzero(odd.max(axis=1) > np.maximum(_PERSISTS * bends, least))
            part = odd[kept].argmax(axis=1)
            rows, bends, near, far = rows[kept], odd[kept, part], points[kept, part], points[kept, part + 1]
    clear = (far - near) * (CLEARANCE / np.abs((far - near) / scale).max(axis=1, keepdims=True, initial=0))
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
    return (defects / (np.median(defects, axis=0) + LEAST_JUMP * units.equations)).max(axis=1)


def replaced(stack: Stack, point: Point, rows: Indices, signals: Array) -> Point:
    """The point with another (x, w) at some rows."""
    x, w = point.x.copy(), point.w.copy()
    x[rows], w[rows] = signals[:, : stack.nx], signals[:, stack.nx :] * stack.has_w[rows, None]
    return stack.point(x, w, point.v, point.theta)


def mended(stack: Stack, point: Point, units: Units) -> Point:
    """The point, with each sample moved across a jump near it if that removes most of the sample's defect."""
    rows = np.flatnonzero(_prominence(point, units) > _STANDS_OUT)
    for part in running_clock().paced(np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE)):
        rows, before, after = jumps_near(stack, point, units, part)
        equations, defects = equations_near(stack, point, units), point.defects[rows] / units.equations
        signs = np.repeat([1.0 if stack.model._implicit else -1.0, -1.0], [stack.nx, stack.ny])
        jump = signs * (equations(rows, after) - equations(rows, before))
        helps = np.flatnonzero(-(defects * jump).sum(axis=1) > (jump**2).sum(axis=1) / 2)
        nearest = helps[np.unique(rows[helps], return_index=True)[1]]
        point = replaced(stack, point, rows[nearest], after[nearest]) if len(nearest) else point
    return point
