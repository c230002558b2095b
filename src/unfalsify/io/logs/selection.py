"""The columns of a table that a request names."""

import re
from operator import eq

import numpy as np

from ..._util.caution import caution
from ...alignment.names import has_subscripts
from ...errors import InputError
from .cells import Kind
from .long_logs import read_long, tag_column
from .request import AbsentError, Column, Key, Log, ReadOptions, is_number, matches, position
from .tables import Table


def select(table: Table, options: ReadOptions) -> Log:
    """By column. Names that no column bears may be the tags of a long log."""
    if options.tag or options.value:
        return read_long(table, options)
    try:
        roles = _positions(table.names, options)
    except AbsentError as absent:
        return read_long(table, options, absent)
    return _by_column(table, options, *roles)


def _positions(names: list[str], options: ReadOptions) -> list[list[int]]:
    for key in options.names:
        if has_subscripts(key) and not matches(key, names) and matches(re.sub(r"[(\[{].*", "", key).strip(), names):
            raise InputError(
                f"{key!r} has an index, which only a variable of an array file takes. Name the whole column, and cut "
                "the record afterwards, as in data[:100]."
            )
    # Where columns are named 1 and 2, a 3 shows that numbers are meant. But column 1 is seldom a signal there.
    counts = any(isinstance(key, str) and is_number(key) and not matches(key, names) for key in options.keys)

    def settled(key: Key) -> Key:
        return int(key) if counts and is_number(key) and "1" not in options.signals else key

    return [[position(settled(key), names) for key in keys] for keys in options.roles]


def _by_column(table: Table, options: ReadOptions, inputs: list[int], outputs: list[int], time: list[int]) -> Log:
    clock = None if time else table.clock
    tag = tag_column(table, [*inputs, *outputs])
    watched = clock if clock is not None and table.kinds[clock] is Kind.NUMBER else None
    date = table.date_beside(time[0]) if len(time) == 1 else None
    if date is not None and not options.resample and ":" in str(table.top(time[0])[0]):
        date = None  # even steps need no date, and only a clock without colons needs one to show that it is a clock
    columns = table.take([*inputs, *outputs, *time], outputs, [i for i in (tag, watched, date) if i is not None])
    if tag is not None and len(set(columns[tag].cells)) > 1:
        caution(
            f"The rows belong to several tags, in {columns[tag].label}, and are read as one signal. Name the tags "
            "as the inputs and outputs instead."
        )
    elif watched is not None and not columns[outputs[0]].clock:
        _question_repeats(columns[watched])
    if date is not None:
        columns[time[0]] = columns[time[0]].dated(columns[date])
    log = Log(*([columns[index] for index in role] for role in (inputs, outputs, time)))  # type: ignore[arg-type]
    # A title does not speak for a time column that was left out.
    return log._replace(dt=table.increment if clock is None else None)


def _question_repeats(clock: Column) -> None:
    cells = clock.cells
    same = cells[1:] == cells[:-1] if isinstance(cells, np.ndarray) else list(map(eq, cells, cells[1:]))
    if (index := next((i for i in np.flatnonzero(same).tolist() if cells[i] != ""), None)) is not None:
        complaint = (
            "repeats the time before it, but every row is taken as a sample. If a simulator wrote it at an event, "
            "give that column as the time option."
        )
        caution(str(clock.refusal(index + 1, complaint)))
