"""Whether stamped samples follow one another.

Stamps are dates, durations or numbers. Dates are on one clock for all. The others may start again with each chunk.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._indexes import elapsed, out_of_step
from .._util.arrays import Array
from ..data import Data

_JITTER = 0.5  # of a step


class End(NamedTuple):
    """The first and the last stamp of some samples, their step if it is known, and the last row of their values."""

    first: Any
    last: Any
    step: float | None
    row: Array

    def offsets(self, stamps: Any) -> Array | None:
        """The time from the last sample to each stamp, if they are on its clock."""
        kind = stamps.dtype.kind
        if kind != self.last.dtype.kind or (kind != "M" and (stamps[0] <= self.first or not stamps[0])):
            return None
        return elapsed(stamps, self.last)

    def repeated(self, offsets: Array, rows: Array) -> int:
        """How many of the first rows have come before, which shows in one with the last stamp and the last values."""
        count = int(np.count_nonzero(offsets <= 0))
        if not count or offsets[count - 1]:
            return 0
        return 0 if (np.abs(rows[count - 1] - self.row) > 0).any() else count


def stamps_of(record: Data) -> Any:
    """A slice of a record without stamps still knows where it starts."""
    if record._stamps is not None:
        return record._stamps
    return record._start + (record.dt or 1.0) * np.arange(len(record)) if record._times is None else record._times


def own_step(stamps: Any) -> float | None:
    """The mean of the usual steps."""
    steps = np.diff(elapsed(stamps, stamps[0]))
    if not len(forward := steps[steps > 0]):
        return None
    return float(forward[~out_of_step(forward, np.quantile(forward, 0.5, method="lower"))].mean())


def jumps(stamps: Any, step: float | None) -> list[int]:
    """The rows that do not follow the one above."""
    if step is None or len(stamps) < 2:
        return []
    return (np.flatnonzero(out_of_step(np.diff(elapsed(stamps, stamps[0])), step)) + 1).tolist()


def follows(offset: float, step: float | None) -> bool:
    return offset > 0 if step is None else abs(offset - step) <= _JITTER * step


def in_seconds(stamps: Any) -> bool:
    return bool(stamps.dtype.kind in "Mm")


def shown(stamp: Any) -> str:
    if stamp.dtype.kind == "M":
        return str(np.datetime_as_string(stamp, unit="auto")).replace("T", " ")
    return f"{stamp / np.timedelta64(1, 's'):.12g} s" if stamp.dtype.kind == "m" else f"{stamp:.15g}"
