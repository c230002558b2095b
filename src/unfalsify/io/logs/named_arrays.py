"""Logs held as named arrays."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..text import listed
from ..variables import Unreadable
from .request import Column, Key, Log, ReadOptions, matches, position, unknown

_PART = re.compile(r"(.+)\((?::,\s*)?(\d+)\)")  # y(2), or y(:,2) as in MATLAB
_FEWEST_SAMPLES_ACROSS = 10  # a matrix that is wider than tall, and at least this wide, has time along its rows


def read_signals(variables: dict[str, Any], options: ReadOptions, is_ordered: bool) -> Log:
    """The wanted columns. Numbers count variables only if their order is one that people see, as in a record array."""
    if is_ordered and len(variables) > 1:
        names = list(variables)
        u, y, t = ([names[position(key, names)] for key in keys] for keys in options.roles)
        options = replace(options, inputs=[*u], outputs=[*y], time=[*t])
    inputs, outputs, time = ([column for key in keys for column in _columns(key, variables)] for keys in options.roles)
    for column in [*inputs, *outputs, *time]:
        if len(column.cells) != len(outputs[0].cells):
            raise InputError(
                f"{column.name} has {len(column.cells)} samples, but {outputs[0].name} has {len(outputs[0].cells)}. "
                "Cut them to the same samples."
            )
    return Log(inputs, outputs, time, dt=_stated_sample_time(variables))


def _columns(key: Key, variables: dict[str, Any]) -> list[Column]:
    if isinstance(key, int) or (key.isdecimal() and key not in variables):
        columns = _numbered_columns(variables)
        return [columns[position(key, [""] * len(columns))]]
    if key not in variables and (part := _PART.fullmatch(key)):
        columns = _columns(part[1], variables)
        return [columns[position(int(part[2]), [""] * len(columns))]]
    names = list(variables)
    found = matches(key, names) or matches(key, [name.rpartition(".")[2] for name in names])
    if len(found) > 1:
        raise InputError(f"{key!r} fits the variables {listed([names[i] for i in found])}. Give the whole name.")
    if found:
        return _split(names[found[0]], variables[names[found[0]]])
    error = unknown(key, names, "variable")
    if names == [""]:
        raise InputError(f"Its array has no names, so there is no {key!r}. Give column numbers, from 1.")
    notes = [f" {name!r} {value.reason}" for name, value in variables.items() if isinstance(value, Unreadable)]
    raise InputError(f"{error}{''.join(notes[:1])}")


def _numbered_columns(variables: dict[str, Any]) -> list[Column]:
    """Numbers count the columns of the only array, since the order of several is not one that people see."""
    arrays = {name: value for name, value in variables.items() if isinstance(value, Unreadable) or value.size > 1}
    if len(arrays) != 1:
        raise InputError(f"It holds the variables {listed(list(variables))}. Give names, or y(2) for column 2 of y.")
    return _split(*arrays.popitem())


def _split(name: str, value: Any) -> list[Column]:
    label = repr(name) if name else "Its array"
    if isinstance(value, Unreadable):
        raise InputError(f"{label} {value.reason}")
    matrix = np.squeeze(value)
    if matrix.dtype.kind not in "biufMmUS" or matrix.ndim not in (1, 2) or matrix.size == 0:
        raise InputError(
            f"{label} must be a vector or matrix of real numbers, but it is {value.dtype} of shape {value.shape}."
        )
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    elif matrix.shape[1] >= max(len(matrix) + 1, _FEWEST_SAMPLES_ACROSS):
        matrix = matrix.T
    if matrix.dtype.kind == "S":
        matrix = np.char.decode(matrix, "latin-1")
    count = matrix.shape[1]
    names = [f"{name}({number})" if name and count > 1 else name or None for number in range(1, count + 1)]
    columns = matrix.T.tolist() if matrix.dtype.kind == "U" else matrix.T
    return [Column(cells, range(1, len(matrix) + 1), i + 1, names[i]) for i, cells in enumerate(columns)]


def _stated_sample_time(variables: dict[str, Any]) -> float | None:
    scalars = (variables.get(name) for name in ("dt", "Ts"))
    stated = {float(s.item()) for s in scalars if isinstance(s, np.ndarray) and s.size == 1 and s.dtype.kind in "iuf"}
    return stated.pop() if len(stated) == 1 and 0 < min(stated) < np.inf else None
