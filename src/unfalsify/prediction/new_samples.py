"""What the inputs, the disturbances and the noise after a record add to the outputs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.clock import Clock
from ..errors import InputError
from ..models.linear import LinearModel
from ..models.runs import free_runs
from ..models.trajectories import simulate
from ..sets import ConvexSet

_FIRST_STRETCH = 256  # samples
_LATER_WORK = 4  # times what the stretches have taken so far: the next one, and the passes over all of them


class NewSamples(NamedTuple):
    """A new output is rows @ (the record's last x and w) plus a term from `low` to `high`. Axes: sample, output."""

    rows: Array
    low: Array
    high: Array


def new_samples(model: LinearModel, u: Array, W: ConvexSet, noise: ConvexSet | None, clock: Clock) -> NewSamples:
    """`model` and `u` start at the record's last sample. The new w and v are independent, so their supports add up.

    If time runs out, only the first samples come back.
    """
    nx, constant = model.nx, model.A.ndim == model.C.ndim == model.E.ndim == 2
    with np.errstate(over="ignore", invalid="ignore"):
        parts = list((_constant_response if constant else _varying_response)(model, W, _stretches(len(u) - 1, clock)))
    rows, spread = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts], axis=1)
    count = len(rows)
    if not np.isfinite(rows).all():
        raise InputError(f"The model's response outgrows floating point within {count:,} samples. Predict fewer.")
    if model.G is None:  # the w of the record's last sample has moved no output yet, so it is a new one
        spread += extremes(W, rows[..., nx:])
        rows[..., nx:] = 0
    else:
        spread += extremes(W, _over(model.G, 1, count))
    if noise is not None:
        spread += extremes(noise, _over(model.F, 1, count))
    try:
        return NewSamples(rows, *(spread + simulate(model._window(0, count + 1), u[: count + 1]).y[1:]))
    except OverflowError as error:
        raise InputError(f"The outputs outgrow floating point within {count:,} samples. Predict fewer.") from error


def _stretches(count: int, clock: Clock) -> Iterator[range]:
    """The new samples in stretches that grow, while there is time for them."""
    first, length, started = 0, _FIRST_STRETCH, Clock.now()
    while first < count and (first == 0 or clock.affords(_LATER_WORK * (Clock.now() - started))):
        yield range(first, min(first + length, count))
        first += length
        length = max(first // 2, length)


def _constant_response(model: LinearModel, W: ConvexSet, stretches: Iterator[range]) -> Iterator[tuple[Array, Array]]:
    """The rows, and the extremes of what the w of the new samples add through the state."""
    sensors, step, total = model.C, np.hstack([model.A, model.E]), np.zeros((2, 1, model.ny))
    for stretch in stretches:
        seen = free_runs(model.A.T, sensors, len(stretch) + 1)
        rows, sensors = seen[:, :-1].swapaxes(0, 1) @ step, seen[:, -1]
        sums = np.concatenate([total, extremes(W, np.nan_to_num(rows[..., model.nx :]))], axis=1).cumsum(axis=1)
        total = sums[:, -1:]
        yield rows, sums[:, :-1]


def _varying_response(model: LinearModel, W: ConvexSet, stretches: Iterator[range]) -> Iterator[tuple[Array, Array]]:
    for stretch in stretches:
        A, E = _over(model.A, 0, stretch.stop), _over(model.E, 0, stretch.stop)
        sensors, spread = _over(model.C, 1 + stretch.start, len(stretch)).copy(), np.zeros((2, len(stretch), model.ny))
        for k in range(stretch.stop - 1, 0, -1):
            later = slice(max(k - stretch.start, 0), None)
            spread[:, later] += extremes(W, sensors[later] @ E[k])
            sensors[later] = sensors[later] @ A[k]
        yield sensors @ np.hstack([A[0], E[0]]), spread


def _over(part: Array, first: int, count: int) -> Array:
    return part[first : first + count] if part.ndim == 3 else np.broadcast_to(part, (count, *part.shape))


def extremes(region: ConvexSet, directions: Array) -> Array:
    """The least and the largest d'w, along a new first axis."""
    rows = directions.reshape(-1, directions.shape[-1])
    return np.array([-region._support(-rows), region._support(rows)]).reshape(2, *directions.shape[:-1])
