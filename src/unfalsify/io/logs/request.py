"""The columns that a reader of logs is asked for, how their names are matched, and what it hands back."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...alignment.names import bare, folded, has_subscripts, unit_in, without_remark
from ...alignment.units import is_stated
from ...errors import InputError
from ..text import listed

Cell: TypeAlias = str | float  # text as it was typed, or a number that the file stores as one
Cells: TypeAlias = list[Cell] | NDArray[Any]
Key: TypeAlias = str | int  # a column's name, or its number from 1
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*\]|[^(]*\))")
_AFTER_DATE = re.compile(r" 00:00:00$|(?<=\d{8})\.0$")  # what a sheet adds to a date
_UNPRINTED = re.compile(r"\x1b\[[\d;]*m|[\0-\x1f]")  # a terminal's colours, and the padding of a fixed width
_SPELT_OUT = re.compile(r"(name|number):\s*(\d{1,9})")


class _Name(str):
    """Digits that are a column's name, and not its number."""


class AbsentError(InputError):
    """The wanted columns are not there at all, so another sheet may have them."""


class Row(NamedTuple):
    number: int  # from 1, as an editor or a spreadsheet shows it
    cells: Sequence[Cell]


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_data`, checked."""

    inputs: list[Key]
    outputs: list[Key]
    time: list[Key]
    sheet: str | int | None
    header: int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    time_unit: float | None  # in seconds
    resample: float | Literal["auto"] | None
    tag: Key | None
    value: Key | None

    @property
    def roles(self) -> tuple[list[Key], list[Key], list[Key]]:
        return self.inputs, self.outputs, self.time

    @property
    def signals(self) -> list[Key]:
        return [*self.inputs, *self.outputs]

    @property
    def keys(self) -> list[Key]:
        return [*self.signals, *self.time]

    @property
    def names(self) -> list[str]:
        keys = [*self.time, self.tag, self.value] if self.tag else self.keys
        return [key for key in keys if isinstance(key, str) and not is_number(key)]


@dataclass(frozen=True)
class Column:
    """One column's cells, and what it takes to say where each stands in the file."""

    cells: Cells
    rows: Sequence[int]
    number: int
    name: str | None
    usual_mark: str | None = "."  # the decimal mark that the file's other numbers show
    sheet: str | None = None
    clock: "Column | None" = None  # its own times, where signals do not share a time column
    stated_unit: str = ""  # where the file states one apart from the name

    @property
    def unit(self) -> str:
        """As the file writes it, or an empty string."""
        units = (_UNPRINTED.sub("", self.stated_unit), unit_in(self.name or ""))
        return next(filter(is_stated, units), "")

    @property
    def label(self) -> str:
        return f"column {self.number}" + (f" ({self.name})" if self.name else "")

    def refusal(self, index: int, complaint: str) -> InputError:
        row = f"Sheet {self.sheet!r}, row" if self.sheet else "Row"
        return InputError(f"{row} {self.rows[index]}, {self.label} {complaint}")

    def part(self, indices: Any) -> "Column":
        """Some of its cells."""
        cells = self.cells[indices] if isinstance(self.cells, np.ndarray) else [self.cells[i] for i in indices]
        return replace(
            self, cells=cells, rows=[self.rows[i] for i in indices], clock=self.clock and self.clock.part(indices)
        )

    def dated(self, dates: "Column") -> "Column":
        """Times of day, each after its date."""
        pairs = zip(dates.cells, self.cells, strict=True)
        return replace(self, cells=[f"{_AFTER_DATE.sub('', str(date))} {clock}" for date, clock in pairs])


class Log(NamedTuple):
    """The columns that were asked for."""

    inputs: list[Column]
    outputs: list[Column]
    time: list[Column]
    dt: float | None = None  # as the file states it
    simulated: bool = False


def as_keys(given: Any, argument: str) -> list[Key]:
    """Names and numbers from one of them, a list of them or a comma-separated string."""
    if given is None:
        return []
    if isinstance(given, str):
        given = _COMMA_OUTSIDE_BRACKETS.split(given)
    keys: list[Key] = []
    for key in given if isinstance(given, Iterable) and not isinstance(given, bytes) else [given]:
        if isinstance(key, bool) or not isinstance(key, str | Integral):
            raise InputError(f"{argument} must be column names or numbers from 1, but it holds {key!r}.")
        keys.append(_typed(key) if isinstance(key, str) else int(key))
    return [key for key in keys if key != ""]


def is_number(key: Key) -> bool:
    return isinstance(key, int) or (key.isdecimal() and len(key) < 10 and not isinstance(key, _Name))


def matches(key: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit, under the strictest comparison that finds any."""
    is_indexed = has_subscripts(key)
    comparisons: list[Callable[[str], bool]] = [
        lambda name: name == key,
        lambda name: bare(name) == key,
        lambda name: folded(name) == folded(key),
        lambda name: folded(bare(name)) == folded(key),
        lambda name: folded(name) == folded((key if is_indexed else bare(key)).lstrip("#% ")),
        lambda name: folded(bare(without_remark(name))) == folded(key),
    ]
    for fits in comparisons:
        if found := [index for index, name in enumerate(names) if name and fits(name)]:
            return found
    return []


def position(key: Key, names: Sequence[str], noun: str = "column") -> int:
    """The index from 0 of what `key` names or counts to. `names` holds an empty string where there is no name."""
    found = matches(key, names) if isinstance(key, str) else []
    if is_number(key):
        index = int(key) - 1
        if 0 <= index < len(names):
            if found and index not in found:
                raise InputError(
                    f"{key} may mean {noun} number {key} or the {noun} named {key}, which is number {found[0] + 1}. "
                    f"Write name:{key} for that one, or number:{key}."
                )
            return index
        if not found:
            raise AbsentError(f"There is no {noun} {key}: they are numbered from 1 to {len(names)}.")
    if len(found) > 1:
        rivals = " and ".join(f"{index + 1} ({names[index]})" for index in found)
        raise InputError(f"{key!r} fits the {noun}s {rivals}. Give the whole name, or the number.")
    if not found:
        raise unknown(str(key), names, noun)
    return found[0]


def unknown(key: str, names: Sequence[str], noun: str) -> AbsentError:
    named = [name for name in names if name]
    if not named:
        return AbsentError(
            f"There is no {noun} named {key!r}: no names were found. Give numbers, from 1 to {len(names)}."
        )
    close = get_close_matches(key, named, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return AbsentError(f"There is no {noun} named {key!r}. The {noun}s are {listed(named)}.{hint}")


def _typed(name: str) -> Key:
    """Under an ASCII locale, the UTF-8 of a command line arrives as escapes."""
    if spelt := _SPELT_OUT.fullmatch(name.strip()):
        return _Name(spelt[2]) if spelt[1] == "name" else int(spelt[2])
    try:
        return name.encode(errors="surrogateescape").decode().strip()
    except UnicodeError:
        return name.strip()
