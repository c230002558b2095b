"""Push one w[k] outward in each of many windows, all in one descent at a fixed theta.

A climb is such a local maximisation of a score, and a peak is where it ends.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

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
_STEPS_TOGETHER = 20  # of a descent that several windows share, after which the slow ones go on alone
_FELT = 1e-7  # of a window's largest multiplier: a sample with a smaller one does not limit its peak
_HEADROOM, _LEAST_ROOM = 8.0, 0.1  # of the largest pushed w, and in units: how far one step may push it


class Objective(Protocol):
    """What is pushed in each window. Its goal has the `rows` of the targets, and their `scores` and `gradients`."""

    def goal(self, stack: Stack, windows: WindowBatch, units: Units, tol: float) -> Any: ...


class Score(NamedTuple):
    """|transform (w - center)|. Without a transform, each window's own direction'w."""

    transform: Array | None = None
    center: Array | float = 0.0

    def goal(self, stack: Stack, windows: WindowBatch, units: Units, tol: float) -> _OutwardGoal:
        return _OutwardGoal(self, windows, units, tol)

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

    def narrowed(self, firsts: Indices, ends: Indices) -> WindowBatch:
        rows = ranges(self.offsets + firsts - self.firsts, ends - firsts)
        return WindowBatch(self.targets, firsts, ends, self.directions, self.x[rows], self.w[rows], self.v[rows])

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
    reaches: Indices  # how far from its target the samples lie that limit each

    def take(self, which: Indices) -> Peaks:
        return Peaks(self.windows.take(which), *(part[which] for part in self[1:]))  # type: ignore[arg-type]


def joined(parts: list[WindowBatch]) -> WindowBatch:
    return WindowBatch(*map(np.concatenate, zip(*parts, strict=True)))


def _merged(parts: list[Peaks], places: Indices) -> Peaks:
    """The peaks of all parts, each put at its place."""
    others = (np.concatenate(arrays) for arrays in zip(*(part[1:] for part in parts), strict=True))
    return Peaks(joined([part.windows for part in parts]), *others).take(places.argsort())


class _OutwardGoal(Goal):
    """Minus the sum of the scores, which is concave."""

    separable = True

    def __init__(self, score: Score, windows: WindowBatch, units: Units, tol: float) -> None:
        self.score, self.directions, self.tol, self.units = score, windows.directions, tol, units
        self.rows = windows.offsets + windows.targets - windows.firsts
        self.unit = float((np.abs(windows.directions) @ units.w).sum())

    def scores(self, point: Point) -> Array:
        return self.score.of(point.w[self.rows], self.directions)

    def gradients(self, point: Point) -> Array:
        return self.score.slope(point.w[self.rows], self.directions)

    def stage_cost(self, point: Point) -> Array:
        cost = np.zeros((len(point.x), point.x.shape[1] + point.w.shape[1]))
        cost[self.rows, point.x.shape[1] :] = -self.gradients(point)
        return cost

    def constraints(self, point: Point) -> list[Constraint]:
        """A box far around the pushed w. It keeps each subproblem bounded, and tells the kernel the scale of w."""
        where = np.zeros(len(point.w), dtype=bool)
        where[self.rows] = True
        half_widths = _HEADROOM * np.abs(point.w[self.rows]).max(axis=0) + _LEAST_ROOM * self.units.w
        return [Constraint("w", intervals(half_widths), where)]

    def rate(self, point: Point, g: Array | None = None) -> Iterate:
        return Iterate(point, -float(self.scores(point).sum()))

    def tolerance(self, at: Iterate) -> float:
        """That of the largest score alone, since one window may hold all of the error."""
        slopes, largest = self.gradients(at.point), np.abs(self.scores(at.point)).max()
        return GAIN_SHARE * float(self.tol * largest + self.units.zero * (np.abs(slopes) @ self.units.w).max())


class Climber:
    def __init__(self, stack: Stack, theta: Array, units: Units, settings: Settings, effort: SqpEffort) -> None:
        self.stack, self.theta, self.units, self.settings, self.effort = stack, theta, units, settings, effort

    def climb(self, windows: WindowBatch, score: Objective, tol: float, persist: bool = True) -> Peaks:
        """A local maximum in each window. Windows share a descent, and those that hold it back go on without the rest.

        Unless asked to `persist`, a window that is slow even then is left unsettled.
        """
        count, every = len(windows.targets), np.arange(len(windows.targets))
        if not self.settings.remaining:
            slopes = np.zeros((count, len(self.theta)))
            return Peaks(windows, np.full(count, -np.inf), np.zeros(count, dtype=bool), slopes, 0 * every)
        parts = np.array_split(every, 2)
        if count == 1 or len(windows.x) <= _ROWS_A_DESCENT:
            peaks, slow = self._together(windows, score, tol, persist and count == 1)
            if count == 1 or peaks.settled.all() or not self.settings.remaining:
                return peaks
            if slow is not None:
                windows, parts = peaks.windows, [every[~slow], every[slow]] if 0 < slow.sum() < count else parts
                if not persist and slow.any():
                    quick = [self.climb(windows.take(every[~slow]), score, tol, persist)] if not slow.all() else []
                    return _merged([*quick, peaks.take(every[slow])], np.r_[every[~slow], every[slow]])
        return _merged([self.climb(windows.take(part), score, tol, persist) for part in parts], np.concatenate(parts))

    def _together(self, windows: WindowBatch, score: Objective, tol: float, persist: bool) -> tuple[Peaks, Mask | None]:
        """With the windows that were still rising, if the descent only ran out of steps."""
        stack, count = self.stack.windows(windows.firsts, windows.ends), len(windows.targets)
        goal = score.goal(stack, windows, self.units, tol)
        descent = Descent(stack, goal, self.units, self.settings, self.effort)
        descent.region.radius = UNIT_RADIUS  # it also anchors the states that a short window leaves free
        descent.most_steps = descent.most_steps if persist else _STEPS_TOGETHER
        descent.run(stack.point(windows.x, windows.w * stack.has_w[:, None], windows.v, self.theta))
        point, slow = (descent.best or descent.current).point, None
        windows = windows._replace(x=point.x, w=point.w, v=point.v)
        scores = goal.scores(point)
        if descent.ending == "runaway" or descent.best is None:
            scores = np.full(count, np.inf if descent.ending == "runaway" else -np.inf)
        elif descent.ending == "stalled":
            rises = goal.scores(descent.current.point) - goal.scores(descent.before)
            slow = np.abs(rises) > goal.tolerance(descent.current) / count
        windows = windows._replace(directions=goal.gradients(point))
        settled = np.full(count, descent.ending == "converged")
        return Peaks(windows, scores, settled, self._slopes(descent, point), _reaches(descent, goal.rows)), slow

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


def _reaches(descent: Descent, targets: Indices) -> Indices:
    """By the multipliers. Without any, a window's whole length."""
    stack, lengths = descent.stack, descent.stack.ends - descent.stack.starts
    if descent.multipliers is None or descent.ending != "converged":
        return lengths
    weights = np.abs(descent.multipliers) @ descent.units.equations
    felt = weights >= _FELT * np.maximum.reduceat(weights, stack.starts).repeat(lengths)
    return np.maximum.reduceat(np.abs(np.arange(len(stack)) - targets.repeat(lengths)) * felt, stack.starts)
