"""Samples of u or of y alone, as checked rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._columns import Signals, columns
from .._util.arrays import Array, real_array
from .._util.caution import caution
from ..data import Data
from ..errors import InputError
from .clocks import End, follows, in_seconds, jumps, own_step, shown, stamps_of
from .labels import Labels, Noun, Placement, Side, placement, references_of, slack_of, step_doubts, warn
from .sources import is_row


class Rows(NamedTuple):
    """Values in the order and the units that are wanted, with their stamps and how they were placed, if known."""

    values: Array
    stamps: Any = None
    placed: Placement | None = None


def placed_rows(values: Any, noun: Noun, owner: str, references: Sequence[Labels], width: int | None = None) -> Rows:
    """In the shape that they came in. Nothing is warned of yet."""
    name = "u" if noun == "input" else "y"
    if isinstance(values, Data):
        table = Signals(getattr(values, name), getattr(values, f"{noun}_names"))
        units, stamps = getattr(values, f"{noun}_units"), stamps_of(values)
    elif type(values) is np.ndarray and values.dtype.names is None:
        return Rows(real_array(values, name, allow_nan=noun == "output"))
    else:
        values = values.to_frame().T if is_row(values, references, width) else values
        table, units = columns(values, name, _picker(noun, references)), None
        stamps = table.stamps()
    array = real_array(table.values, name, allow_nan=noun == "output")
    if array.ndim == 1 and (width or 1) > 1:  # one sample, so the labels are not those of a column
        return Rows(array)
    if table.names is None and units is None:
        return Rows(array, stamps)
    placed = placement(Side(table.names, units), owner, noun, references)
    return Rows(placed.applied(array), stamps, placed)


def shaped(array: Array, name: str, width: int | None, length: int | None = None) -> Array:
    """A vector is one sample if there are several signals."""
    given = array.shape
    if array.ndim < 2:
        array = array.reshape((1, -1) if (width or 1) > 1 or length == 1 else (-1, 1))
    if array.ndim > 2 or width not in (None, array.shape[1]) or length not in (None, len(array)):
        rows = "one row a sample" if length is None else f"{length} rows, as y has,"
        raise InputError(f"{name} must have {rows} and {width or 'its'} columns, but its shape is {given}.")
    return array


def inputs_for(u: Any, references: Sequence[Labels], owner: str = "u") -> Array:
    """Inputs that start a run of their own, in the shape that they came in."""
    return _questioned(placed_rows(u, "input", owner, references), owner, references).values


def rows_after(problem: Any, values: Any, noun: Noun, owner: str | None = None, record: int = -1) -> Array:
    """The inputs or the outputs of the samples that follow a record of a problem. `Data` gives those that it holds."""
    name, before, references = "u" if noun == "input" else "y", problem._records[record], references_of(problem)
    logged, owner = getattr(before, name), owner or name
    array, stamps, _ = _questioned(placed_rows(values, noun, owner, references, logged.shape[1]), owner, references)
    array = shaped(array, name, logged.shape[1])
    if stamps is None or not len(array):
        return array
    earlier = stamps_of(before)
    end = End(earlier[0], earlier[-1], own_step(earlier), logged[-1])
    if (offsets := end.offsets(stamps)) is None or (before._stamps is None and not isinstance(values, Data)):
        return array
    both = f"{owner} starts at {shown(stamps[0])}, but the log ends at {shown(end.last)}."
    if 0 < (count := end.repeated(offsets, array)) < len(array) and follows(offsets[count], end.step):
        caution(f"{both} The rows that the log has already are left out, so the first is {shown(stamps[count])}.")
        return array[count:]
    if not follows(offsets[0], end.step):
        caution(f"{both} Its first row is taken as the sample after that. Pass an array if that is meant.")
    return array


def _questioned(rows: Rows, owner: str, references: Sequence[Labels]) -> Rows:
    if rows.placed is not None:
        warn(rows.placed.conversions, rows.placed.doubts)
    if (stamps := rows.stamps) is None or len(stamps) < 2:
        return rows
    if uneven := jumps(stamps, step := own_step(stamps)):
        before, after = map(shown, stamps[uneven[0] - 1 : uneven[0] + 1])
        caution(
            f"The time of {owner} jumps from {before} to {after}, where a step of {step:g} is usual. Its rows are "
            "taken as consecutive samples. Pass an array if that is meant."
        )
    if in_seconds(stamps):
        warn((), step_doubts(Labels(owner, dt=step, slack=slack_of(len(stamps) - 1)), references, refuses=False))
    return rows


def _picker(noun: Noun, references: Sequence[Labels]) -> Any:
    """What takes the wanted columns from a table that has others too."""
    return lambda names: placement(Side(names), "", noun, references, picks=True).order
