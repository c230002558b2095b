"""The deadline of a solve, for its drivers and for the fits that a family runs on their behalf."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from math import inf
from time import perf_counter, thread_time
from typing import TypeVar

BRIEF = 0.1  # seconds: work this short may run after the deadline, since it turns what was found into a set

Item = TypeVar("Item")


class Clock:
    """Shared by a solve and all the solves within it. Work that it has to refuse spends what time was left."""

    __slots__ = ("deadline", "out_of_memory")
    now = staticmethod(perf_counter)

    def __init__(self, deadline: float = inf) -> None:
        self.deadline, self.out_of_memory = deadline, False

    @property
    def remaining(self) -> float:
        return max(self.deadline - self.now(), 0.0)

    @property
    def stopped_by(self) -> str:
        """Why a solve that has ended with an open gap did so."""
        return "time" if self.remaining == 0 else "memory" if self.out_of_memory else "precision"

    def give_up(self) -> None:
        self.deadline = -inf

    def affords(self, seconds: float) -> bool:
        """Whether to start work that takes this long and cannot be interrupted."""
        if seconds <= max(self.remaining, BRIEF):
            return True
        self.give_up()
        return False

    def paced(self, rounds: Iterable[Item]) -> Iterator[Item]:
        """The first round, and more while one as long as the last would end in time, or all of them are brief."""
        started = thread_time()  # a busy machine must not cut brief work short
        for item in rounds:
            before = self.now()
            yield item
            if self.now() - before > self.remaining and thread_time() - started > BRIEF:
                self.give_up()
                return


# The public methods of a family take no clock, so they find that of the running solve here.
RUNNING: ContextVar[Clock] = ContextVar("clock")


def running_clock() -> Clock:
    return RUNNING.get(None) or Clock()
