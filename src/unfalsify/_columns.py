"""Signals as other toolboxes hold them, turned into columns. pandas and python-control are never imported."""

from typing import Any, NamedTuple

import numpy as np

from ._indexes import index_step
from .errors import InputError


class Signals(NamedTuple):
    """Values with time down the rows, and whatever labels came with them."""

    values: Any
    names: tuple[str, ...] | None = None
    stamps: Any = None  # a pandas index


def is_table(value: Any) -> bool:
    """Whether it is a pandas frame or series."""
    return hasattr(value, "iloc") and hasattr(value, "to_numpy")


def columns(value: Any, name: str) -> Signals:
    if is_table(value):
        return _from_table(value, name)
    if hasattr(value, "signal_labels") and isinstance(value, np.ndarray):
        return Signals(_from_named_signal(value, name))
    return Signals(value)


def indexed_sample_time(u: Signals, y: Signals) -> float | None:
    """Check that the rows of pandas objects line up and are evenly spaced. Dates and durations give seconds."""
    if u.stamps is not None and y.stamps is not None and not u.stamps.equals(y.stamps):
        raise InputError(
            "u and y must have the same index, but theirs differ. Align them, or pass u.to_numpy() and y.to_numpy() "
            "if row k of each is the same sample."
        )
    index = u.stamps if y.stamps is None else y.stamps
    step, in_seconds = (None, False) if index is None else index_step(index)
    return step if in_seconds else None


def _from_table(table: Any, name: str) -> Signals:
    labels, types = (list(table.columns), list(table.dtypes)) if table.ndim == 2 else ([table.name], [table.dtype])
    for label, dtype in zip(labels, types, strict=True):
        if dtype.kind not in "biufO":
            raise InputError(f"{name} must hold real numbers, but its column {label!r} holds {dtype}. Leave it out.")
    try:
        values = np.asarray(table.astype(float), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}. Use NaN for a missing output.") from error
    named = all(isinstance(label, str) for label in labels)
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
