"""The recursion z[k+1] = transition z[k] + drive[k], whose transition may come one a step."""

from __future__ import annotations

import numpy as np

from .._core import kernels
from .._util.arrays import Array
from .linear import spectral_radius


def run(transition: Array, drive: Array, start: Array | None = None) -> Array:
    """From `start`, or from zero. It is NaN after an overflow."""
    order = transition.shape[-1]
    first = np.zeros(order) if start is None else start
    return _simulated(transition, len(drive) + 1, first[None], drive)[0] if order else np.empty((len(drive) + 1, 0))


def free_runs(transition: Array, starts: Array, count: int) -> Array:
    """`count` samples without a drive, from each row of `starts`. The axes are start, sample and state."""
    return _simulated(transition, count, starts, None)


def bounded_run(transition: Array, drive: Array) -> Array:
    """From a free start. The growing modes of a constant transition are run backward in time, where they decay."""
    growing = 1 + 1 / len(drive)
    if transition.ndim == 3 or spectral_radius(transition) <= growing:
        return run(transition, drive)
    from scipy.linalg import matrix_balance, schur

    balanced, (units, _) = matrix_balance(transition, permute=False, separate=True)
    T, Q, count = schur(balanced, sort=lambda real, imaginary: np.hypot(real, imaginary) <= growing)
    drive, inverse = drive / units @ Q, np.linalg.inv(T[count:, count:]).astype(float)
    fast = run(inverse, -drive[::-1, count:] @ inverse.T)[::-1]
    slow = run(T[:count, :count], drive[:, :count] + fast[:-1] @ T[:count, count:].T)
    return np.hstack([slow, fast]) @ Q.T * units


def _simulated(transition: Array, count: int, starts: Array, drive: Array | None) -> Array:
    order, transition = transition.shape[-1], transition[: count - 1] if transition.ndim == 3 else transition
    matrices = (transition, np.empty((order, 0)), np.empty((0, order)), None)
    overflow, z, _ = kernels.simulate(matrices, count, starts, None, drive)
    if overflow >= 0:
        z[:, overflow:] = np.nan
    return z
