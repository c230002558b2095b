"""Measurements at the end of a sensor's range, which bound the output on one side only."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._util.arrays import Array, frozen
from .data import Data
from .errors import InputError


class OutputRange(NamedTuple):
    """One entry an output. An open end is infinite."""

    low: Array
    high: Array


class CensoredRecord(Data):
    """A record with values at the ends of their range. Its y is NaN there, since they state no equation.

    `sides` is +1 where the output, with its noise, is at least that of `ends`, and -1 where it is at most that.
    Elsewhere it is 0, and `ends` is y. `logged` is the user's record.
    """

    logged: Data
    output_range: OutputRange
    sides: NDArray[np.int8]
    ends: Array

    def __getitem__(self, samples: slice) -> Data:
        return censored(self.logged[samples], self.output_range)

    def _with(self, **fields: Any) -> Data:
        return censored(self.logged._with(**fields), self.output_range)

    def _followed_by(self, u: Array) -> Data:
        return censored(self.logged._followed_by(u), self.output_range)

    def at_ends(self) -> Data:
        """The record of a plant whose outputs only just reach the ends."""
        return self.logged._with(y=self.ends)


def censored(record: Data, output_range: OutputRange) -> Data:
    """The record itself if no value reaches an end."""
    record, (low, high) = as_logged(record), output_range
    sides = (record.y >= high).astype(np.int8) - (record.y <= low)
    if not sides.any():
        return record
    found = object.__new__(CensoredRecord)
    vars(found).update(vars(record), y=frozen(np.where(sides, np.nan, record.y)), _has_gaps=True)
    vars(found).update(logged=record, output_range=output_range, sides=sides, ends=frozen(record.y.clip(low, high)))
    return found


def as_logged(record: Data) -> Data:
    """The user's record, of which this one may be a rewriting."""
    logged: Data = vars(record).get("logged", record)
    return logged


def with_ends(records: Sequence[Data]) -> list[Data]:
    """For the sizes of the outputs, of which a censored value still tells."""
    return [record.at_ends() if isinstance(record, CensoredRecord) else record for record in records]


def checked_range(given: Any, outputs: int) -> OutputRange:
    pair = [] if isinstance(given, str | dict | set) or not np.iterable(given) else list(given)
    if len(pair) != 2:
        raise InputError(f"output_range must be a pair (low, high), such as (0, 10) or (None, 10), not {given!r:.80}.")
    low, high = _end(pair[0], "low", -np.inf, outputs), _end(pair[1], "high", np.inf, outputs)
    if len(wrong := np.flatnonzero(low >= high)):
        raise InputError(
            f"output_range must have low below high, but output {wrong[0]} has ({low[wrong[0]]:g}, "
            f"{high[wrong[0]]:g}). It is a pair (low, high), of which each is one number or one number an output."
        )
    return OutputRange(low, high)


def _end(given: Any, name: str, open_end: float, outputs: int) -> Array:
    entries = np.atleast_1d(np.array(given, dtype=object))
    values = [open_end if entry is None else entry for entry in entries]
    if not all(isinstance(value, int | float | np.integer | np.floating) and value == value for value in values):
        raise InputError(f"The {name} end of output_range must hold numbers, or None for no end, not {given!r:.80}.")
    if len(values) not in (1, outputs):
        raise InputError(
            f"The {name} end of output_range must be one number, or one for each of the {outputs} outputs, but it "
            f"holds {len(values)}."
        )
    return frozen(np.full(outputs, values, dtype=float))
