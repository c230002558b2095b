"""What every reader of logs is asked, and what it hands back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from ...errors import InputError

Cell: TypeAlias = str | float  # text as it was typed, or a number that the file stores as one
Key: TypeAlias = str | int  # a column's name, or its number from 1

_QUOTED_LENGTH = 40  # characters of a cell that a message repeats


class AbsentError(InputError):
    """The wanted columns are not there at all, so another sheet may have them."""


class Row(NamedTuple):
    number: int  # from 1, as an editor or a spreadsheet shows it
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Request:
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
    sheet: str | None = None

    @property
    def label(self) -> str:
        return f"column {self.number}" + (f" ({self.name})" if self.name else "")

    def refusal(self, index: int, complaint: str) -> InputError:
        row = f"Sheet {self.sheet!r}, row" if self.sheet else "Row"
        return InputError(f"{row} {self.rows[index]}, {self.label} {complaint}")


class Table(NamedTuple):
    """The columns that were asked for, all of one length."""

    inputs: list[Column]
    outputs: list[Column]
    time: list[Column]
    decimal: str | None = None  # the mark that the file's other numbers show
    dt: float | None = None


def quoted(cell: Any) -> str:
    text = str(cell).strip()
    return repr(text if len(text) <= _QUOTED_LENGTH else text[:_QUOTED_LENGTH] + "...")
