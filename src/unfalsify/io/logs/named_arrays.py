"""Logs held as named arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.caution import caution
from ...errors import InputError
from ..modelica import STORAGE, result_signals
from ..text import listed
from ..unread import Unreadable
from .request import Column, Key, Log, ReadOptions, is_number, matches, position, unknown
from .subscripts import has_subscripts, indices, split_subscripts

_FEWEST_SAMPLES_ACROSS = 10  # a matrix that is wider than tall, and at least this wide, has time along its rows


def read_signals(variables: dict[str, Any], options: ReadOptions, is_ordered: bool) -> Log:
    """The wanted columns. Numbers count variables only if their order is one that people see, as in a record array."""
    asks_storage = any(str(key).partition("(")[0] in STORAGE for key in options.keys)
    if simulated := {} if asks_storage else result_signals(variables):
        variables, options = simulated, replace(options, time=options.time or [next(iter(simulated))])
    if is_ordered and len(variables) > 1:
        names = list(variables)
        u, y, t = (
            [key if has_subscripts(str(key)) else names[position(key, names)] for key in keys] for keys in options.roles
        )
        options = replace(options, inputs=u, outputs=y, time=t)
    inputs, outputs, time = ([column for key in keys for column in _columns(key, variables)] for keys in options.roles)
    return Log(inputs, outputs, time, stated_sample_time(variables), bool(simulated))


def _columns(key: Key, variables: dict[str, Any]) -> list[Column]:
    if isinstance(key, int) or (is_number(key) and key not in variables):
        columns = _numbered_columns(variables)
        return [columns[position(key, [""] * len(columns))]]
    if has_subscripts(key) and not _fitting(key, variables):
        name, subscripts = split_subscripts(key)
        name = _variable(name, variables)
        return _subscripted(key, name, _real(name, variables[name]), subscripts)
    name = _variable(key, variables)
    return split(name, variables[name])


def _fitting(key: str, variables: dict[str, Any]) -> list[str]:
    names = list(variables)
    return [names[i] for i in matches(key, names) or matches(key, [name.rpartition(".")[2] for name in names])]


def _variable(key: str, variables: dict[str, Any]) -> str:
    found = [key] if key in variables else _fitting(key, variables)
    if len(found) > 1:
        raise InputError(f"{key!r} fits the variables {listed(found)}. Give the whole name.")
    if found:
        return found[0]
    if list(variables) == [""]:
        raise InputError(f"Its array has no names, so there is no {key!r}. Give column numbers, from 1.")
    objects = {name: value for name, value in variables.items() if isinstance(value, Unreadable)}
    if owner := next((name for name in objects if key.startswith((f"{name}.", f"{name}{{"))), None):
        raise InputError(f"{owner!r} {objects[owner].reason}")
    notes = [f" {name!r} {value.reason}" for name, value in objects.items()]
    raise InputError(f"{unknown(key, list(variables), 'variable')}{''.join(notes[:1])}")


def _subscripted(key: str, name: str, array: Any, subscripts: list[str]) -> list[Column]:
    """What MATLAB would give, except that y(2) and y(:,2) are signal 2 whichever way time runs."""
    is_vector = np.squeeze(array).ndim == 1
    if subscripts[:-1] in ([], [":"]) and subscripts[-1].isdecimal() and np.squeeze(array).ndim < 3:
        columns = split(name, array)
        if len(subscripts) == array.ndim == 2 and _time_runs_across(array) and len(array) >= _FEWEST_SAMPLES_ACROSS:
            caution(
                f"Time runs along the rows of {name}, so {key} is taken as its row. For a column, write 1:end for :."
            )
        return [columns[position(int(subscripts[-1]), [""] * len(columns))]]
    if len(subscripts) == 1 and not is_vector and subscripts != [":"]:
        columns = split(name, array)
        return [columns[index] for index in indices(subscripts[0], len(columns), key)]
    if is_vector and (len(subscripts) == 1 or array.ndim == 1):  # NumPy's vectors are neither rows nor columns
        array = array.reshape({1: (-1,), 2: (1, -1) if subscripts[0] == "1" else (-1, 1)}.get(len(subscripts), -1))
    if len(subscripts) != array.ndim:
        raise InputError(f"{key!r} needs one index for each axis of the shape {array.shape}.")
    chosen = [indices(subscript, length, key) for subscript, length in zip(subscripts, array.shape, strict=True)]
    is_wide = array.ndim == 2 and _time_runs_across(array)
    if array.ndim == 2 and len(chosen[is_wide]) == array.shape[is_wide]:
        columns = split(name, array)
        return [columns[index] for index in chosen[not is_wide]]
    part = array[np.ix_(*map(np.asarray, chosen))]
    if array.ndim == 2 and min(part.shape) > 1:
        return _as_columns(key, part.T if is_wide else part)
    return split(key, part)


def _numbered_columns(variables: dict[str, Any]) -> list[Column]:
    """Numbers count the columns of the only array, since the order of several is not one that people see."""
    arrays = {name: value for name, value in variables.items() if isinstance(value, Unreadable) or value.size > 1}
    if len(arrays) != 1:
        raise InputError(f"It holds the variables {listed(list(variables))}. Give names, or y(2) for column 2 of y.")
    return split(*arrays.popitem())


def split(name: str, value: Any) -> list[Column]:
    """The signals in a variable."""
    matrix = np.squeeze(_real(name, value))
    if matrix.ndim > 2:
        example = f"{name}(:,:{',1' * (value.ndim - 2)})"
        raise InputError(
            f"{_label(name)} has the shape {value.shape}, but a record is a matrix of samples and signals. Name one "
            f"slice, as in {example}, or save each record to a file of its own."
        )
    if matrix.ndim == 0:
        raise InputError(f"{_label(name)} is a single value, and a signal needs at least 2 samples.")
    return _as_columns(name, matrix[:, None] if matrix.ndim == 1 else matrix.T if _time_runs_across(matrix) else matrix)


def _label(name: str) -> str:
    return repr(name) if name else "Its array"


def _real(name: str, value: Any) -> Any:
    if isinstance(value, Unreadable):
        raise InputError(f"{_label(name)} {value.reason}")
    if value.dtype.kind not in "biufMmUS" or value.size == 0:
        raise InputError(
            f"{_label(name)} must be an array of real numbers, but it is {value.dtype} of shape {value.shape}."
        )
    return value


def _time_runs_across(matrix: Any) -> bool:
    return matrix.shape[1] > 1 == len(matrix) or matrix.shape[1] >= max(len(matrix) + 1, _FEWEST_SAMPLES_ACROSS)


def _as_columns(name: str, matrix: Any) -> list[Column]:
    if matrix.dtype.kind == "S":
        matrix = np.char.decode(matrix, "latin-1")
    count = matrix.shape[1]
    names = [f"{name}({number})" if name and count > 1 else name or None for number in range(1, count + 1)]
    columns = matrix.T.tolist() if matrix.dtype.kind == "U" else matrix.T
    return [Column(cells, range(1, len(matrix) + 1), i + 1, names[i]) for i, cells in enumerate(columns)]


def stated_sample_time(variables: dict[str, Any]) -> float | None:
    scalars = (variables.get(name) for name in ("dt", "Ts"))
    stated = {float(s.item()) for s in scalars if isinstance(s, np.ndarray) and s.size == 1 and s.dtype.kind in "iuf"}
    return stated.pop() if len(stated) == 1 and 0 < min(stated) < np.inf else None
