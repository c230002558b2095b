"""The columns that a reader of logs is asked for, how their names are matched, and what it hands back."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from ...errors import InputError
from ..text import listed

Cell: TypeAlias = str | float  # text as it was typed, or a number that the file stores as one
Key: TypeAlias = str | int  # a column's name, or its number from 1
_UNIT = re.compile(r"\s*(?:\((?!\d+\))[^()]*\)|\[(?!\d+\])[^\[\]]*\]|\{[^{}]*\}|\s/\s.*)\s*$")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")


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

    @property
    def roles(self) -> tuple[list[Key], list[Key], list[Key]]:
        return self.inputs, self.outputs, self.time

    @property
    def keys(self) -> list[Key]:
        return [*self.inputs, *self.outputs, *self.time]

    @property
    def names(self) -> list[str]:
        return [key for key in self.keys if isinstance(key, str) and not key.isdecimal()]


@dataclass(frozen=True)
class Column:
    """One column's cells, and what it takes to say where each stands in the file."""

    cells: list[Cell] | NDArray[Any]
    rows: Sequence[int]
    number: int
    name: str | None
    usual_mark: str | None = "."  # the decimal mark that the file's other numbers show
    sheet: str | None = None

    @property
    def label(self) -> str:
        return f"column {self.number}" + (f" ({self.name})" if self.name else "")

    def refusal(self, index: int, complaint: str) -> InputError:
        row = f"Sheet {self.sheet!r}, row" if self.sheet else "Row"
        return InputError(f"{row} {self.rows[index]}, {self.label} {complaint}")


class Log(NamedTuple):
    """The columns that were asked for, all of one length."""

    inputs: list[Column]
    outputs: list[Column]
    time: list[Column]
    dt: float | None = None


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


def matches(key: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit, under the strictest comparison that finds any."""
    comparisons: list[Callable[[str], bool]] = [
        lambda name: name == key,
        lambda name: _bare(name) == key,
        lambda name: _folded(name) == _folded(key),
        lambda name: _folded(_bare(name)) == _folded(key),
        lambda name: _folded(name) == _folded(_bare(key.lstrip("#% "))),
    ]
    for fits in comparisons:
        if found := [index for index, name in enumerate(names) if name and fits(name)]:
            return found
    return []


def position(key: Key, names: Sequence[str], noun: str = "column") -> int:
    """The index from 0 of what `key` names or counts to. `names` holds an empty string where there is no name."""
    found = matches(key, names) if isinstance(key, str) else []
    if isinstance(key, int) or (key.isdecimal() and len(key) < 10):
        index = int(key) - 1
        if 0 <= index < len(names):
            if found and index not in found:
                raise InputError(
                    f"{key} may mean {noun} number {key} or the {noun} named {key}, which is number {found[0] + 1}. "
                    f"Rename the {noun}s, or pass an integer from Python."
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


def _typed(name: str) -> str:
    """Under an ASCII locale, the UTF-8 of a command line arrives as escapes."""
    try:
        return name.encode(errors="surrogateescape").decode().strip()
    except UnicodeError:
        return name.strip()


def _bare(name: str) -> str:
    return _UNIT.sub("", unicodedata.normalize("NFKC", name)) or name


def _folded(name: str) -> str:
    return re.sub(r"[\s_\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())
