"""What a cell holds, and the ways in which people write numbers."""

import re
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from math import nan
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..text import quoted, readings, tidy
from .request import Cell, Column
from .stamps import looks_like_stamp


class Kind(Enum):
    EMPTY = "empty"
    MISSING = "missing"
    NUMBER = "number"
    STAMP = "stamp"  # a date or a time of day
    WORD = "word"


_NAMED = {"true": 1.0, "false": 0.0} | {word: float(word) for word in ("inf", "+inf", "-inf", "infinity", "-infinity")}
_MISSING = {"nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"}
_ABSENT = _MISSING | {""}
_HAS_MARK = re.compile(r"[.,\uff0c\uff0e]")


def kind(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return Kind.NUMBER
    if not (text := tidy(cell)):
        return Kind.EMPTY
    if text in _MISSING:
        return Kind.MISSING
    if text in _NAMED or readings(text):
        return Kind.NUMBER
    return Kind.STAMP if looks_like_stamp(text) else Kind.WORD


def shown_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    found = (readings(tidy(cell)) for cell in cells if isinstance(cell, str))
    return {mark for values in found if len(values) == 1 for mark in values}


def numbers(column: Column, decimal: str | None) -> Array:
    """The column as floats, with NaN where a value is missing.

    The decimal mark is `decimal` if given, else the one that the column shows, else the file's usual one.
    """
    cells = column.cells
    if isinstance(cells, np.ndarray):
        return cells.astype(float)
    marked = (cell for cell in cells if isinstance(cell, str) and not cell.isdecimal())
    shown = next((mark for cell in filter(_HAS_MARK.search, marked) for mark in shown_marks([cell])), None)
    mark = decimal or shown or column.usual_mark
    if (values := _plain_numbers(cells, mark)) is not None:
        return values
    # Among 20.5 and 20.25, a lone 20,125 is more likely a slip than twenty thousand.
    groups = bool(decimal or not shown) or any(isinstance(cell, str) and "." in cell and "," in cell for cell in cells)
    return np.array([_number(column, index, cell, mark, groups) for index, cell in enumerate(cells)])


def _plain_numbers(cells: list[Any], mark: str | None) -> Array | None:
    """Convert in bulk, if every cell is text that holds a number without grouping, a missing value or nothing."""
    with suppress(TypeError, ValueError):
        text = "".join(cells)
        if "_" in text or not text.isascii():  # float() takes more than people mean as numbers
            return None
        if any(other in text for other in ".," if other != mark):
            return None
        if mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return np.array(cells, dtype=float)
        return np.array([nan if cell.strip().lower() in _ABSENT else float(cell) for cell in cells])
    return None


def _number(column: Column, index: int, cell: Cell, mark: str | None, groups: bool) -> float:
    if not isinstance(cell, str):
        return cell
    text = tidy(cell)
    if text in _ABSENT:
        return nan
    if text in _NAMED:
        return _NAMED[text]
    values = readings(text)
    is_certain = len(set(values.values())) == 1
    if mark in values and (is_certain or groups or mark in text):
        return values[mark]
    if not values:
        complaint = "which is not a number. Correct it, or leave it empty if it is an output that was not measured."
    elif not is_certain:
        complaint = f"which may be {values['.']:g} or {values[',']:g}. Set the decimal option to its decimal mark."
    elif mark:
        complaint = f"but the decimal mark of this column is {mark!r}. Write all its numbers in one way."
    else:
        return values.popitem()[1]
    raise column.refusal(index, f"holds {quoted(cell)}, {complaint}")
