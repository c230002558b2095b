"""LabVIEW measurement files (.lvm).

A file header is followed by segments, each with a header of its own or only the first. A row of a header has its tag
in the first cell, and a channel's value in that channel's column. The columns named X_Value hold the time: one for all
channels, one before each, or an empty one, in which case X0 and Delta_X state it.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import islice, takewhile

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from ..text import quoted
from .cells import numbers
from .pattern import trimmed
from .request import Cell, Column, ReadOptions
from .tables import Table

_TIME, _UNIT, _END = "X_Value", "Y_Unit_Label", "***End_of_Header***"
_SIGNATURE = re.compile(r'\s*"?(LabVIEW Measurement|Writer_Version)')
_ESCAPE = re.compile(r"\\(09|0A|0D|2C|5C)")  # of the characters that would end a cell or a row
_SAMPLE_START = re.compile(r"[-+]?[\d.,]|nan$|[-+]?inf$|$", re.I)
_DELTA_X_ROUNDING = 5.01e-7  # it is written with six decimals
_TOP_ROWS = 20


@dataclass
class _Segment:
    tags: dict[str, list[str]]
    names: list[str]
    rows: list[int] = field(default_factory=list)
    lines: list[list[str]] = field(default_factory=list)

    def add(self, number: int, cells: list[str]) -> None:
        if len(self.names) == 1:
            self.names += [""] * (len(cells) - 1)
        self.rows.append(number)
        self.lines.append(cells)

    def cells(self, index: int) -> list[Cell]:
        return [line[index].strip() if index < len(line) else "" for line in self.lines]

    def tag(self, name: str, index: int) -> str:
        return _unescaped("".join(self.tags.get(name, [])[index : index + 1]))

    def number(self, name: str, index: int) -> float:
        with suppress(ValueError):
            return float(self.tag(name, index).replace(",", "."))
        return np.nan

    def moment(self, index: int) -> float:
        """When it began, in seconds."""
        with suppress(ValueError):
            clock, _, fraction = self.tag("Time", index).replace(",", ".").partition(".")
            whole = datetime.strptime(f"{self.tag('Date', index)} {clock}", "%Y/%m/%d %H:%M:%S")
            return (whole - datetime(2020, 1, 1)).total_seconds() + float(f"0.{fraction}")
        return np.nan


def is_labview(lines: Sequence[str], header: int | None) -> bool:
    """A file whose `header` row is given, with no other header below it, is an ordinary table."""
    is_signed = any(_SIGNATURE.match(line) for line in lines[:_TOP_ROWS])
    return is_signed and any(_END in line[: len(_END) + 1] for line in islice(lines, header, None))


def read_labview(lines: Sequence[str], options: ReadOptions) -> Table:
    top_lines = list(takewhile(lambda line: _END not in line, lines))
    separator = options.delimiter or _separator(top_lines)
    segments = [segment for segment in _segments(lines, separator) if segment.lines]
    if not segments:
        raise InputError("It is a LabVIEW file with no samples.")
    places: dict[tuple[str, int], list[tuple[_Segment, int]]] = {}  # segments may have different channels
    for segment in segments:
        for index, name in enumerate(segment.names):
            places.setdefault((name, segment.names[:index].count(name)), []).append((segment, index))
    names = [f"{name} ({count + 1})" if name == _TIME and count else name for name, count in places]
    parts, is_time = list(places.values()), [name == _TIME for name, _ in places]
    stated = (found[1] for line in top_lines if (found := re.match(r'\W*Decimal_Separator"?.[" ]*([.,])', line)))
    declared = next(stated, None)

    def column(index: int) -> Column:
        blank = Column([], [], index + 1, names[index] or None, declared)
        if not is_time[index]:
            _require_one_unit(parts[index], names[index])
            return _channel(parts[index], blank, options.decimal)
        clock = _channel([(segment, at + 1) for segment, at in parts[index]], blank, options.decimal).clock
        assert clock
        return replace(clock, clock=clock)

    def take(chosen: Sequence[int], outputs: Sequence[int], beside: Sequence[int]) -> dict[int, Column]:
        columns = {index: column(index) for index in {*chosen, *beside}}
        asks_time = any(is_time[index] for index in chosen)
        if asks_time or (
            not options.time and (options.resample or _needs_times([columns[i] for i in chosen], segments))
        ):
            return columns
        count = max(_filled(columns[index].cells) for index in chosen)
        return {i: replace(c, cells=c.cells[:count], rows=c.rows[:count], clock=None) for i, c in columns.items()}

    def top(index: int) -> list[Cell]:
        segment, at = parts[index][0]
        return [0.0] if is_time[index] else replace(segment, lines=segment.lines[:_TOP_ROWS]).cells(at)

    units = ["" if is_time[index] else part[0][0].tag(_UNIT, part[0][1]) for index, part in enumerate(parts)]
    return Table(names, top, take, units)


def _separator(top_lines: Sequence[str]) -> str:
    """The character after the tag that declares it, which a spreadsheet has changed along with the others."""
    for tag in ("Separator", "Writer_Version", "LabVIEW Measurement"):
        for line in top_lines:
            if found := re.match(rf'\s*"?{tag}"? *([\t,;|])', line):
                return found[1]
    return "\t"


def _require_one_unit(parts: list[tuple[_Segment, int]], name: str) -> None:
    units = {segment.tag(_UNIT, index): segment.rows[0] for segment, index in reversed(parts)}
    if len(stated := sorted(filter(None, units), key=units.__getitem__)) > 1:
        raise InputError(
            f"From row {units[stated[1]]} on, {name} is in {stated[1]!r}, but above it in {stated[0]!r}. Split the "
            "file there."
        )


def _with_mark(column: Column) -> Column:
    """LabVIEW groups no thousands, so the header's mark holds unless the cells have only the other one."""
    text = "".join(map(str, column.cells))
    marks = [mark for mark in ".," if mark in text]
    if column.usual_mark is None:  # files of version 1 declare none
        return replace(column, usual_mark=marks[0] if len(marks) == 1 else None)
    return column if column.usual_mark in marks else replace(column, usual_mark=None)


def _segments(lines: Sequence[str], separator: str) -> Iterator[_Segment]:
    segment, tags, opened, is_special = _Segment({}, []), dict[str, list[str]](), None, False
    for number, line in enumerate(lines, 1):
        is_quoted = line.startswith('"') or f'{separator}"' in line
        cells = (
            next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator))
            if is_quoted
            else line.split(separator)
        )
        if (first := cells[0].strip()) in ("***Start_Special***", "***End_Special***"):
            is_special = "Start" in first
        elif is_special or not line.strip(f'{separator} "') or first.startswith("#"):
            continue
        elif first == _TIME or (list(tags)[-1:] == [_END] and _SAMPLE_START.match(first)):
            yield segment
            names = [_unescaped(str(cell)) for cell in trimmed(cells)] if first == _TIME else [_TIME]
            segment, tags, opened = _Segment(tags or segment.tags, names), {}, None
            if first != _TIME:  # the row of names is optional
                segment.add(number, cells)
        elif not _SAMPLE_START.match(first) or not segment.names:
            tags.pop(first, None)
            tags[first], opened = cells, opened or number
        elif opened:
            raise InputError(f"Row {opened} holds {quoted(lines[opened - 1])} among the samples. Correct or delete it.")
        else:
            segment.add(number, cells)
    yield segment


def _unescaped(text: str) -> str:
    return " ".join(_ESCAPE.sub(lambda found: chr(int(found[1], 16)), text).split())


def _needs_times(channels: list[Column], segments: list[_Segment]) -> bool:
    """Whether the rows alone are no record, or the file states a time that no column shows."""
    first, times = segments[0], [channel.clock.cells for channel in channels if channel.clock]
    if len(segments) > 1 or not all(np.array_equal(own, times[0], equal_nan=True) for own in times):
        return True
    # Values that are written one at a time get a Delta_X of 1, whatever their rate.
    is_stated = first.number("Delta_X", 1) > 0 and not first.number("Delta_X", 1) == first.number("Samples", 1) == 1
    return is_stated and not any(first.cells(0))


def _channel(parts: list[tuple[_Segment, int]], blank: Column, decimal: str | None) -> Column:
    """Its cells in every segment, with their times."""
    cells, rows, times = list[Cell](), list[int](), list[Array]()
    began, earlier_step = parts[0][0].moment(parts[0][1]), np.nan
    for segment, index in parts:
        at = max(place for place, name in enumerate(segment.names[:index]) if name == _TIME)
        own, written = segment.cells(index), segment.cells(at)
        if not (count := max(_filled(own), _filled(written))):
            continue
        clock = replace(blank, cells=written[:count], rows=segment.rows, number=at + 1, name=_TIME)
        step = np.nan if any(written) else segment.number("Delta_X", index)
        start = np.nan_to_num(segment.number("X0", index))
        seconds = numbers(_with_mark(clock), decimal) if any(written) else start + step * np.arange(count)
        if times and seconds[0] <= times[-1][0]:  # each segment counts from its own start
            seconds = seconds - seconds[0] + times[0][0] + np.nan_to_num(segment.moment(index) - began)
        if times and abs((seconds[0] - times[-1][0]) / len(times[-1]) - earlier_step) < _DELTA_X_ROUNDING:
            times[-1] = np.linspace(times[-1][0], seconds[0], len(times[-1]), endpoint=False)
        earlier_step = step
        cells += own[:count]
        rows += segment.rows[:count]
        times.append(seconds)
    clock = replace(blank, cells=np.concatenate(times or [np.empty(0)]), rows=rows, number=at + 1, name=_TIME)
    return _with_mark(replace(blank, cells=cells, rows=rows, clock=clock))


def _filled(cells: Sequence[Cell] | Array) -> int:
    """The count of cells up to the last that holds something."""
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index] != ""), 0)
