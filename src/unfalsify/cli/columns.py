"""`unfalsify columns`: what is understood of a log."""

from argparse import Namespace
from collections.abc import Iterator, Sequence

from .._util.words import counted
from ..io.logs.survey import Signal, Survey, Timing, survey
from .log_options import reading_arguments
from .terminal import Exit, in_options, paragraph, say, working

_LISTED_ROWS = 5


def columns(options: Namespace) -> Exit:
    with working("Reading"):
        tables = survey(options.log, **reading_arguments(options))
    say("\n\n".join("\n".join(_lines(options.log, table)) for table in tables))
    return Exit.ANSWERED


def _lines(log: str, table: Survey) -> Iterator[str]:
    title = log if table.sheet is None else f"{log}, sheet {table.sheet!r}"
    rows = table.rows
    yield f"{title}: {counted(len(rows), 'row')}, from row {rows[0]} to row {rows[-1]}" if len(rows) else title
    if table.signals:
        yield from ["", *_listing(table.signals), ""]
    sentences = [*table.notes, *map(_timing, table.timings)]
    if table.increment:
        sentences.append(f"The file states a sample time of {table.increment:g}.")
    if faults := {name for timing in table.timings for name, rows in timing.faults.items() if rows}:
        events = "With --time, the rows that a simulator repeats at an event are read once. " * ("repeat" in faults)
        sentences.append(f"{events}Uneven times need --resample, or the log split into several files.")
    elif table.signals and not table.timings:
        sentences.append("No time column was recognised. If there is one, give it as --time to see its step and gaps.")
    yield from (paragraph(in_options(sentence)) for sentence in sentences)


def _listing(signals: Sequence[Signal]) -> Iterator[str]:
    """Without the columns that are empty throughout."""
    cells = [("number", "name", "unit", "values", "holds")] + [
        (str(number or ""), name, unit, "" if count is None else f"{count:,}", in_options(holds))
        for number, name, unit, count, holds in signals
    ]
    shown = [index for index in range(5) if any(row[index] for row in cells[1:])]
    widths = [max(len(row[index]) for row in cells) for index in range(4)] + [0]
    for row in cells:
        yield "  " + "  ".join(f"{row[i]:{'>' if i in (0, 3) else '<'}{widths[i] or ''}}" for i in shown).rstrip()


def _timing(timing: Timing) -> str:
    unit = " s" if timing.in_seconds else ""
    faults = [
        f"{counted(len(rows), name)}, at row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:_LISTED_ROWS]))}"
        + " and more" * (len(rows) > _LISTED_ROWS)
        for name, rows in timing.faults.items()
        if rows
    ]
    own = "" if timing.in_seconds else " The step is in the column's own unit; --time-unit turns it into seconds."
    found = "; ".join(faults) or "no gaps"
    return f"Time of {timing.label}: a step of {timing.step:.6g}{unit} over {timing.span:.6g}{unit}, with {found}.{own}"
