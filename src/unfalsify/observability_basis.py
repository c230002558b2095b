"""Coordinates of the state, sorted by how strongly the outputs show them.

With each output in units of its noise, and each state in a unit that suits its real size, the singular vectors of the
observability matrix are an orthogonal change of coordinates. It costs the model no digits, and leaves every weak
direction a coordinate of its own, where rounding in the strong ones cannot swamp it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ._util.arrays import Array, quotient
from .models.linear import LinearModel, magnitudes, path_gains
from .problem import Problem

LONGEST_HORIZON = 256  # samples: about the longest window, over which the weak directions have settled
_LONGEST_MEMORY = 2**20  # samples
_STILL_GROWING = 1.5  # over the last half of that memory: the response of an integrator, which only the record limits
_SLOWER = 8  # times as long as the inputs take to move the outputs, a weaker disturbance may
_EXACT_SENSOR = 1e-3  # of its magnitude: what an output without noise is compared with


class GradedBasis(NamedTuple):
    """z = forward @ x and x = backward @ z. A unit of z[j] moves the outputs by strengths[j] times their noise."""

    forward: Array
    backward: Array
    strengths: Array  # falling
    units: Array  # of x; zero for a state that has no path to any output
    sensors: Array  # the weight of each output
    signal_to_noise: float
    horizon: int


def horizon(samples: int, states: int) -> int:
    """A power of two, within the record unless the model needs more to show every state."""
    return max(1 << min(samples, LONGEST_HORIZON).bit_length() - 1, 1 << (states - 1).bit_length())


def _gramians(A: Array, C: Array) -> Iterator[tuple[int, Array]]:
    """Horizons that double, each with a square R such that R'R is the mean of (C A^k)'(C A^k) over it."""
    factor: Any
    steps, factor = 1, np.linalg.qr(np.vstack([C, np.zeros_like(A)]), mode="r")
    while True:
        yield steps, factor
        steps, factor, A = 2 * steps, np.linalg.qr(np.vstack([factor, factor @ A]), mode="r") / np.sqrt(2), A @ A
        # Rounding splits a repeated pole on the unit circle, and each squaring would double that error.
        A = A / max(1.0, np.sqrt(np.abs((A * A.T).sum()) / len(A)))


def observability_factor(A: Array, C: Array, steps: int) -> Array:
    """That R for a horizon of at least `steps`, with growth discounted."""
    return next(factor for reached, factor in _gramians(A / max(1.0, _radius(A)), C) if reached >= steps)


def _radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def _units_and_horizon(A: Array, drive: Array, C: Array, level: float, samples: int) -> tuple[Array, int]:
    """The size at which each state alone moves the outputs by their noise, however late. A slow plant may need far
    longer than the record for that. Under feedback the states are larger than this suggests, and the past is forgotten
    sooner: both show in how long white inputs would take to move the outputs by their own `level`.
    """
    radius, steps = _radius(A), horizon(samples, len(A))
    A, lasts = A / max(1.0, radius), radius > 1 - 1 / _LONGEST_MEMORY
    peaks, memory = [np.zeros(len(A))], _LONGEST_MEMORY if lasts else 1 / (1 - radius)
    for reached, factor in _gramians(A, C):
        peaks.append(np.maximum(peaks[-1], np.linalg.norm(factor, axis=0)))
        if reached >= max(memory, len(A)):
            break
    integrates = lasts and (peaks[-1] > _STILL_GROWING * peaks[-2]).any()
    gains = peaks[min((max(samples, len(A)) - 1).bit_length() + 1, len(peaks) - 1) if integrates else -1]
    for reached, factor in _gramians(A.T, drive.T):
        if reached >= steps or np.linalg.norm(factor @ C.T) * np.sqrt(reached) > level:
            break
    driven = np.linalg.norm(factor, axis=0) * np.sqrt(reached) / level
    return np.where(gains > 0, np.maximum(quotient(1.0, gains), driven), 0.0), min(steps, _SLOWER * reached)


def noise_sizes(problem: Problem) -> Array:
    """How far the noise can move each output of a linear model."""
    if problem.noise is None or not isinstance(problem.model, LinearModel):
        return np.zeros(problem._records[0].y.shape[1])
    return magnitudes(problem.model.F) @ problem.noise.bounding_box().half_widths


def graded_basis(problem: Problem, longest: bool = False) -> GradedBasis:
    """A bound on the states counts as a sensor on each. A model that varies in time keeps its own coordinates.

    With `longest`, the horizon is not cut short where the inputs soon move the outputs.
    """
    model, records = problem.model, problem._records
    assert isinstance(model, LinearModel)
    samples, sizes = min(map(len, records)), np.fmax.reduce([np.fmax.reduce(np.abs(one.y)) for one in records])
    widths = noise_sizes(problem)
    sensors = ~np.isnan(sizes) / np.where(widths > 0, widths, np.where(sizes > 0, _EXACT_SENSOR * sizes, 1.0))
    level = float(np.fmax.reduce(sizes * sensors, initial=1.0))
    gains = sensors @ path_gains(magnitudes(model.A), magnitudes(model.C))
    factor, units, steps, felt = np.diag(gains), quotient(1.0, gains), samples, gains > 0
    if model.A.ndim == model.C.ndim == 2 and felt.any():
        A, C = model.A[np.ix_(felt, felt)], (sensors[:, None] * model.C)[:, felt]
        B = model.B if model.B.ndim == 2 else model.B[0]
        drive = B[felt] * np.max([np.abs(record.u).max(axis=0) for record in records], axis=0)
        units[felt], steps = _units_and_horizon(A, drive, C, level, samples)
        steps = horizon(samples, len(A)) if longest else steps
        factor[np.ix_(felt, felt)] = observability_factor(A, C, steps)
    if problem.states is not None:
        tightness = quotient(1.0, problem.states.bounding_box().half_widths)
        units = quotient(1.0, np.maximum(quotient(1.0, units), tightness)) + ((units == 0) & (tightness == 0))
        factor = np.vstack([factor, np.diag(np.where(tightness > 0, tightness, 1 / units))])
    shown, turn, strengths = units > 0, np.eye(model.nx)[np.argsort(units == 0, kind="stable")], np.zeros(model.nx)
    count, scales = np.count_nonzero(shown), np.where(shown, units, 1.0)
    _, strengths[:count], turn[:count, shown] = np.linalg.svd((factor * scales)[:, shown], full_matrices=False)
    return GradedBasis(turn / scales, turn.T * scales[:, None], strengths, units, sensors, level, steps)


class StateRegion(NamedTuple):
    """How far z = forward @ x can be from that of a known trajectory (`radius`), and from zero (`bound`)."""

    forward: Array
    backward: Array
    radius: Array
    bound: Array
    units: Array

    @classmethod
    def of(cls, basis: GradedBasis, state_bound: Array | None) -> StateRegion:
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.abs(basis.forward) * (np.inf if state_bound is None else state_bound)
            bound = np.where(basis.forward != 0, reach, 0.0).sum(axis=1)
            return cls(basis.forward, basis.backward, 1 / basis.strengths, bound, basis.units)
