"""Text, progress and exit statuses."""

import io
import re
import shutil
import sys
import textwrap
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr
from enum import IntEnum
from time import perf_counter
from typing import Any, TextIO

from .._util.words import counted
from ..errors import InputError

_REFRESH_PERIOD = 0.5  # seconds of work before progress shows, and between its updates
_WIDEST = 110  # columns
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_NAMED_OPTION = re.compile(
    r"\b([Tt])he (time|time-unit|resample|sheet|header|delimiter|decimal|encoding|tag|value) option"
)
_NAMED_STEPS = re.compile(r"""`?steps=["'](\w+)["']`?""")
_OPTIONS = {
    "`initial_state`": "--initial-state",
    "`states`": "--states",
    "`output_range`": "--output-range",
    "`steps`": "--steps",
    "time_unit": "time-unit",
    "`calibrate`": "`unfalsify calibrate`",
    " (minimal_noise says how far)": "",
    "mark bad samples as NaN": "empty the cells of bad outputs",
    "Lower the coverage": "Lower --coverage",
    "Pass an array if": "Drop its time column if",
    "a larger tol": "a larger --tol",
}


class Exit(IntEnum):
    ANSWERED = 0
    FALSIFIED = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    FAULT = 4
    INTERRUPTED = 130
    CLOSED_PIPE = 141


def in_options(message: str) -> str:
    """A message of the library, with its remedies as the command spells them."""
    for argument, option in _OPTIONS.items():
        message = message.replace(argument, option)
    return _NAMED_OPTION.sub(r"\1he --\2 option", _NAMED_STEPS.sub(r"--steps \1", message))


def one_each(values: list[float], count: int, option: str, noun: str) -> Any:
    import numpy as np

    if len(values) not in (1, count):
        expected = "one number" if count == 1 else f"one number or {count}"
        raise InputError(
            f"{option} needs {expected}, since the model has {counted(count, noun)}, but it has {len(values)}. "
            "A comma separates numbers; decimals take a point."
        )
    return np.broadcast_to(values, count)


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print, whatever characters a log's names hold and whatever the terminal can show."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    if not "\N{PLUS-MINUS SIGN}".encode(encoding, "ignore"):
        text = text.replace("\N{PLUS-MINUS SIGN}", "+-")
    print(_CONTROL.sub(" ", text).encode(encoding, "backslashreplace").decode(encoding), file=stream)


def complain(text: str) -> None:
    say(f"unfalsify: {text}", sys.stderr)


def paragraph(text: str, first: str = "") -> str:
    """Wrapped under `first` on a terminal. In a file or a pipe it stays one line, which can be searched."""
    if not sys.stdout.isatty():
        return first + text
    width = max(min(shutil.get_terminal_size().columns, _WIDEST), len(first) + 20)
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return textwrap.fill(text, width, break_on_hyphens=False, break_long_words=False, **indents)  # type: ignore[arg-type]


def table(rows: Mapping[str, str]) -> str:
    width = max(map(len, rows), default=0)
    return "\n".join(paragraph(text, f"  {name:<{width}}  ") for name, text in rows.items())


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "".join(f"  {cell:<{width}}" for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    )


@contextmanager
def working(task: str) -> Iterator[bool]:
    """On a terminal, keep one line up to date while the block runs. Yields whether a solver should report to it."""
    if not sys.stderr.isatty():
        yield False
        return
    line = _StatusLine(task, sys.stderr)
    ticker = threading.Thread(target=line.keep_fresh, daemon=True)
    ticker.start()
    try:
        with redirect_stderr(line):
            yield True
    finally:
        line.done.set()
        ticker.join()


class _StatusLine(io.StringIO):
    """Stands in for standard error, and shows the last row of numbers that was written to it. Words pass through."""

    def __init__(self, task: str, terminal: TextIO) -> None:
        super().__init__()
        self.task, self.terminal, self.detail, self.shown = task, terminal, "", 0
        self.started, self.done = perf_counter(), threading.Event()

    def write(self, text: str) -> int:
        if row := re.fullmatch(r"\s*(?:[\d.]+ s\s+)?([\d\[].*)\n?", text):
            self.detail = " ".join(row[1].split())
        elif text.strip():
            self._show("")
            self.terminal.write(text.rstrip("\n") + "\n")
        return len(text)

    def keep_fresh(self) -> None:
        while not self.done.wait(_REFRESH_PERIOD):
            self._show(f"{self.task}, {perf_counter() - self.started:.0f} s  {self.detail}")
        self._show("")

    def _show(self, text: str) -> None:
        text = _CONTROL.sub(" ", text)[: shutil.get_terminal_size().columns - 1]
        if text or self.shown:
            self.terminal.write(f"\r{text:<{self.shown}}\r")
            self.terminal.flush()
        self.shown = len(text)
