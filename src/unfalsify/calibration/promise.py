"""The rank rule: Wilks's tolerance limit, which is also known as split conformal prediction."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import Any

from .._util.arrays import real_number
from .._util.words import counted, floored
from ..errors import InputError
from .windows import Windows

_ROUNDING = 1e-9  # of a probability, so that the coverage which a log supports is accepted when it is asked for


class Promise:
    """The checked coverage and confidence, and the order statistics that keep them."""

    def __init__(self, coverage: float | None, confidence: float) -> None:
        self.asked = None if coverage is None else _probability(coverage, "coverage")
        self.confidence = _probability(confidence, "confidence")

    @property
    def needed(self) -> int:
        """The fewest scores that support it."""
        logs = 1 if self.asked is None else (math.log1p(-self.confidence) + _ROUNDING) / math.log(self.asked)
        return max(math.ceil(logs), 1)

    @property
    def _aim(self) -> str:
        return f"A coverage of {self.asked:.9g} at confidence {self.confidence:g}" if self.asked else "A calibration"

    def require(self, count: int, length: int) -> None:
        """For windows of which some have dropped out."""
        if count < self.needed:
            raise InputError(
                f"{self._aim} needs {counted(self.needed, 'window')} of {length:,} samples to score, but only "
                f"{count:,} have measured values and enough samples before them in their record. Log for longer."
            )

    def coverage(self, count: int) -> float:
        return (1 - self.confidence) ** (1 / count) if self.asked is None else self.asked

    def exceeding(self, count: int) -> int:
        """How many of `count` scores may lie above the size."""
        from scipy.special import bdtr

        risk, miss = (1 - self.confidence) * (1 + _ROUNDING), 1 - self.coverage(count)
        return max(bisect_left(range(count), True, key=lambda r: bdtr(r, count, miss) > risk) - 1, 0)

    def divide(self, windows: Windows, chooses: bool, tests: bool, stride: int = 0) -> tuple[Windows, Windows, Windows]:
        """A first third that `chooses` the model or the shape, the windows to score, and a last third that `tests`.

        A refusal counts `stride` samples for each window, if they lie farther apart than their length.
        """

        def scored(total: int) -> range:
            return range(-(-total // 3) * chooses, total - max(total // 3, 1) * tests)

        needed, middle, stride = self.needed, scored(len(windows)), stride or windows.length
        if len(middle) >= needed:
            return windows[: middle.start], windows[middle.start : middle.stop], windows[middle.stop :]
        nearly = max(3 * (needed - 2) // (3 - chooses - tests), needed)
        total = next(total for total in range(nearly, 3 * needed + 3) if len(scored(total)) >= needed)
        aside = f", and {total - needed:,} to set aside" * (total > needed)
        aside += f", each {stride:,} samples after the last" * (stride > windows.length)
        remedy = "Log more, or shorten the window."
        if middle:
            remedy += f" This log supports a coverage of {floored((1 - self.confidence) ** (1 / len(middle)))}."
        raise InputError(
            f"The log is too short. {self._aim} needs {total * stride:,} samples: {counted(needed, 'window')} of "
            f"{windows.length:,} to score{aside}. The log has {counted(len(windows), 'window')}, so about "
            f"{(total - len(windows)) * stride:,} samples are lacking. {remedy}"
        )


def _probability(value: Any, name: str) -> float:
    if not 0 < (number := real_number(value, name)) < 1:
        hint = f" For {number:g}%, pass {number / 100:g}." if 1 < number < 100 else ""
        raise InputError(f"{name} must be a probability between 0 and 1, such as 0.95, but it is {number:g}.{hint}")
    return number
