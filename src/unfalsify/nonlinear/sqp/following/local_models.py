"""The model at one sample, near each of many hypotheses, as the forward filter reads it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._core import _kalman
from ...._util.arrays import Array, Indices
from ....models.derivatives import first_step
from ....models.functions import Signals
from ..stack import Stack
from ..units import Units

_NEWTON_STEPS, _SOLVED = 12, 1e-9  # for the next state of an implicit model, and in its units
_UNSOLVED = 1e-4  # a last Newton step that is longer has found no next state


class Beam(NamedTuple):
    """Hypotheses for (x, w, theta), in units. They have no theta unless it is free."""

    mean: Array
    covariance: Array
    level: Array  # the logarithm of the size of w
    cost: Array  # -2 log likelihood
    family: Indices  # the draw that it stems from
    parent: Indices  # its place in the beam of the sample before

    def take(self, which: Indices) -> Beam:
        return Beam(*[part.take(which, axis=0) for part in self])  # type: ignore[arg-type]


class Local(NamedTuple):
    value: Array
    slopes: Array
    departures: Array  # of the value at each probe from that line, in its squared standard deviations


class Equation:
    """The next state, or the logged outputs, in units.

    One call takes one theta. So a family is evaluated at the theta of its first member, and is linear from there.
    """

    def __init__(self, stack: Stack, theta: Array, units: Units, of_output: bool, reads_theta: bool) -> None:
        self.stack, self.theta, self.units, self.of_output, self.reads_theta = (
            stack,
            theta,
            units,
            of_output,
            reads_theta,
        )
        self.function = stack.model._output if of_output else stack.model._dynamics
        self.scale, self.step = np.concatenate([units.x, units.w]), first_step(self.function)
        self.of_values = units.equations[stack.nx :] if of_output else units.x
        self.moved = stack.nx if of_output and not stack.feedthrough else len(self.scale)  # the entries that matter

    def near(self, row: int, beam: Beam, probes: Array, noise: Array) -> Local:
        """`probes` holds some moves for each hypothesis, and `noise` is the covariance that the value has besides."""
        points = _kalman.stencil(beam.mean, probes, self.moved, self.step, self.scale)
        slopes = np.zeros((len(points), len(self.of_values), beam.mean.shape[1]))
        if self.reads_theta:
            values, value = self._by_family(row, beam, points, slopes[:, :, len(self.scale) :])
        else:
            values = self._values(row, points, self.theta)
            value = values[:, 0].copy()
        departures = _kalman.linearise(values, probes, self.moved, self.step, beam.covariance, noise, slopes)
        return Local(value, slopes, departures)

    def _by_family(self, row: int, beam: Beam, points: Array, slopes: Array) -> tuple[Array, Array]:
        """The values on the stencils, and at each hypothesis's own theta. It fills in the `slopes` for theta."""
        values = np.empty((*points.shape[:2], len(self.of_values)))
        thetas = beam.mean[:, len(self.scale) :]
        shared, steps = thetas.copy(), self.step * np.eye(thetas.shape[1])
        for family in set(beam.family.tolist()):
            members = (beam.family == family).nonzero()[0]
            theta = shared[members] = thetas[members[0]]
            values[members] = self._values(row, own := points[members], theta * self.units.theta)
            for j, moved in enumerate((theta + steps) * self.units.theta):
                slopes[members, :, j] = self._values(row, own[:, :1], moved)[:, 0]
        slopes[:] = (slopes - values[:, 0, :, None]) / self.step
        return values, values[:, 0] + (slopes @ (thetas - shared)[:, :, None])[:, :, 0]

    def _values(self, row: int, points: Array, theta: Array) -> Array:
        stack, flat = self.stack, points.reshape(-1, points.shape[2])
        w = flat[:, stack.nx :] if self.moved > stack.nx else np.zeros((len(flat), stack.nw))
        signals = [flat[:, : stack.nx], stack.u[row : row + 1].repeat(len(flat), axis=0), w]
        if self.of_output:
            values = self.function.tried(signals, theta, stack.ny)
            values[:, stack.missing[row]] = 0
        elif stack.model._implicit:
            values = solved_states(stack, signals, theta, self.units)
        else:
            values = self.function.tried(signals, theta, stack.nx)
        return (values / self.of_values).reshape(*points.shape[:2], -1)


def solved_states(stack: Stack, signals: Signals, theta: Array, units: Units) -> Array:
    """The next states of an implicit model, by Newton steps from the present ones. They are NaN where those fail."""
    nx, function, ahead = stack.nx, stack.model._dynamics, signals[0]
    step, repeated = first_step(function), [signal.repeat(1 + nx, axis=0) for signal in signals]
    usable = np.ones(len(ahead), dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            around = ahead[:, None] + step * units.x * np.eye(1 + nx, nx, -1)
            values = function.tried([around.reshape(-1, nx), *repeated], theta, nx).reshape(around.shape)
            slopes = (values[:, 1:] - values[:, :1]).swapaxes(1, 2) / step
            usable &= np.isfinite(np.linalg.slogdet(slopes)[1])
            moves = np.zeros(ahead.shape)
            moves[usable] = np.linalg.solve(slopes[usable], values[usable, 0, :, None])[..., 0]
            ahead = ahead - moves * units.x
            if not (np.abs(moves) > _SOLVED).any():
                break
        return np.where((usable & (np.abs(moves) <= _UNSOLVED).all(axis=1))[:, None], ahead, np.nan)
