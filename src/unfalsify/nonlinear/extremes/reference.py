"""The trajectory that a check has found, from which every extreme is sought, and the goals that keep to its set."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask
from ..._util.clock import RUNNING, Clock
from ...linear.conic.program import Constraint
from ...result import Result
from ...sets import ConvexSet
from ..sqp.following.linear_starts import start_of
from ..sqp.goal import Goal, Iterate
from ..sqp.linearisation import Linearisation, NoLinearisation
from ..sqp.rounding import noting_rounding
from ..sqp.stack import Point, Stack
from ..sqp.starts import Start
from ..sqp.tolerances import FEASIBLE, IN_THE_SET

_SLIGHT = 1e-5  # in units: a defect


@contextmanager
def running(clock: Clock) -> Iterator[None]:
    """For the parts of a search that take no settings."""
    token = RUNNING.set(clock)
    try:
        yield
    finally:
        RUNNING.reset(token)


class Reference(NamedTuple):
    stack: Stack
    start: Start
    candidate: ConvexSet
    chosen: Mask  # the rows whose w must lie in the candidate

    @classmethod
    def of(cls, checked: Result) -> Reference:
        """`checked` has a trajectory."""
        stack = Stack.of(checked.problem)
        start = start_of(stack, checked, np.empty(0) if checked.theta is None else checked.theta)
        assert start is not None and checked.set is not None
        stack, (point, units) = noting_rounding(stack, *start), start
        with suppress(NoLinearisation):
            near = Linearisation(stack, point, units)
            units = units.coupled(stack, near.A, near.E)._replace(theta=near.theta_units())
        chosen = np.zeros(len(stack), dtype=bool)
        chosen[stack.has_w] = np.concatenate(list(map(checked._selected, range(len(stack.starts)))))
        return cls(stack, Start(point, units._replace(blur=stack.blur)), checked.set, chosen)


class WithinCandidate(Goal):
    """A value of those trajectories whose w lies in a fixed set at the `chosen` rows."""

    limited = roams = True

    def __init__(self, candidate: ConvexSet, chosen: Mask) -> None:
        self.candidate, self.chosen, self.gauge = candidate, chosen, candidate._conic()

    @abstractmethod
    def value(self, point: Point) -> float: ...

    def constraints(self, point: Point) -> list[Constraint]:
        return [Constraint("w", self.candidate._conic(), self.chosen)]

    def rate(self, point: Point, g: Array | None = None) -> Iterate:
        """A subproblem has kept to the rows itself."""
        return Iterate(point, self.value(point) if g is not None or self.allows(point) else np.inf)

    def can_absorb(self, violation: float) -> bool:
        """Some w lies on the boundary of the set, and has no room for more than rounding."""
        return FEASIBLE < violation < _SLIGHT

    def allows(self, point: Point) -> bool:
        w = point.w[self.chosen]
        return not len(w) or bool(np.isfinite(w).all() and self.candidate._contains(w, IN_THE_SET).all())
