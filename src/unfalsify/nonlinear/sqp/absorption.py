"""Remove a trajectory's defects without a solver, by moving them into w and v."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array
from ...models.derivatives import jacobians
from ...models.general import NO_THETA
from ...models.linear import apply
from .stack import Point, Stack
from .units import Units

_SLIGHT = 1e-5  # in units: the longest move that stands in for a step
_RIDGE = 1e-13  # relative; keeps a least-squares fit defined where a column vanishes


def absorbed(stack: Stack, point: Point, units: Units, by_w: Array | None = None) -> Point:
    """The same states, with as much of the defects in w and v as least squares and the noise set allow.

    `by_w` is the Jacobian of the dynamics for w at a point nearby, if that is known.
    """
    nx, model, noise, v = stack.nx, stack.model, stack.problem.noise, point.v
    if by_w is None:
        sizes = [NO_THETA] * (1 + model._implicit) + [units.w, NO_THETA]
        found = jacobians(model._dynamics, stack.dynamics_signals(point.x, point.w), point.theta, point.dynamics, sizes)
        by_w = np.nan_to_num(stack.on_all_rows(found[-2]), posinf=0, neginf=0)
    moves = apply(least_squares_inverse(by_w, units.equations[:nx], units.w), point.defects[:, :nx])
    if noise is not None and point.defects[:, nx:].any():
        F, rows = stack.noise_matrix(point.theta), units.equations[nx:]
        gains = (np.abs(F) / rows[:, None]).reshape(-1, F.shape[-1]).max(axis=0)
        moved = v + apply(least_squares_inverse(F, rows, 1 / np.where(gains > 0, gains, 1.0)), point.defects[:, nx:])
        v = np.where(noise._contains(moved, 0.0)[:, None], moved, v)
    return stack.point(point.x, point.w - moves if model._implicit else point.w + moves, v, point.theta)


def meeting_outputs(stack: Stack, point: Point, units: Units, C: Array) -> Point:
    """The states moved to meet the outputs, for what a solver's tolerance left on an exact sensor."""
    moves = apply(least_squares_inverse(C, units.equations[stack.nx :], units.x), point.defects[:, stack.nx :])
    problem, x = stack.problem, point.x + moves
    priors = ((problem.states, x), (problem.initial_state, x[stack.initial]))
    small = np.abs(moves / units.x).max() <= _SLIGHT and all(s is None or s.contains(at).all() for s, at in priors)
    return stack.point(x, point.w, point.v, point.theta) if small else point


def least_squares_inverse(matrix: Array, row_units: Array, column_units: Array) -> Array:
    """The least-squares inverse of a matrix, or of each of a stack, in the given units."""
    scaled = matrix * column_units / row_units[:, None]
    turned = scaled.swapaxes(-1, -2)
    normal = turned @ scaled
    ridge = _RIDGE * np.maximum(np.trace(normal, axis1=-2, axis2=-1), _RIDGE)[..., None, None]
    return np.linalg.solve(normal + ridge * np.eye(len(column_units)), turned) * column_units[:, None] / row_units
