"""Numbers and arrays as standard JSON, which has no infinity and no NaN.

An infinity is the string "Infinity" or "-Infinity", and NaN is null. An array is nested lists, row by row. An empty
matrix, whose shape nested lists would lose, is {"shape": [rows, columns]}.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, Indices

_ENTRIES_AT_ONCE = 1 << 16
_INFINITY = re.compile("-?Infinity")


def pieces(value: Any, indent: str = "") -> Iterator[str]:
    """The text of a tree of dicts, lists, arrays and scalars, in ASCII. A long array is never held whole as text."""
    if isinstance(value, np.ndarray) and value.ndim:
        yield from _array_pieces(value)
    elif isinstance(value, dict) and value:
        for position, (name, entry) in enumerate(value.items()):
            yield f"{',' if position else '{'}\n{indent}  {json.dumps(name)}: "
            yield from pieces(entry, indent + "  ")
        yield f"\n{indent}}}"
    elif isinstance(value, list | tuple):
        yield "["
        for position, entry in enumerate(value):
            yield ", " if position else ""
            yield from pieces(entry, indent)
        yield "]"
    elif isinstance(value, float | np.generic | np.ndarray) and not isinstance(value, str):
        yield _numbers(np.asarray(value))
    else:
        yield json.dumps(value)


def read_array(stored: Any) -> Array:
    if isinstance(stored, dict):
        if 0 not in stored["shape"]:
            raise ValueError("an array has a shape but no values")
        return np.empty(stored["shape"])
    return np.array(stored, dtype=float)


def read_indices(stored: Any) -> Indices:
    indices = np.array(stored)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind != "i"):
        raise ValueError("a list of steps holds something other than whole numbers")
    return indices.astype(np.intp)


def _array_pieces(array: Any) -> Iterator[str]:
    if array.size == 0:
        yield json.dumps({"shape": array.shape} if array.ndim > 1 else [])
        return
    rows = max(_ENTRIES_AT_ONCE // array[0].size, 1)
    for start in range(0, len(array), rows):
        yield ("," if start else "[") + _numbers(array[start : start + rows])[1:-1]
    yield "]"


def _numbers(array: Any) -> str:
    text = json.dumps(array.tolist(), separators=(",", ":"))
    return text if np.isfinite(array).all() else _INFINITY.sub(r'"\g<0>"', text).replace("NaN", "null")
