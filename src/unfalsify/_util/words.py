"""Numbers as they stand in a sentence."""

import math


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def floored(probability: float) -> float:
    """Rounded down, with three digits and at least two of its distance from 1."""
    digits = max(3, 1 - math.floor(math.log10(1 - probability + 1e-15))) if probability < 1 else 0
    return math.floor(round(probability * 10**digits, 6)) / 10**digits


def percent(probability: float) -> str:
    """Never more than it is."""
    return f"{100 * floored(probability):.10g}%"
