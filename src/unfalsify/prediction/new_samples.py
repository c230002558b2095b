"""What the inputs, the disturbances and the noise after a record add to the outputs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from ..errors import InputError
from ..models.linear import LinearModel
from ..models.trajectories import simulate
from ..sets import ConvexSet


class NewSamples(NamedTuple):
    """A new output is rows @ (the record's last x and w) plus a term from `low` to `high`. Axes: sample, output."""

    rows: Array
    low: Array
    high: Array


def new_samples(model: LinearModel, u: Array, W: ConvexSet, noise: ConvexSet | None) -> NewSamples:
    """`model` and `u` start at the record's last sample. The new w and v are independent, so their supports add up."""
    count, nx = len(u) - 1, model.nx
    with np.errstate(over="ignore", invalid="ignore"):
        constant = model.A.ndim == model.C.ndim == model.E.ndim == 2
        rows, spread = (_constant_response if constant else _varying_response)(model, W, count)
    if not np.isfinite(rows).all():
        raise InputError(f"The model's response outgrows floating point within {count:,} samples. Predict fewer.")
    if model.G is None:  # the w of the record's last sample has moved no output yet, so it is a new one
        spread += extremes(W, rows[..., nx:])
        rows[..., nx:] = 0
    else:
        spread += extremes(W, _over(model.G, 1, count))
    if noise is not None:
        spread += extremes(noise, _over(model.F, 1, count))
    return NewSamples(rows, *(spread + simulate(model, u).y[1:]))


def _constant_response(model: LinearModel, W: ConvexSet, count: int) -> tuple[Array, Array]:
    """The rows, and the extremes of what the w of the new samples add through the state."""
    rows, sensors, nx = np.empty((count, model.ny, model.nx + model.nw)), model.C, model.nx
    step, spread = np.hstack([model.A, model.E]), np.zeros((2, count, model.ny))
    for row in rows:
        sensors = np.matmul(sensors, step, out=row)[:, :nx]
    spread[:, 1:] = extremes(W, rows[..., nx:]).cumsum(axis=1)[:, :-1]
    return rows, spread


def _varying_response(model: LinearModel, W: ConvexSet, count: int) -> tuple[Array, Array]:
    sensors, A, E = _over(model.C, 1, count).copy(), _over(model.A, 0, count), _over(model.E, 0, count)
    spread = np.zeros((2, count, model.ny))
    for k in range(count - 1, 0, -1):
        spread[:, k:] += extremes(W, sensors[k:] @ E[k])
        sensors[k:] = sensors[k:] @ A[k]
    return sensors @ np.hstack([A[0], E[0]]), spread


def _over(part: Array, first: int, count: int) -> Array:
    return part[first : first + count] if part.ndim == 3 else np.broadcast_to(part, (count, *part.shape))


def extremes(region: ConvexSet, directions: Array) -> Array:
    """The least and the largest d'w, along a new first axis."""
    rows = directions.reshape(-1, directions.shape[-1])
    return np.array([-region._support(-rows), region._support(rows)]).reshape(2, *directions.shape[:-1])
