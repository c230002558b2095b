"""Gains for a tube, from the weights of a linear-quadratic regulator and from a Kalman filter."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array, quotient
from ..errors import InputError
from ..linear.settings import Settings
from ..models.linear import LinearModel, spectral_radius
from ..prediction.closed_loop import SLOWEST
from ..problem import Problem
from .forecasting.forecaster import tuned
from .windows import Windows

_STIRRED = 1e-12  # of its own weight or variance, so that the Riccati equation sees every state


def regulator(model: LinearModel, output_weights: Array, input_weights: Array) -> Array:
    """K, for u = K x, that minimises the weighted squares of the outputs and the inputs."""
    Q = np.diag(output_weights)
    parts = model.C.T @ Q @ model.C, model.D.T @ Q @ model.D + np.diag(input_weights), model.C.T @ Q @ model.D
    return -_gain(model.A, model.B, *parts, "regulator: the inputs cannot stabilise the model, or a weight is zero")


def kalman_gain(model: LinearModel, w: Array, v: Array) -> Array:
    """L, for disturbances and output noise of these deviations."""
    E, G = model.E * w, model._G * w
    parts = E @ E.T, G @ G.T + np.diag(v**2), E @ G.T
    return _gain(model.A.T, model.C.T, *parts, "observer: the outputs do not show an unstable mode").T


def tuned_observer(problem: Problem, parts: Windows, settings: Settings) -> Array:
    """The Kalman gain whose forecasts do best on these parts of the log."""
    assert isinstance(problem.model, LinearModel)
    sizes = tuned(problem, parts, settings, {})[0].sizes
    return kalman_gain(problem.model, sizes.w, sizes.v)


def _gain(A: Array, B: Array, Q: Array, R: Array, S: Array, failure: str) -> Array:
    from scipy.linalg import solve_discrete_are

    units = quotient(1.0, np.sqrt(R.diagonal()))
    B, R, S = B * units, R * units * units[:, None], S * units
    try:
        P = solve_discrete_are(A, B, (Q + Q.T) / 2 + _STIRRED * np.diag(Q.diagonal()), (R + R.T) / 2, s=S)
        gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)
        if spectral_radius(A - B @ gain) <= SLOWEST:
            return np.asarray(units[:, None] * gain)
    except (np.linalg.LinAlgError, ValueError):
        pass
    raise InputError(f"The weights give no stable {failure}.")
