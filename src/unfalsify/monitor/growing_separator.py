"""Worst-case questions about a growing record, answered from what earlier updates found.

New data can only remove feasible trajectories, so an upper bound on old steps stays true. A point that was found
stays feasible while the reference still joins it at both ends. Each question therefore keeps a bound for each stretch
of steps, and asks again only about new stretches and about those that could beat its best point. As long as the
answers stand, so does the set that was fitted to them.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from .._core.records import WorstPoint
from .._util.arrays import Array
from ..linear.pessimistic.linear_separator import TOLERANCE_SHARE
from ..linear.pessimistic.separator import Answer, Extreme
from .record import Kernels

_SHORTEST_STRETCH = 256  # steps; a shorter one is merged with the next


class _Stretch(NamedTuple):
    negated_upper: float
    start: int
    stop: int


class _Question:
    """A score, its best points, and its bounds on the stretches so far."""

    def __init__(self, transform: Array, center: Array, linear: bool) -> None:
        self._score = transform, center, linear
        self._stretches: list[_Stretch] = []  # a heap, the highest bound first
        self._settled = 0  # the steps before this one are in the stretches
        self.best: list[WorstPoint] = []
        self._asked: tuple[float, int, float, list[WorstPoint]] | None = None  # tol, count, and what was answered

    def forget(self, changed: int, rewritten: float) -> None:
        self._settled = min(self._settled, changed)
        if rewritten < np.inf and any(_last_sample(found) >= rewritten for found in self.best):
            self.best = [found for found in self.best if _last_sample(found) < rewritten]

    def answer(self, kernels: Kernels, steps: int, tol: float, count: int) -> Answer:
        upper = self._bound(kernels, steps, tol, count)
        self._asked = tol, count, upper, self.best
        return Answer(self._lower, upper, [Extreme(0, found.step, found.w, found.direction) for found in self.best])

    def stands(self, kernels: Kernels, steps: int) -> bool:
        """Whether the last answer holds for the longer record too."""
        if self._asked is None:
            return False
        tol, count, upper, best = self._asked
        return self._bound(kernels, steps, tol, count) <= upper and self.best is best

    @property
    def _lower(self) -> float:
        return self.best[0].score if self.best else -np.inf

    def _bound(self, kernels: Kernels, steps: int, tol: float, count: int) -> float:
        def examine(start: int, stop: int) -> _Stretch:
            lower, (kernel, shift) = self._lower, kernels(start, stop)
            [(upper, each)] = kernel.ask(*self._score, TOLERANCE_SHARE * tol, lower, count, None)
            if each and each[0].score > lower:
                each = [one._replace(step=one.step + shift, start=one.start + shift) for one in each]
                self.best = sorted([*each, *self.best], key=lambda found: -found.score)[:count]
            return _Stretch(-upper, start, stop)

        heap = self._stretches
        newest = examine(self._settled, steps) if self._settled < steps else _Stretch(np.inf, 0, 0)
        again = []
        try:
            while heap and not -heap[0].negated_upper <= (lower := self._lower) + tol / 2 * abs(lower):
                again.append(heapq.heappop(heap))  # kept as it was, should Ctrl-C come
                again[-1] = examine(*again[-1][1:])
        finally:
            for stretch in again:
                heapq.heappush(heap, stretch)
        if newest.stop - newest.start >= _SHORTEST_STRETCH:
            heapq.heappush(heap, newest)
            self._settled = newest.stop
        return max(-min([newest, *heap[:1]]).negated_upper, self._lower)


class GrowingSeparator:
    """A `Separator` whose record grows between rounds of questions. It forgets a question that a round leaves out."""

    def __init__(self) -> None:
        self._questions: dict[bytes, _Question] = {}
        self._earlier: dict[bytes, _Question] = {}

    def extend(self, kernels: Kernels, steps: int, changed: int, rewritten: float) -> None:
        """The selection is as before up to the step `changed`, and the reference up to the sample `rewritten`."""
        self._kernels, self._steps = kernels, steps
        self._earlier, self._questions = self._questions, {}
        for question in self._earlier.values():
            question.forget(changed, rewritten)

    def answers_stand(self) -> bool:
        """Whether every answer of the last round still holds. If so, this round is over."""
        if stand := all(question.stands(self._kernels, self._steps) for question in self._earlier.values()):
            self._questions = self._earlier
        return stand

    def best_points(self) -> list[WorstPoint]:
        return [found for question in self._questions.values() for found in question.best]

    def support(self, directions: Array, tol: float) -> list[Answer]:
        origin = np.zeros(directions.shape[1])
        return [self._ask(direction[None], origin, True, tol, 1) for direction in directions]

    def farthest(self, transform: Array, center: Array, tol: float, count: int = 1) -> Answer:
        return self._ask(transform, center, False, tol, count)

    def _ask(self, transform: Array, center: Array, linear: bool, tol: float, count: int) -> Answer:
        key = transform.tobytes() + center.tobytes() + bytes([linear])
        question = self._questions.get(key) or self._earlier.get(key) or _Question(transform, center, linear)
        self._questions[key] = question
        return question.answer(self._kernels, self._steps, tol, count)


def _last_sample(found: WorstPoint) -> int:
    """The sample at which a point's trajectory returns to the reference."""
    return max(found.start + len(found.patch[0]), found.step + 1)
