"""Logs as delimited text."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from ..._util.caution import caution
from ...errors import InputError
from ..text import decode
from .cells import Kind, kind
from .grid import read_grid
from .labview import is_labview, read_labview
from .layout import HEAD_ROWS
from .pattern import COMMENT
from .request import ReadOptions, is_number, matches, position
from .serial import is_labelled, read_labelled, stamp_and_arrow, stamps_as_cells, without_arrows
from .tables import Table

_DELIMITERS = "\t;|, "  # in order of preference; a space stands for any run of white space
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.I)  # Excel's first line
_TRAILING_COMMENT = re.compile(r'(?<=[\d,;])\s+(?:#|//|%)\s[^"]*$|(?<=\d)\s+#[a-z][^"]*$')
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: ?[(\[][^()\[\]]*[)\]])?)')
_SAMPLE_LINES = 30


def read_text(content: bytes, options: ReadOptions) -> Table:
    lines = decode(content, options.encoding, options.names).split("\n")
    if is_labview(lines, options.header):
        return read_labview(lines, options)
    if not is_labelled(sample := _sample_lines(bare := _unquoted(lines))):
        return _read_delimited(lines, options)
    has_cells = False
    with suppress(InputError):
        plain = _read_delimited(list(lines), options)
        has_cells = Kind.NUMBER in plain.kinds
        if has_cells and _is_table(plain, sample, options):
            return plain
    return replace(read_labelled(bare, options.decimal), is_numbered=not has_cells)


def _is_table(plain: Table, sample: Sequence[str], options: ReadOptions) -> bool:
    """Lines with labels may be a table too. Its header says so, or numbers that count all cells, as in `pwm: 0.5`."""
    has_label_cells = any(re.search(r"[^\W\d]\W?[:=]\s", line) for line in sample)
    if all(plain.names) and not has_label_cells:
        return True
    held = {plain.kinds[position(key, plain.names)] for key in options.keys}
    return bool(held) and held <= {Kind.NUMBER, Kind.STAMP}


def _read_delimited(lines: list[str], options: ReadOptions) -> Table:
    declared = _DECLARATION.fullmatch(lines[0])
    if declared:
        lines[0] = ""
    lines = _unquoted(lines)
    delimiter = options.delimiter or (declared[1] if declared else None)
    if not (prefix := stamp_and_arrow(_sample_lines(lines))):
        return _table(lines, delimiter or _find_delimiter(lines, options), options)
    lines, delimiter = _split_at_arrows(lines, prefix, delimiter, options)
    notes = ["These numbers count the time stamp as a column, so set the time option to 1 with them."]
    return replace(_table(lines, delimiter, options), notes=notes * (delimiter != " "))


def _table(lines: list[str], delimiter: str, options: ReadOptions) -> Table:
    _resplit_header(lines, delimiter, options.names)
    return read_grid(_rows(lines, delimiter), options, delimiter)


def _split_at_arrows(
    lines: list[str], prefix: list[str], delimiter: str | None, options: ReadOptions
) -> tuple[list[str], str]:
    """Lines such as `12:00:00.125 -> 0.5,3`. Between spaces the arrow is a column, unless that is asked for."""
    values = without_arrows(lines[:HEAD_ROWS])
    if not delimiter:
        is_single = all(kind(line) is Kind.NUMBER and "," not in line for line in _sample_lines(values))
        delimiter = " " if is_single else _find_delimiter(values, replace(options, time=[1, 2]))
    counts_cells = not options.names and str(len(prefix)) not in map(str, options.keys)
    if delimiter == " " and (counts_cells or ">" not in prefix[-1]):
        return lines, delimiter
    if delimiter != " " and _fits_later_cells(lines[:HEAD_ROWS], delimiter, options):
        caution(
            "The time stamp and the first value share column 1, so column 2 is the second value. "
            "To count the stamp as a column of its own, give time=1."
        )
        return lines, delimiter
    return stamps_as_cells(lines, delimiter), delimiter


def _fits_later_cells(head: list[str], delimiter: str, options: ReadOptions) -> bool:
    """Whether columns are asked for by number, and all lie among the cells after the first delimiter."""
    if min((int(key) for key in options.keys if is_number(key)), default=1) > 1:
        with suppress(InputError):
            names = _table(head, delimiter, options).names
            return all(position(key, names) > 0 for key in options.keys)
    return False


def _unquoted(lines: list[str]) -> list[str]:
    if not _is_quoted_whole(_sample_lines(lines)):
        return lines
    return [line[1:-1].replace('""', '"') if line[:1] == line[-1:] == '"' else line for line in lines]


def _is_quoted_whole(sample: Sequence[str]) -> bool:
    """A spreadsheet that opened the file with the wrong delimiter saves each row as one cell."""
    whole = (re.fullmatch(r'"((?:[^"]|"")*[,;\t](?:[^"]|"")*)"', line) for line in sample)
    return bool(sample) and all(found and kind(found[1]) is not Kind.NUMBER for found in whole)


def _resplit_header(lines: list[str], delimiter: str, wanted: Sequence[str]) -> None:
    """Split names that are parted otherwise than the numbers, such as `Heater 1` between wide spaces."""
    sample = _sample_lines(lines)
    count = len(_split(sample[len(sample) // 2], delimiter)) if sample else 0
    for index, line in enumerate(lines[:HEAD_ROWS]):
        marker = comment[0] if (comment := COMMENT.match(line)) else ""
        text = line[len(marker) :].strip()
        if not text[:1].isalpha() or '"' in text or (delimiter != " " and delimiter in text):
            continue
        for gap in (r"\s*[,;\t]\s*|\s{2,}", r"\s+"):
            names = re.split(gap, text)
            if len(names) == count > 1 and (delimiter == " " or any(matches(name, names) for name in wanted)):
                lines[index] = marker + delimiter.join(f'"{name}"' for name in names)
                break


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, Sequence[str]]]:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if "#" in line or "%" in line or "//" in line:
            if comment := COMMENT.match(line):
                cells = list(_split(line[comment.end() :], delimiter)) or [""]
                yield number, [comment[0].strip() + cells[0], *cells[1:]]
                continue
            line = _TRAILING_COMMENT.sub("", line)
        if '"' in line:
            while delimiter != " " and line.count('"') % 2 and _ends_inside_quotes(line, delimiter):
                line += "\n" + _continuation(numbered, number, line)
        elif line and delimiter != " ":
            yield number, line.split(delimiter)
            continue
        yield number, _split(line, delimiter)


def _split(line: str, delimiter: str) -> Sequence[str]:
    if delimiter == " ":
        if '"' in line or "(" in line or "[" in line:
            return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return line.split()
    if '"' in line and len(line) < csv.field_size_limit():
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter) if line else []


def _ends_inside_quotes(line: str, delimiter: str) -> bool:
    return _split(line + "\n", delimiter)[-1].endswith("\n")


def _continuation(numbered: Iterator[tuple[int, str]], number: int, so_far: str) -> str:
    """The next line of a quoted cell. One that looks like a sample shows that the quote was never closed."""
    _, line = next(numbered, (0, None))
    if line is None or so_far.count("\n") > _SAMPLE_LINES or re.match(r"[-+\d.: ]+[,;\t|][-+\d. ]+([,;\t|]|$)", line):
        raise InputError(f"Row {number} opens a quotation mark that it does not close. Close it or delete it.")
    return line


def _sample_lines(lines: Sequence[str]) -> list[str]:
    """Lines that lie below any titles."""
    numeric = [line for line in lines[:HEAD_ROWS] if re.search(r"\d", line) and not COMMENT.match(line)]
    return [_TRAILING_COMMENT.sub("", line) for line in numeric[-min(max(len(numeric) // 2, 3), _SAMPLE_LINES) :]]


def _find_delimiter(lines: Sequence[str], options: ReadOptions) -> str:
    """The delimiter under which the largest share of the cells are values."""
    sample = _sample_lines(lines)
    first = next((line for line in lines if line.strip() and not COMMENT.match(line)), "")
    best = max(_DELIMITERS, key=lambda delimiter: _share_of_values(sample, delimiter))
    if not _share_of_values(sample, best):
        return ";" if any("," in line for line in sample) else ","  # one column
    if best == " ":
        best = next((delimiter for delimiter in "\t;|," if _spaces_lie_within_cells(lines, sample, delimiter)), best)
    if best == "\t" and _aligns_with_tabs(first, sample):
        return " "
    if best == "," and options.decimal != "." and all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?\s*", line) for line in sample):
        return _comma_or_one_column(first, options)
    return best


def _spaces_lie_within_cells(lines: Sequence[str], sample: Sequence[str], delimiter: str) -> bool:
    """Whether they belong to dates and notes, although to split those too gives a larger share of values."""
    rows = [_split(line, delimiter) for line in sample]
    if not _share_of_values(sample, delimiter):
        return False
    if delimiter != "\t" and all(_sticks_to_a_word(line, delimiter) for line in sample):
        return True
    if delimiter == "," or len(set(map(len, rows))) > 1:
        return False
    spaced = [cell for cells in rows for cell in cells if len(cell.split()) > 1]
    pieces = {kind(piece) for cell in spaced for piece in cell.split()}
    above = (_split(line, delimiter) for line in lines[:HEAD_ROWS] if not COMMENT.match(line))
    headers = (cells for cells in above if len(cells) == len(rows[0]) and Kind.NUMBER not in map(kind, cells))
    has_header = any(len(" ".join(cells).split()) != len(sample[-1].split()) for cells in headers)
    return Kind.NUMBER not in pieces or (has_header and pieces != {Kind.NUMBER})


def _sticks_to_a_word(line: str, delimiter: str) -> bool:
    """Whether spaces would leave a number stuck to the word or the number before it, as in `run 4 a,0.5`."""
    stuck = (cell for cell in _split(line, " ") if kind(cell) is Kind.WORD and '"' not in line)
    return any(Kind.NUMBER in map(kind, cell.split(delimiter)) for cell in stuck if delimiter in cell.strip(delimiter))


def _aligns_with_tabs(header: str, sample: Sequence[str]) -> bool:
    """Whether every name has a value in every row, between tabs that vary in number."""
    rows = [line.rstrip().split("\t") for line in (header, *sample)]
    is_full = len({sum(bool(cell.strip()) for cell in cells) for cells in rows}) == 1
    return is_full and len(set(map(len, rows))) > 1 and kind(rows[0][0]) is Kind.WORD


def _share_of_values(lines: Sequence[str], delimiter: str) -> float:
    rows = [_split(line, delimiter) for line in lines]
    if 2 * sum(len(cells) > 1 for cells in rows) <= len(rows):
        return 0.0
    kinds = [found for cells in rows for found in map(kind, cells) if found is not Kind.EMPTY]
    if Kind.NUMBER not in kinds:
        return 0.0
    return 1 - kinds.count(Kind.WORD) / len(kinds)


def _comma_or_one_column(first: str, options: ReadOptions) -> str:
    """Lines such as 20,5 are two whole numbers or one with a decimal comma."""
    has_header = kind(first.split(",")[0]) is Kind.WORD
    if len(options.keys) > 1 or options.keys in ([2], ["2"]) or (has_header and "," in first):
        return ","
    if has_header or options.decimal == ",":
        return ";"
    raise InputError(
        f"Lines such as {first.strip()!r} may be two columns or one with a decimal comma. Give the delimiter or the "
        "decimal mark."
    )
