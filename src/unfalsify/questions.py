"""The four questions that a problem can be asked, by what an answer to each of them claims."""

from __future__ import annotations

from math import inf
from typing import ClassVar

import numpy as np

from ._util.arrays import Array
from .problem import Problem
from .sets import ConvexSet


class Question:
    kind: ClassVar[str]
    sizes_family: ClassVar[bool] = False  # the value is the size of a member of the problem's family
    limits_w: ClassVar[bool] = True  # the selected w must lie in the answer's set, which otherwise holds the noise
    is_worst_case: ClassVar[bool] = False  # the trajectory proves the lower bound, and the certificate the upper one
    candidate: ConvexSet | None = None  # the set, where the question brings it

    def least(self, problem: Problem) -> float:
        """The lower bound that needs no proof."""
        return problem._sizing.least if self.sizes_family else 0.0

    def proved(
        self, problem: Problem, found: ConvexSet | None, directions: Array, demand: float, noise_share: float
    ) -> float:
        """The least value at which sum_k directions[k]'w[k] can reach `demand`.

        `found` is the answer's set, and `noise_share` is what the noise set has taken from the demand.
        """
        center = np.zeros(directions.shape[1]) if found is None else found.center
        return float(problem._sizing.proved_size(directions, demand, center))


class Optimistic(Question):
    kind, sizes_family = "optimistic", True


class Pessimistic(Question):
    kind, sizes_family, is_worst_case = "pessimistic", True, True


class Check(Question):
    """The value is the factor on the candidate, about its centre."""

    kind = "check"

    def __init__(self, candidate: ConvexSet | None) -> None:
        self.candidate = candidate

    def proved(
        self, problem: Problem, found: ConvexSet | None, directions: Array, demand: float, noise_share: float
    ) -> float:
        if found is None:
            return 0.0
        middle = (directions @ found.center).sum()
        return _factor(demand - middle, found.support(directions).sum() - middle)


class LeastNoise(Question):
    """The value is the factor on the noise set, about its centre."""

    kind, limits_w = "minimal_noise", False

    def proved(
        self, problem: Problem, found: ConvexSet | None, directions: Array, demand: float, noise_share: float
    ) -> float:
        return _factor(demand + noise_share, noise_share)


OPTIMISTIC, PESSIMISTIC, LEAST_NOISE = Optimistic(), Pessimistic(), LeastNoise()
_BY_KIND = {question.kind: question for question in (OPTIMISTIC, PESSIMISTIC, LEAST_NOISE)}


def question_of(kind: str, found: ConvexSet | None = None) -> Question:
    """The question that a result of this kind, and with this set, answers."""
    return _BY_KIND.get(kind) or Check(found)


def _factor(demand: float, reach: float) -> float:
    return 0.0 if demand <= 0 else demand / reach if reach > 0 else inf
