"""A predictor, refined to make its errors over a horizon small."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eig
from scipy.optimize import minimize

from .._util.arrays import Array, Indices
from .._util.clock import Clock
from ..models.observer import observer_transition
from ..models.runs import free_runs, run
from .predictor import Predictor
from .scaled_log import ScaledLog

_ROUNDING = 1e-18  # of an output's variance
_DAMPING = 1e-6  # of a metric's mean eigenvalue
_MEMORY = 100  # samples over which the effect of a parameter is summed, for its scale
_FIRST_STEP = 0.05  # of an innovation's deviation
_ITERATIONS, _WORTHWHILE = 50, 0.02  # the second is what an iteration must gain, summed over the starts
_STIFFNESS = 10.0  # of the cost of a pole beyond its circle, which counts in shares of the way to the unit circle
_DIVERGED = 1e3  # the cost of a predictor that overflows


def refined(
    start: Predictor, log: ScaledLog, starts: Indices, horizon: int, direct: bool, slowest: float, clock: Clock
) -> Predictor:
    """Minimise the mean logarithm of the mean square error, over the outputs and the steps ahead of `starts`.

    The observer's poles stay near the circle of radius `slowest` or within it. An unstable one could fit any log.
    """
    with np.errstate(all="ignore"):
        cost = _Cost(start, log, starts, horizon, direct, slowest)

        def watch(_: Array) -> None:
            if not clock.remaining:
                raise StopIteration

        gain = _WORTHWHILE / len(starts) / max(abs(cost(zero := np.zeros(cost.size))[0]), 1)
        options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "maxcor": 30, "ftol": gain, "gtol": 0}
        return cost.predictor(minimize(cost, zero, jac=True, method="L-BFGS-B", callback=watch, options=options).x)


class _Cost:
    """The unknowns are changes of [A B K] and of [C D], scaled on both sides so that each moves the outputs alike."""

    def __init__(
        self, start: Predictor, log: ScaledLog, starts: Indices, horizon: int, direct: bool, slowest: float
    ) -> None:
        self._start, self._log, self._starts, self._horizon, self._slowest = start, log, starts, horizon, slowest
        x = start.states(log)
        errors = self._innovations(start, x)
        self._firsts, deviations = x[log.edges[:-1]], np.sqrt(np.mean(errors[starts] ** 2, axis=0) + _ROUNDING)
        effects = free_runs((start.A - start.K @ start.C).T, start.C / deviations[:, None], _MEMORY)
        inputs = log.u * np.r_[np.full(log.u.shape[1] - 1, direct), 1]
        self._scales = (
            (_FIRST_STEP * _whitening(effects.reshape(-1, x.shape[1])), _whitening(np.c_[x, log.u, errors], True)),
            (_FIRST_STEP * np.diag(deviations), _whitening(np.c_[x, inputs], True)),
        )
        self._shapes = [(len(left), len(right)) for left, right in self._scales]
        self.size = sum(rows * columns for rows, columns in self._shapes)

    def _innovations(self, predictor: Predictor, x: Array) -> Array:
        return np.asarray(np.nan_to_num(self._log.y - x @ predictor.C.T - self._log.u @ predictor.D.T))

    def predictor(self, unknowns: Array) -> Predictor:
        parts, (nx, nu) = np.split(unknowns, [np.prod(self._shapes[0])]), self._start.B.shape
        state, output = (
            left @ part.reshape(shape) @ right.T
            for (left, right), part, shape in zip(self._scales, parts, self._shapes, strict=True)
        )
        (A, B, K), (C, D) = np.split(state, [nx, nx + nu], axis=1), np.split(output, [nx], axis=1)
        return Predictor(*(given + change for given, change in zip(self._start, (A, B, C, D, K), strict=True)))

    def __call__(self, unknowns: Array) -> tuple[float, Array]:
        """With its gradient, from the costates of the predictions and then from those of the observer."""
        log, starts, now = self._log, self._starts, self.predictor(unknowns)
        x = now.states(log, self._firsts)
        states, errors = now.ahead(log, x, starts, self._horizon)
        rows = starts + np.arange(self._horizon)[:, None]
        logged = ~np.isnan(log.y)[rows]
        errors, counts = np.where(logged, errors, 0.0), logged.sum(axis=1, keepdims=True).clip(1)
        variances = (errors**2).sum(axis=1, keepdims=True) / counts + _ROUNDING
        if not np.isfinite(cost := np.log(variances).mean()):
            return _DIVERGED, np.zeros(self.size)
        pulls = errors * (-2 / (variances * counts * variances.size))  # on the predicted outputs
        costates = pulls @ now.C
        for step in range(self._horizon - 2, -1, -1):
            costates[step] += costates[step + 1] @ now.A
        signals = np.concatenate([states, log.u[rows]], axis=2)
        state, output = _summed(costates[1:], signals[:-1]), _summed(pulls, signals)

        drive, later = np.zeros_like(x), np.zeros_like(x)
        drive[starts] = costates[0]
        for own in log.records:
            back = observer_transition(now.A, now.C, now.K, log.y[own]).swapaxes(-1, -2)
            later[own] = run(back if back.ndim == 2 else back[:0:-1], drive[own][:0:-1])[::-1]
        signals = np.c_[x, log.u]
        state = np.c_[state + later.T @ signals, later.T @ self._innovations(now, x)]
        output -= (later @ now.K * ~np.isnan(log.y)).T @ signals
        penalty, slope = _beyond(now.A - now.K @ now.C, self._slowest)
        state += np.c_[slope, np.zeros_like(now.B), -slope @ now.C.T]
        output -= np.c_[now.K.T @ slope, np.zeros_like(now.D)]
        parts = (left.T @ part @ right for (left, right), part in zip(self._scales, (state, output), strict=True))
        return float(cost + penalty), np.nan_to_num(np.concatenate([part.ravel() for part in parts]))


def _beyond(transition: Array, radius: float) -> tuple[float, Array]:
    """The cost of the poles outside a circle, and its gradient."""
    poles, left, right = eig(transition, left=True)
    out = np.abs(poles) > radius
    poles, left, right = poles[out], left[:, out].conj(), right[:, out]
    excess = (np.abs(poles) - radius) / (1 - radius)
    weights = 2 * _STIFFNESS * excess / (1 - radius) * np.abs(poles) / poles / (left * right).sum(axis=0)
    return _STIFFNESS * excess @ excess, ((left * weights) @ right.T).real


def _summed(left: Array, right: Array) -> Array:
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])


def _whitening(table: Array, on_average: bool = False) -> Array:
    """W such that the columns of table @ W are nearly orthonormal. A column of zeros gets a row of zeros."""
    lengths = np.linalg.norm(table := np.nan_to_num(table, posinf=0.0, neginf=0.0), axis=0)
    units = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    values, directions = np.linalg.eigh((table * units).T @ (table * units))
    return np.asarray(units[:, None] * directions / np.sqrt(values.clip(0) + _DAMPING) * len(table) ** (on_average / 2))
