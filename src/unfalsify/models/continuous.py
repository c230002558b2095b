"""The step of a plant in continuous time: its rates, integrated over one sample with u and w held."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._core import _loops
from .._util.arrays import Array
from .domain import Domain
from .functions import Function, Signals


class Integrated(Function):
    """`substeps` steps of the classical Runge-Kutta method."""

    def __init__(self, rates: Function, dt: float, substeps: int) -> None:
        super().__init__(rates.name)
        self.rates, self.dt, self.substeps = rates, dt, substeps

    def step(self, x: Any, u: Any, w: Any, theta: Any) -> Array:
        """The next state, of one sample or of one a row."""
        signals = [np.array(signal, dtype=float, ndmin=2) for signal in (x, u, w)]
        return self(signals, np.array(theta, dtype=float, ndmin=1), signals[0].shape[1]).reshape(np.shape(x))

    def refined(self) -> Integrated:
        return Integrated(self.rates, self.dt, 2 * self.substeps)

    def within(self, states: Domain | None, parameters: Domain | None) -> Function:
        """The stages between two samples can leave the states' set too."""
        return Integrated(self.rates.within(states, parameters), self.dt, self.substeps)

    def check(self, signals: Signals, theta: Array, size: int) -> None:
        self.rates.check(signals, theta, size)

    def _fill(self, signals: Signals, theta: Array, out: Array) -> None:
        theta, misfit = np.ascontiguousarray(theta), partial(self._misfit, out.shape[1:])
        if self.rates.takes_one_sample:
            arrays = list(map(np.ascontiguousarray, signals))
            _loops.each_sample(self._of_one_sample(out.shape[1]), misfit, arrays, theta, out)
        elif len(out):
            # All the samples make one long state, so that each stage is one call.
            def rates(x: Array, *_: Array) -> Array:
                return self.rates([x.reshape(out.shape), *signals[1:]], theta, out.shape[1])

            arrays = [np.ascontiguousarray(signals[0]).reshape(1, -1), np.empty((1, 0)), np.empty((1, 0))]
            _loops.each_sample(_loops.Flow(rates, self.dt, self.substeps), misfit, arrays, theta, out.reshape(1, -1))

    def _of_one_sample(self, size: int) -> Any:
        return _loops.Flow(self.rates._of_one_sample(size), self.dt, self.substeps)
