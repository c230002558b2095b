"""Walk down the rows below the header, and keep the wanted cells of each sample."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise

from ...errors import InputError
from .cells import Kind, kind
from .layout import Layout
from .pattern import is_comment, is_empty, is_rule
from .table import Cell, Column, Row, quoted

_NUMBER_START = re.compile(r"[ \[]*[-+]?[.,]?\d")
_LABEL_START = 5  # characters that tell a row's label from a comment or a total


class Collector:
    """Passes over comments, empty rows and a footer. In delimited text it refuses a row whose cells have slipped."""

    def __init__(self, layout: Layout, names: list[str], wanted: list[int], is_delimited: bool) -> None:
        self.pattern, self.names, self.is_delimited = layout.pattern, names, is_delimited
        self.longest = max(self.pattern.length, len(layout.header.cells) if layout.header else 0)
        self.cells: dict[int, list[Cell]] = {index: [] for index in wanted}
        self.numbers = array("q")
        self.empty_rows: list[Row] = []
        self.remark: Row | None = None

    def collect(self, rows: Iterable[tuple[int, Sequence[Cell]]]) -> None:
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
        self._drop_unused_end()

    def column(self, index: int) -> Column:
        return Column(self.cells[index], self.numbers, index + 1, self.names[index] or None)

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

    def _drop_unused_end(self) -> None:
        """Other columns may run on below the wanted ones."""
        while self.numbers and all(kind(cells[-1]) is Kind.EMPTY for cells in self.cells.values()):
            self.numbers.pop()
            for cells in self.cells.values():
                cells.pop()
