"""Extended Kalman filters that follow one record from many hypotheses at once, and the smoothed paths of the best.

The filtered point is (x[k], w[k], theta). Each hypothesis adapts the level of w to its own innovations, and is judged
by their likelihood. Where the model jumps or bends within a hypothesis's spread, as at a wrapped angle, that
hypothesis splits into one for each side, and the later samples decide between them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._core import _kalman
from ...._util.arrays import Array, Indices
from ...._util.clock import running_clock
from ..stack import Stack
from ..units import Units
from .local_models import Beam, Equation, Local

_REACH = 4.0  # standard deviations: how far a hypothesis looks for a jump
_EDGES = np.linspace(0, 1, 17)[1:]  # of that reach: where it may split
_RAYS = 3  # the probes along which the nearest edge is sought
_DEPARTURE = 16.0  # squared standard deviations of a prediction: a model that leaves its line by more is split
_HOPELESS = 30.0  # of -2 log likelihood: a hypothesis this far behind the best of its family is dropped
_ALIKE = 0.3  # standard deviations: of two hypotheses this close, the likelier stands for both
_EXACT = 1e-5  # of an output's unit: the least noise that is assumed
_ADAPTING, _ADAPTED = 3.0, 0.04  # the level follows the innovations with a gain of 3 / (k + 6), and no less than 0.04
_SURPRISE = 5.0  # squared standard deviations: a larger innovation raises the level no faster
_LOWEST, _LARGEST_PUSH = -16.0, 0.5  # the least level, and the largest standard deviation of w in its units
_LAG = 1000  # samples after which a path is fixed, so that a long record takes little memory


class Path(NamedTuple):
    """One hypothesis along the record."""

    points: Array
    level: float
    cost: float


class _Stage(NamedTuple):
    """What the smoother needs of a sample, for each hypothesis."""

    mean: Array
    parent: Indices
    level: Array
    predicted: Array | None = None
    gain: Array | None = None


class Filter:
    """`theta` serves where it is fixed, and in an output that does not depend on it."""

    def __init__(self, stack: Stack, theta: Array, units: Units, output_reads_theta: bool = False) -> None:
        self.stack, self.theta, self.units, self.signals = stack, theta, units, stack.nx + stack.nw
        self._step = Equation(stack, theta, units, False, stack.free_theta)
        self._output = Equation(stack, theta, units, True, output_reads_theta)
        F, noise = np.nan_to_num(stack.noise_matrix(theta)) / self._output.of_values[:, None], stack.problem.noise
        widths, center = (np.empty(0),) * 2 if noise is None else np.broadcast_arrays(*noise._extent())
        self._target = np.where(stack.missing, 0.0, stack.y / self._output.of_values - F @ center)
        F = F * ~stack.missing[:, :, None] if stack.missing.any() else F
        variance = (F * widths**2 / 3) @ F.swapaxes(-1, -2) + _EXACT**2 * np.eye(stack.ny)  # as if v were uniform
        self._noise = np.broadcast_to(variance, (len(stack), stack.ny, stack.ny))
        self._logged, self._no_noise = (~stack.missing).sum(axis=1), np.zeros((stack.nx, stack.nx))
        sizing = stack.problem._sizing
        shape = np.ones(stack.nw) if sizing.gauge is None else sizing.scaled(1.0).bounding_box().half_widths / units.w
        self._shape = shape / shape.max()
        self._highest = np.log(_LARGEST_PUSH / self._shape[self._shape > 0].min())

    def pushes(self, levels: Array) -> Array:
        """The standard deviations of w. They have the proportions of the family's shape, if it has one."""
        return np.minimum(np.exp(levels)[:, None] * self._shape, _LARGEST_PUSH)

    def run(self, beam: Beam, rows: range, families: Callable[[int], int], siblings: int) -> list[Path]:
        """The best path of each family that is left, best first. None is, if time runs out.

        `families` says how many go on after each count of samples, each with up to `siblings` hypotheses.
        """
        stages: list[_Stage] = []
        fixed, clock = [], running_clock()
        with np.errstate(all="ignore"):
            for count, row in enumerate(rows):
                beam = self._corrected(beam, row, count) if self._logged[row] else beam
                most = families(count) if count < _LAG else 1
                kept = _kalman.survivors(*beam[:2], beam.cost, beam.family, most, siblings, _HOPELESS, _ALIKE)
                if not (len(kept) and clock.remaining):
                    return []
                beam = beam.take(kept)
                if len(stages) == 2 * _LAG:
                    fixed.append(_smoothed(stages, beam, kept[:1] * 0)[0].points[:_LAG])
                    del stages[:_LAG]
                if row != rows[-1]:
                    beam = self._predicted(beam, row, stages)
            paths = _smoothed(stages, beam, np.sort(np.unique(beam.family, return_index=True)[1]))
        return [path._replace(points=np.concatenate([*fixed, path.points])) for path in paths]

    def _corrected(self, beam: Beam, row: int, count: int) -> Beam:
        beam, near = self._split(beam, self._output, row, noise := self._noise[row])
        surprise = _kalman.correct(*beam[:2], beam.cost, self._target[row] - near.value, near.slopes, noise)
        gain = max(_ADAPTING / (count + 2 * _ADAPTING), _ADAPTED)
        level = beam.level + gain * (np.minimum(surprise / self._logged[row], _SURPRISE) - 1)
        beam.level[:] = np.minimum(np.maximum(level, _LOWEST), self._highest)
        self._hold(beam.mean)
        return beam

    def _predicted(self, beam: Beam, row: int, stages: list[_Stage]) -> Beam:
        beam, near = self._split(beam, self._step, row, self._no_noise)
        mean = beam.mean.copy()
        gains = _kalman.predict(mean, beam.covariance, beam.cost, self.pushes(beam.level), near.value, near.slopes)
        stages.append(_Stage(beam.mean, beam.parent, beam.level, mean.copy(), gains))
        self._hold(mean)
        return Beam(mean, beam.covariance, beam.level.copy(), beam.cost, beam.family, np.arange(len(mean)))

    def _hold(self, points: Array) -> None:
        stack, units = self.stack, self.units
        if stack.states is not None:
            points[:, : stack.nx] = stack.states.holding(points[:, : stack.nx] * units.x) / units.x
        if stack.parameters is not None and stack.free_theta:
            points[:, self.signals :] = stack.parameters.holding(points[:, self.signals :] * units.theta) / units.theta

    def _split(self, beam: Beam, equation: Equation, row: int, noise: Array) -> tuple[Beam, Local]:
        """The beam with each hypothesis split in two if need be, and the equation near each."""
        spokes = _kalman.spokes(beam.covariance, equation.moved, _REACH)
        near = equation.near(row, beam, spokes, noise)
        if near.departures.max() <= _DEPARTURE:
            return beam, near
        largest = near.departures.max(axis=1)
        whole, parted = np.flatnonzero(largest <= _DEPARTURE), np.flatnonzero(largest > _DEPARTURE)

        # Of the probes that cross one jump, that which meets it first is at right angles to it.
        rays = spokes[parted[:, None], np.argsort(-near.departures[parted], axis=1)[:, :_RAYS]]
        probes = (rays[:, :, None] * _EDGES[:, None]).reshape(len(parted), -1, rays.shape[2])
        along = equation.near(row, beam.take(parted), probes, noise).departures.reshape(*rays.shape[:2], -1)
        crossed = along > largest[parted, None, None] / 4
        edges = np.where(crossed.any(axis=2), crossed.argmax(axis=2), len(_EDGES) - 1)
        ray = rays[np.arange(len(parted)), edges.argmin(axis=1)].repeat(2, axis=0) / _REACH
        cost, shift, variance = _SIDES[edges.min(axis=1)].reshape(-1, 3).T

        beam, first = beam.take(np.r_[whole, parted.repeat(2)]), len(whole)
        beam.mean[first:] += shift[:, None] * ray
        beam.covariance[first:] -= (1 - variance)[:, None, None] * ray[:, :, None] * ray[:, None]
        beam.cost[first:] += cost
        return beam, equation.near(row, beam, np.empty((len(beam.cost), 0, ray.shape[1])), noise)


def _beyond(edge: float) -> Array:
    """The cost, the mean and the variance of a standard normal variable that is known to exceed `edge`."""
    share = math.erfc(edge / math.sqrt(2)) / 2
    mean = math.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi) / share
    return np.array([-2 * math.log(share), mean, 1 + edge * mean - mean**2])


# For each edge, the part on its near side and the part on its far side.
_SIDES = np.array([[_beyond(-edge) * [1, -1, 1], _beyond(edge)] for edge in _REACH * (_EDGES - _EDGES[0] / 2)])


def _smoothed(stages: list[_Stage], beam: Beam, places: Indices) -> list[Path]:
    """The Rauch-Tung-Striebel recursion, back along the ancestors of some hypotheses of the beam after `stages`."""
    stages, costs = [*stages, _Stage(beam.mean, beam.parent, beam.level)], beam.cost[places]
    points = np.empty((len(stages), len(places), beam.mean.shape[1]))
    levels = np.empty(points.shape[:2])
    for k, stage in reversed(list(enumerate(stages))):
        points[k] = stage.mean[places]
        if stage.gain is not None and stage.predicted is not None:
            points[k] += (stage.gain[places] @ (points[k + 1] - stage.predicted[places])[:, :, None])[:, :, 0]
        levels[k], places = stage.level[places], stage.parent[places]
    settled = np.median(levels[len(levels) // 2 :], axis=0)
    return [Path(points[:, i], float(settled[i]), float(cost)) for i, cost in enumerate(costs)]
