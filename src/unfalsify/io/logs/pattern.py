"""Tell the rows of samples from the titles, comments and totals around them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from statistics import mode

from .cells import Kind, kind
from .request import AbsentError, Cell, Row

# A spreadsheet's error values and its ##### for a narrow column start with # too.
COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|#{3,}(?:[,;\t|]|$))#*|%+|//)\s*")

_SAMPLE_ROWS = 50  # rows that show what a sample looks like
_FAULT = re.compile(r"\s*(#\S.*|\?+|(err|error|fail|failed|fault|bad|invalid|timeout|ovf|overflow|missing)\W*)", re.I)
_GARBLED = re.compile(r"\s*(?!1/)[-+]?\.?\d")
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum|summe|mean|mittelwert|average)\W*", re.I)
_SETTING = re.compile(
    r"\s*(avg|median|min|max|minimum|maximum|std|count)\W*|.*[:=]\s*", re.I
)  # may also label a sample
_CHANNEL_SETTING = re.compile(
    r"[\W_]*(?:\w+[ _-]+){0,2}(units?|einheit|gain|offset|scal(?:e|ing)|(?:scale)?factor|range|slope|sensitivity|type"
    r"|attenuation|coupling|resolution|(?:sample)?rate|interval|sampletime|samples|channels?|comment|description|x0"
    r"|delta_x)\s*(?:[(\[].*[)\]])?\W*",
    re.I,
)


@dataclass(frozen=True)
class Pattern:
    """What a row of samples looks like."""

    kinds: dict[int, Kind]  # the columns that hold numbers or time stamps
    filled: list[int]  # those of them that are seldom empty
    length: int  # the usual count of cells, empty ones included

    @classmethod
    def of(cls, head: Sequence[Row]) -> Pattern:
        kinds: dict[int, Kind] = {}
        filled = []
        sample = sample_rows(head)
        for index, cells in enumerate(zip_longest(*(row.cells for row in sample), fillvalue="")):
            counts = Counter(map(kind, cells))
            usual = max((Kind.NUMBER, Kind.STAMP), key=counts.__getitem__)
            if counts[usual] + counts[Kind.MISSING] >= max(counts[Kind.WORD], 1):
                kinds[index] = usual
                if 2 * counts[Kind.EMPTY] < len(cells):
                    filled.append(index)
        if not kinds:
            raise AbsentError("No rows of numbers were found. If it has some, set the delimiter option.")
        return cls(kinds, filled or [min(kinds)], mode(len(row.cells) for row in reversed(sample)))

    @property
    def width(self) -> int:
        """The count of cells up to the last that a sample fills."""
        return self.filled[-1] + 1

    def values(self, row: Row) -> list[int]:
        """The columns in which the row holds what a sample would."""
        return [
            i for i, cell in enumerate(row.cells) if i in self.kinds and kind(cell) in (self.kinds[i], Kind.MISSING)
        ]

    def words(self, row: Row) -> list[int]:
        """The columns in which it holds something else."""
        fine = (Kind.EMPTY, Kind.MISSING)
        return [i for i, cell in enumerate(row.cells) if i in self.kinds and kind(cell) not in (self.kinds[i], *fine)]

    def is_sample(self, row: Row) -> bool:
        return not is_comment(row) and set(self.filled) <= set(self.values(row))

    def is_text(self, row: Row) -> bool:
        """Whether it has words, and nothing else, where a sample has its numbers."""
        return bool(self.words(row)) and all(kind(row.cells[index]) is Kind.MISSING for index in self.values(row))

    def is_remark(self, row: Row) -> bool:
        """Whether it is a title, units, a setting such as `Rate: 10` or a total, and not a sample gone wrong."""
        words = [row.cells[index] for index in self.words(row)]
        if any(
            _FAULT.fullmatch(str(word)) or (kind(word) is Kind.WORD and _GARBLED.match(str(word))) for word in words
        ):
            return False
        if self.is_text(row) or (len(row.cells) < self.width and not self.values(row) and not is_empty(row)):
            return True
        first = next((str(cell) for cell in row.cells if kind(cell) is not Kind.EMPTY), "")
        is_setting = _SETTING.fullmatch(first) or names_a_setting(first)
        return bool(_TOTAL.fullmatch(first) or (is_setting and not self.is_sample(row)))

    def label(self, row: Row) -> str:
        """The word in its first cell, if a sample has a number there and the word reports no failure."""
        first = str(row.cells[0]).strip() if self.words(row)[:1] == [0] else ""
        is_label = kind(first) is Kind.WORD and first[0].isalpha() and not _FAULT.fullmatch(first)
        return first if is_label else ""


def names_a_setting(label: str) -> bool:
    return bool(_CHANNEL_SETTING.fullmatch(label))


def repeats_its_label(row: Row) -> bool:
    """Whether it has the same word before each value, as in `Offset;0;Offset;0`."""
    labels = [str(cell).strip() for cell in trimmed(row.cells)[::2]]
    return len(labels) > 1 and len(set(labels)) == 1 and kind(labels[0]) is Kind.WORD


def is_comment(row: Row) -> bool:
    return bool(row.cells) and isinstance(row.cells[0], str) and COMMENT.match(row.cells[0]) is not None


def is_empty(row: Row) -> bool:
    return all(kind(cell) is Kind.EMPTY for cell in row.cells)


def is_rule(row: Row) -> bool:
    """Whether it is a line drawn in dashes."""
    return not is_empty(row) and all(re.fullmatch(r"\s*([-=_:+*#]{3,})?\s*", str(cell)) for cell in row.cells)


def trimmed(cells: Sequence[Cell]) -> Sequence[Cell]:
    """Without the empty cells at the end."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if kind(cell) is not Kind.EMPTY), default=0)]


def sample_rows(head: Sequence[Row]) -> list[Row]:
    """Rows that lie below any titles: the last of those that hold a number."""
    rows: list[Row] = []
    for row in reversed(head):
        if len(rows) < 2 * _SAMPLE_ROWS and not is_comment(row) and Kind.NUMBER in map(kind, row.cells):
            rows.append(row)
    return rows[: max(len(rows) // 2, 5)][::-1]
