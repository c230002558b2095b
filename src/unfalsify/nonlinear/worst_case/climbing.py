"""Push one w[k] outward in each of many windows, all in one descent at a fixed theta.

A climb is such a local maximisation of a score, and a peak is where it ends.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, Mask
from ...linear.conic.program import Constraint
from ...linear.settings import Settings
from ...models.derivatives import first_step
from ..sqp.descent import Descent, SqpEffort
from ..sqp.goal import Goal, Iterate
from ..sqp.stack import Point, Stack, ranges
from ..sqp.subproblem import intervals
from ..sqp.tolerances import GAIN_SHARE
from ..sqp.trust_region import UNIT_RADIUS
from ..sqp.units import Units

_ROWS_A_DESCENT = 4000  # more would let one hard window hold back too many others
_HEADROOM, _LEAST_ROOM = 8.0, 0.1  # of the largest pushed w, and in units: how far one step may push it


class Score(NamedTuple):
    """|transform (w - center)|. Without a transform, each window's own direction'w."""

    transform: Array | None = None
    center: Array | float = 0.0

    def of(self, w: Array, directions: Array) -> Array:
        if self.transform is None:
            return np.sum(w * directions, axis=-1)
        return np.linalg.norm((w - self.center) @ self.transform.T, axis=-1)

    def slope(self, w: Array, directions: Array) -> Array:
        """The gradient. At the centre, where there is none, `directions` stand in."""
        if self.transform is None:
            return directions
        lengths = self.of(w, directions)[:, None]
        normals = (w - self.center) @ self.transform.T @ self.transform
        return np.where(lengths > 0, normals / np.where(lengths > 0, lengths, 1.0), directions)


class WindowBatch(NamedTuple):
    """Stretches firsts[i] .. ends[i]-1 of a stack, each about the row targets[i], with trajectories end to end."""

    targets: Indices
    firsts: Indices
    ends: Indices
    directions: Array
    x: Array
    w: Array
    v: Array

    @property
    def offsets(self) -> Indices:
        """Where each starts in x, w and v."""
        return np.cumsum(self.ends - self.firsts) - (self.ends - self.firsts)

    @property
    def pushed(self) -> Array:
        """Each window's w at its target."""
        return self.w[self.offsets + self.targets - self.firsts]

    def take(self, which: Indices) -> WindowBatch:
        rows = ranges(self.offsets[which], (self.ends - self.firsts)[which])
        return WindowBatch(*(part[which] for part in self[:4]), *(part[rows] for part in self[4:]))  # type: ignore[arg-type]

    def widened(self, firsts: Indices, ends: Indices, base: Point) -> WindowBatch:
        """Longer windows, which follow `base` outside these."""
        rows = ranges(firsts, ends - firsts)
        wide = WindowBatch(self.targets, firsts, ends, self.directions, base.x[rows], base.w[rows], base.v[rows])
        inside = ranges(wide.offsets + self.firsts - firsts, self.ends - self.firsts)
        wide.x[inside], wide.w[inside], wide.v[inside] = self.x, self.w, self.v
        return wide


class Peaks(NamedTuple):
    """Where climbs ended. A score is minus infinity without a feasible trajectory, and infinity for a runaway."""

    windows: WindowBatch  # their directions are now the score's gradients
    scores: Array
    settled: Mask
    slopes: Array  # of each score, for theta


def joined(parts: list[WindowBatch]) -> WindowBatch:
    return WindowBatch(*map(np.concatenate, zip(*parts, strict=True)))


class _OutwardGoal(Goal):
    """Minus the sum of the scores, which is concave."""

    separable = True

    def __init__(self, score: Score, windows: WindowBatch, units: Units, tol: float) -> None:
        self.score, self.directions, self.tol, self.units = score, windows.directions, tol, units
        self.rows = windows.offsets + windows.targets - windows.firsts
        self.unit = float((np.abs(windows.directions) @ units.w).sum())

    def stage_cost(self, point: Point) -> Array:
        cost = np.zeros((len(point.x), point.x.shape[1] + point.w.shape[1]))
        cost[self.rows, point.x.shape[1] :] = -self.score.slope(point.w[self.rows], self.directions)
        return cost

    def constraints(self, point: Point) -> list[Constraint]:
        """A box far around the pushed w. It keeps each subproblem bounded, and tells the kernel the scale of w."""
        where = np.zeros(len(point.w), dtype=bool)
        where[self.rows] = True
        half_widths = _HEADROOM * np.abs(point.w[self.rows]).max(axis=0) + _LEAST_ROOM * self.units.w
        return [Constraint("w", intervals(half_widths), where)]

    def rate(self, point: Point, g: Array | None = None) -> Iterate:
        return Iterate(point, -float(self.score.of(point.w[self.rows], self.directions).sum()))

    def tolerance(self, at: Iterate) -> float:
        """That of the largest score alone, since one window may hold all of the error."""
        w = at.point.w[self.rows]
        slopes = self.score.slope(w, self.directions)
        largest = np.abs(self.score.of(w, self.directions)).max()
        return GAIN_SHARE * float(self.tol * largest + self.units.zero * (np.abs(slopes) @ self.units.w).max())


class Climber:
    def __init__(self, stack: Stack, theta: Array, units: Units, settings: Settings, effort: SqpEffort) -> None:
        self.stack, self.theta, self.units, self.settings, self.effort = stack, theta, units, settings, effort

    def climb(self, windows: WindowBatch, score: Score, tol: float) -> Peaks:
        """A local maximum in each window. Windows share a descent, and are parted if it does not converge."""
        count = len(windows.targets)
        if not self.settings.remaining:
            slopes = np.zeros((count, len(self.theta)))
            return Peaks(windows, np.full(count, -np.inf), np.zeros(count, dtype=bool), slopes)
        if count == 1 or len(windows.x) <= _ROWS_A_DESCENT:
            peaks = self._together(windows, score, tol)
            if count == 1 or peaks.settled.all() or not self.settings.remaining:
                return peaks
        halves = [self.climb(windows.take(half), score, tol) for half in np.array_split(np.arange(count), 2)]
        scores, settled, slopes = (np.concatenate(parts) for parts in zip(*(half[1:] for half in halves), strict=True))
        return Peaks(joined([half.windows for half in halves]), scores, settled, slopes)

    def _together(self, windows: WindowBatch, score: Score, tol: float) -> Peaks:
        stack, count = self.stack.windows(windows.firsts, windows.ends), len(windows.targets)
        goal = _OutwardGoal(score, windows, self.units, tol)
        descent = Descent(stack, goal, self.units, self.settings, self.effort)
        descent.region.radius = UNIT_RADIUS  # it also anchors the states that a short window leaves free
        descent.run(stack.point(windows.x, windows.w * stack.has_w[:, None], windows.v, self.theta))
        point = (descent.best or descent.current).point
        windows = windows._replace(x=point.x, w=point.w, v=point.v)
        scores = score.of(windows.pushed, windows.directions)
        if descent.ending == "runaway" or descent.best is None:
            scores = np.full(count, np.inf if descent.ending == "runaway" else -np.inf)
        windows = windows._replace(directions=score.slope(windows.pushed, windows.directions))
        return Peaks(windows, scores, np.full(count, descent.ending == "converged"), self._slopes(descent, point))

    def _slopes(self, descent: Descent, point: Point) -> Array:
        """By the envelope theorem: how each score moves with theta while its trajectory stays feasible."""
        stack, steps = (
            descent.stack,
            first_step(self.stack.model._dynamics) * self.units.theta_steps(self.stack, self.theta),
        )
        slopes = np.zeros((len(stack.starts), len(steps)))
        if descent.multipliers is None or descent.ending != "converged":
            return slopes
        for j, move in enumerate(np.diag(steps)):
            for sign in (1, -1):
                moved = stack.point(point.x, point.w, point.v, self.theta + sign * move)
                change, step = moved.defects - point.defects, moved.theta[j] - point.theta[j]
                if np.isfinite(change).all() and abs(step) > steps[j] / 2:
                    weighted = np.sum(descent.multipliers * change, axis=1)
                    slopes[:, j] = -np.add.reduceat(weighted, stack.starts) / step
                    break
        return slopes
