"""The records of a log laid end to end, in units of their own deviations, and the folds that they are cut into."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._util.arrays import Array, Indices, Mask
from ..data import Data
from ..errors import InputError
from ..models.excitation import moves

_MOST_SAMPLES, _STRETCHES = 30_000, 6  # of a longer log, this many are used, in stretches that are spread over it
_SHORT_GAP = 4  # samples: a regression interpolates across these, or across twice an output's usual gap


@dataclass(frozen=True, eq=False)
class ScaledLog:
    """`u` holds the inputs that move, and then a column of ones. Record i is the rows edges[i] to edges[i + 1]."""

    u: Array
    y: Array
    edges: Indices
    moving: Mask
    input_means: Array
    input_units: Array
    output_means: Array
    output_units: Array

    @classmethod
    def of(cls, records: Sequence[Data]) -> ScaledLog:
        records = _at_most(records)
        u, y = (np.concatenate([getattr(record, name) for record in records]) for name in "uy")
        if len(silent := np.flatnonzero(np.isnan(y).all(axis=0))):
            raise InputError(f"Output {silent[0]} has no value in the log, so nothing can be fitted. Leave it out.")
        moving, (input_means, input_units), (output_means, output_units) = moves(u), _spread(u), _spread(y)
        inputs = np.c_[((u - input_means) / input_units)[:, moving], np.ones(len(u))]
        edges, outputs = np.cumsum([0, *map(len, records)]), (y - output_means) / output_units
        return cls(inputs, outputs, edges, moving, input_means, input_units, output_means, output_units)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def records(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.edges.tolist())]

    def starts(self, before: int, length: int) -> Indices:
        """The rows that have `before` samples of their record before them, and `length` from them on."""
        return np.concatenate([np.arange(rows.start + before, rows.stop - length + 1) for rows in self.records])

    def delayed(self, shifts: Sequence[int]) -> ScaledLog:
        """Each input comes its shift later. Before a record, it is taken to have held its first value."""
        u, firsts = self.u.copy(), np.repeat(self.edges[:-1], np.diff(self.edges))
        for column, shift in enumerate(shifts):
            u[:, column] = self.u[np.maximum(np.arange(len(u)) - shift, firsts), column]
        return replace(self, u=u)

    def bridged(self) -> Array:
        """The outputs, with straight lines across short gaps."""
        y = self.y.copy()
        for column in (column for rows in self.records for column in y[rows].T):
            if 1 < len(known := np.flatnonzero(~np.isnan(column))) < len(column):
                gaps, rows = np.diff(known), np.arange(known[0], known[-1])
                rows = rows[np.repeat(gaps <= max(_SHORT_GAP + 1, 2 * np.median(gaps)), gaps)]
                column[rows] = np.interp(rows, known, column[known])
        return y


def _spread(signals: Array) -> tuple[Array, Array]:
    """The mean and the deviation of each column, whatever its magnitude. A constant one has the unit 1."""
    peaks = np.fmax.reduce(np.abs(signals), initial=np.finfo(float).tiny)
    shares = signals / peaks
    return peaks * np.nanmean(shares, axis=0), np.where(moves(signals), peaks * np.nanstd(shares, axis=0), 1.0)


def _at_most(records: Sequence[Data]) -> Sequence[Data]:
    if (total := sum(map(len, records))) <= _MOST_SAMPLES:
        return records
    length = _MOST_SAMPLES // _STRETCHES
    parts = [one[k : k + length] for one in records for k in range(0, max(len(one) - length, 0) + 1, length)]
    count = max(round(len(parts) * _MOST_SAMPLES / total), 1)
    return [parts[i] for i in np.unique(np.linspace(0, len(parts) - 1, count).round().astype(int))]
