"""The extremes of theta over the trajectories that a set allows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...linear.conic.program import Constraint
from ...linear.settings import Settings
from ...sets.axes import both_ways
from ...sets.conic import Conic
from ..sqp.descent import Descent, SqpEffort
from ..sqp.goal import Iterate
from ..sqp.linearisation import Linearisation
from ..sqp.size_goal import candidate_goal
from ..sqp.stack import Point
from ..sqp.starts import Start, random_starts
from ..sqp.subproblem import on_theta
from ..sqp.tolerances import ENDLESS, GAIN_SHARE
from ..sqp.trust_region import UNIT_RADIUS
from ..sqp.working_set import WorkingSet
from .convexity import is_convex
from .reference import Reference, WithinCandidate

_ON_THE_SLICE = 1e-7  # in units
_CLEARLY = 10  # tolerances by which a set must fail to be called falsified


class Extreme(NamedTuple):
    point: Point
    settled: bool
    endless: bool = False


class Slice(NamedTuple):
    """The thetas that have this value in one entry."""

    entry: int
    value: float


class _ThetaGoal(WithinCandidate):
    """Minus the way that theta has come along an axis, in units. `width` is the range that is known so far."""

    def __init__(self, reference: Reference, axis: Array, width: float, tol: float, within: Slice | None) -> None:
        super().__init__(reference.candidate, reference.chosen)
        (point, self.units), self.within, self.tol = reference.start, within, tol
        self.origin, self.slope = point.theta, -axis / self.units.theta
        self.width = width * float(np.abs(self.slope).max())

    def value(self, point: Point) -> float:
        return float(self.slope @ (point.theta - self.origin))

    def theta_cost(self) -> Array:
        return self.slope

    def constraints(self, point: Point) -> list[Constraint]:
        if self.within is None:
            return super().constraints(point)
        row = np.eye(len(self.origin))[[self.within.entry]] / self.units.theta
        return [*super().constraints(point), on_theta(Conic(np.array([self._off_slice(point)]), row, zero=1), 0)]

    def allows(self, point: Point) -> bool:
        return abs(self._off_slice(point)) <= _ON_THE_SLICE and super().allows(point)

    def _off_slice(self, point: Point) -> float:
        if self.within is None:
            return 0.0
        return float((point.theta[self.within.entry] - self.within.value) / self.units.theta[self.within.entry])

    def tolerance(self, at: Iterate) -> float:
        return GAIN_SHARE * (self.tol * max(abs(at.value), self.width) + self.units.zero)


class ThetaSearch:
    """`known` holds the feasible trajectories so far. Each search starts from the one that is farthest its way."""

    def __init__(self, reference: Reference, settings: Settings) -> None:
        self.reference, self.settings, self.effort = reference, settings, SqpEffort()
        self.stack, self.units, self.known = reference.stack, reference.start.units, [reference.start.point]
        self._windows: WorkingSet | None = None
        self.convex = is_convex(self.stack, reference.start)
        self._affine = Linearisation(self.stack, *reference.start) if self.convex and self.stack.sides is None else None

    def falsifies(self) -> bool:
        """Whether it is proved that no trajectory keeps to the set."""
        found = self._into_the_set(self.reference.start) if self.convex else None
        if found is None or found.ending != "converged" or found.solution is None:
            return False
        return found.solution.lower > 1 + _CLEARLY * self.settings.tol

    def add_starts(self, count: int, seed: int) -> None:
        """Seek other parts of the feasible set, from random draws."""
        for start in islice(random_starts(self.stack, self.reference.start, seed), 0 if self.convex else count):
            if not self.settings.remaining:
                break
            if (found := self._into_the_set(start)).has_enough():
                assert found.best is not None
                self.known.append(found.best.point)

    def _into_the_set(self, start: Start) -> Descent:
        goal = candidate_goal(self.reference.candidate, self.reference.chosen, start.units, self.settings.tol)
        descent = Descent(self.stack, goal, start.units, self.settings, self.effort)
        descent.run(start.point, rescale=True)
        return descent

    def extremes(self) -> list[Extreme]:
        """The greatest value of each entry, and then the least. One that another search has passed is sought again."""
        axes, found = both_ways(np.eye(len(self.units.theta))), dict[int, Extreme]()
        for _ in range(len(axes)):
            for i, axis in enumerate(axes):
                if i not in found or self._is_passed(found[i], axis):
                    found[i] = self.farthest(axis, max(self.known, key=lambda point: axis @ point.theta))
                    self.known += [found[i].point] * (not found[i].endless)
        return list(found.values())

    def _is_passed(self, extreme: Extreme, axis: Array) -> bool:
        heights = np.array([axis @ point.theta for point in self.known])
        room = self.settings.tol * np.ptp(heights) + self.units.zero * np.abs(axis) @ self.units.theta
        return not extreme.endless and heights.max() > axis @ extreme.point.theta + room

    def farthest(self, axis: Array, point: Point, within: Slice | None = None) -> Extreme:
        """From a feasible trajectory. On a slice that it cannot reach, it is not `settled`."""
        prior, width = self.stack.problem.parameters, float(np.ptp([axis @ one.theta for one in self.known]))
        assert prior is not None and self.stack.parameters is not None
        goal = _ThetaGoal(self.reference, axis, width, self.settings.tol, within)
        goal.enough = -ENDLESS if prior._support(axis[None])[0] == np.inf else -np.inf
        descent = Descent(self.stack, goal, self.units, self.settings, self.effort)
        if np.isinf(self.stack.parameters.half_widths).any():
            descent.region.radius = UNIT_RADIUS
        descent.affine = self._affine
        descent.start_closely()
        descent.working_set = self._windows = self._windows or descent.working_set
        descent.run(point if self._affine is None else self._affine.point)
        self._windows = descent.working_set
        return Extreme(
            descent.best.point if descent.best else point, descent.ending == "converged", descent.has_enough()
        )

    def slices(self, across: int, along: int, values: Array) -> Iterator[tuple[Extreme, Extreme]]:
        """At each value of one entry, the least and the greatest of another. Each starts from the nearest so far."""
        axis = np.eye(len(self.units.theta))[along]
        for value in values:
            ends = []
            for way in (-axis, axis):
                distances = np.array([abs(point.theta[across] - value) for point in self.known])
                near = [point for point, far in zip(self.known, distances, strict=True) if far <= 2 * distances.min()]
                ends.append(self.farthest(way, max(near, key=lambda point: way @ point.theta), Slice(across, value)))
            self.known += [end.point for end in ends if end.settled and not end.endless]
            yield ends[0], ends[1]
