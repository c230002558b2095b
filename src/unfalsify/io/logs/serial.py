"""What a serial monitor saves: lines such as `pwm:0.5,rpm:1200`, perhaps after a time stamp and an arrow."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from ...errors import InputError
from ..text import quoted
from .cells import Kind, kind
from .pattern import COMMENT
from .request import Cell, Column
from .tables import Table

_CLOCK = r"(?:\d[\d/.-]{5,9}[ T])?\d+:\d\d:\d\d(?:[.,:]\d+)?"
_COUNT = r"\d+(?:\.\d+)?"
# A clock or a count, and what loggers print after it: an arrow, a level, or the name of a task.
_STAMP = re.compile(
    rf"\s*(?:\[\s*({_CLOCK}|{_COUNT})\]|({_CLOCK}|{_COUNT}(?=[,;\t ]))|[IDV] \(({_COUNT})\) \w+)?"
    r"\s*(?:->|[-:>,;|])?\s*(?:\[?(?:DEBUG|INFO)\]?(?: -|:)? +)?"
)
_ARROW = re.compile(rf"\s*(?:({_CLOCK}) -?>|\[({_CLOCK})\])(?: (?! *[,;|\t])|$)")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.:]*\d)"
_VALUE = re.compile(rf'"?\s*[:=] *"?({_CLOCK}|{_NUMBER}(?:(?:, ?|[ \t]+){_NUMBER})*|[^\s,;|:="}}]*)"?')
_BARE_PAIR = re.compile(rf"([^\W\d][\w.]*)[ ,;\t]+({_NUMBER})(?:[ ,;\t]+|$)")
_FIRST_LABEL = re.compile(r'[\s>{"]*([^\W\d][^,;|\t:="]*)"?\s*[:=]')
_BETWEEN_PAIRS = re.compile(r"[,;|\t]|\s{2,}")
_UNIT = re.compile(r"[%°*]\S*|deg\w*|[munkh]?(?:[VAWNCFKsmg]|Pa|Hz|bar|rad)(?:/\S+)?|rpm|RPM|ppm|lux|psi|cm")
_TOP_ROWS = 500


class _Line(NamedTuple):
    number: int
    stamp: str
    pairs: list[tuple[str, str, str]]  # label, value and unit


def stamp_and_arrow(sample: Sequence[str]) -> list[str]:
    """The words of a time stamp and its arrow, if most lines begin with those. A stamp in brackets needs no arrow."""
    found = [arrow[0].split() for line in sample if (arrow := _ARROW.match(line))]
    return found[0] if 2 * len(found) > len(sample) else []


def without_arrows(lines: Sequence[str]) -> list[str]:
    return [_ARROW.sub("", line, count=1) for line in lines]


def stamps_as_cells(lines: Sequence[str], delimiter: str) -> list[str]:
    """The time stamp becomes the first cell of each line. In a line of words, which may be the header, it is named."""

    def as_cell(line: str) -> str:
        if not (arrow := _ARROW.match(line)):
            return line
        if not (rest := line[arrow.end() :]).strip() or COMMENT.match(rest):
            return rest
        has_values = any(kind(cell) in (Kind.NUMBER, Kind.MISSING) for cell in rest.split(delimiter.strip() or None))
        stamp = (arrow[1] or arrow[2]).replace(",", ".") if has_values else "time"
        return f'"{stamp}" {rest}' if delimiter == " " else f"{stamp}{delimiter}{rest}"

    return list(map(as_cell, lines))


def is_labelled(sample: Sequence[str]) -> bool:
    """Whether most lines begin with a label, and with one that recurs."""
    found = (_FIRST_LABEL.match(_stamp_and_pairs(line)[1]) for line in sample)
    counts = Counter(label[1] for label in found if label)
    return 2 * sum(count for count in counts.values() if count > 1) > len(sample)


def read_labelled(lines: Sequence[str], decimal: str | None) -> Table:
    """One column a label. A sample is one line, or the lines up to where the first label comes again."""
    parsed = list(_parsed(lines, decimal))
    counts = Counter(label for line in parsed for label, value, _ in line.pairs if value[-1:].isdigit())
    regular = {label for label, count in counts.items() if count > 1}
    if spellings := _other_spellings(counts, regular):
        for line in parsed:
            line.pairs[:] = [(spellings.get(label, label), value, unit) for label, value, unit in line.pairs]
    starts = Counter(line.pairs[0][0] for line in parsed if any(pair[0] in regular for pair in line.pairs))
    if not starts:
        raise InputError("Its lines have labels, but no numbers were found after them.")
    most = max(starts.values())
    leading = next(label for label, count in starts.items() if 2 * count > most)
    samples = list(_samples(parsed, regular, leading, lines))
    units = {label: unit for line in reversed(parsed) for label, _, unit in line.pairs if label in regular}
    labels = list(dict.fromkeys(label for _, values in samples for label in values if label in regular))
    names = ["time" if "time" not in regular else "stamp"] * any(line.stamp for line, _ in samples) + labels

    def cells(index: int, count: int | None = None) -> list[Cell]:
        if index < len(names) - len(labels):
            return [line.stamp for line, _ in samples[:count]]
        # A value in another unit keeps it, and so is refused.
        found = (values.get(names[index], ("", "")) for _, values in samples[:count])
        return [f"{value} {unit}" if unit and unit != units[names[index]] else value for value, unit in found]

    def take(chosen: Sequence[int], outputs: Sequence[int], beside: Sequence[int]) -> dict[int, Column]:
        rows = [line.number for line, _ in samples]
        return {index: Column(cells(index), rows, index + 1, names[index]) for index in {*chosen, *beside}}

    return Table(names, lambda index: cells(index, _TOP_ROWS), take, [units.get(name, "") for name in names])


def _other_spellings(labels: Iterable[str], regular: set[str]) -> dict[str, str]:
    """A lone `Temp` among many `temp` is that signal, unless two signals differ only in their case."""
    folded = Counter(label.casefold() for label in regular)
    usual = {label.casefold(): label for label in regular if folded[label.casefold()] == 1}
    return {label: usual[label.casefold()] for label in labels if label not in regular and label.casefold() in usual}


def _stamp_and_pairs(line: str) -> tuple[str, str]:
    """Several pairs with no colon, as in `pwm 0.5 rpm 1200`, gain one."""
    stamp = _STAMP.match(line)
    assert stamp
    text = line[stamp.end() :].strip()
    if ":" not in text and len(parts := _BARE_PAIR.split(text)) > 4 and not any(parts[::3]):
        text = ",".join(map("{}:{}".format, parts[1::3], parts[2::3]))
    return "".join(stamp.groups("")), text


def _parsed(lines: Sequence[str], decimal: str | None) -> Iterator[_Line]:
    labels_and_units = cache(_labels_and_units)
    several = re.compile(r", |\s+" if decimal == "," else r", ?|\s+")
    for number, line in enumerate(lines, 1):
        stamp, text = _stamp_and_pairs(line)
        if not text or COMMENT.match(text):
            continue
        parts, pairs = _VALUE.split(text), []
        for (label, unit), value in zip(labels_and_units(tuple(parts[::2])), parts[1::2], strict=True):
            if len(values := [value] if ":" in value else several.split(value)) > 1:
                pairs += [(f"{label}({index})", one, unit) for index, one in enumerate(values, 1)]
            else:
                pairs.append((label, value, unit))
        yield _Line(number, stamp, pairs)


def _labels_and_units(texts: tuple[str, ...]) -> list[tuple[str, str]]:
    """The text between two values is the unit of the first, if it has one, and the label of the second."""
    labels, units = [], []
    for place, text in enumerate(texts[:-1]):
        *before, label = _BETWEEN_PAIRS.split(text.rstrip())
        unit, _, rest = label.strip().partition(" ")
        if place and not before and rest and (_UNIT.fullmatch(unit) or not text[0].isspace()):
            before, label = [unit], rest
        labels.append(label.strip(' >{"'))
        units.append("".join(before[:1]).strip())
    units.append(_BETWEEN_PAIRS.split(texts[-1].strip())[0].strip('} "'))
    return list(zip(labels, units[1:], strict=True))


def _samples(
    parsed: list[_Line], regular: set[str], leading: str, lines: Sequence[str]
) -> Iterator[tuple[_Line, dict[str, tuple[str, str]]]]:
    """Each sample's first line, and its values and units by label. Text above and below the samples is skipped."""
    first, values, remark = None, dict[str, tuple[str, str]](), None
    for line in parsed:
        own = {label: (value, unit) for label, value, unit in line.pairs}
        if first is None and leading not in own:
            continue
        if regular.isdisjoint(own):
            remark = remark or line
            continue
        if fault := remark or (line if len(own) < len(line.pairs) else None):
            raise InputError(
                f"Row {fault.number} holds {quoted(lines[fault.number - 1])} among the samples. Correct the row, start "
                "it with # if it is a comment, or split the file if a new log begins."
            )
        if first is None or leading in own or not values.keys().isdisjoint(own):
            if first:
                yield first, values
            first, values = line, {}
        values |= own
    if first:
        yield first, values
