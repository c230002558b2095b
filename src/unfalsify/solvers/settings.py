"""The options of one solve, with its clock and its record of progress."""

from __future__ import annotations

import math
import os
import sys
from time import perf_counter

from .._arrays import real_number, whole_number
from ..errors import InputError
from ..result import Round

DEFAULT_TOL = 1e-6  # of the value
SMALLEST_TOL = 1e-12


class Settings:
    """Checked options. The clock starts when they are made."""

    __slots__ = ("deadline", "progress", "rounds", "started", "threads", "tol")

    def __init__(
        self,
        tol: float = DEFAULT_TOL,
        time_limit: float | None = None,
        threads: int | None = None,
        progress: bool = False,
    ) -> None:
        self.started = perf_counter()
        self.tol = tol if tol is DEFAULT_TOL else real_number(tol, "tol")
        if not SMALLEST_TOL <= self.tol < 1:
            raise InputError(f"tol must be a relative gap from {SMALLEST_TOL:g} to below 1, but it is {tol!r}.")
        unlimited = time_limit is None or time_limit == math.inf
        self.deadline = math.inf if unlimited else self.started + real_number(time_limit, "time_limit", minimum=0)
        self.threads = available_cores() if threads is None else whole_number(threads, "threads", minimum=1)
        self.progress = bool(progress)
        self.rounds: list[Round] = []

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return max(self.deadline - perf_counter(), 0.0)

    def inner(self, tol: float | None = None) -> Settings:
        """Settings for a solve within this one: the same deadline and threads, and no progress of its own."""
        inner = object.__new__(Settings)
        inner.tol = self.tol if tol is None else max(tol, SMALLEST_TOL)
        inner.started, inner.deadline, inner.threads = perf_counter(), self.deadline, self.threads
        inner.progress, inner.rounds = False, []
        return inner

    def report(self, lower: float, upper: float) -> None:
        """Note the bracket after a round, and show it if asked to."""
        self.rounds.append(Round(lower, upper, self.elapsed))
        if self.progress:
            print(f"{self.elapsed:8.2f} s  [{lower:.9g}, {upper:.9g}]", file=sys.stderr, flush=True)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
