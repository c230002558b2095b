"""A log's columns, of which only the top has been read."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._util.cached import cached_property
from .cells import Kind, kind
from .request import Cells, Column
from .time_units import names_time

_TELLING_CELLS = 20
_TIME_OF_DAY = re.compile(r"\d+:|([01]\d|2[0-4])([-._])[0-5]\d\2[0-5]\d([.,]\d+)?$")
_DIGITS = re.compile(r" *(19|20)\d\d(0\d|1[012])[0-3]\d(\.0)? *")  # a date such as 20240131


class Take(Protocol):
    def __call__(self, chosen: Sequence[int], outputs: Sequence[int], beside: Sequence[int], /) -> dict[int, Column]:
        """Whole columns by their index, once. Those `beside` the chosen ones have no say in which rows are samples."""


@dataclass(frozen=True)
class Table:
    names: list[str]  # an empty string where there is none
    top: Callable[[int], Cells]  # the first cells of a column
    read: Take
    units: Sequence[str] = ()
    increment: float | None = None  # the sample time that the file states
    is_numbered: bool = True  # whether the columns' numbers are their places here
    notes: Sequence[str] = ()  # for someone who has yet to choose among the columns

    def take(self, chosen: Sequence[int], outputs: Sequence[int], beside: Sequence[int]) -> dict[int, Column]:
        """Those that `read` gives, with their units."""
        units, columns = dict(enumerate(self.units)), self.read(chosen, outputs, beside)
        return {index: replace(column, stated_unit=units.get(index, "")) for index, column in columns.items()}

    @cached_property
    def kinds(self) -> list[Kind]:
        return [usual_kind(self.top(index)) for index in range(len(self.names))]

    @cached_property
    def clock(self) -> int | None:
        """The column that seems to hold the time. Of a date and a time of day, it is the one that moves more."""
        stamps = [index for index, held in enumerate(self.kinds) if held is Kind.STAMP]
        if stamps:
            return max(stamps, key=lambda index: (len(set(self.top(index))), ":" in str(self.top(index)[0])))
        named = (
            index for index, name in enumerate(self.names) if self.kinds[index] is Kind.NUMBER and names_time(name)
        )
        return next(named, None)

    def date_beside(self, clock: int) -> int | None:
        """The column of dates next to one that holds only the time of day."""
        first = {i: str(self.top(i)[0]).strip() for i in (clock - 1, clock, clock + 1) if self._holds_times(i)}
        if not _TIME_OF_DAY.match(first.get(clock, "")):
            return None
        moves = len(set(self.top(clock)))
        return next((i for i in first if i != clock and ":" not in first[i] and len(set(self.top(i))) < moves), None)

    def _holds_times(self, index: int) -> bool:
        held = self.kinds[index] if 0 <= index < len(self.kinds) else None
        return held is Kind.STAMP or (held is Kind.NUMBER and all(_DIGITS.fullmatch(str(c)) for c in self.top(index)))


def usual_kind(cells: Cells) -> Kind:
    if isinstance(cells, np.ndarray):
        return Kind.EMPTY if not cells.size else Kind.STAMP if cells.dtype.kind in "Mm" else Kind.NUMBER
    filled = [cell for cell in cells if cell != ""][:_TELLING_CELLS]
    counts = Counter(held for held in map(kind, filled) if held not in (Kind.EMPTY, Kind.MISSING))
    return max(counts, key=counts.__getitem__, default=Kind.EMPTY)
