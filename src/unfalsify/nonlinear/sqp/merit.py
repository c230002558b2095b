"""What a step is judged by: an exact penalty on the defects, and a convex model of the curvature.

The merit of a point is its value plus, for each equation, a penalty times that equation's largest defect. The
largest, not the sum: the value is itself a maximum over the samples, and a sum would cut steps N times too short.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, Indices
from .goal import Iterate
from .linearisation import Linearisation
from .stack import Point, is_finite
from .subproblem import Quadratic
from .units import Units

_MARGIN = 1.5  # of the penalties over the multipliers
_LEAST_PENALTY = 0.01  # of what it would cost to move a defect into w
_ROUNDED = 1e-11  # of an equation's unit: a defect that no step could remove, and that must not count
_LEAST_CURVATURE = 0.01  # of the convex part


class Penalties:
    """One penalty for each equation and each group of rows. `groups` holds their first rows."""

    def __init__(self, groups: Indices, units: Units) -> None:
        self._groups, self._weights = groups, np.zeros((len(groups), len(units.equations)))

    def hold_above(self, multipliers: Array, at: Iterate, units: Units) -> None:
        needed = _MARGIN * np.add.reduceat(np.abs(multipliers), self._groups)
        pushed = float(np.abs(at.point.w / units.w).max())
        if pushed > 0 and at.value < np.inf:
            needed += _LEAST_PENALTY * abs(at.value) / (len(self._groups) * pushed) / units.equations
        self._weights = np.maximum(needed, (needed + self._weights) / 2)

    def merit(self, iterate: Iterate, units: Units) -> float:
        if not is_finite(iterate.point):
            return np.inf
        largest = np.maximum.reduceat(np.abs(iterate.point.defects), self._groups)
        excess = np.maximum(largest - max(_ROUNDED, units.blur) * units.equations, 0)
        return iterate.value + float(np.sum(self._weights * excess))


def convex_model(near: Linearisation, multipliers: Array, last_step: Array | None) -> Quadratic | None:
    """The convex part of the curvature, scaled down to match the whole along the last step."""
    found, share = near.curvature(multipliers), 1.0
    if last_step is not None:
        step = last_step[found.rows]
        exact, convex = (np.einsum("ki,kij,kj", step, hessian, step) for hessian in (found.exact, found.convex))
        share = float(np.clip(exact / convex, _LEAST_CURVATURE, 1.0)) if convex > 0 else 1.0
    return Quadratic(found.rows, share * found.convex) if found.convex.any() else None


def step_vector(near: Linearisation, point: Point) -> Array:
    """The step to a point in (x, w, theta), at each row."""
    origin = near.point
    shift = (point.theta - origin.theta)[: near.Tx.shape[-1]]
    return np.hstack([point.x - origin.x, point.w - origin.w, np.tile(shift, (len(point.x), 1))])


def quadratic_term(near: Linearisation, point: Point, quadratic: Quadratic | None) -> float:
    """What the quadratic term adds at a point."""
    if quadratic is None:
        return 0.0
    step = step_vector(near, point)[quadratic.rows]
    return float(np.einsum("ki,kij,kj", step, quadratic.hessian, step)) / 2
