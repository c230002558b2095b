"""What the nonlinear solvers ask of a model."""

from __future__ import annotations

from abc import abstractmethod
from copy import copy
from typing import Self

import numpy as np

from .._util.arrays import Array
from ..data import Data
from ..sets import ConvexSet
from .base import Model
from .domain import domain_of
from .functions import Function

NO_THETA = np.empty(0)


class GeneralModel(Model):
    """x[k+1] = dynamics(x, u, w, theta), or 0 = dynamics(x[k+1], x, u, w, theta);  y = output(x, u, w, theta) + F v."""

    _dynamics: Function
    _output: Function
    _implicit: bool
    _costly = False  # each call builds or integrates a system, so a search for starts must make fewer

    def _within(self, states: ConvexSet | None, parameters: ConvexSet | None) -> Self:
        domains = domain_of(states), domain_of(parameters)
        return self._with_functions(self._dynamics.within(*domains), self._output.within(*domains))

    def _noting(self, failures: list[str] | None) -> Self:
        """The model for trial points, where an exception is NaN and goes into `failures`. With None it is raised."""
        dynamics, output = copy(self._dynamics), copy(self._output)
        dynamics.failures = output.failures = failures
        return self._with_functions(dynamics, output)

    def _with_functions(self, dynamics: Function, output: Function) -> Self:
        model = copy(self)
        vars(model).update(_dynamics=dynamics, _output=output)
        return model

    def _inputs(self, record: Data) -> Array:
        """What the two functions take as u."""
        return record.u

    @abstractmethod
    def _noise_matrix(self, u: Array, theta: Array, ny: int) -> Array | None:
        """F, or one F for each row of `_inputs`. None if the model is undefined at this theta."""
