"""A few new samples of u or y, as checked rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ._columns import columns
from ._data_sources import signal_order
from ._util.arrays import Array, real_array
from .errors import InputError


def signal_rows(
    values: Any, name: str, names: Sequence[str] | None, width: int | None, length: int | None = None
) -> Array:
    """A vector is one sample if there are several signals. Named columns are put in the order of `names`."""
    table = columns(values, name)
    array = real_array(table.values, name, allow_nan=name == "y")
    given = array.shape
    if array.ndim < 2:
        array = array.reshape((1, -1) if (width or 1) > 1 or length == 1 else (-1, 1))
    if array.ndim > 2 or width not in (None, array.shape[1]) or length not in (None, len(array)):
        rows = "one row a sample" if length is None else f"{length} rows, as y has,"
        raise InputError(f"{name} must have {rows} and {width or 'its'} columns, but its shape is {given}.")
    order = signal_order(table.names and tuple(table.names), names)
    return array if order is None else array[:, order]
