"""What is understood of a log, for someone who has yet to choose its columns."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._indexes import out_of_step
from ...errors import InputError
from ..modelica import result_signals
from ..variables import read_variables
from .cells import Kind, numbers
from .delimited import read_text
from .grid import read_grid
from .long_logs import LongLog, tag_column
from .named_arrays import read_signals, split, stated_sample_time
from .parquet import read_parquet
from .reader import read_options, reading_log
from .request import Column, ReadOptions, position, unit_in
from .sampling import usual_step
from .tables import Table, usual_kind
from .time_units import names_time
from .timestamps import times_of
from .workbooks import read_sheets

_MOST_SIGNALS = 64  # of one variable that are listed one by one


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
        return [_of_variables(read_variables(source), options)]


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
    units, signals = dict(enumerate(table.units)), []
    for index, name in enumerate(table.names):
        number, unit = index + 1 if table.is_numbered else None, unit_in(name) or units.get(index, "")
        signals.append(
            Signal(number, name, unit, *(_content(taken[index], options) if index in taken else (0, "nothing")))
        )
    rows = max((column.rows for column in taken.values()), key=len, default=())
    if clock is None and 0 in taken and not table.names[0] and len(taken) > 1 and _rises(taken[0], options):
        clock = 0
    timings, notes = _timings([] if clock is None else [taken[clock]], options, table.increment)
    return Survey(None, rows, signals, timings, table.increment, notes)


def _rises(column: Column, options: ReadOptions) -> bool:
    with suppress(InputError):
        return bool((np.diff(numbers(column, options.decimal)) > 0).all())
    return False


def _of_long_log(log: LongLog, tags: int, options: ReadOptions) -> Survey:
    columns = [log.signal(tags, tag) for tag in log.rows[tags]]
    signals = [Signal(None, column.name or "", "", *_content(column, options)) for column in columns]
    timings, notes = list[Timing](), [f"Each row is one value of a tag in {log.columns[tags].label}. Name the tags."]
    for column in columns:
        found, faults = _timings([column.clock] if column.clock else [], options, None)
        timings += [timing._replace(label=column.name or "") for timing in found]
        notes += faults
    return Survey(None, log.columns[tags].rows, signals, timings, notes=notes)


def _of_variables(variables: dict[str, Any], options: ReadOptions) -> Survey:
    shown = result_signals(variables) or variables
    signals = [signal for name, value in shown.items() for signal in _variable(name, value, options)]
    clocks = read_signals(variables, options, is_ordered=False).time if options.time else []
    for name, value in shown.items():
        with suppress(InputError):
            if not clocks and names_time(name.rpartition(".")[2]) and len(found := split(name, value)) == 1:
                clocks = found
    increment = stated_sample_time(variables)
    timings, notes = _timings(clocks, options, increment)
    return Survey(None, (), signals, timings, increment, notes)


def _variable(name: str, value: Any, options: ReadOptions) -> Iterator[Signal]:
    if isinstance(value, np.ndarray) and value.size == 1:
        yield Signal(None, name, "", 1, str(value.item()))
        return
    try:
        columns = split(name, value)
    except InputError as error:
        yield Signal(None, name, "", None, str(error))
        return
    if len(columns) > _MOST_SIGNALS:
        yield Signal(None, name, "", len(columns[0].cells), f"{len(columns)} signals")
        return
    for column in columns:
        yield Signal(None if name else column.number, column.name or "", "", *_content(column, options))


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
    return len(known), f"{known.min():.6g} to {known.max():.6g}{missing}" if len(known) else "nothing"


def _timings(clocks: list[Column], options: ReadOptions, increment: float | None) -> tuple[list[Timing], list[str]]:
    """Those of the first clock, or else why it cannot be read."""
    if not clocks or len(clocks[0].cells) < 2:
        return [], []
    try:
        (times,), in_seconds = times_of(clocks[:1], options, increment)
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
