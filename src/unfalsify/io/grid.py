"""Collect the wanted columns from the rows of a sheet or a text file."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise

from ..errors import InputError
from .cells import Kind, kind, shown_marks
from .layout import HEAD_ROWS, Layout, find_layout, is_comment, is_empty, names_in, sample_rows, trimmed
from .selection import position
from .table import Cell, Column, Request, Row, Table, quoted

_NUMBER_STARTS = frozenset("0123456789-+.")
_WIDEST_BARE_LOG = 20  # columns; a wider table with no names and fewer rows than columns has time along its rows


def read_grid(rows: Iterator[tuple[int, Sequence[Cell]]], request: Request, delimiter: str | None = None) -> Table:
    """The table in numbered rows of cells. Without a `delimiter` they are a sheet's, whose cells cannot slip."""
    head = [Row(*row) for row in islice(rows, HEAD_ROWS)]
    layout = find_layout(head, request)
    body = head[layout.start :]
    names = _names(layout, body, request, delimiter)
    roles = [[position(key, names) for key in keys] for keys in (request.inputs, request.outputs, request.time)]
    collector = _Collector(layout, names, sorted({*chain(*roles)}), delimiter)
    collector.collect(chain(body, rows))
    if set(roles[1]) >= set(layout.pattern.kinds):
        collector.require_no_empty_row()
    if not layout.header and len(names) > max(_WIDEST_BARE_LOG, len(collector.numbers)):
        raise InputError(f"It has {len(names)} columns and {len(collector.numbers)} rows. Time must run down the rows.")
    inputs, outputs, time = ([collector.column(index) for index in role] for role in roles)
    return Table(inputs, outputs, time, _usual_mark(body, delimiter))


def _names(layout: Layout, body: Sequence[Row], request: Request, delimiter: str | None) -> list[str]:
    """One name a column, empty where there is none."""
    width = layout.pattern.filled[-1] + 1
    names = names_in(layout.header) if layout.header else []
    sample = sample_rows(body)
    if layout.header and delimiter:
        if len(names) == width - 1 and _has_row_labels(sample):
            names = ["", *names]
        elif len(names) < width or (delimiter == " " and len(names) > max(len(row.cells) for row in sample or body)):
            if request.names or (delimiter == "," and not is_comment(layout.header) and request.header is None):
                raise InputError(
                    f"Row {layout.header.number} has {len(names)} names, but the rows below have {width} values. Give "
                    "each column one name, and quote numbers that hold the delimiter. To go by column numbers, set "
                    "the header option to 0."
                )
            names = []
    width = max([width, len(trimmed(names)), *(len(trimmed(row.cells)) for row in body[:1] + sample)])  # type: ignore[operator]
    return (names + [""] * width)[:width]


def _has_row_labels(sample: Sequence[Row]) -> bool:
    """R and pandas can write row numbers that have no name above them."""
    labels = [str(row.cells[0]).strip() for row in sample]
    return (
        len(labels) > 1 and all(map(str.isdecimal, labels)) and all(int(b) - int(a) == 1 for a, b in pairwise(labels))
    )


def _usual_mark(body: Sequence[Row], delimiter: str | None) -> str | None:
    sample = [cell for row in chain(body[:10], sample_rows(body)) if not is_comment(row) for cell in row.cells]
    marks = shown_marks(sample)
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Where semicolons separate, 1.234 is as likely to be a thousand.
    return None if delimiter == ";" or any("," in str(cell) and kind(cell) is Kind.NUMBER for cell in sample) else "."


class _Collector:
    """Keeps the wanted cells of each sample, and passes over comments, empty rows and a footer."""

    def __init__(self, layout: Layout, names: list[str], wanted: list[int], delimiter: str | None) -> None:
        self.pattern, self.names, self.delimiter = layout.pattern, names, delimiter
        self.cells: dict[int, list[Cell]] = {index: [] for index in wanted}
        self.numbers = array("q")
        self.empty_rows: list[Row] = []
        self.remark: Row | None = None
        self.fewest = self.pattern.filled[-1] + 1
        self.most = len(names) if layout.header and any(names) else max(self.pattern.kinds) + 1

    def collect(self, rows: Iterable[tuple[int, Sequence[Cell]]]) -> None:
        keepers = [(index, cells.append) for index, cells in self.cells.items()]
        needed, usual_length = max(self.cells) + 1, -1
        for number, cells in rows:
            # Most rows start with a number and are as long as the sample before them. Only the others need a look.
            first = cells[0] if cells else ""
            usual = len(cells) == usual_length and (not isinstance(first, str) or first.lstrip()[:1] in _NUMBER_STARTS)
            if not usual or (usual_length > self.most and any(cells[self.most :])):
                if not self._is_sample(Row(number, cells)):
                    usual_length = -1
                    continue
                cells = [*cells, *[""] * (needed - len(cells))]
                usual_length = len(cells)
            self.numbers.append(number)
            for index, keep in keepers:
                keep(cells[index])
        self._drop_unused_end()

    def column(self, index: int) -> Column:
        return Column(self.cells[index], self.numbers, index + 1, self.names[index] or None)

    def require_no_empty_row(self) -> None:
        """Where every column is an output, an empty row may be a sample at which nothing was measured."""
        if all(later - earlier == 2 for earlier, later in pairwise(self.numbers)) and len(self.numbers) > 2:
            return  # double spacing
        for row in self.empty_rows:
            inside = len(self.numbers) > 0 and self.numbers[0] < row.number < self.numbers[-1]
            if inside and (len(self.names) == 1 or len(row.cells) > 1):
                raise InputError(
                    f"Row {row.number} is empty, which may mean a sample with no measurement. Write NaN in it if so, "
                    "or else delete it."
                )

    def _is_sample(self, row: Row) -> bool:
        if self.delimiter and len(self.names) == 1 and list(row.cells) == [""]:
            return True  # written as "", so on purpose
        if is_empty(row):
            self.empty_rows.append(row)
            return False
        if is_comment(row):
            return False
        if self._may_be_remark(row) and self.pattern.is_remark(row):
            self.remark = self.remark or row
            return False
        if self.remark:
            index = next(index for index, cell in enumerate(self.remark.cells) if kind(cell) is not Kind.EMPTY)
            raise InputError(
                f"Row {self.remark.number}, column {index + 1} holds {quoted(self.remark.cells[index])} among the "
                "samples. Correct the row, start it with # if it is a comment, or split the file if a new log begins."
            )
        if self.delimiter:
            self._require_aligned(row)
        return True

    def _may_be_remark(self, row: Row) -> bool:
        return 0 in self.pattern.kinds or len(row.cells) < self.fewest or not self.pattern.is_sample(row)

    def _require_aligned(self, row: Row) -> None:
        if len(row.cells) < self.fewest:
            raise InputError(
                f"Row {row.number} ends at column {len(row.cells)}, but the others have {self.fewest} columns. Write "
                "NaN for a missing output, or delete the row if the log was cut off there."
            )
        surplus = row.cells[self.most : self.most + 1]
        if surplus and kind(surplus[0]) is Kind.NUMBER:
            raise InputError(
                f"Row {row.number}, column {self.most + 1} holds {quoted(surplus[0])}, but the other rows have "
                f"{self.most} columns. Look for a stray delimiter, a decimal comma or a lost line end."
            )

    def _drop_unused_end(self) -> None:
        """Other columns may run on below the wanted ones."""
        while self.numbers and all(kind(cells[-1]) is Kind.EMPTY for cells in self.cells.values()):
            self.numbers.pop()
            for cells in self.cells.values():
                cells.pop()
