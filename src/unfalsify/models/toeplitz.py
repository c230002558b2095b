"""The uncertainty observability matrix as a SciPy operator."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._core import kernels
from .._util.arrays import Array, real_array
from .._util.cached import cached_property
from ..errors import InputError
from .linear import LinearModel
from .trajectories import finite, square_inverse


class ObservabilityOperator(LinearOperator):
    """Products run the model forward, transposed products run it backward, and `solve` inverts it sample by sample."""

    def __init__(self, model: LinearModel, count: int, shape: tuple[int, int]) -> None:
        super().__init__(np.dtype(np.float64), shape)
        self._model, self._count = model, count

    def solve(self, y: ArrayLike) -> Array:
        """The (x[0], w[0], ...) that gives the stacked outputs y, or one for each column of y.

        The matrix is square and nonsingular for every N only if the model is square, with C and E nonsingular. Any
        other model is refused. No power of A is formed, so an unstable model does no harm.
        """
        outputs = real_array(y, "y")
        if outputs.ndim not in (1, 2) or len(outputs) != self.shape[0]:
            raise InputError(
                f"y must have {self.shape[0]} rows, the outputs of all samples stacked, but its shape is "
                f"{outputs.shape}. For a record, pass y.ravel()."
            )
        A, C_inverse, E_inverse, _ = self._inverse
        # Outputs are what noise through F = -I would have to cancel.
        noise = self._sequences(outputs.reshape(len(outputs), -1), self._model.ny)
        outcome = kernels.invert(A, C_inverse, E_inverse, -np.eye(self._model.ny), self._count, None, None, noise)
        x, w = finite(outcome, "The solution")
        return self._stacked(x[:, 0], w).reshape(outputs.shape)

    @cached_property
    def _inverse(self) -> tuple[Array, Array, Array, Array]:
        return square_inverse(self._model)

    def _matmat(self, columns: Any) -> Any:
        if np.iscomplexobj(columns):
            return self._matmat(columns.real) + 1j * self._matmat(columns.imag)
        model, columns = self._model, real_array(columns, "The operand")
        x0, w = columns[: model.nx].T, self._sequences(columns[model.nx :], model.nw)
        _, y = finite(kernels.simulate(model._matrices, self._count, x0, w, None), "The product")
        return y.reshape(len(y), self.shape[0]).T

    def _rmatmat(self, columns: Any) -> Any:
        if np.iscomplexobj(columns):
            return self._rmatmat(columns.real) + 1j * self._rmatmat(columns.imag)
        y = self._sequences(real_array(columns, "The operand"), self._model.ny)
        return self._stacked(*finite(kernels.toeplitz_transposed(self._model._matrices, y), "The transposed product"))

    def _rmatvec(self, vector: Any) -> Any:
        return self._rmatmat(vector.reshape(-1, 1))

    @staticmethod
    def _sequences(columns: Array, width: int) -> Array:
        return columns.T.reshape(columns.shape[1], len(columns) // width, width)

    def _stacked(self, x0: Array, w: Array) -> Array:
        return np.hstack([x0, w.reshape(len(w), self.shape[1] - self._model.nx)]).T
