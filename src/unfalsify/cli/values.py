"""The text of one option as its value. Each raises the error that argparse shows beside the option's name."""

from __future__ import annotations

import math
import re
from argparse import ArgumentTypeError


def numbers(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    try:
        values = [float(part) for part in parts]
    except ValueError:
        raise ArgumentTypeError(f"expected numbers separated by commas, such as 0.02,1e-3, not {text!r}") from None
    if any(re.match(r"0\d", part) for part in parts[1:]):
        raise ArgumentTypeError(f"{text!r} seems to have a decimal comma. Write 0.02; a comma separates numbers")
    if not all(map(math.isfinite, values)):
        raise ArgumentTypeError(f"expected finite numbers, not {text!r}")
    return values


def bounds(text: str) -> list[float]:
    values = numbers(text)
    if min(values) < 0:
        raise ArgumentTypeError(f"a bound cannot be negative, but one is {min(values):g}")
    return values


def seconds(text: str) -> float:
    values = numbers(text)
    if len(values) > 1 or values[0] < 0:
        raise ArgumentTypeError(f"expected a number of seconds, such as 30 or 0.5, not {text!r}")
    return values[0]


def orders(text: str) -> list[int]:
    if not re.fullmatch(r"\d+,\d+,\d+", text.replace(" ", "")):
        raise ArgumentTypeError(f"expected three whole numbers NA,NB,NK, such as 2,2,1, not {text!r}")
    return [int(part) for part in text.split(",")]


def steps(text: str) -> str | list[tuple[int, int | None]]:
    """A word, or ranges as their first and last step. An open end is None."""
    if text in ("all", "inferable"):
        return text
    ranges = []
    for part in text.replace(" ", "").split(","):
        if not (match := re.fullmatch(r"(\d+)(-(\d*))?", part)):
            raise ArgumentTypeError(f"expected all, inferable, or steps from 0 such as 5,10-99,200-, not {text!r}")
        first = int(match[1])
        last = first if not match[2] else int(match[3]) if match[3] else None
        if last is not None and last < first:
            raise ArgumentTypeError(f"the range {part} runs backwards. Write {last}-{first}")
        ranges.append((first, last))
    return ranges
