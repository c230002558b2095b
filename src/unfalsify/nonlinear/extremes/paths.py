"""Simulated continuations of feasible trajectories. The farthest of them start the searches for a band."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.clock import running_clock
from ...models.domain import Domain
from ...sets.axes import both_ways
from ..sqp.following.local_models import solved_states
from ..sqp.stack import Stack
from ..sqp.units import Units
from ..worst_case.climbing import WindowBatch
from .signals import heights

_PATHS = 24  # from each trajectory, beside those that push along one axis all the time
_LEAST_SWITCHING = 1e-2  # the chances that an entry of w is drawn anew at a step range from this to 1


class Trail(NamedTuple):
    """The end of a feasible trajectory, as one window whose target is its last row. It follows the reference before."""

    window: WindowBatch
    theta: Array

    @property
    def row(self) -> int:
        return int(self.window.targets[0])


class Paths(NamedTuple):
    """x and w have one row a sample from the last of `past` on, and one column a path. They are NaN where it ends."""

    past: Trail
    x: Array
    w: Array

    def heights(self, stack: Stack, axes: Array) -> Array:
        """For each later sample, each axis and each path. They are minus infinity where it has ended."""
        count, each = len(self.x) - 1, self.x.shape[1]
        x, w = (signal[1:].reshape(count * each, -1) for signal in (self.x, self.w))
        alive, found = np.isfinite(np.hstack([x, w])).all(axis=1), np.full((len(axes), count * each), np.nan)
        rows = (self.past.row + 1 + np.arange(count)).repeat(each)[alive]
        for axis, along in zip(axes, found, strict=True) if len(rows) else ():
            along[alive] = heights(stack, rows, x[alive], w[alive], self.past.theta, np.tile(axis, (len(rows), 1)))
        return np.where(np.isfinite(found), found, -np.inf).reshape(len(axes), count, each).swapaxes(0, 1)

    def trail(self, which: int, row: int) -> Trail:
        old, count = self.past.window, row - self.past.row
        x, w = (np.vstack([one[:-1], new[: count + 1, which]]) for one, new in ((old.x, self.x), (old.w, self.w)))
        v = np.vstack([old.v, old.v[-1:].repeat(count, axis=0)])
        return self.past._replace(
            window=old._replace(targets=old.targets + count, ends=old.ends + count, x=x, w=w, v=v)
        )


def simulated(stack: Stack, past: Trail, count: int, candidate: Domain, units: Units) -> Paths:
    """Some samples under disturbances on the boundary of the set. A path that ends gives way to a copy of another."""
    random, axes = np.random.default_rng(0), both_ways(np.eye(stack.nw))
    chances = np.r_[np.zeros(len(axes)), np.geomspace(_LEAST_SWITCHING, 1, _PATHS)]
    signs, every = np.vstack([axes, random.choice([-1.0, 1.0], (_PATHS, stack.nw))]), np.arange(len(chances))
    x, w = (np.full((count + 1, len(every), size), np.nan) for size in (stack.nx, stack.nw))
    x[0] = past.window.x[-1]
    for k in running_clock().paced(range(count + 1)):
        signs = np.where(random.random(signs.shape) < chances[:, None] / 2, -signs, signs)
        w[k] = candidate.holding((candidate.low + candidate.high) / 2 + signs * candidate.half_widths)
        if k == 0 and stack.feedthrough:  # an output has seen this one
            w[k] = past.window.w[-1]
        if k == count:
            break
        x[k + 1] = _stepped(stack, [x[k], stack.u[[past.row + k] * len(every)], w[k]], past.theta, units)
        if (ended := np.isnan(x[k + 1, :, 0])).all():
            break
        if ended.any():
            parents = random.choice(every[~ended], np.count_nonzero(ended))
            x[: k + 2, ended], w[: k + 1, ended] = x[: k + 2, parents], w[: k + 1, parents]
    return Paths(past, x, w)


def _stepped(stack: Stack, signals: list[Array], theta: Array, units: Units) -> Array:
    """The next states, or NaN. Those of an implicit model end at the edge of `states`, and others are held there."""
    implicit = stack.model._implicit
    ahead = (
        solved_states(stack, signals, theta, units)
        if implicit
        else stack.model._dynamics.tried(signals, theta, stack.nx)
    )
    ahead[~np.isfinite(ahead).all(axis=1)] = np.nan
    inside = ahead if stack.states is None else stack.states.holding(ahead)
    return np.where((inside != ahead).any(axis=1, keepdims=True), np.nan, ahead) if implicit else inside
