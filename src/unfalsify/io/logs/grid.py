"""The wanted columns of a sheet or a text file, from its rows of cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise

from ...errors import InputError
from .cells import Kind, kind, shown_marks
from .collector import Collector
from .layout import HEAD_ROWS, Layout, find_layout, names_in
from .pattern import is_comment, sample_rows, trimmed
from .selection import position
from .table import Cell, Request, Row, Table

_WIDEST_BARE_LOG = 20  # columns; a wider table with no names and fewer rows than columns has time along its rows


def read_grid(rows: Iterator[tuple[int, Sequence[Cell]]], request: Request, delimiter: str | None = None) -> Table:
    """The table in numbered rows of cells. They come from a sheet if there is no `delimiter`."""
    head = [Row(*row) for row in islice(rows, HEAD_ROWS)]
    layout = find_layout(head, request)
    body = head[layout.start :]
    sample = sample_rows(body)
    names = _header_names(layout, sample, request, delimiter)
    width = max(len(trimmed(cells)) for cells in [names, *(row.cells for row in chain(body[:1], sample))])
    names = (names + [""] * width)[:width]
    if not layout.header and width > max(_WIDEST_BARE_LOG, len(body)):
        raise InputError(f"It has {width} columns, but fewer rows and no header. Time must run down the rows.")
    roles = [[position(key, names) for key in keys] for keys in request.roles]
    collector = Collector(layout, names, sorted({*chain(*roles)}), is_delimited=delimiter is not None)
    collector.collect(chain(body, rows))
    if set(roles[1]) >= set(layout.pattern.kinds):
        collector.require_no_empty_row()
    inputs, outputs, time = ([collector.column(index) for index in role] for role in roles)
    return Table(inputs, outputs, time, _usual_mark([*body[:10], *sample], delimiter))


def _header_names(layout: Layout, sample: Sequence[Row], request: Request, delimiter: str | None) -> list[str]:
    """The names, if they line up with the columns."""
    if not layout.header:
        return []
    names, pattern = names_in(layout.header), layout.pattern
    if delimiter is None or (len(names) == pattern.length if delimiter == " " else len(names) >= pattern.width):
        return names
    if len(names) == pattern.length - 1 and _has_row_labels(sample):
        return ["", *names]
    if delimiter == " " and len(names) >= pattern.width and max(pattern.kinds) < len(names) < pattern.length:
        return names  # the last column is a note of several words
    has_points = any("." in str(cell) for row in sample for cell in row.cells)
    may_split_numbers = delimiter == "," and not has_points and request.header is None
    if request.names or may_split_numbers:
        raise InputError(
            f"Row {layout.header.number} has {len(names)} names, but the rows below have {pattern.length} cells. Give "
            "each column one name, and quote cells that hold the delimiter. Or go by column numbers, and set the "
            "header option to 0."
        )
    return []


def _has_row_labels(sample: Sequence[Row]) -> bool:
    """R and pandas can write row numbers that have no name above them."""
    labels = [str(row.cells[0]).strip() for row in sample]
    if len(labels) < 2 or not all(label.isdecimal() and len(label) < 10 for label in labels):
        return False
    if any(
        all(kind(cell) is Kind.EMPTY for cell in cells) for cells in zip(*(row.cells for row in sample), strict=False)
    ):
        return False
    return all(int(later) - int(earlier) == 1 for earlier, later in pairwise(labels))


def _usual_mark(rows: Sequence[Row], delimiter: str | None) -> str | None:
    """The decimal mark for a column that shows none of its own."""
    cells = [cell for row in rows if not is_comment(row) for cell in row.cells]
    if marks := shown_marks(cells):
        return marks.pop() if len(marks) == 1 else None
    # Where semicolons separate, 1.234 is as likely to be a thousand.
    return None if delimiter == ";" or any("," in str(cell) and kind(cell) is Kind.NUMBER for cell in cells) else "."
