"""Numbers and arrays as standard JSON, which has no infinity and no NaN.

An infinity is the string "Infinity" or "-Infinity", and NaN is null. An array is nested lists, row by row. A long
array of floats is packed, as {"shape": [...], "base64": "..."} of little-endian doubles in the same order, since
decimal digits are slow to write and to read. So is an empty one, whose shape nested lists would lose.
"""

import base64
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._util.arrays import Array, Indices

_MOST_IN_DIGITS = 100_000  # entries of an array
_ROWS_AT_ONCE = 3 << 14  # a multiple of 3, so that pieces of base64 join without padding
_PACKED = "<f8"
_INFINITY = re.compile("-?Infinity")


def pieces(value: Any, indent: str = "") -> Iterator[str]:
    """The text of a tree of dicts, lists, arrays and scalars, in ASCII. A long array is never held whole as text."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and not 0 < value.size <= _MOST_IN_DIGITS:
        yield from _packed(value)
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
        content = base64.b64decode(stored["base64"], validate=True)
        return np.frombuffer(content, _PACKED).reshape(stored["shape"]).astype(float)
    return np.array(stored, dtype=float)


def read_indices(stored: Any) -> Indices:
    indices = np.array(stored)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind != "i"):
        raise ValueError("a list of steps holds something other than whole numbers")
    return indices.astype(np.intp)


def _packed(array: Any) -> Iterator[str]:
    yield f'{{"shape": {list(array.shape)}, "base64": "'
    for start in range(0, len(array), _ROWS_AT_ONCE):
        yield base64.b64encode(array[start : start + _ROWS_AT_ONCE].astype(_PACKED).tobytes()).decode()
    yield '"}'


def _numbers(array: Any) -> str:
    text = json.dumps(array.tolist(), separators=(",", ":"))
    return text if np.isfinite(array).all() else _INFINITY.sub(r'"\g<0>"', text).replace("NaN", "null")
