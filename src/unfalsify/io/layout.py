"""Find the header and the first sample among the top rows of a sheet or a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from ..errors import InputError
from .cells import Kind, kind
from .selection import matches
from .table import Cell, Request, Row, quoted

HEAD_ROWS = 500  # rows that are searched for the header
COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|#+\s*(?:[,;\t|]|$))#*|%+|//)\s*")

_SAMPLE_ROWS = 50  # rows that show what a sample looks like
_VALUES = (Kind.NUMBER, Kind.STAMP)
_FAULT = re.compile(
    r"\s*(#.+|-{2,3}|\?+|(err|error|fail|failed|fault|bad|invalid|timeout|ovf|over\w+|missing)\W*)", re.I
)
_SUMMARY = re.compile(
    r"\s*(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|minimum|maximum|std|count)\b", re.I
)


@dataclass(frozen=True)
class Pattern:
    """What a row of samples looks like."""

    kinds: dict[int, Kind]  # the columns that hold numbers or time stamps
    filled: list[int]  # those of them that are seldom empty

    @classmethod
    def of(cls, head: Sequence[Row]) -> Pattern:
        kinds: dict[int, Kind] = {}
        filled = []
        sample = sample_rows(head)
        for index, cells in enumerate(zip_longest(*(row.cells for row in sample), fillvalue="")):
            counts = Counter(map(kind, cells))
            usual = max(_VALUES, key=counts.__getitem__)
            if counts[usual] + counts[Kind.MISSING] >= max(counts[Kind.WORD], 1):
                kinds[index] = usual
                if 2 * counts[Kind.EMPTY] < len(cells):
                    filled.append(index)
        if not kinds:
            raise InputError("No rows of numbers were found. If it is a log, give its delimiter and decimal mark.")
        return cls(kinds, filled or [min(kinds)])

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
        return not is_comment(row) and set(self.filled) <= set(self.values(row)) and not self.is_text(row)

    def is_text(self, row: Row) -> bool:
        """Whether it has words and no number where samples have numbers, and they do not report a failed reading."""
        words = [str(row.cells[index]) for index in self.words(row)]
        if any(kind(row.cells[index]) in _VALUES for index in self.values(row)) or any(map(_FAULT.fullmatch, words)):
            return False
        return bool(words) or not (self.values(row) or is_empty(row))

    def is_remark(self, row: Row) -> bool:
        """Whether it is a title, a setting such as `Rate: 10` or a total, and so no sample."""
        first = next((cell for cell in row.cells if kind(cell) is not Kind.EMPTY), "")
        if not isinstance(first, str) or kind(first) is not Kind.WORD or _FAULT.fullmatch(first):
            return self.is_text(row) and not self.values(row)
        if self.is_text(row):
            return bool(self.words(row))
        return first.rstrip().endswith((":", "=")) or bool(_SUMMARY.match(first))


@dataclass(frozen=True)
class Layout:
    pattern: Pattern
    header: Row | None
    start: int  # the index among the top rows at which the samples begin


def is_comment(row: Row) -> bool:
    return bool(row.cells) and isinstance(row.cells[0], str) and COMMENT.match(row.cells[0]) is not None


def is_empty(row: Row) -> bool:
    return all(kind(cell) is Kind.EMPTY for cell in row.cells)


def trimmed(cells: Sequence[Cell]) -> Sequence[Cell]:
    """Without the empty cells at the end."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if kind(cell) is not Kind.EMPTY), default=0)]


def sample_rows(head: Sequence[Row]) -> list[Row]:
    """Rows that lie below any titles: the last of those that hold a number."""
    rows: list[Row] = []
    for row in reversed(head):
        if len(rows) < 2 * _SAMPLE_ROWS and not is_comment(row) and Kind.NUMBER in map(kind, row.cells):
            rows.append(row)
    return rows[: max(len(rows) // 2, 3)][::-1]


def names_in(row: Row) -> list[str]:
    cells = [" ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}" for cell in row.cells]
    if is_comment(row) and (rest := COMMENT.sub("", cells[0], count=1)):
        cells[0] = rest.strip('"')
    return [cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell for cell in cells]


def find_layout(head: Sequence[Row], request: Request) -> Layout:
    pattern = Pattern.of(head)
    if request.header:
        at = next((index for index, row in enumerate(head) if row.number == request.header), None)
        if at is None or is_empty(head[at]):
            raise InputError(f"header is {request.header}, but that row is empty or not among the first {HEAD_ROWS}.")
    else:
        first = next((index for index, row in enumerate(head) if pattern.is_sample(row)), len(head))
        at = None if request.header == 0 else _header_above(head[:first], pattern, request.names)
        if at is None:
            start = next((i for i, row in enumerate(head[:first]) if not _is_title(row, pattern)), first)
            if request.header is None and start < len(head):
                _require_no_header(head[start:], pattern)
            return Layout(pattern, None, start)
    below = (index for index in range(at + 1, len(head)) if not _is_heading(head[index], pattern))
    return Layout(pattern, head[at], next(below, len(head)))


def _header_above(rows: Sequence[Row], pattern: Pattern, wanted: Sequence[str]) -> int | None:
    """The row with the most wanted names, then the most labels, and the upper one of a header and its units."""
    best, best_score = None, (0, 0, False)
    for index, row in enumerate(rows):
        names = names_in(row)
        found = sum(bool(matches(name, names)) for name in wanted)
        labels = sum(i < len(names) and kind(names[i]) is Kind.WORD for i in pattern.filled)
        unnamed_index = names[:1] == [""] and pattern.filled[0] == 0 and len(trimmed(names)) > pattern.filled[-1] > 0
        is_header = pattern.is_text(Row(row.number, names)) and 2 * labels > len(pattern.filled)
        if not (found or is_header or (unnamed_index and (labels or _counts_up(names[1:])))):
            continue
        score = (found, labels, not is_comment(row))
        follows = best is not None and all(_is_units(between) for between in rows[best + 1 : index + 1])
        if best is None or found > best_score[0] or (score >= best_score and not follows):
            best, best_score = index, score
    if best is not None and not best_score[0]:
        # Text below a sample is a stray row, and to call it the header would drop that sample.
        if any(not _is_title(row, pattern) and len(pattern.values(row)) > 1 for row in rows[:best]):
            return None
    return best


def _is_units(row: Row) -> bool:
    unit = r"[\[(].*[\])]|deg.*|sec\w*|volts?|units?:?|[^\W\d_]{0,3}([/*^°%][\w/^]*)?|[\W_]+"
    return all(re.fullmatch(unit, name, re.I) for name in names_in(row))


def _is_heading(row: Row, pattern: Pattern) -> bool:
    """Whether a row below the header is still not a sample: units, a rule, a comment or nothing."""
    is_rule = all(isinstance(cell, str) and re.fullmatch(r"\s*([-=_:+]{3,})?\s*", cell) for cell in row.cells)
    return is_comment(row) or is_rule or (pattern.is_text(row) and bool(pattern.words(row)))


def _is_title(row: Row, pattern: Pattern) -> bool:
    is_short = len(trimmed(row.cells)) <= pattern.filled[-1] and pattern.words(row)[:1] == [0]
    return is_short or _is_heading(row, pattern) or pattern.is_remark(row)


def _counts_up(cells: Sequence[Cell]) -> bool:
    names = names_in(Row(0, trimmed(cells)))
    return bool(names) and any(names == [str(base + i) for i in range(len(names))] for base in (0, 1))


def _require_no_header(rows: Sequence[Row], pattern: Pattern) -> None:
    """Refuse a first row that may be names as well as a sample."""
    first = rows[0]
    remedy = f"Set the header option to {first.number} if it names the columns"
    if words := pattern.words(first):
        raise InputError(
            f"Row {first.number}, column {words[0] + 1} holds {quoted(first.cells[words[0]])} in a row of numbers. "
            f"{remedy}, or else correct it."
        )
    if len(trimmed(first.cells)) > 1 and _counts_up(first.cells):
        whole = (all(name.lstrip("-").isdecimal() for name in names_in(row) if name) for row in rows[1:] if row.cells)
        if not any(whole):
            raise InputError(f"Row {first.number} counts the columns, so it may be a header. {remedy}, or else to 0.")
