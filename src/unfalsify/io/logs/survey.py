"""What is understood of a log, for someone who has yet to choose its columns."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._indexes import out_of_step
from ..._util.words import counted
from ...alignment.names import unit_in
from ...errors import InputError
from ..deferred import Variable
from ..modelica import result_signals
from ..variables import open_variables
from .cells import Kind, numbers
from .delimited import read_text
from .grid import read_grid
from .long_logs import LongLog, tag_column
from .named_arrays import NamedArrays
from .parquet import read_parquet
from .reader import read_options, reading_log
from .request import Column, ReadOptions, is_number, position
from .sampling import usual_step
from .tables import Table, usual_kind
from .time_units import names_time
from .timestamps import times_of
from .workbooks import read_sheets

_MOST_SIGNALS = 64  # of one variable that are listed one by one
_MOST_CHANNELS = 200  # whose values are read, since each takes a pass through its whole group


class Signal(NamedTuple):
    number: int | None
    name: str
    unit: str
    values: int | None  # how many
    holds: str


class Timing(NamedTuple):
    """The faults are rows: those at which the time has just jumped, stood still, gone back or come early."""

    label: str
    step: float
    span: float
    in_seconds: bool
    faults: dict[str, list[int]]


class Survey(NamedTuple):
    """One table: a file, or a sheet of a workbook."""

    sheet: str | None
    rows: Sequence[int] = ()
    signals: Sequence[Signal] = ()
    timings: Sequence[Timing] = ()
    increment: float | None = None  # the sample time that the file states
    notes: Sequence[str] = ()


def survey(path: str | os.PathLike[str], **arguments: Any) -> list[Survey]:
    """The arguments are those of `read_data`, but for the inputs and outputs."""
    options = read_options(**arguments)
    with reading_log(path) as source:
        if source.format in ("xlsx", "workbook"):
            return [_of_sheet(name, rows, options) for name, rows in read_sheets(source, options).items()]
        if source.format == "text":
            return [_of_table(read_text(source.content, options), options)]
        if source.format == "parquet":
            return [_of_table(read_parquet(source.content), options)]
        with open_variables(source, options.names) as variables:
            return [_of_arrays(NamedArrays(result_signals(variables) or variables, source.format == "npy"), options)]


def _of_sheet(name: str, rows: list[Any], options: ReadOptions) -> Survey:
    try:
        return _of_table(read_grid(enumerate(rows, 1), options), options)._replace(sheet=name)
    except InputError as error:
        return Survey(name, notes=[str(error)])


def _of_table(table: Table, options: ReadOptions) -> Survey:
    clock = position(options.time[0], table.names) if options.time else table.clock
    tags = position(options.tag, table.names) if options.tag else tag_column(table)
    if tags is not None and clock is not None:
        return _of_long_log(LongLog(table, options, [tags]), tags, options)
    taken = table.take(
        [index for index, held in enumerate(table.kinds) if held is not Kind.EMPTY or table.top(index)], [], []
    )
    signals = []
    for index, name in enumerate(table.names):
        number, unit = index + 1 if table.is_numbered else None, taken[index].unit if index in taken else unit_in(name)
        signals.append(
            Signal(number, name, unit, *(_content(taken[index], options) if index in taken else (0, "nothing")))
        )
    rows = max((column.rows for column in taken.values()), key=len, default=())
    if clock is None and 0 in taken and not table.names[0] and len(taken) > 1 and _rises(taken[0], options):
        clock = 0
    if clock is not None and (date := table.date_beside(clock)) is not None and ":" not in str(table.top(clock)[0]):
        taken[clock] = taken[clock].dated(taken[date])
    timings, notes = _timings([] if clock is None else [taken[clock]], options, table.increment)
    return Survey(None, rows, signals, timings, table.increment, [*table.notes, *notes])


def _rises(column: Column, options: ReadOptions) -> bool:
    with suppress(InputError):
        return bool((np.diff(numbers(column, options.decimal)) > 0).all())
    return False


def _of_long_log(log: LongLog, tags: int, options: ReadOptions) -> Survey:
    columns = [log.signal(tags, tag) for tag in log.rows[tags]]
    signals = [Signal(None, column.name or "", column.unit, *_content(column, options)) for column in columns]
    timings, notes = list[Timing](), [f"Each row is one value of a tag in {log.columns[tags].label}. Name the tags."]
    for column in columns:
        found, faults = _timings([column.clock] if column.clock else [], options, None)
        timings += [timing._replace(label=column.name or "") for timing in found]
        notes += faults
    return Survey(None, log.columns[tags].rows, signals, timings, notes=notes)


def _of_arrays(arrays: NamedArrays, options: ReadOptions) -> Survey:
    timed = [name for name, variable in arrays.variables.items() if variable.clock]
    unread = set(timed[_MOST_CHANNELS:])
    signals = [
        signal._replace(number=number) if arrays.is_ordered else signal
        for number, name in enumerate(arrays.names, 1)
        for signal in _variable(arrays, name, name not in unread, options)
    ]
    increment, timings, notes = arrays.stated_sample_time(), list[Timing](), list[str]()
    for label, clock in _clocks(arrays, timed, options):
        found, faults = _timings([clock], options, increment)
        timings += [timing._replace(label=label) for timing in found]
        notes += faults
    notes += [f"The values of the first {_MOST_CHANNELS} channels were read."] * bool(unread)
    return Survey(None, (), signals, timings, increment, notes)


def _clocks(arrays: NamedArrays, timed: list[str], options: ReadOptions) -> Iterator[tuple[str, Column]]:
    """The given one, or those that channels have, or else the first variable that is named like a time."""
    if options.time and (not timed or is_number(options.time[0]) or arrays.fitting(str(options.time[0]))):
        clock = arrays.columns(options.time[0])[0]
        yield clock.name or clock.label, clock
        return
    sharing = defaultdict[Variable | None, list[str]](list)
    for name in timed:
        sharing[arrays.variables[name].clock].append(name)
    for first, *others in sharing.values():
        with suppress(InputError):
            if own := arrays.whole(first)[0].clock:
                yield arrays.shown[first] + f" and {counted(len(others), 'other channel')}" * bool(others), own
    for name in [] if timed else arrays.names:
        with suppress(InputError):
            variable = arrays.variables[name]
            is_dated = variable.size > 1 and getattr(variable.value, "dtype", np.dtype(int)).kind in "Mm"
            if (is_dated or names_time(name.rpartition(".")[2])) and len(found := arrays.whole(name)) == 1:
                yield arrays.shown[name], found[0]
                return


def _variable(arrays: NamedArrays, name: str, is_read: bool, options: ReadOptions) -> Iterator[Signal]:
    variable, shown = arrays.variables[name], arrays.shown[name]
    unit = arrays.unit(name) or unit_in(shown)
    if not is_read:
        yield Signal(None, shown, unit, variable.size, "")
        return
    if isinstance(variable.value, np.ndarray) and variable.value.size < 2:
        yield Signal(None, shown, unit, variable.value.size, "".join(map(str, variable.value.flat)) or "nothing")
        return
    try:
        columns = arrays.whole(name)
    except InputError as error:
        yield Signal(None, shown, unit, None, str(error))
        return
    if len(columns) > _MOST_SIGNALS:
        yield Signal(None, shown, unit, len(columns[0].cells), f"{len(columns)} signals")
        return
    for column in columns:
        yield Signal(None if name else column.number, column.name or "", unit, *_content(column, options))


def _content(column: Column, options: ReadOptions) -> tuple[int | None, str]:
    """How many values it has, and their range."""
    held = usual_kind(column.cells)
    if held is Kind.EMPTY:
        return 0, "nothing"
    if held is not Kind.NUMBER:
        filled = [str(cell).strip() for cell in column.cells if str(cell).strip()]
        return len(
            filled
        ), f"{filled[0]} to {filled[-1]}" if held is Kind.STAMP else f"text, such as {filled[0][:40]!r}"
    try:
        values = numbers(column, options.decimal)
    except InputError as error:
        return None, str(error)
    known = values[~np.isnan(values)]
    missing = f", and {len(values) - len(known):,} missing" if len(known) < len(values) else ""
    if not len(known):
        return 0, "nothing"
    # Dates that are numbers differ only in their last digits.
    digits = 15 if np.abs(known).min() >= 1e6 and (known % 1 == 0).all() else 6
    return len(known), f"{known.min():.{digits}g} to {known.max():.{digits}g}{missing}"


def _timings(clocks: list[Column], options: ReadOptions, increment: float | None) -> tuple[list[Timing], list[str]]:
    """Those of the first clock, or else why it cannot be read."""
    if not clocks or len(clocks[0].cells) < 2:
        return [], []
    try:
        (times,), in_seconds, _ = times_of(clocks[:1], options, increment)
    except InputError as error:
        return [], [str(error)]
    steps, usual = np.diff(times), usual_step(times)
    uneven = out_of_step(steps, usual)
    kinds = {
        "gap": steps > usual,
        "repeat": steps == 0,
        "reversal": steps < 0,
        "short step": (steps > 0) & (steps < usual),
    }
    faults = {
        name: [clocks[0].rows[i + 1] for i in np.flatnonzero(uneven & where).tolist()] for name, where in kinds.items()
    }
    step = usual if uneven.all() else float(steps[~uneven].mean())
    return [Timing(clocks[0].label, step, float(np.ptp(times)), in_seconds, faults)], []
