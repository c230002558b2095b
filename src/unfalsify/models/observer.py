"""An observer with a constant gain, run along a record:  x[k+1] = A x + drive[k] + L (y[k] - C x)."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array, quotient
from .runs import free_runs, run

_START = 200  # samples of a record, to which its first state is fitted
_UNSEEN = 1e-6  # of the strongest: a direction of the first state that shows less is left at zero


def observer_transition(A: Array, C: Array, L: Array, y: Array) -> Array:
    """It skips an output that is missing, so with gaps there is one a sample."""
    if not (missing := np.isnan(y)).any():
        return A - L @ C
    return np.asarray(A - (L * ~missing[:, None, :]) @ C)


def estimates(A: Array, C: Array, L: Array, drive: Array, y: Array, first: Array | None = None) -> Array:
    """Of each state, from the samples before it. `y` is without its known terms. The `first` is fitted by default."""
    transition, drive = observer_transition(A, C, L, y), drive + np.nan_to_num(y[:-1]) @ L.T
    if first is None:
        forced = run(transition, drive[: _START - 1])
        misses = y[:_START] - forced @ C.T
        weights = quotient(1.0, np.fmax.reduce(np.abs(y[:_START]), initial=0.0))
        weights = np.where(weights > 0, weights, 1.0)
        responses = (free_runs(transition, np.eye(len(A)), len(forced)) @ C.T * weights).reshape(len(A), -1).T
        usable = np.isfinite(misses).ravel() & np.isfinite(responses).all(axis=1)
        units = quotient(1.0, np.abs(responses[usable]).max(axis=0, initial=0.0))
        fit = np.linalg.lstsq(responses[usable] * units, (misses * weights).ravel()[usable], rcond=_UNSEEN)[0]
        first = units * fit
    return run(transition, drive, first)
