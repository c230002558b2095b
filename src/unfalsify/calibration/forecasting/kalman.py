"""A Kalman filter over the last few samples, and the model's run from there, for many stretches at once.

Every stretch starts from the same prior and is filtered on its own. So the forecast that a band is calibrated on is the
very function that it later applies to new data. For a nonlinear model the filter is the extended one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, quotient
from ...models.general import GeneralModel
from ...models.linear import LinearModel
from ...sets import ConvexSet
from ...sets.base import in_parts

_STEP = 1e-6  # of a signal's size, for a slope
_NEWTON_STEPS, _SOLVED = 20, 1e-9


class Filter(NamedTuple):
    """The length of the past, the mean of the first state, and the deviations of that state, of w and of the noise."""

    past: int
    mean: Array
    x: Array
    w: Array
    v: Array


class Linear:
    """The equations of a constant linear model, with one stretch a row."""

    def __init__(self, model: LinearModel, sizes: Filter) -> None:
        self.model, self._sizes = model, sizes
        self._slopes = np.block([[model.C, model._G], [model.A, model.E]])[None]

    def start(self, u: Array, y: Array) -> Array:
        """The state that is nearest to rest at the mean inputs and outputs of the past."""
        model, units, logged = self.model, self._sizes.x, ~np.isnan(y)
        u, y = u[:, : y.shape[1]].mean(axis=1), np.nansum(y, axis=1) / logged.sum(axis=1).clip(1)
        outputs = np.where(logged.any(axis=1), y - model._feed(u), 0.0)
        weights = quotient(1.0, np.r_[units, np.abs(model.C * units).max(axis=1)])
        rows = np.vstack([np.eye(model.nx) - model.A, model.C]) * units * weights[:, None]
        solver = np.linalg.solve(rows.T @ rows + _STEP * np.eye(model.nx), rows.T * weights) * units[:, None]
        return np.asarray(np.hstack([u @ model.B.T + model.offset_x, outputs]) @ solver.T)

    def values(self, x: Array, u: Array) -> Array:
        """The outputs, and then the next states."""
        model = self.model
        return np.hstack([x @ model.C.T + model._feed(u), x @ model.A.T + u @ model.B.T + model.offset_x])

    def linearised(self, x: Array, u: Array) -> tuple[Array, Array]:
        """With their slopes in x and w."""
        return self.values(x, u), self._slopes


class Nonlinear:
    """The same for any other model. A value is NaN where the model has none."""

    def __init__(self, model: GeneralModel, theta: Array, states: ConvexSet | None, sizes: Filter) -> None:
        self._model, self._theta, self._sizes = model._within(states, None), theta, sizes
        self._steps = _STEP * np.r_[sizes.x, sizes.w]

    def start(self, u: Array, y: Array) -> Array:
        return np.tile(self._sizes.mean, (len(u), 1))

    def values(self, x: Array, u: Array, w: Array | None = None) -> Array:
        signals = [x, u, np.zeros((len(x), len(self._sizes.w))) if w is None else w]
        dynamics, theta = self._model._dynamics, self._theta
        following = self._solved(signals) if self._model._implicit else dynamics.tried(signals, theta, x.shape[1])
        return np.hstack([self._model._output.tried(signals, theta, len(self._sizes.v)), following])

    def linearised(self, x: Array, u: Array) -> tuple[Array, Array]:
        moves = np.vstack([0 * self._steps, np.diag(self._steps)])
        points = (np.pad(x, ((0, 0), (0, len(self._sizes.w))))[:, None] + moves).reshape(-1, len(self._steps))
        states, w = np.hsplit(points, [x.shape[1]])
        values = self.values(states, u.repeat(len(moves), axis=0), w).reshape(len(x), len(moves), -1)
        slopes = (values[:, 1:] - values[:, :1]).swapaxes(1, 2) * quotient(1.0, self._steps)
        return values[:, 0], np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def _solved(self, signals: list[Array]) -> Array:
        """The next states of an implicit model, by Newton steps from the present ones."""
        (count, nx), ahead, steps = signals[0].shape, signals[0], self._steps[: signals[0].shape[1]]
        repeated = [signal.repeat(1 + nx, axis=0) for signal in signals]
        for _ in range(_NEWTON_STEPS):
            around = (ahead[:, None] + steps * np.eye(1 + nx, nx, -1)).reshape(-1, nx)
            values = self._model._dynamics.tried([around, *repeated], self._theta, nx).reshape(count, 1 + nx, nx)
            slopes, moves = (values[:, 1:] - values[:, :1]).swapaxes(1, 2), np.full((count, nx), np.nan)
            usable = np.isfinite(np.linalg.slogdet(slopes)[1])
            moves[usable] = np.linalg.solve(slopes[usable], values[usable, 0, :, None])[..., 0]
            ahead = ahead - moves * steps
            if not (np.abs(moves) * _STEP > _SOLVED).any():
                break
        return ahead


def forecasts(equations: Linear | Nonlinear, sizes: Filter, u: Array, y: Array) -> Array:
    """The outputs at the samples of u that follow those of y. The axes are stretch, sample and signal."""
    gaps, found = np.asarray(np.isnan(y).any(axis=(1, 2))), np.empty((len(u), u.shape[1] - y.shape[1], y.shape[2]))
    width = len(sizes.x) + len(sizes.w) + len(sizes.v)
    for rows in (np.flatnonzero(~gaps), np.flatnonzero(gaps)):  # complete stretches of a linear model share their gains
        shared = isinstance(equations, Linear) and not gaps[rows].any()
        for part in in_parts(rows, width if shared else width**2):
            if len(part):
                with np.errstate(all="ignore"):
                    found[part] = _filtered_and_run(equations, sizes, u[part], y[part])
    return found


def _filtered_and_run(equations: Linear | Nonlinear, sizes: Filter, u: Array, y: Array) -> Array:
    """The covariance is held as a square root, so that a vague start beside a precise sensor costs no digits."""
    (_, past, ny), nx = y.shape, len(sizes.x)
    x, root, noise = equations.start(u, y), np.diag(sizes.x)[None], np.eye(ny, ny + nx) * sizes.v[:, None]
    for k in range(past):
        (values, slopes), missing = equations.linearised(x, u[:, k]), np.isnan(y[:, k])
        if missing.any():
            slopes = slopes * np.pad(~missing, ((0, 0), (0, nx)), constant_values=True)[:, :, None]
        pushes = root @ slopes[..., :nx].swapaxes(1, 2), (slopes[..., nx:] * sizes.w).swapaxes(1, 2), noise
        stacked = np.concatenate([np.broadcast_to(one, (len(pushes[0]), *one.shape[-2:])) for one in pushes], axis=1)
        factor: Any = np.linalg.qr(np.nan_to_num(stacked, posinf=0.0, neginf=0.0), mode="r")
        gains, root = np.linalg.solve(factor[:, :ny, :ny], factor[:, :ny, ny:]), factor[:, ny:, ny:]
        misses = np.where(missing, 0.0, y[:, k] - values[:, :ny])
        x = values[:, ny:] + (misses @ gains[0] if len(gains) == 1 else (misses[:, None] @ gains)[:, 0])
    outputs = []
    for k in range(past, u.shape[1]):
        output, x = np.hsplit(equations.values(x, u[:, k]), [ny])
        outputs.append(output)
    return np.stack(outputs, axis=1)
