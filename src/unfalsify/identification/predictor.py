"""A model in innovation form, on a scaled log:  x[k+1] = A x + B u + K e,  y = C x + D u + e."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from .._util.arrays import Array, Indices
from ..models.linear import spectral_radius
from ..models.observer import estimates
from .scaled_log import ScaledLog

_STIRRED = 1e-12  # the variance that every state is given, so that the Riccati equation has a solution


class Predictor(NamedTuple):
    """The last column of B and of D multiplies a constant 1."""

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array

    def forgetting(self, slowest: float) -> Predictor:
        """With the least change of K that reflects the observer's poles into a circle of this radius."""
        if spectral_radius(transition := self.A - self.K @ self.C) <= slowest:
            return self
        outputs, scaled = np.eye(len(self.C)), transition / slowest
        P = solve_discrete_are(scaled.T, self.C.T, _STIRRED * np.eye(len(scaled)), outputs)
        return self._replace(K=self.K + transition @ np.linalg.solve(self.C @ P @ self.C.T + outputs, self.C @ P).T)

    def states(self, log: ScaledLog, firsts: Array | None = None) -> Array:
        """The estimate of each state from the samples before it. `firsts` are those of the records, or are fitted."""
        drive, y, records = log.u @ self.B.T, log.y - log.u @ self.D.T, log.records
        pairs = zip(records, [None] * len(records) if firsts is None else firsts, strict=True)
        return np.concatenate(
            [estimates(self.A, self.C, self.K, drive[own][:-1], y[own], first) for own, first in pairs]
        )

    def ahead(self, log: ScaledLog, x: Array, starts: Indices, horizon: int) -> tuple[Array, Array]:
        """The states and the errors of the predictions from `starts`. The axes are the step ahead and the start."""
        rows, states = starts + np.arange(horizon)[:, None], np.empty((horizon, len(starts), len(self.A)))
        states[0], states[1:] = x[starts], (log.u @ self.B.T)[rows[:-1]]
        for step in range(1, horizon):
            states[step] += states[step - 1] @ self.A.T
        return states, (log.y - log.u @ self.D.T)[rows] - states @ self.C.T
