"""What the nonlinear solvers ask of a model."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .._arrays import Array
from ..data import Data
from .base import Model
from .functions import Function

NO_THETA = np.empty(0)


class GeneralModel(Model):
    """x[k+1] = dynamics(x, u, w, theta), or 0 = dynamics(x[k+1], x, u, w, theta);  y = output(x, u, w, theta) + F v."""

    _dynamics: Function
    _output: Function
    _implicit: bool

    def _inputs(self, record: Data) -> Array:
        """What the two functions take as u."""
        return record.u

    @abstractmethod
    def _noise_matrix(self, u: Array, theta: Array, ny: int) -> Array | None:
        """F, or one F for each row of `_inputs`. None if the model is undefined at this theta."""
