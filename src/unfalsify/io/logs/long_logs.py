"""Logs with one value a row, beside its time and the tag of its signal, as historians and databases export them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from operator import ne

from ..._util.caution import caution
from ...alignment.names import folded, unit_in, without_brackets
from ...errors import InputError
from ..text import listed, quoted
from .cells import Kind, kind
from .layout import as_name
from .request import AbsentError, Cell, Cells, Column, Log, ReadOptions, is_number, matches, position, unknown
from .tables import Table

_TAG = re.compile(
    r"[\W_]*(tag|signal|var(iable)?|channel|sensor|topic|field|point|param(eter)?|metric|item|key|entity|)"
    r"[ _]?(name|id|path|)(?<=\w)",
    re.I,
)
_VALUE = re.compile(r"[\W_]*(var|tag|sample)?[ _]?(value|val|wert|valeur|valor|reading|state)(\W.*)?", re.I)
_UNIT = re.compile(r"[\W_]*((eng(ineering)?|tag)?[ _.]*units?|unit[ _]?of[ _]?measure\w*|uom|egu|einheit|unité)", re.I)
_QUALITY = re.compile(r".*(quality|status).*", re.I)


def tag_column(table: Table, chosen: Sequence[int] | None = None) -> int | None:
    """The column of tags, if the table looks long. With `chosen`, only if its values are among those."""
    words = [index for index, held in enumerate(table.kinds) if held is Kind.WORD]
    if not words or len(values := _value_columns(table, table.clock)) != 1 or values[0] not in (chosen or values):
        return None
    return next(
        (index for index in words if _TAG.fullmatch(table.names[index]) or _takes_turns(table.top(index))), None
    )


def _takes_turns(cells: Cells) -> bool:
    """Whether a few words follow one another, as tags do and as the modes of a plant do not."""
    return 2 * len(set(cells)) <= len(cells) < 1.25 * (1 + sum(map(ne, cells, cells[1:])))


def read_long(table: Table, options: ReadOptions, absent: AbsentError | None = None) -> Log:
    """The wanted tags. `absent` is the refusal to give if the table is not long after all."""
    words = [index for index, held in enumerate(table.kinds) if held is Kind.WORD]
    are_columns = all(is_number(key) or matches(str(key), table.names) for key in options.signals)
    if absent and (are_columns or not words):
        raise absent
    keys = list(map(str, options.signals))
    log = LongLog(table, options, [position(options.tag, table.names)] if options.tag else words)
    fits = {index: sum(bool(matches(key, list(rows))) for key in keys) for index, rows in log.rows.items()}
    if absent and not any(fits.values()):
        tags = None if (column := tag_column(table)) is None else log.rows[column]
        raise AbsentError(f"{absent} Its rows have the tags {listed(list(tags))}.") if tags else absent
    if not fits:
        raise InputError("No column holds the tags. Set the tag option.")
    best = max(fits, key=fits.__getitem__)
    signals = [log.signal(best, _tag(key, list(log.rows[best]))) for key in keys]
    return Log(signals[: len(options.inputs)], signals[len(options.inputs) :], [])


class LongLog:
    """A table's values and times, and the rows of each tag in the columns that may hold the tags."""

    def __init__(self, table: Table, options: ReadOptions, tags: list[int]) -> None:
        self.names = table.names
        self.clock = position(options.time[0], table.names) if options.time else table.clock
        self.date = None if self.clock is None else table.date_beside(self.clock)
        values = [position(options.value, table.names)] if options.value else _value_columns(table, self.clock)
        self.values = [index for index in values if index not in tags]
        self.qualities = [index for index, name in enumerate(table.names) if _QUALITY.fullmatch(name)]
        units = [i for i, name in enumerate(table.names) if _UNIT.fullmatch(name) and table.kinds[i] is not Kind.NUMBER]
        self.unit = next(iter(units), None)
        beside = [i for i in (self.clock, self.date, self.unit, *self.values[:1], *self.qualities) if i is not None]
        self.columns = table.take(tags, [], beside) if tags else {}
        self.rows = {index: _rows_by_tag(self.columns[index]) for index in tags}

    def signal(self, tags: int, tag: str) -> Column:
        """A value whose quality is bad is missing."""
        if self.clock is None:
            raise InputError(f"{tag!r} is a tag of a log with one value a row, which needs the time option.")
        if len(self.values) != 1:
            raise InputError(
                f"{tag!r} is a tag of a log with one value a row. Set the value option to the column of values, out "
                f"of {listed(self.names)}."
            )
        rows = self.rows[tags][tag]
        clock, values = self.columns[self.clock].part(rows), self.columns[self.values[0]].part(rows)
        if self.date is not None:
            clock = clock.dated(self.columns[self.date].part(rows))
        for index in self.qualities:
            is_bad = [str(cell).strip().lower().startswith("bad") for cell in self.columns[index].part(rows).cells]
            if any(is_bad):
                kept = zip(values.cells, is_bad, strict=True)
                values = replace(values, cells=["" if bad else cell for cell, bad in kept])
        stated = "" if self.unit is None or self.unit == tags else _one_unit(self.columns[self.unit].part(rows), tag)
        return replace(values, name=tag, clock=clock, stated_unit=stated or unit_in(tag) or values.unit)


def _one_unit(column: Column, tag: str) -> str:
    """The unit in the rows of one tag."""
    units = [unit for unit in dict.fromkeys(column.cells) if kind(unit) not in (Kind.EMPTY, Kind.MISSING)]
    if others := [unit for unit in units if as_name(unit).lower() != as_name(units[0]).lower()]:
        complaint = (
            f"gives {tag} in {quoted(others[0])}, but the rows above in {quoted(units[0])}. Convert one of them."
        )
        raise column.refusal(list(column.cells).index(others[0]), complaint)
    return without_brackets(as_name(units[0])) if units else ""


def _value_columns(table: Table, clock: int | None) -> list[int]:
    named = [index for index, name in enumerate(table.names) if _VALUE.fullmatch(name)]
    numeric = [index for index, held in enumerate(table.kinds) if held is Kind.NUMBER and index != clock]
    if len(named) > 1:
        named = [index for index in named if index in numeric]
    return named or [index for index in numeric if not _QUALITY.fullmatch(table.names[index])]


def _rows_by_tag(column: Column) -> dict[str, list[int]]:
    by_cell, rows = defaultdict[Cell, list[int]](list), defaultdict[str, list[int]](list)
    for index, cell in enumerate(column.cells):
        by_cell[cell].append(index)
    for cell, indices in by_cell.items():
        rows[as_name(cell)] += indices
    return {tag: sorted(indices) for tag, indices in rows.items() if tag}


def _core(tag: str) -> str:
    return folded(tag).strip(".*\0")


def _tag(key: str, tags: list[str]) -> str:
    found = [tags[index] for index in matches(key, tags)]
    if len(found) > 1:
        raise InputError(f"{key!r} fits the tags {listed(found)}. Give the whole name.")
    if not found:
        raise unknown(key, tags, "tag")
    if len(found[0]) > 1 and (alike := [tag for tag in tags if tag != found[0] and _core(tag) == _core(found[0])]):
        caution(f"The rows of {listed(alike)} are left out. If they belong to {found[0]!r}, spell the tags alike.")
    return found[0]
