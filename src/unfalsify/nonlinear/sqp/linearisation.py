"""The model near a trajectory: its Jacobians as a time-varying plant, and the curvature that they leave out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, quotient
from ..._util.cached import cached_property
from ...models.derivatives import FIRST_STEP, curvature, jacobians
from ...models.linear import LinearModel, apply
from .stack import Point, Stack
from .units import Units

_NEGLIGIBLE_MULTIPLIER = 1e-4  # of the largest multiplier: the curvature of a sample with a smaller one is left out
_AT_A_JUMP = 3e4  # in units: so large a curvature comes from a difference across a jump
_SINGULAR = 1e12  # the inverse, in units, of a Jacobian that does not determine the next state


class NoLinearisation(Exception):
    """The model has no usable linearisation at a sample."""

    def __init__(self, where: str, cause: str) -> None:
        super().__init__(f"At {where}, {cause}")
        self.where, self.cause = where, cause


class Curvature(NamedTuple):
    """The Hessian of the Lagrangian for (x, w, theta) at some rows, and the same without its negative part."""

    rows: Indices
    exact: Array
    convex: Array


class Linearisation:
    """dx[k+1] = A dx + E dw + Tx dtheta - to_states(defect),   defect of y = C dx + G dw + F dv + Ty dtheta.

    Each matrix is constant or has one entry a row of the stack. Tx and Ty have no columns when theta is fixed.
    """

    def __init__(self, stack: Stack, point: Point, units: Units) -> None:
        self.stack, self.point, self.units = stack, point, units
        model, (x, w, v, theta, *_) = stack.model, point
        steps = units.theta_steps(stack, theta)
        sizes = [units.x] * model._implicit + [units.x, units.w, steps]
        found = jacobians(model._dynamics, stack.dynamics_signals(x, w), theta, point.dynamics, sizes, stack.curved)
        stack.curved.update(which for which, part in enumerate(found) if part.ndim == 3)
        if (ahead := stack.next_states(point.dynamics)) is not point.dynamics and (
            held := ahead != point.dynamics
        ).any():
            found = [part * ~held[:, :, None] for part in found]
        jacobian = [self._checked(stack.on_all_rows(part), model._dynamics.name) for part in found]
        self.inverse = self._inverted(jacobian.pop(0)) if model._implicit else None
        self.by_w = jacobian[1]
        self.A, self.E, self.Tx = (part if self.inverse is None else -self.inverse @ part for part in jacobian)

        sizes = [units.x, units.w if stack.feedthrough else np.empty(0), steps]
        found = jacobians(model._output, stack.output_signals(x, w), theta, point.output, sizes)
        unseen = stack.missing[:, :, None]
        parts = (part if part.ndim == 2 else np.where(unseen & ~np.isfinite(part), 0.0, part) for part in found)
        self.C, G, self.Ty = (self._checked(part, "output") for part in parts)
        self.G = G if stack.feedthrough else None
        self.F = stack.noise_matrix(theta)
        for j, move in enumerate(np.diag(FIRST_STEP * steps)):
            moved = stack.nudged_theta(theta, j, move)
            if moved[j] != theta[j] and (change := np.nan_to_num(stack.noise_matrix(moved) - self.F)).any():
                self.Ty = np.array(np.broadcast_to(self.Ty, (len(stack), stack.ny, len(theta))))
                self.Ty[:, :, j] += apply(change, v) / (moved[j] - theta[j])

    @property
    def is_curved_in_w(self) -> bool:
        return self.by_w.ndim == 3 or (self.G is not None and self.G.ndim == 3)

    def theta_units(self) -> Array:
        """The size of each entry, or the move that changes an equation by its unit if larger, within its prior."""
        stack, units, theta = self.stack, self.units, self.point.theta
        if stack.parameters is None or not stack.free_theta:
            return units.theta
        parts = (self.Tx, units.x), (self.Ty, units.equations[stack.nx :])
        effects = np.vstack([np.abs(T / unit[:, None]).reshape(-1, len(theta)) for T, unit in parts]).max(axis=0)
        found = np.where(effects > 0, np.maximum(quotient(1.0, effects), np.abs(theta)), units.theta)
        return np.where(stack.parameters.half_widths > 0, np.minimum(found, stack.parameters.half_widths), units.theta)

    def to_states(self, defects: Array) -> Array:
        """Defects of the state equation as errors of the next state."""
        return defects if self.inverse is None else apply(self.inverse, defects)

    def on_defects(self, costates: Array, outputs: Array) -> Array:
        """The plant's multipliers as weights on the columns of `Point.defects`."""
        on_states = costates if self.inverse is None else apply(self.inverse.swapaxes(-1, -2), costates)
        return np.hstack([on_states, outputs])

    @cached_property
    def linear_model(self) -> LinearModel:
        """The matrices that link w to y."""
        return LinearModel(self.A, C=self.C, E=self.E, G=self.G)

    def curvature(self, multipliers: Array) -> Curvature:
        """`multipliers` are weights on the defects."""
        stack, units, (x, w, _, theta, *_) = self.stack, self.units, self.point
        model, nx, nw = stack.model, stack.nx, stack.nw
        weight = np.abs(multipliers) @ units.equations
        rows = np.flatnonzero(weight > _NEGLIGIBLE_MULTIPLIER * weight.max())
        steps = np.concatenate([units.x, units.w, units.theta_steps(stack, theta)])
        order, free = len(steps), len(steps) - nx - nw
        tangents = [np.eye(nx, order)[None], np.eye(nw, order, nx)[None]]
        exact = np.zeros((len(rows), order, order))

        moving = np.isin(rows, stack.moving)
        if len(at := rows[moving]):
            signals, along, weights = stack.dynamics_signals(x, w, at), tangents, -multipliers[at, :nx]
            if model._implicit:
                ahead = [np.broadcast_to(M, (len(stack), *M.shape[-2:]))[at] for M in (self.A, self.E, self.Tx)]
                along, weights = [np.concatenate(ahead, axis=2), *tangents], -weights
            exact[moving] = curvature(model._dynamics, signals, theta, weights, along, steps, free)
        if len(rows) and (self.C.ndim == 3 or self.Ty.any() or (self.G is not None and self.G.ndim == 3)):
            signals = [signal[rows] for signal in stack.output_signals(x, w)]
            exact += curvature(model._output, signals, theta, -multipliers[rows, nx:], tangents, steps, free)

        exact[np.abs(exact * steps * steps[:, None]).max(axis=(1, 2)) > _AT_A_JUMP * weight[rows]] = 0
        scale = np.concatenate([units.x, units.w, units.theta[:free]])
        values, vectors = np.linalg.eigh(exact * scale * scale[:, None])
        vectors /= scale[:, None]
        return Curvature(rows, exact, (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.swapaxes(1, 2))

    def _checked(self, jacobian: Array, name: str) -> Array:
        if not np.isfinite(jacobian).all():
            row = np.argwhere(~np.isfinite(jacobian))[0, 0] if jacobian.ndim == 3 else 0
            raise NoLinearisation(self.stack.describe(int(row)), f"{name} has no finite derivative")
        return jacobian

    def _inverted(self, ahead: Array) -> Array:
        rows, columns = self.units.equations[: self.stack.nx], self.units.x
        scaled = ahead * columns / rows[:, None]
        singular = np.atleast_1d(np.linalg.slogdet(scaled)[0] == 0)
        if not singular.any():
            inverse = np.linalg.inv(scaled)
            singular = np.atleast_1d(np.abs(inverse).max(axis=(-2, -1)) > _SINGULAR)
        if singular.any():
            cause = "residual does not determine the next state, since its Jacobian for x_next is singular"
            raise NoLinearisation(self.stack.describe(int(singular.argmax())), cause)
        return inverse * columns[:, None] / rows
