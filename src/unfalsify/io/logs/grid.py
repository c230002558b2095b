"""The table of a sheet or a text file, from its rows of cells."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise

from ...errors import InputError
from ..text import quoted
from .cells import Kind, kind, shown_marks
from .layout import HEAD_ROWS, Layout, find_layout, names_in, units_in
from .pattern import is_comment, is_empty, is_rule, sample_rows, trimmed
from .request import Cell, Column, ReadOptions, Row
from .tables import Table
from .time_units import stated_increment

_WIDEST_BARE_LOG = 20  # columns; a wider table with no names and fewer rows than columns has time along its rows
_NUMBER_START = re.compile(r"[ \[]*[-+]?[.,]?\d")
_LABEL_START = 5  # characters that tell a row's label from a comment or a total


def read_grid(
    rows: Iterator[tuple[int, Sequence[Cell]]],
    options: ReadOptions,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table in numbered rows of cells. They come from a sheet if there is no `delimiter`."""
    head = [Row(*row) for row in islice(rows, HEAD_ROWS)]
    layout = find_layout(head, options)
    body = head[layout.start :]
    sample = sample_rows(body)
    names = _header_names(layout, sample, options, delimiter)
    width = max(len(trimmed(cells)) for cells in [names, *(row.cells for row in chain(body[:1], sample))])
    names = (names + [""] * width)[:width]
    if not layout.header and width > max(_WIDEST_BARE_LOG, len(body)):
        raise InputError(f"It has {width} columns, but fewer rows and no header. Time must run down the rows.")
    mark = _usual_mark([*body[:10], *sample], delimiter)
    top = [row.cells for row in body if not is_comment(row)]

    def take(chosen: Sequence[int], outputs: Sequence[int], beside: Sequence[int]) -> dict[int, Column]:
        kept = _Collector(layout, names, sorted({*chosen, *beside}), is_delimited=delimiter is not None)
        kept.collect(chain(body, rows))
        kept.drop_unused_end(chosen)
        if set(outputs) >= set(layout.pattern.kinds):
            kept.require_no_empty_row()
        return {i: Column(cells, kept.numbers, i + 1, names[i] or None, mark, sheet) for i, cells in kept.cells.items()}

    titles = head[: layout.start]
    units = units_in(titles, layout.header, layout.pattern)
    return Table(names, lambda i: [cells[i] for cells in top if i < len(cells)], take, units, stated_increment(titles))


def _header_names(layout: Layout, sample: Sequence[Row], options: ReadOptions, delimiter: str | None) -> list[str]:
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
    may_split_numbers = delimiter == "," and not has_points and options.header is None
    if options.names or may_split_numbers:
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


class _Collector:
    """Keeps the wanted cells of each sample. In delimited text it refuses a row whose cells have slipped."""

    def __init__(self, layout: Layout, names: list[str], wanted: list[int], is_delimited: bool) -> None:
        self.pattern, self.names, self.is_delimited = layout.pattern, names, is_delimited
        self.longest = max(self.pattern.length, len(layout.header.cells) if layout.header else 0)
        self.cells: dict[int, list[Cell]] = {index: [] for index in wanted}
        self.numbers = array("q")
        self.empty_rows: list[Row] = []
        self.remark: Row | None = None

    def collect(self, rows: Iterable[tuple[int, Sequence[Cell]]]) -> None:
        """Walk down the rows below the header, past comments, empty rows and a footer."""
        keepers = [(index, cells.append) for index, cells in self.cells.items()]
        padding, probe = [""] * len(self.names), self.pattern.filled[0]
        length = self.pattern.length if self.pattern.length > max(probe, *self.cells) else -1
        labels: set[str] = set()
        starts_number = _NUMBER_START.match
        for number, cells in rows:
            # Most rows have the usual length, and a number where the first belongs. Only the others need a look.
            is_usual = (
                len(cells) == length
                and (not isinstance(first := cells[probe], str) or starts_number(first))
                and (probe == 0 or str(cells[0])[:_LABEL_START] in labels)
                and not self.remark
            )
            if not is_usual:
                if not self._is_sample(Row(number, cells)):
                    continue
                labels.add(str(cells[0])[:_LABEL_START])
                cells = [*cells, *padding]
            self.numbers.append(number)
            for index, keep in keepers:
                keep(cells[index])

    def require_no_empty_row(self) -> None:
        """Where every column is an output, an empty row may be a sample at which nothing was measured."""
        if len(self.numbers) < 2 or all(later - earlier == 2 for earlier, later in pairwise(self.numbers)):
            return  # double spacing
        for row in self.empty_rows:
            could_be_sample = len(self.names) == 1 or len(row.cells) > 1 or not self.is_delimited
            if could_be_sample and self.numbers[0] < row.number < self.numbers[-1]:
                raise InputError(
                    f"Row {row.number} is empty, which may mean a sample with no measurement. Write NaN in it if so, "
                    "or else delete it."
                )

    def _is_sample(self, row: Row) -> bool:
        if self.is_delimited and len(self.names) == 1 and list(row.cells) == [""]:
            return True  # written as "", so on purpose
        if is_empty(row):
            self.empty_rows.append(row)
            return False
        if is_comment(row):
            return False
        if is_rule(row) or self.pattern.is_remark(row):
            self.remark = self.remark or row
            return False
        if self.remark:
            index = next(index for index, cell in enumerate(self.remark.cells) if kind(cell) is not Kind.EMPTY)
            raise InputError(
                f"Row {self.remark.number}, column {index + 1} holds {quoted(self.remark.cells[index])} among the "
                "samples. Correct the row, start it with # if it is a comment, or split the file if a new log begins."
            )
        if self.is_delimited and len(row.cells) != self.pattern.length:
            self._require_aligned(row)
        return True

    def _require_aligned(self, row: Row) -> None:
        """A row may gain or lose empty cells and notes at its end, but not among its numbers."""
        pattern, count = self.pattern, len(row.cells)
        if count < pattern.length:
            slipped = count < pattern.width or kind(row.cells[pattern.width - 1]) is Kind.EMPTY
            remedy = "Write NaN for a missing output, or delete the row if the log was cut off there."
        else:
            slipped = count > self.longest and Kind.NUMBER in map(kind, row.cells[pattern.width :])
            remedy = "Look for a stray delimiter, a decimal comma or a lost line end."
        if slipped or pattern.words(row):
            raise InputError(
                f"Row {row.number} ends at column {count}, but the others end at column {pattern.length}. {remedy}"
            )

    def drop_unused_end(self, chosen: Sequence[int]) -> None:
        """Other columns may run on below the chosen ones."""
        while self.numbers and all(kind(self.cells[index][-1]) is Kind.EMPTY for index in chosen):
            self.numbers.pop()
            for cells in self.cells.values():
                cells.pop()
