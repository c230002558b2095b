"""Worst-case questions about a growing record, answered from what earlier updates found.

New data can only remove permissible trajectories, so an upper bound on old steps stays true. A point that was found
stays permissible while the base trajectory still joins it at both ends. Each question therefore keeps a bound for each
stretch of steps, and asks again only about new stretches and about those that could beat its best point. Local
reduction asks the same questions as long as it gets the same answers, so most updates meet no new question.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...solvers.linear_separation import TOLERANCE_SHARE, Found, Part
from ...solvers.separation import Answer, Extreme

_SHORTEST_STRETCH = 256  # steps; a shorter one is merged with the next


class _Stretch(NamedTuple):
    negated_upper: float
    start: int
    stop: int


@dataclass
class _Memory:
    stretches: list[_Stretch] = field(default_factory=list)  # a heap, the highest bound first
    settled: int = 0  # the steps before this one are in the stretches
    best: list[Found] = field(default_factory=list)


class GrowingSeparator:
    """A `Separator` whose record grows between rounds of questions."""

    def __init__(self) -> None:
        self._memories: dict[bytes, _Memory] = {}
        self._earlier: dict[bytes, _Memory] = {}

    def extend(self, part: Callable[[int, int], Part], steps: int, changed: int, rewritten: float) -> None:
        """`part(start, stop)` answers for those steps. The selection is as before up to the step `changed`, and the
        base trajectory up to the sample `rewritten`."""
        self._part, self._steps = cache(part), steps
        self._earlier, self._memories = self._memories, {}
        for memory in self._earlier.values():
            memory.settled = min(memory.settled, changed)
            memory.best = [found for found in memory.best if _last_sample(found) < rewritten]

    def support(self, directions: Array, tol: float) -> list[Answer]:
        origin = np.zeros(directions.shape[1])
        return [self._ask(direction[None], origin, True, tol, 1) for direction in directions]

    def farthest(self, transform: Array, center: Array, tol: float, count: int = 1) -> Answer:
        return self._ask(transform, center, False, tol, count)

    def _ask(self, transform: Array, center: Array, linear: bool, tol: float, count: int) -> Answer:
        key = transform.tobytes() + center.tobytes() + bytes([linear])
        memory = self._memories.get(key) or self._earlier.get(key) or _Memory()
        self._memories[key] = memory

        def score() -> float:
            return memory.best[0].score if memory.best else -np.inf

        def examine(start: int, stop: int) -> _Stretch:
            kernel = self._part(start, stop).kernel
            [(upper, each)] = kernel.ask(transform, center, linear, TOLERANCE_SHARE * tol, score(), count, None)
            if each and each[0][0] > score():
                memory.best = sorted([*map(Found._make, each), *memory.best], key=lambda f: -f.score)[:count]
            return _Stretch(-upper, start, stop)

        newest = examine(memory.settled, self._steps) if memory.settled < self._steps else _Stretch(np.inf, 0, 0)
        again = []
        while memory.stretches and not -memory.stretches[0].negated_upper <= score() + tol / 2 * abs(score()):
            again.append(examine(*heapq.heappop(memory.stretches)[1:]))
        if newest.stop - newest.start >= _SHORTEST_STRETCH:
            again.append(newest)
            memory.settled = newest.stop
        for stretch in again:
            heapq.heappush(memory.stretches, stretch)
        upper = -min(stretch.negated_upper for stretch in [newest, *memory.stretches[:1]])
        return Answer(score(), max(upper, score()), _extremes(memory.best))


def _last_sample(found: Found) -> int:
    """The sample at which a point's trajectory returns to the base."""
    return max(found.start + len(found.patch_x), found.step + 1)


def _extremes(best: Sequence[Found]) -> list[Extreme]:
    return [Extreme(0, found.step, found.w, found.direction) for found in best]
