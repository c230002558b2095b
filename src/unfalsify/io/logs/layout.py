"""Find the header and the first sample among the top rows of a sheet or a text file."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ..._util.caution import caution
from ...alignment.names import without_brackets
from ...errors import InputError
from ..text import quoted
from .cells import Kind, kind
from .pattern import COMMENT, Pattern, is_comment, is_empty, is_rule, names_a_setting, repeats_its_label, trimmed
from .request import Cell, ReadOptions, Row, matches
from .time_units import names_time

HEAD_ROWS = 500  # rows that are searched for the header

_UNIT = re.compile(r"[\[(].*[\])]|deg.*|sec\w*|volts?|units?:?|\w{0,4}([/*^°%][\w/^]*)?|\W+", re.I)
_ROW_OF_NAMES = re.compile(r"((signal|channel|variable|tag)[ _]?)?names?\W*|(channel|signal)s?\W*", re.I)
_ROW_OF_UNITS = re.compile(r"[\W_]*((eng\w*|vertical|y)[ _.]*)?(units?([ _]label)?|einheit(en)?)\W*", re.I)
_SECONDS = re.compile(r"[\[(]?(seconds?|secs?|[mun]?s)[\])]?", re.I)


class Layout(NamedTuple):
    pattern: Pattern
    header: Row | None
    start: int  # the index among the top rows at which the samples begin


def find_layout(head: Sequence[Row], options: ReadOptions) -> Layout:
    pattern = Pattern.of(head)
    above = head[: next((index for index, row in enumerate(head) if pattern.is_sample(row)), len(head))]
    if options.header is None:
        header = _header_by_names(above, pattern, options.names)
        if not header and (header := _instrument_header(above, pattern) or _header_by_shape(above, pattern)):
            # Those may be the labels of a small table of settings, with the log below it.
            texts = (row for row in head if options.names and pattern.is_text(row) and not is_comment(row))
            header = _header_by_names(list(texts), pattern, options.names) or header
    else:
        header = next((row for row in head if row.number == options.header and not is_empty(row)), None)
        if options.header and not header:
            raise InputError(f"header is {options.header}, but that row is empty or not among the first {HEAD_ROWS}.")
    if header:
        return Layout(pattern, header, _first_sample(head, head.index(header) + 1, pattern))
    start = next((index for index, row in enumerate(above) if not _is_title(row, pattern)), len(above))
    if options.header is None and start < len(head):
        _require_no_header(head[start:], pattern)
    return Layout(pattern, None, start)


def as_name(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def names_in(row: Row) -> list[str]:
    cells = list(map(as_name, row.cells))
    if is_comment(row) and (rest := COMMENT.sub("", cells[0], count=1)):
        cells[0] = rest
    return [cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell for cell in cells]


def units_in(titles: Sequence[Row], header: Row | None, pattern: Pattern) -> list[str]:
    """From the row that is labelled as units, or else from the row below the header that looks most like them."""
    rows = [Row(row.number, names_in(row)) for row in titles if row is not header and not is_rule(row)]
    for row in reversed(rows):
        if (
            len(trimmed(row.cells)) > 1
            and len(row.cells) >= pattern.width
            and _ROW_OF_UNITS.fullmatch(str(row.cells[0]))
        ):
            return ["" if cell == row.cells[0] else without_brackets(str(cell)) for cell in row.cells]

    def share(row: Row) -> float:
        cells = [str(cell) for index, cell in enumerate(row.cells) if index in pattern.kinds and cell]
        return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) / max(len(cells), 1)

    below = [
        row
        for row in rows
        if header and row.number > header.number and row.cells and not names_a_setting(str(row.cells[0]))
    ]
    fitting = [row for row in below if share(row) >= 0.5 and len(trimmed(row.cells)) >= min(2, pattern.width)]
    best = max((row for row in fitting if _holds_no_number(row, pattern)), key=share, default=None)
    return [without_brackets(str(cell)) for cell in best.cells] if best else []


def _holds_no_number(row: Row, pattern: Pattern) -> bool:
    """But for the 1 that stands for no unit."""
    return pattern.is_text(Row(0, ["" if cell == "1" else cell for cell in row.cells]))


def _first_sample(head: Sequence[Row], start: int, pattern: Pattern) -> int:
    """Its index. Above it may stand settings, each with a label of its own where a sample has its first number."""
    end = next(
        (i for i in range(start, len(head)) if not pattern.label(head[i]) and not _is_heading(head[i], pattern)),
        len(head),
    )
    doubtful = [index for index in range(start, end) if not _is_heading(head[index], pattern)]
    labels = [pattern.label(head[index]) for index in doubtful]
    if len(set(labels)) < len(labels) or (labels and end == len(head)):
        return doubtful[0]
    if doubtful and not any(pattern.label(row) and _is_heading(row, pattern) for row in head[doubtful[-1] : end]):
        caution(
            f"Row {head[doubtful[-1]].number} begins with {quoted(labels[-1])} where the rows below have a number, so "
            f"it is taken as a setting and not as a sample. The samples begin at row {head[end].number}."
        )
    return end


def _header_by_names(rows: Sequence[Row], pattern: Pattern, wanted: Sequence[str]) -> Row | None:
    """The row with the most wanted names. A title may have them too, but is seldom as wide as the samples."""
    places = {row.number: [matches(name, names_in(row)) for name in wanted] for row in rows}

    def score(row: Row) -> tuple[int, bool, bool]:
        fits = pattern.width <= len(trimmed(row.cells)) <= max(pattern.length, pattern.width)
        return sum(map(bool, places[row.number])), not is_comment(row), fits

    best = max(rows, key=score, default=None)
    if best is None or not any(places[best.number]):
        return None
    for rival in rows:
        if score(rival) == score(best) and places[rival.number] != places[best.number]:
            if score(best)[0] < len(wanted):
                return None
            raise InputError(f"Rows {best.number} and {rival.number} may both be the header. Set the header option.")
    return best


def _instrument_header(rows: Sequence[Row], pattern: Pattern) -> Row | None:
    """A PLC's `Name;torque;Name;speed`, or an oscilloscope's `x-axis,1,2` or `X,CH1,Start,Increment` above units."""
    for row in rows:
        if repeats_its_label(row) and _ROW_OF_NAMES.fullmatch(str(row.cells[0])):
            return row
    for row, below in pairwise(rows):
        names, units = (names_in(Row(0, trimmed(one.cells))) for one in (row, below))
        if len(names) == len(units) >= pattern.width and pattern.is_text(below) and len(set(names)) == len(names):
            channels = [name for name in names if kind(name) is not Kind.WORD]
            are_units = _SECONDS.fullmatch(units[0]) or len(set(units)) < len(units)
            if "Increment" in names or (are_units and 0 < len(channels) < len(names) and "".join(channels).isdecimal()):
                return row
    return None


def _header_by_shape(rows: Sequence[Row], pattern: Pattern) -> Row | None:
    """The last row that labels the most columns, or the row above it if it looks like units."""
    best, best_score, is_adjacent = None, (False, 0), False
    for row in rows:
        names = Row(row.number, names_in(row))
        labels = len(set(pattern.filled) & set(pattern.words(names)))
        under_index = names.cells[:1] == [""] and len(names.cells) >= pattern.width > 1 and 0 in pattern.filled
        if under_index and (_counts_up(Row(0, names.cells[1:])) or (labels and pattern.is_text(names))):
            labels = len(pattern.filled)  # pandas gives its index no name
        elif (
            is_rule(row)
            or not pattern.is_text(names)
            or labels < min(2, len(pattern.filled))
            or 2 * labels < len(pattern.filled)
        ):
            if not _is_title(row, pattern) and len(pattern.values(row)) > 1 and not pattern.words(row):
                break  # a sample with an empty cell; to call a stray row below it the header would drop it
            is_adjacent = False
            continue
        if is_comment(row) and names_in(row)[0].endswith(":"):
            continue  # a setting, such as Octave's `# type: matrix`
        score = (not is_comment(row), labels)
        is_units = is_adjacent and score[0] <= best_score[0] and all(map(_UNIT.fullmatch, names_in(row)))
        top = names_in(best)[0] if best and not is_comment(best) and is_adjacent else ""
        is_setting = (names_time(top) or _ROW_OF_NAMES.fullmatch(top)) and names_a_setting(str(names.cells[0]))
        if score >= best_score and not is_units and not is_setting:
            best, best_score = row, score
        is_adjacent = True
    return best


def _is_heading(row: Row, pattern: Pattern) -> bool:
    """Whether a row is units, a setting, a rule, a comment or nothing."""
    is_setting = bool(pattern.label(row)) and repeats_its_label(row)
    return is_comment(row) or is_empty(row) or is_rule(row) or pattern.is_remark(row) or is_setting


def _is_title(row: Row, pattern: Pattern) -> bool:
    is_short = len(trimmed(row.cells)) < pattern.width and pattern.words(row)[:1] == [0]
    return (is_short and not pattern.values(row)[1:]) or _is_heading(row, pattern)


def _counts_up(row: Row) -> bool:
    names = names_in(Row(0, trimmed(row.cells)))
    return bool(names) and any(names == [str(base + i) for i in range(len(names))] for base in (0, 1))


def _require_no_header(rows: Sequence[Row], pattern: Pattern) -> None:
    """Refuse a first row that may be names as well as a sample."""
    first = rows[0]
    remedy = f"set the header option to {first.number}"
    if words := pattern.words(first):
        raise InputError(
            f"Row {first.number}, column {words[0] + 1} holds {quoted(first.cells[words[0]])} where the rows below "
            f"hold numbers. Correct it, or {remedy} if the row is no sample."
        )
    if len(first.cells) == 1 < pattern.width:
        raise InputError(f"Row {first.number} holds one value only. Complete it, or {remedy} if it is no sample.")
    if len(trimmed(first.cells)) > 1 and _counts_up(first):
        below = (names_in(row) for row in rows[1:] if pattern.is_sample(row))
        if not any(all(kind(name) is not Kind.NUMBER or name.lstrip("-").isdecimal() for name in row) for row in below):
            raise InputError(f"Row {first.number} counts the columns. If it is a header, {remedy}, and if not, to 0.")
