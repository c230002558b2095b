"""What a forecast still gets wrong in a way that the signals foretell: a ridge regression of its errors.

The regressors are the recent samples, the new inputs and the forecast itself, and perhaps their products up to the
third degree, sample by sample. The error at one sample is regressed only on what comes no later.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, Mask, quotient
from ..._util.clock import Clock
from ...sets.base import in_parts

LONGEST_PAST = 20  # samples
_PASTS, _DEGREES = (2, 6, LONGEST_PAST), (1, 3)
_RIDGES = (1e-9, 1e-6, 1e-4, 1e-2, 1e-1, 1.0)  # of the number of stretches; each regressor has a deviation of about 1
_FOLDS = 4
_MOST_REGRESSORS, _MOST_MIXED = 700, 3  # and the most signals whose mixed products are taken
_MARGIN = 0.25  # of its range: how far beyond the samples of the fit a signal is followed
_GAIN, _CHANCE = 0.02, 0.5  # it must narrow the band by the first share, and the second over the root of the horizons


class Correction(NamedTuple):
    """The signals are u and then y, about `middle` and in units of `reach`. `weights` go by term, step, output."""

    past: int
    degree: int
    middle: Array
    reach: Array
    weights: Array

    def of(self, signals: Array, steps: int) -> Array:
        """For stretches of signals, whose last `steps` outputs are the forecast."""
        found = []
        for part in in_parts(signals, len(self.weights)):
            table = self.regressors(part[:, -self.past - steps :])
            found.append(table @ self.weights[: table.shape[1], :steps].reshape(table.shape[1], -1))
        return np.concatenate(found).reshape(len(signals), steps, -1)

    def fits(self, signals: int, errors: tuple[int, ...]) -> bool:
        """Whether its arrays suit so many signals, and errors of this shape."""
        if self.degree not in _DEGREES or not self.middle.shape == self.reach.shape == (signals,):
            return False
        return self.weights.shape == (1 + (self.past + errors[0]) * len(_powers(signals, self.degree)), *errors)

    def regressors(self, signals: Array) -> Array:
        """A constant, and then the terms of each sample in turn."""
        z = ((_held(signals) - self.middle) * quotient(1.0, self.reach)).clip(-1 - 2 * _MARGIN, 1 + 2 * _MARGIN)
        z, terms = np.nan_to_num(z), []
        for first, *others in _powers(len(self.middle), self.degree):
            terms.append(z[..., first])
            for other in others:
                terms[-1] = terms[-1] * z[..., other]
        return np.c_[np.ones(len(z)), 2 * np.stack(terms, axis=-1).reshape(len(z), -1)]


def fitted_correction(signals: Array, errors: Array, rows: Indices, clock: Clock) -> tuple[Correction | None, Array]:
    """The one that does best on stretches that it was not fitted to, if that is clearly better than none.

    The stretches start at these `rows` of the log. The errors that are left on them when held out come with it.
    """
    count, steps, _ = errors.shape
    usable, horizons = np.isfinite(errors).all(axis=(1, 2)), len(np.unique(rows // steps))
    if np.count_nonzero(usable) < count / 2 or horizons < 2 * _FOLDS:
        return None, errors
    signals, targets, rows = signals[usable], errors[usable], rows[usable]
    low, high = np.fmin.reduce(signals, axis=(0, 1)), np.fmax.reduce(signals, axis=(0, 1))
    units = quotient(1.0, np.sqrt((targets**2).mean(axis=(0, 1))))
    best, found = np.sqrt(((targets * units) ** 2).mean(axis=0)).mean() / (1 + _GAIN + _CHANCE / horizons**0.5), None
    for past, degree in product(sorted({min(past, signals.shape[1] - steps) for past in _PASTS}), _DEGREES):
        if (past + steps) * (terms := len(_powers(len(low), degree))) > _MOST_REGRESSORS or not clock.remaining:
            continue
        correction = Correction(past, degree, (high + low) / 2, (high - low) / 2, np.empty(0))
        table = correction.regressors(signals[:, -past - steps :])
        known = np.arange(table.shape[1])[:, None] < 1 + terms * (past + 1 + np.arange(steps))
        for ridge, left in zip(_RIDGES, _held_out(table, targets, known, rows), strict=True):
            if (width := np.sqrt(((left * units) ** 2).mean(axis=0)).mean()) < best:
                best, found = width, (correction, table, known, ridge, left)
    if found is None:
        return None, errors
    correction, table, known, ridge, left = found
    return correction._replace(weights=next(_weights(table, targets, known, [ridge]))), left


def _held_out(table: Array, targets: Array, known: Mask, rows: Indices) -> Array:
    """The errors that each ridge leaves on blocks of stretches that share no new sample with those of its fit."""
    left, steps = np.empty((len(_RIDGES), *targets.shape)), targets.shape[1]
    for block in np.array_split(np.arange(len(rows)), _FOLDS):
        others = (rows <= rows[block[0]] - steps) | (rows >= rows[block[-1]] + steps)
        for place, weights in enumerate(_weights(table[others], targets[others], known, _RIDGES)):
            left[place, block] = targets[block] - np.tensordot(table[block], weights, 1)
    return left


def _weights(table: Array, targets: Array, known: Mask, ridges: tuple[float, ...] | list[float]) -> Iterator[Array]:
    """The regressors that are `known` at each step are the first few, so one Cholesky factor serves every step."""
    from scipy.linalg import cholesky, solve_triangular

    squares, products = table.T @ table, table.T @ targets.reshape(len(table), np.prod(targets.shape[1:]))
    for ridge in ridges:
        factor = cholesky(squares + ridge * max(len(table), 1) * np.eye(len(squares)), lower=True, check_finite=False)
        halfway = solve_triangular(factor, products, lower=True) * known.repeat(targets.shape[2], axis=1)
        yield solve_triangular(factor.T, halfway).reshape(len(squares), *targets.shape[1:])


def _powers(signals: int, degree: int) -> list[tuple[int, ...]]:
    """The signals that make each product."""
    if signals > _MOST_MIXED:
        return [(signal,) * power for power in range(1, degree + 1) for signal in range(signals)]
    return [one for power in range(1, degree + 1) for one in combinations_with_replacement(range(signals), power)]


def _held(signals: Array) -> Array:
    """A missing output keeps the value before it, or else takes the one after."""
    if np.isnan(signals).any():
        signals = signals.copy()
        for k, source in (
            *((k, k - 1) for k in range(1, signals.shape[1])),
            *((k - 1, k) for k in range(signals.shape[1] - 1, 0, -1)),
        ):
            signals[:, k] = np.where(np.isnan(signals[:, k]), signals[:, source], signals[:, k])
    return signals
