"""Signals as other toolboxes hold them, turned into columns. pandas and python-control are never imported."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ._indexes import index_stamps, index_step
from ._util.arrays import real_array
from .errors import InputError

Picker = Callable[[tuple[str, ...]], list[int] | None]


class Signals(NamedTuple):
    """Values with time down the rows, and whatever labels came with them."""

    values: Any
    names: tuple[str, ...] | None = None
    row_labels: Any = None  # a pandas index

    def stamps(self) -> Any:
        return None if self.row_labels is None else index_stamps(self.row_labels)


def is_table(value: Any) -> bool:
    """Whether it is a pandas frame or series."""
    return hasattr(value, "iloc") and hasattr(value, "to_numpy")


def is_named_series(value: Any) -> bool:
    """Whether it is a series with words for labels, as a row of a frame is."""
    return is_table(value) and value.ndim == 1 and all(isinstance(label, str) for label in value.index)


def columns(value: Any, name: str, pick: Picker | None = None) -> Signals:
    """`pick` gives the places of the wanted ones among a table's names."""
    if type(value) is np.ndarray and value.dtype.names is None:
        return Signals(value)
    if isinstance(value, list | tuple):
        return _from_rows(value, name, pick)
    if is_table(value):
        return _from_table(value, name, pick)
    if hasattr(value, "signal_labels") and isinstance(value, np.ndarray):
        return Signals(_from_named_signal(value, name))
    if (names := _field_names(value)) is not None:
        return _from_fields(value, names, name, pick)
    return Signals(value)


def indexed_sample_time(u: Signals, y: Signals) -> float | None:
    """Check that the rows of pandas objects line up and are evenly spaced. Dates and durations give seconds."""
    if u.row_labels is not None and y.row_labels is not None and not u.row_labels.equals(y.row_labels):
        raise InputError(
            "u and y must have the same index, but theirs differ. Align them, or pass u.to_numpy() and y.to_numpy() "
            "if row k of each is the same sample."
        )
    index = u.row_labels if y.row_labels is None else y.row_labels
    step, in_seconds = (None, False) if index is None else index_step(index)
    return step if in_seconds else None


def _from_rows(rows: Any, name: str, pick: Picker | None) -> Signals:
    """NumPy would drop the masks and the names that the rows of a list have."""
    kinds = set(map(type, rows))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        return Signals([np.ma.filled(row.astype(float), np.nan) if np.ma.isMaskedArray(row) else row for row in rows])
    if len(kinds) == 1 and all(map(is_named_series, rows)):
        frame = sys.modules["pandas"].DataFrame(list(rows))
        return _from_table(frame.reset_index(drop=True), name, pick)
    return Signals(rows)


def _field_names(value: Any) -> tuple[str, ...] | None:
    """Of a dict, a record array, or a table of Polars or Arrow."""
    names = list(value) if isinstance(value, Mapping) else getattr(getattr(value, "dtype", None), "names", None)
    names = names or getattr(value, "column_names", None) or getattr(value, "columns", None)
    if isinstance(names, list | tuple) and names and all(isinstance(label, str) for label in names):
        return tuple(names)
    return None


def _from_fields(value: Any, names: tuple[str, ...], name: str, pick: Picker | None) -> Signals:
    if pick and (order := pick(names)):
        names = tuple(names[place] for place in order)
    parts = [real_array(value[label], f"{name}[{label!r}]", allow_nan=True) for label in names]
    if len(shapes := {part.shape for part in parts}) > 1 or parts[0].ndim > 1:
        raise InputError(f"{name} must hold one column of one length a name, but their shapes are {sorted(shapes)}.")
    return Signals(np.column_stack(parts), names)


def _from_table(table: Any, name: str, pick: Picker | None) -> Signals:
    named = all(isinstance(label, str) for label in (table.columns if table.ndim == 2 else [table.name]))
    if pick and named and table.ndim == 2 and (order := pick(tuple(table.columns))):
        table = table.iloc[:, order]
    labels, types = (list(table.columns), list(table.dtypes)) if table.ndim == 2 else ([table.name], [table.dtype])
    for label, dtype in zip(labels, types, strict=True):
        if dtype.kind not in "biufO":
            raise InputError(f"{name} must hold real numbers, but its column {label!r} holds {dtype}. Leave it out.")
    try:
        values = np.asarray(table.astype(float), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}. Use NaN for a missing output.") from error
    return Signals(values, tuple(labels) if named else None, table.index)


def _from_named_signal(signal: Any, name: str) -> Any:
    """python-control puts time last. Its labels outlive transposing and indexing, so only their count is of use."""
    values, count = np.asarray(signal), len(signal.signal_labels or ())
    if values.ndim != 2 or values.shape[0] > count:
        return values
    if values.shape[1] > count:
        return values.T
    raise InputError(
        f"{name} is a python-control signal of shape {values.shape}, which does not show where time runs. Pass the "
        f"whole response as the data, or np.asarray({name}) with time down the rows."
    )
