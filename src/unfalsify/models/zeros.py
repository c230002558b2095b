"""The zeros from w to y of a constant linear model, each with the trajectory that no output sees."""

from __future__ import annotations

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from .._core import kernels
from .._util.arrays import quotient
from .inverse import inverse_of
from .linear import LinearModel
from .structure import structure_varies

_MOST_ZEROS = 5  # more are never named
_MOST_WORK = 1e8  # the cubed order, times the candidates that are tried
_CANCELS = 1e-6  # of the terms of each equation: what a zero's trajectory may leave
_SMALLEST_SHARE = 1e-4  # of the largest entry: the least unit of another, in each round of scaling

_KNOWN: WeakKeyDictionary[LinearModel, list[Zero]] = WeakKeyDictionary()


class Zero(NamedTuple):
    """x[k] = value^k x and w[k] = value^k w obey the model with every output at zero. They may be complex."""

    value: Any
    x: NDArray[Any]
    w: NDArray[Any]


def largest_zeros(model: LinearModel) -> list[Zero]:
    """The first few nonzero transmission zeros, largest first. None are found if the model varies or is short.

    Subspaces say whether there are any. Where the outputs barely show some states they can misplace them, so each is
    confirmed by its trajectory.
    """
    if structure_varies(model):
        return []
    if model not in _KNOWN:
        values = np.linalg.eigvals(np.linalg.lstsq(*kernels.zero_dynamics(model._matrices), rcond=0.0)[0])
        if len(values) and (inverse := inverse_of(model)) is not None:
            poles = np.linalg.eigvals(inverse.transition)
            values = poles[np.abs(poles) > np.abs(values).min() / 2]  # rounding scatters those at the origin
        found: list[Zero] = []
        for value in _by_size(values[values != 0])[: 1 + int(_MOST_WORK / (model.nx + model.ny) ** 3)]:
            if len(found) < _MOST_ZEROS and (zero := _confirmed(model, value if value.imag else value.real)):
                found.append(zero)
        _KNOWN[model] = found
    return _KNOWN[model]


def nonzero_zeros(model: LinearModel) -> NDArray[Any]:
    """Their values."""
    return np.array([zero.value for zero in largest_zeros(model)])


def _by_size(values: NDArray[Any]) -> NDArray[Any]:
    return values[np.argsort(-np.abs(values), kind="stable")]


def _confirmed(model: LinearModel, value: Any) -> Zero | None:
    system, nx = np.block([[model.A, model.E], [model.C, model._G]]), model.nx
    shift, units = np.pad(value * np.eye(nx), ((0, model.ny), (0, model.nw))), np.ones(nx + model.nw)
    for _ in range(4):  # each round takes its units from the last, so that small entries get their digits too
        rows = quotient(1.0, (np.abs(system) + np.abs(shift)) @ units)
        _, sizes, right = np.linalg.svd(rows[:, None] * (system - shift) * units, full_matrices=False)
        direction = units * right[-1].conj()
        units = units * np.maximum(np.abs(right[-1]), _SMALLEST_SHARE)
    x, w = direction[:nx], direction[nx:]
    driven = (rows * np.abs(system[:, nx:] @ w)).max() > _CANCELS  # or else it is a hidden mode
    return Zero(value, x, w) if sizes[-1] <= _CANCELS and driven else None
