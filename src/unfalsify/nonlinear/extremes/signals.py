"""The outputs and the states of a trajectory as something to push: the goal of each bound of a band."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, Mask
from ...linear.conic.program import Constraint
from ...models.derivatives import first_step
from ...models.linear import apply
from ...sets import ConvexSet
from ...sets.conic import Conic
from ..sqp.goal import Iterate
from ..sqp.linearisation import Linearisation
from ..sqp.stack import Point, Stack, ranges
from ..sqp.tolerances import GAIN_SHARE
from ..sqp.units import Units
from ..worst_case.climbing import WindowBatch
from .reference import WithinCandidate


def heights(stack: Stack, rows: Indices, x: Array, w: Array, theta: Array, directions: Array) -> Array:
    """The largest direction'(y, x) that the noise allows, for one x, w and direction at each of some rows."""
    outputs = stack.model._output([x, stack.u[rows], w * stack.feedthrough], theta, stack.ny)
    on_y, noise = directions[:, : stack.ny], stack.problem.noise
    with np.errstate(invalid="ignore"):
        found = np.sum(np.where(directions != 0, np.hstack([outputs, x]) * directions, 0.0), axis=1)
    if noise is None:
        return found
    F = stack.noise_matrix(theta)
    return found + noise._support(apply((F if F.ndim == 2 else F[rows]).swapaxes(-1, -2), on_y))


class SignalScore(NamedTuple):
    """Each window's direction'(y, x) at its target, where a band is about 1 wide along a direction.

    A window that starts within a record starts at the state of `base`, so its trajectories are those of the record.
    """

    candidate: ConvexSet
    chosen: Mask
    base: Point

    def goal(self, stack: Stack, windows: WindowBatch, units: Units, tol: float) -> SignalGoal:
        return SignalGoal(self, stack, windows, units, tol)


class SignalGoal(WithinCandidate):
    """Minus the sum of the scores, each counted from half a width below where it starts."""

    def __init__(self, score: SignalScore, stack: Stack, windows: WindowBatch, units: Units, tol: float) -> None:
        super().__init__(
            score.candidate, score.chosen[ranges(windows.firsts, windows.ends - windows.firsts)] & stack.has_w
        )
        self.stack, self.units, self.directions = stack, units, windows.directions
        self.rows, self.separable = windows.offsets + windows.targets - windows.firsts, not stack.free_theta
        self._pinned, self._pins = np.zeros(len(stack), dtype=bool), np.zeros((len(stack), stack.nx))
        self._pinned[stack.starts], self._pins[stack.starts] = (
            ~stack.initial[stack.starts],
            score.base.x[windows.firsts],
        )
        scales = np.abs(self.directions) @ np.r_[units.equations[stack.nx :], units.x]
        self.unit, self._tolerance = float(scales.max()), GAIN_SHARE * (tol + units.zero * float(scales.max()))
        self._origin, self.output_rows, self._scales = np.nan, self.rows, scales

    def scores(self, point: Point) -> Array:
        return heights(self.stack, self.rows, point.x[self.rows], point.w[self.rows], point.theta, self.directions)

    def outputs_at(self, rows: Indices, signals: Array, theta: Array) -> Array:
        (x, w), windows = np.hsplit(signals, [self.stack.nx]), self.rows.searchsorted(rows)
        return (heights(self.stack, rows, x, w, theta, self.directions[windows]) / self._scales[windows])[:, None]

    def gradients(self, point: Point) -> Array:
        return self.directions

    def value(self, point: Point) -> float:
        total = float(self.scores(point).sum())
        self._origin = total - len(self.rows) / 2 if np.isnan(self._origin) else self._origin
        return self._origin - total if np.isfinite(total) else np.inf

    def constraints(self, point: Point) -> list[Constraint]:
        pins = Conic((point.x - self._pins) / self.units.x, np.diag(1 / self.units.x), zero=self.stack.nx)
        return super().constraints(point) + [Constraint("x", pins, self._pinned)] * bool(self._pinned.any())

    def linearise(self, near: Linearisation) -> None:
        stack, rows, self._from = self.stack, self.rows, near.point
        on_y, G = self.directions[:, : stack.ny], np.zeros((stack.ny, stack.nw)) if near.G is None else near.G
        self._slopes = np.hstack([apply((M if M.ndim == 2 else M[rows]).swapaxes(-1, -2), on_y) for M in (near.C, G)])
        self._slopes[:, : stack.nx] += self.directions[:, stack.ny :]
        self._value, theta = self.value(near.point), near.point.theta
        steps = first_step(stack.model._output) * self.units.theta_steps(stack, theta)
        self._theta_slope = np.zeros(len(steps))
        for j, move in enumerate(np.diag(steps)):
            moved = stack.nudged_theta(theta, j, move)
            if moved[j] != theta[j]:
                change = self.value(near.point._replace(theta=moved)) - self._value
                self._theta_slope[j] = np.nan_to_num(change / (moved[j] - theta[j]), posinf=0, neginf=0)

    def stage_cost(self, point: Point) -> Array:
        cost = np.zeros((len(point.x), self._slopes.shape[1]))
        cost[self.rows] = -self._slopes
        return cost

    def theta_cost(self) -> Array:
        return self._theta_slope

    def promised(self, trial: Iterate) -> float:
        to, at = trial.point, self._from
        moves = np.hstack([to.x[self.rows] - at.x[self.rows], to.w[self.rows] - at.w[self.rows]])
        by_theta = self._theta_slope @ (to.theta - at.theta)[: len(self._theta_slope)]
        return self._value - float(np.sum(self._slopes * moves)) + float(by_theta)

    def with_own_weights(self, multipliers: Array) -> Array:
        weights = multipliers.copy()
        weights[self.rows, self.stack.nx :] += self.directions[:, : self.stack.ny]
        return weights

    def tolerance(self, at: Iterate) -> float:
        return self._tolerance
