"""The least gains whose factors reach what each step needs.

    minimise  the mean of g[0] + g[1:] @ signals[:, k]   such that each is at least needs[k], and g >= 0

That is a linear program with a handful of variables and up to millions of rows. A general solver spends a millisecond
on setting up the smallest, so it is solved here by the dual simplex method, on the rows that a sample leaves violated.
Every basis bounds the optimum from below, and raising g[0] by the largest violation makes its gains feasible.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Indices
from ..sets.signal_scaled import factors_of

_SAMPLE = 4000  # rows
_MOST_PASSES, _PIVOTS_A_GAIN = 50, 100  # guards against cycling
_MET, _PIVOT = 1e-13, 1e-10  # of the largest need: a violation that is rounding; of the largest entry of a pivot row


class Gains(NamedTuple):
    """Gains that reach every need, a lower bound on the least size, and the steps that prove it."""

    gains: Array
    lower: float
    deciding: Indices


def least_gains(signals: Array, needs: Array, means: Array) -> Gains:
    """`signals` has one column for each of `needs`. `means` are the costs of the gains: 1, then each signal's mean."""
    units, rounding = np.where(means > 0, means, 1.0), _MET * needs.max(initial=0.0)
    rows = np.arange(0, len(needs), 1 + len(needs) // _SAMPLE)
    for _ in range(_MOST_PASSES):
        matrix = np.column_stack([np.ones(len(rows)), signals[:, rows].T]) / units
        scaled, lower, deciding = _dual_simplex(matrix, needs[rows], rounding)
        gains, deciding = np.maximum(scaled, 0.0) / units, rows[deciding]
        excess = needs - factors_of(gains, signals)
        if not len(violated := np.setdiff1d(np.flatnonzero(excess > 2 * rounding), rows, assume_unique=True)):
            break
        rows = np.concatenate([rows, violated])
    gains[0] += excess.max(initial=0.0)
    return Gains(gains, lower, deciding)


def _dual_simplex(matrix: Array, needs: Array, rounding: float) -> tuple[Array, float, Indices]:
    """Minimise sum(g) such that matrix @ g >= needs and g >= 0. With the dual bound and the rows that it weighs."""
    count = matrix.shape[1]
    lengths = np.r_[np.ones(count), matrix.max(axis=1)]
    matrix, needs = np.vstack([np.eye(count), matrix]) / lengths[:, None], np.r_[np.zeros(count), needs] / lengths
    basis = np.arange(count)
    for left in reversed(range(_PIVOTS_A_GAIN * count)):
        inverse = np.linalg.inv(matrix[basis])
        g, weights = inverse @ needs[basis], inverse.sum(axis=0).clip(0)
        violations = (needs - matrix @ g) * lengths
        violations[basis] = 0
        if violations[entering := violations.argmax()] <= rounding or not left:
            break
        shares = matrix[entering] @ inverse
        able = np.flatnonzero(shares > _PIVOT * np.abs(shares).max())
        basis[able[(weights[able] / shares[able]).argmin()]] = entering
    g[basis[basis < count]] = 0
    weights[basis < count] = 0
    lower = weights @ needs[basis] / (weights @ matrix[basis]).max(initial=1.0)
    return g, float(lower), basis[weights > 0] - count
