"""Least squares on lagged signals: ARX models, their subspace reductions, and what they say of the inputs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._util.arrays import Array, Indices
from .predictor import Predictor
from .scaled_log import ScaledLog

_ROUNDING = 1e-9  # of a signal's deviation: the ridge that stands in for none
_FEEDBACK = 0.05  # of an input's unforeseen variance: the least share that counts as a controller's doing
_SHORT, _MOST_TAPS = (
    8,
    400,
)  # the lags of the other signals in a search for a delay; all lags of the inputs, up to so many


class Regression:
    """The sums of squares of 1, u[k], y[k], u[k-1], y[k-1], ..., y[k-lags] over some samples k, as a square root.

    Its rows stand in for the samples, so that no fit depends on the length of the log.
    """

    def __init__(self, root: Array, count: int, nu: int, ny: int) -> None:
        self.root, self.count, self.nu, self.ny = root, count, nu, ny
        self.lags = (root.shape[1] - 1) // (nu + ny) - 1

    @classmethod
    def of(cls, log: ScaledLog, outputs: Array, rows: Indices, lags: int) -> Regression:
        """Rows that touch a gap in `outputs` are left out."""
        signals = np.c_[log.u[:, :-1], outputs]
        table = signals[rows[:, None] - np.arange(lags + 1)].reshape(len(rows), (lags + 1) * signals.shape[1])
        table = np.c_[np.ones(len(rows)), table][~np.isnan(table).any(axis=1)]
        return cls(_root(table), len(table), log.u.shape[1] - 1, outputs.shape[1])

    @classmethod
    def pooled(cls, parts: Sequence[Regression]) -> Regression:
        root = _root(np.vstack([part.root for part in parts]))
        return cls(root, sum(part.count for part in parts), parts[0].nu, parts[0].ny)

    def _past(self, lags: int, newest: int = 1) -> Array:
        width = self.nu + self.ny
        return self.root[:, 1 + newest * width : 1 + (newest + lags) * width]

    @property
    def _u(self) -> Array:
        """The present inputs, and then the constant."""
        return self.root[:, np.r_[1 : 1 + self.nu, 0]]

    @property
    def _y(self) -> Array:
        return self.root[:, 1 + self.nu : 1 + self.nu + self.ny]

    def _outputs_from(self, regressors: Array, direct: bool, ridge: Any = 0.0) -> tuple[Array, Array]:
        """The gains from the regressors to y[k], and D. That holds only the constant unless it is `direct`."""
        feeding = np.r_[np.arange(self.nu * direct), self.nu]
        ridges = np.r_[np.broadcast_to(ridge, regressors.shape[1]), np.zeros(len(feeding))]
        gains, D = self._fit(np.c_[regressors, self._u[:, feeding]], self._y, ridges), np.zeros((self.ny, self.nu + 1))
        D[:, feeding] = gains[:, regressors.shape[1] :]
        return gains[:, : regressors.shape[1]], D

    def _fit(self, regressors: Array, targets: Array, ridges: Array | float = 0.0) -> Array:
        """One row a target."""
        width = regressors.shape[1]
        prior = np.eye(width, width + targets.shape[1]) * np.hypot(ridges, _ROUNDING * np.sqrt(self.count))[..., None]
        root = _root(np.vstack([np.c_[regressors, targets], prior]))
        return np.asarray(solve_triangular(root[:width, :width], root[:width, width:], check_finite=False).T)

    def _errors(self, regressors: Array, targets: Array) -> Array:
        return targets - regressors @ self._fit(regressors, targets).T

    def _misfit(self, regressors: Array, targets: Array) -> float:
        """Minus twice the logarithm of the likelihood, with the targets taken as independent."""
        squares = (self._errors(regressors, targets) ** 2).sum(axis=0) + self.count * (100 * _ROUNDING) ** 2
        return float(self.count * np.log(squares).sum())

    def innovation(self, direct: bool) -> float:
        """The typical error of a prediction one step ahead, with or without the present inputs."""
        errors = self._errors(np.c_[self._past(max(self.lags // 2, 1)), self._u[:, 0 if direct else -1 :]], self._y)
        return float(np.median(np.linalg.norm(errors, axis=0)) / np.sqrt(self.count))

    def has_feedback(self) -> bool:
        """Whether the inputs answer what the outputs did unexpectedly, as a controller's do."""
        width, lags = self.nu + self.ny, max(self.lags // 2, 1)
        if not self.nu or self.lags <= lags:
            return False
        constant, u = self._u[:, -1:], self._u[:, :-1]
        known, latest = np.hsplit(self._past(1), [self.nu])
        surprises = self._errors(np.c_[self._past(lags, newest=2), known, constant], latest)
        inputs = np.c_[self._past(self.lags)[:, np.arange(self.lags * width) % width < self.nu], constant]
        gains = [self._misfit(inputs, one) - self._misfit(np.c_[inputs, surprises], one) for one in u.T[..., None]]
        return bool(max(gains) > _FEEDBACK * self.count + 2 * self.ny * np.log(self.count))

    def delays(self) -> list[int]:
        """For each input, how many samples can be left out before its first effect, by Schwarz's criterion."""
        width, price = self.nu + self.ny, self.ny * np.log(self.count)
        lags, signals = np.divmod(np.arange(self.root.shape[1]) - 1, width)
        usual = np.where(signals < self.nu, lags <= _SHORT, (lags > 0) & (lags <= _SHORT)) | (lags < 0)
        usual, found = usual | (signals < self.nu) & (self.nu * self.lags <= _MOST_TAPS), []
        for column in range(self.nu):
            own = (signals == column) & (lags >= 0)
            others = self.root[:, usual & ~own]
            left = self._errors(others, np.c_[self.root[:, own][:, ::-1], self._y])  # the oldest sample first
            parts = _root(np.vstack([left, _ROUNDING * np.sqrt(self.count) * np.eye(left.shape[1])]))[:, -self.ny :]
            squares = np.cumsum(parts[::-1] ** 2, axis=0)[self.ny - 1 :] + self.count * (100 * _ROUNDING) ** 2
            delay = int(np.argmin(self.count * np.log(squares).sum(axis=1) - price * np.arange(len(squares))))
            found.append(delay if delay <= self.lags else 1)
        return found

    def arx(self, lags: int, direct: bool, ridge: float = 0.0) -> Predictor:
        """In observer form, with `lags` states an output. The `ridge` holds older samples back more."""
        nu, ny = self.nu, self.ny
        gains, D = self._outputs_from(self._past(lags), direct, ridge * np.repeat(np.arange(1, lags + 1), nu + ny))
        gains = gains.reshape(ny, lags, nu + ny).swapaxes(0, 1).reshape(lags * ny, nu + ny)
        A, K = np.eye(lags * ny, k=ny), gains[:, nu:]
        A[:, :ny] = K
        return Predictor(A, np.c_[gains[:, :nu], np.zeros(len(A))] + K @ D, np.eye(ny, len(A)), D, K)

    def reductions(self, arx: Predictor, orders: Sequence[int], direct: bool) -> Iterator[Predictor]:
        """The subspace models that keep what the past tells a long ARX model most surely of the future.

        This is canonical variate analysis of that model's own predictions, so feedback in the log does not bias it.
        """
        ny, lags = self.ny, len(arx.A) // self.ny
        gains = np.c_[(arx.B - arx.K @ arx.D)[:, :-1], arx.K]
        to_states = np.hstack([np.pad(gains[lag * ny :], ((0, lag * ny), (0, 0))) for lag in range(lags)])
        past, later = self._past(lags), self._past(lags, newest=0)
        errors = self._y - past @ to_states[:ny].T - self._u @ arx.D.T
        noise = _root(np.vstack([errors, _ROUNDING * np.sqrt(self.count) * np.eye(ny)]))
        # The first block of the observer form, one block later each step, is what the observer predicts.
        white = (np.linalg.inv(noise.T) @ to_states.reshape(lags, ny, -1)).reshape(lags * ny, -1)
        _, strengths, directions = np.linalg.svd(past[1:] @ white.T, full_matrices=False)  # row 0 holds the means
        for order in orders:
            if order <= len(strengths) and strengths[order - 1] > _ROUNDING * strengths[0]:
                taps = directions[:order] @ white * (np.sqrt(self.count) / strengths[:order, None])
                yield self._with_states(past @ taps.T, later @ taps.T, direct)

    def _with_states(self, x: Array, following: Array, direct: bool) -> Predictor:
        C, D = self._outputs_from(x, direct)
        gains = self._fit(np.c_[x, self._u, self._y - x @ C.T - self._u @ D.T], following)
        A, B, K = np.split(gains, np.cumsum([x.shape[1], self.nu + 1]), axis=1)
        return Predictor(A, B, C, D, K)


def _root(table: Array) -> Array:
    """A square, upper triangular R with the same R'R."""
    width = table.shape[1]
    root = qr(table, mode="r", check_finite=False)[0][:width] if len(table) else table
    return np.pad(root, ((0, width - len(root)), (0, 0)))
