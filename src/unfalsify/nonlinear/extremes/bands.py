"""The extremes of the last logged state and of each new output, over feasible trajectories and free parameters.

The record goes on with samples whose outputs are missing. Each bound is a local maximisation from the best of some
simulated paths. With theta fixed they share their descents, each on a tail of the record that grows until its start
no longer matters. A free theta ties all samples together, so each bound then has a descent of its own.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from ...linear.settings import Settings
from ...models.domain import Domain
from ...models.parametric import ParametricModel
from ...sets.axes import both_ways
from ..sqp.descent import Descent, SqpEffort
from ..sqp.stack import Stack
from ..sqp.tolerances import AT_AN_EDGE, ENDLESS
from ..sqp.trust_region import UNIT_RADIUS
from ..sqp.units import spread
from ..sqp.working_set import WorkingSet, working_set
from ..worst_case.climbing import Climber, WindowBatch, joined
from .paths import Trail, simulated
from .reference import Reference
from .signals import SignalScore

_FIRST_TAIL, _LONGER = 12, 3  # samples of the record, and the factor by which they grow
_NARROWEST = 1e-4  # of a signal's unit: a band counts as at least this wide
_ROWS_A_BATCH = 20_000  # of the windows that are laid out at once


class Bound(NamedTuple):
    """The largest height that was found along an axis. It is minus infinity if no trajectory gets that far."""

    height: float
    settled: bool
    at_edge: bool = False  # its trajectory meets the edge of `states` at a new sample


class BandSearch:
    """`stack` ends with the new samples, and `last` is the row before them."""

    def __init__(self, reference: Reference, inputs: Array, settings: Settings) -> None:
        logged, (point, self.units), candidate, chosen = reference
        self.stack, self.last = _continued(logged, inputs), len(logged) - 1
        self.settings, self.effort, self._candidate = settings, SqpEffort(), Domain(candidate)
        x, w, v = (np.pad(signal, ((0, len(inputs)), (0, 0))) for signal in point[:3])
        chosen = np.r_[chosen[:-1], np.ones(len(inputs) + 1, dtype=bool)]
        self._score = SignalScore(candidate, chosen, point._replace(x=x, w=w, v=v))
        self._first = 0 if logged.free_theta else max(self.last - _FIRST_TAIL, int(logged.starts[-1]))
        target, first, end = np.array([[self.last], [self._first], [len(logged)]])
        tail = (signal[self._first :] for signal in point[:3])
        window = WindowBatch(target, first, end, np.zeros((1, logged.ny + logged.nx)), *tail)
        self._windows: WorkingSet | None = None
        self._pasts = [Trail(window, point.theta)]

    def states(self) -> list[Bound]:
        """The greatest value of each state at the last logged sample, and then the least."""
        stack, units = self.stack, self.units
        widths = units.x * max(float((self._candidate.half_widths / units.w).max()), _NARROWEST)
        axes = both_ways(np.eye(stack.nx, stack.ny + stack.nx, stack.ny))
        found = self._pushed(self._pasts * len(axes), axes, np.tile(widths, 2))
        self._pasts += [trail for bound, trail in found if bound.height < np.inf]
        return [bound for bound, _ in found]

    def outputs(self) -> list[list[Bound]]:
        """For each new sample, the greatest value of each output, and then the least."""
        stack, count = self.stack, len(self.stack) - 1 - self.last
        axes = both_ways(np.eye(stack.ny, stack.ny + stack.nx))
        clouds = [simulated(stack, past, count, self._candidate, self.units) for past in self._pasts]
        reached = np.stack([paths.heights(stack, axes) for paths in clouds], axis=2)
        highest, states = reached.max(axis=(2, 3)), np.hstack([paths.x for paths in clouds]).reshape(-1, stack.nx)
        self.units = self.units.with_states(stack, np.maximum(self.units.x, spread(states)))
        least = np.tile(_NARROWEST * self.units.equations[stack.nx :], 2)
        widths = np.maximum(highest + np.roll(highest, stack.ny, axis=1), least)
        bounds = [[Bound(float(height), settled=False) for height in row] for row in highest]
        latest: dict[int, Trail] = {}  # of each axis

        def start(k: int, i: int) -> Trail:
            cloud, path = np.unravel_index(reached[k, i].argmax(), reached.shape[2:])
            if stack.free_theta and i in latest and latest[i].row == self.last + k:
                further = simulated(stack, latest[i], 1, self._candidate, self.units)
                if (heights := further.heights(stack, axes[[i]])[0, 0]).max() > highest[k, i]:
                    return further.trail(int(heights.argmax()), self.last + 1 + k)
            return clouds[cloud].trail(int(path), self.last + 1 + k)

        pending = np.argwhere(np.isfinite(highest))
        while len(pending) and self.settings.remaining:
            size = 1 if stack.free_theta else max(_ROWS_A_BATCH // (len(stack) - self._first), 1)
            batch, pending = pending[:size], pending[size:]
            found = self._pushed([start(k, i) for k, i in batch], axes[batch[:, 1]], widths[batch[:, 0], batch[:, 1]])
            for (k, i), (bound, trail) in zip(batch, found, strict=True):
                bounds[k][i] = bound._replace(height=max(bound.height, highest[k, i]))
                latest |= {i: trail} if np.isfinite(bound.height) else {}
        return bounds

    def _pushed(self, starts: list[Trail], axes: Array, widths: Array) -> list[tuple[Bound, Trail]]:
        windows = joined([start.window for start in starts])._replace(directions=axes / widths[:, None])
        if self.stack.free_theta:
            found = [self._with_theta(windows.take(np.array([i])), start.theta) for i, start in enumerate(starts)]
        else:
            found = self._on_tails(windows)
        return [
            (Bound(score * width, settled, self._meets_edge(trail)), trail)
            for (score, settled, trail), width in zip(found, widths, strict=True)
        ]

    def _with_theta(self, window: WindowBatch, theta: Array) -> tuple[float, bool, Trail]:
        ends = np.r_[self.stack.ends[:-1], window.ends]
        stack = replace(self.stack.windows(self.stack.starts, ends), free_theta=True)
        goal = self._score.goal(stack, window, self.units, self.settings.tol)
        goal.enough = -ENDLESS * goal.unit
        descent = Descent(stack, goal, self.units, self.settings, self.effort)
        descent.region.radius = UNIT_RADIUS
        descent.start_closely()
        descent.working_set = self._windows = self._windows or working_set(self.stack, goal)
        descent.run(start := stack.point(window.x, window.w * stack.has_w[:, None], window.v, theta))
        self._windows = descent.working_set
        point = descent.best.point if descent.best else start
        trail = Trail(window._replace(x=point.x, w=point.w, v=point.v), point.theta)
        return np.inf if descent.has_enough() else float(goal.scores(point)[0]), descent.ending == "converged", trail

    def _on_tails(self, windows: WindowBatch) -> list[tuple[float, bool, Trail]]:
        """A window whose multipliers reach its start is held back by it, and is climbed again with a longer tail."""
        base, first_of_record = self._score.base, int(self.stack.starts[-1])
        windows = windows.widened(np.full(len(windows.targets), self._first), windows.ends, base)
        climber = Climber(self.stack, base.theta, self.units, self.settings, self.effort)
        peaks = climber.climb(windows, self._score, self.settings.tol)
        each = [Trail(peaks.windows.take(np.array([i])), base.theta) for i in range(len(windows.targets))]
        settled = peaks.settled | np.isposinf(peaks.scores)
        found = list(zip(peaks.scores.tolist(), settled.tolist(), each, strict=True))
        short = np.flatnonzero(peaks.settled & (peaks.reaches >= windows.targets - self._first))
        if len(short) and self._first > first_of_record:
            self._first = max(self.last - _LONGER * (self.last - self._first), first_of_record)
            for i, longer in zip(short, self._on_tails(peaks.windows.take(short)), strict=True):
                found[i] = longer if longer[0] > -np.inf else (found[i][0], False, found[i][2])
        return found

    def _meets_edge(self, trail: Trail) -> bool:
        domain, x = self.stack.states, trail.window.x[self.last + 1 - trail.window.firsts[0] :]
        nearby = x + AT_AN_EDGE * self.units.x * np.array([1, -1])[:, None, None]
        return domain is not None and any((domain.holding(side) != side).any() for side in nearby)


def _continued(logged: Stack, inputs: Array) -> Stack:
    """The stack with new samples after its last record. A linear model needs no domain for their states."""
    problem, record = logged.problem, logged.problem._records[-1]
    longer = record._followed_by(inputs)
    linear = isinstance(problem.model, ParametricModel)
    if isinstance(problem.model, ParametricModel) and problem.theta is not None:
        try:
            problem.model.at(problem.theta)._window(0, len(longer))._check_length(len(longer))
        except InputError as error:
            raise InputError(f"{error} build must return matrices for the new samples too.") from error
    u = np.vstack([logged.u[: logged.starts[-1]], logged.model._inputs(longer)])
    y, new = np.vstack([logged.y, longer.y[len(record) :]]), np.arange(len(u)) >= len(logged)
    initial = np.r_[logged.initial, np.zeros(len(inputs), dtype=bool)]
    sides = None if logged.sides is None else np.pad(logged.sides, ((0, len(inputs)), (0, 0)))
    return replace(logged, u=u, y=y, initial=initial, new=new, sides=sides, states=None if linear else logged.states)
