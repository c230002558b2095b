"""The options of one solve, with its clock and its record of progress."""

from __future__ import annotations

import math
import os
import sys
from typing import Any, NamedTuple

from .._util.arrays import new, real_number, whole_number
from .._util.clock import Clock
from .._util.limits import MAX_THREADS
from ..errors import InputError
from ..result import Round
from ..verification.ledger import DEFAULT_TOL

SMALLEST_TOL = 1e-12


class Remedy(NamedTuple):
    """How one attempt at a linear problem departs from the usual way."""

    name: str = ""
    whole: bool = False  # no windows, and the observability basis however clearly the states show
    rounded: bool = False  # an exact sensor is taken to have the rounding of its values as noise
    general: bool = False  # Clarabel in place of the staged kernel


USUAL = Remedy()
WHOLE = Remedy("one solve of the whole record", whole=True)
ROUNDED = Remedy("the rounding of the exact sensors as their noise", whole=True, rounded=True)
CLARABEL = Remedy("Clarabel", general=True)


class Settings:
    """Checked options. The clock starts when they are made."""

    __slots__ = ("clock", "progress", "remedy", "rounds", "started", "threads", "tol")

    def __init__(
        self,
        tol: float = DEFAULT_TOL,
        time_limit: float | None = None,
        threads: int | None = None,
        progress: bool = False,
    ) -> None:
        self.started = Clock.now()
        self.tol = tol if tol is DEFAULT_TOL else real_number(tol, "tol")
        if not SMALLEST_TOL <= self.tol < 1:
            raise InputError(f"tol must be a relative gap from {SMALLEST_TOL:g} to below 1, but it is {tol!r}.")
        unlimited = time_limit is None or time_limit == math.inf
        self.clock = Clock(math.inf if unlimited else self.started + real_number(time_limit, "time_limit", minimum=0))
        if type(threads) is not int or threads < 1:
            threads = available_cores() if threads is None else whole_number(threads, "threads", minimum=1)
        self.threads = threads if threads < MAX_THREADS else MAX_THREADS
        self.progress, self.remedy = bool(progress), USUAL
        self.rounds: list[Round] = []

    @property
    def elapsed(self) -> float:
        return Clock.now() - self.started

    @property
    def remaining(self) -> float:
        return self.clock.remaining

    def inner(self, tol: float | None = None) -> Settings:
        """Settings for a solve within this one: the same deadline and threads, and no progress of its own."""
        inner = object.__new__(Settings)
        inner.tol = self.tol if tol is None else max(tol, SMALLEST_TOL)
        inner.started, inner.clock, inner.threads = Clock.now(), self.clock, self.threads
        inner.progress, inner.remedy, inner.rounds = False, self.remedy, []
        return inner

    def again(self, remedy: Remedy) -> Settings:
        """Settings for another attempt at the same solve. Its rounds start afresh."""
        again = self.inner()
        again.started, again.progress, again.remedy = self.started, self.progress, remedy
        return again

    def options(self, share: float = 1.0) -> dict[str, Any]:
        """For a public solver, which may use this share of the time that is left."""
        return {"tol": self.tol, "threads": self.threads, "time_limit": share * self.remaining}

    def restart(self, spent: float) -> None:
        """Serve the next of several solves that have run together, and have each `spent` some seconds."""
        self.started, self.rounds = Clock.now() - spent, []

    def report(self, lower: float, upper: float) -> None:
        """Note the bracket after a round, and show it if asked to."""
        self.rounds.append(new(Round, (lower, upper, Clock.now() - self.started)))
        if self.progress:
            print(f"{self.elapsed:8.2f} s  [{lower:.9g}, {upper:.9g}]", file=sys.stderr, flush=True)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
