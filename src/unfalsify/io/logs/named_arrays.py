"""Logs held as named arrays, or as channels that have their own times."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.caution import caution
from ...alignment.names import has_subscripts
from ...errors import InputError
from ..deferred import Variable
from ..modelica import STORAGE, result_signals
from ..text import as_text, listed
from ..unread import Unreadable
from .request import Column, Key, Log, ReadOptions, is_number, matches, position, unknown
from .subscripts import indices, split_subscripts

_FEWEST_SAMPLES_ACROSS = 10  # a matrix that is wider than tall, and at least this wide, has time along its rows


class NamedArrays:
    """The variables of a file as signals. `is_ordered` says that their order is one that people see."""

    def __init__(self, variables: dict[str, Variable], is_ordered: bool = False) -> None:
        self.variables, self.names = variables, list(variables)
        labels = Counter(variable.label for variable in variables.values())
        # A channel goes by its own name, unless another group has that too.
        self.shown = {
            name: one.label if one.label and labels[one.label] == 1 and one.label not in variables else name
            for name, one in variables.items()
        }
        self.is_ordered = (is_ordered and len(variables) > 1) or (bool(variables) and "" not in labels)

    def columns(self, key: Key) -> list[Column]:
        """Numbers count variables if they are ordered, and otherwise the columns of the only array."""
        if self.is_ordered and is_number(key):
            return self.whole(self.names[position(key, list(self.shown.values()))])
        if isinstance(key, int) or (is_number(key) and key not in self.variables):
            columns = self.whole(self._only_array())
            return [columns[position(key, [""] * len(columns))]]
        if not has_subscripts(key) or key.endswith("}") or self.fitting(key):
            return self.whole(self._name(key))
        name, subscripts = split_subscripts(key)
        name = self._name(name)
        shown, variable = self.shown[name], self.variables[name]
        columns = _subscripted(key, shown, _real(shown, variable.value), subscripts)
        clock = self._clock(name)
        if clock and len(clock.cells) != len(columns[0].cells):
            clock = replace(
                _subscripted(key, shown, clock.cells, subscripts)[0], name=clock.name, stated_unit=clock.unit
            )
        return self._described(name, columns, clock)

    def whole(self, name: str) -> list[Column]:
        return self._described(name, split(self.shown[name], self.variables[name].value), self._clock(name))

    def fitting(self, key: str) -> list[str]:
        """The names that it fits: whole, or as a channel's own, or as an ending such as `y` of `log.y`."""
        if key in self.variables:
            return [key]
        labels = [variable.label for variable in self.variables.values()]
        path = key.strip("/").replace("/", ".")
        endings = [".".join(name.split(".")[-1 - path.count(".") :]) for name in self.names]
        ways = ((key, self.names), (key, labels), (path, self.names), (path, endings))
        found = next(filter(None, (matches(*way) for way in ways)), [])
        # Several links to one variable are no rivals.
        return list({self.variables[self.names[i]]: self.names[i] for i in reversed(found)}.values())[::-1]

    def unit(self, name: str) -> str:
        """A struct of `Data` may have a field `Unit`, as dSPACE writes it."""
        stem, _, field = name.rpartition(".")
        if self.variables[name].unit or field.lower() not in ("data", "value", "values"):
            return self.variables[name].unit
        beside = (self.variables.get(f"{stem}.{word}".lstrip(".")) for word in ("Unit", "Units", "unit", "units"))
        return next((as_text(unit.value).strip() for unit in beside if unit and unit.size == 1), "")

    def stated_sample_time(self) -> float | None:
        scalars = (one.value for name in ("dt", "Ts") if (one := self.variables.get(name)) and one.size == 1)
        stated = {float(s.item()) for s in scalars if isinstance(s, np.ndarray) and s.dtype.kind in "iuf"}
        return stated.pop() if len(stated) == 1 and 0 < min(stated) < np.inf else None

    def _described(self, name: str, columns: list[Column], clock: Column | None) -> list[Column]:
        if clock and len(clock.cells) != len(columns[0].cells):
            raise InputError(f"{name!r} has {len(columns[0].cells)} samples, but {len(clock.cells)} times.")
        if self.is_ordered and len(columns) == 1:
            columns = [replace(columns[0], number=self.names.index(name) + 1)]
            clock = clock and replace(clock, number=columns[0].number)
        return [replace(column, stated_unit=self.unit(name), clock=clock) for column in columns]

    def _clock(self, name: str) -> Column | None:
        if not (clock := self.variables[name].clock):
            return None
        times = _real(f"{clock.label} of {self.shown[name]}", clock.value)
        return Column(
            times, range(1, len(times) + 1), 1, f"{clock.label} of {self.shown[name]}", stated_unit=clock.unit
        )

    def _name(self, key: str) -> str:
        if len(found := self.fitting(key)) > 1:
            raise InputError(f"{key!r} fits the variables {listed(found)}. Give the whole name.")
        if found:
            return found[0]
        if self.names == [""]:
            raise InputError(f"Its array has no names, so there is no {key!r}. Give column numbers, from 1.")
        path = key.strip("/").replace("/", ".")
        owners = [name for name in self.names if path.startswith((f"{name}.", f"{name}{{"))]
        others = [name for name, variable in self.variables.items() if variable.refusal]
        for name in [*owners, *others]:
            if isinstance(value := self.variables[name].value, Unreadable):
                absent = "" if name in owners else f"{unknown(key, list(self.shown.values()), 'variable')} "
                raise InputError(f"{absent}{name!r} {value.reason}")
        raise unknown(key, list(self.shown.values()), "variable")

    def _only_array(self) -> str:
        arrays = {variable: name for name, variable in reversed(self.variables.items()) if variable.size > 1}
        if len(arrays) != 1:
            raise InputError(f"It holds the variables {listed(self.names)}. Give names, or y(2) for column 2 of y.")
        return arrays.popitem()[1]


def read_signals(variables: dict[str, Variable], options: ReadOptions, is_ordered: bool) -> Log:
    """The wanted columns."""
    asks_storage = any(str(key).partition("(")[0] in STORAGE for key in options.keys)
    if simulated := {} if asks_storage else result_signals(variables):
        variables, options = simulated, replace(options, time=options.time or [next(iter(simulated))])
    arrays = NamedArrays(variables, is_ordered)
    inputs, outputs = ([column for key in keys for column in arrays.columns(key)] for keys in options.roles[:2])
    own_names = ["time", *{variable.clock.label for variable in variables.values() if variable.clock}]
    timed = [column.clock for column in inputs + outputs if column.clock]
    if timed and all(matches(str(key), own_names) and not arrays.fitting(str(key)) for key in options.time):
        return Log([_timed(column, timed) for column in inputs], [_timed(column, timed) for column in outputs], [])
    time = [column for key in options.time for column in arrays.columns(key)]
    inputs, outputs, time = ([replace(column, clock=None) for column in role] for role in (inputs, outputs, time))
    return Log(inputs, outputs, time, arrays.stated_sample_time(), bool(simulated))


def _timed(column: Column, clocks: list[Column]) -> Column:
    """A channel with no times of its own shares those of one that is as long."""
    clock = column.clock or next((clock for clock in clocks if len(clock.cells) == len(column.cells)), None)
    if not clock:
        raise InputError(
            f"{column.name} has no times, and its {len(column.cells)} samples are not those of the {clocks[0].name}. "
            "Give one time for each signal, and set the resample option."
        )
    if clock.unit != clocks[0].unit:
        raise InputError(f"The {clock.name} is in {clock.unit}, but the {clocks[0].name} is in {clocks[0].unit}.")
    return replace(column, clock=clock)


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
        matrix = np.vectorize(as_text, otypes=[str])(matrix)
    count = matrix.shape[1]
    names = [f"{name}({number})" if name and count > 1 else name or None for number in range(1, count + 1)]
    columns = matrix.T.tolist() if matrix.dtype.kind == "U" else matrix.T
    return [Column(cells, range(1, len(matrix) + 1), i + 1, names[i]) for i, cells in enumerate(columns)]
