"""Whether a simulation held its input between samples, as a sampled model does, or ramped it.

python-control ramps the input of a continuous system, and its response does not say what kind of system it came from.
The states do: under a ramp x[k+1] depends on u[k+1], and under a hold it does not.
"""

import numpy as np

from .._util.arrays import Array

_EXACT = 1e-10  # a relative residual that is rounding
_EXPLAINED = 0.1  # u[k+1] matters if it leaves at most this share of the residual
_STRETCH = 2000  # samples around the first move of the input
_SPARE_SAMPLES = 6  # beyond the coefficients of a fit, so that it does not hold by chance


def is_ramped(u: Array, x: Array) -> bool | None:
    """Time runs down the rows. None means that the input varies and the states do not tell."""
    if not (moves := (u != u[:1]).any(axis=1)).any():
        return False
    stretch = slice(max(int(moves.argmax()) - _STRETCH // 2, 0), int(moves.argmax()) + _STRETCH // 2)
    u, x = u[stretch], x[stretch]
    if len(u) <= x.shape[1] + 2 * u.shape[1] + _SPARE_SAMPLES or not (np.isfinite(x).all() and x.any()):
        return None
    u, x = (signal / np.maximum(np.abs(signal).max(axis=0), np.finfo(float).tiny) for signal in (u, x))
    past = np.hstack([x[:-1], u[:-1]])
    held = _unexplained(x[1:], past)
    if _unexplained(x, np.c_[u, np.ones(len(u))]) < _EXPLAINED * held:  # copies of the input, and no states
        return None
    if held < _EXACT:
        return False if _unexplained(u[1:], past) > np.sqrt(_EXACT) else None
    return True if _unexplained(x[1:], np.hstack([past, u[1:]])) < _EXPLAINED * held else None


def _unexplained(target: Array, causes: Array) -> float:
    return float(np.sqrt(np.mean((target - causes @ np.linalg.lstsq(causes, target, rcond=None)[0]) ** 2)))
