"""The least pessimistic size over those theta that have a permissible trajectory.

A trust-region method. The master proposes a theta from the scenarios' slopes. A joint descent in theta and the
trajectory carries it to the nearest theta that has a permissible trajectory, and the worst cases are sought afresh
there. What a refused step has shown stays in the master: its scenarios, and the wall that it ran into.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._arrays import Array, Mask
from ....families import Family
from ....result import Status
from ....sets.conic import Conic
from ...conic.program import Constraint
from ..sqp.descent import Descent
from ..sqp.goal import Goal, Iterate
from ..sqp.multistart import Search
from ..sqp.size_goal import Size
from ..sqp.stack import Point
from ..sqp.starts import Start
from ..sqp.steps import OUT_OF_TIME, Unknown
from ..worst_case.coverage import Coverage, Unbounded, coverage_at
from .theta_step import Piece, Region, master_step

_MOST_STEPS = 200
_FIRST_RADIUS, _SMALLEST_RADIUS = 0.25, 1e-9  # in half-widths of `parameters`, like the next two
_NEARBY = 1e-3  # what was learnt farther off than this may guide a step, but cannot end the search
_ARRIVED = 1e-8
_INTERIOR = 1e-6  # of the noise and state sets: the room that a theta must leave for its trajectories
_POOR, _GOOD = 0.05, 0.6  # shares of the predicted gain


class _Wall(NamedTuple):
    """No theta near `theta` with normal'(theta - this one) > 0 has a permissible trajectory."""

    theta: Array
    normal: Array


class _Nearest(Goal):
    """The distance of theta from a target."""

    own, enough = 1, _ARRIVED

    def __init__(self, target: Array, units: Array) -> None:
        self.target, self.units = target, units

    def cost(self, at: Iterate) -> Array:
        return np.ones(1)

    def constraints(self, point: Point) -> list[Constraint]:
        offset = np.r_[0.0, (point.theta - self.target) / self.units]
        return [
            Constraint(
                "g", Conic(offset, np.diag(np.r_[1.0, 1 / self.units]), second_order=(len(offset),)), sized=False
            )
        ]

    def rate(self, point: Point, g: Array | None = None) -> Iterate:
        return Iterate(point, float(np.linalg.norm((point.theta - self.target) / self.units)))

    def tolerance(self, at: Iterate) -> float:
        return _ARRIVED / 2 + _INTERIOR * at.value


def least_over_theta(search: Search, chosen: Mask) -> tuple[Coverage, str]:
    """The best coverage from `search.starts` values of theta, and why its descent stopped early, if it did."""
    best = _descend(search, search.start, chosen)
    for start in search.other_thetas():
        try:
            found = _descend(search, start, chosen)
        except (Unbounded, Unknown):
            continue
        best = min(best, found, key=lambda one: (bool(one[1]), one[0].size))
    return best


def _descend(search: Search, start: Start, chosen: Mask) -> tuple[Coverage, str]:
    family = search.problem.uncertainty
    here = coverage_at(search, start, family, chosen)
    if here.reduction.status == Status.UNBOUNDED and family._upper_limits():
        freed = family._unlimited()
        start = _ThetaDescent(search, freed, chosen, coverage_at(search, start, freed, chosen)).run()[0].start
        here = coverage_at(search, start, family, chosen)
    return _ThetaDescent(search, family, chosen, here).run()


class _ThetaDescent:
    def __init__(self, search: Search, family: Family, chosen: Mask, here: Coverage) -> None:
        self.search, self.family, self.chosen, self.here = search, family, chosen, here
        self.units, self.radius = here.start.units.theta, _FIRST_RADIUS
        self.pieces: list[Piece] = []
        self.walls: list[_Wall] = []
        problem = search.problem
        priors = {name: getattr(problem, name) for name in ("noise", "states", "initial_state")}
        inner = problem.replace(**{name: prior and prior._dilated(1 - _INTERIOR) for name, prior in priors.items()})
        self.inner_stack = replace(search.stack, problem=inner)

    def run(self) -> tuple[Coverage, str]:
        settings = self.search.settings
        if self.here.size == np.inf:
            return self.here, ""
        floor = Size(self.family, self.chosen, self.here.start.units, settings.tol).floor
        self.pieces = self.here.pieces(self.family)
        for _ in range(_MOST_STEPS):
            if not settings.remaining:
                return self.here, OUT_OF_TIME
            size = self.here.size
            if size <= floor + self.family._smallest(self.search.stack.nw) or self.radius < _SMALLEST_RADIUS:
                return self.here, ""
            step = master_step(self.family, self.pieces, self.here.theta, self._region(), size, settings)
            if not settings.remaining:
                return self.here, OUT_OF_TIME
            if step is not None and size - step.size > settings.tol * abs(size) + floor:
                self._try(step.theta, size - step.size)
            elif not self._forget(min(_NEARBY, 2 * self.radius) if step else 0.0):
                return self.here, "" if step else "No solver found the next step in theta."
        return self.here, f"theta had not settled after {_MOST_STEPS} steps. Try a larger tol."

    def _try(self, target: Array, gain: float) -> None:
        """Move towards `target` if that earns enough of the predicted gain, and learn from it either way."""
        length, start = self._distance(target), self._carried_to(target)
        if start is None:
            self.radius = length / 4
            return
        miss = (target - start.point.theta) / self.units
        if walled := bool(np.linalg.norm(miss) > max(100 * _ARRIVED, _NEARBY * length)):
            self.walls.append(_Wall(start.point.theta, miss / np.linalg.norm(miss) / self.units))
        try:
            there = coverage_at(self.search, start, self.family, self.chosen)
        except (Unbounded, Unknown):
            there = None
        ratio = -np.inf if there is None else (self.here.size - there.size) / gain
        if there is not None and there.size < np.inf:
            self.pieces += there.pieces(self.family)
            if there.size < self.here.size:
                self.here = there
        if ratio >= _GOOD:
            self.radius = max(self.radius, 2 * length)
        elif ratio < _POOR:
            self.radius = length * (0.9 if walled else 0.5 if ratio > -np.inf else 0.25)
        self._forget(2 * max(self.radius, length))
        self._drop_contradicted()

    def _carried_to(self, target: Array) -> Start | None:
        """A permissible trajectory at the theta nearest to `target` that has one."""
        search, (point, units) = self.search, self.here.start
        descent = Descent(self.inner_stack, _Nearest(target, self.units), units, search.settings, search.effort)
        descent.radius = 1.0
        descent.run(point)
        return Start(descent.best.point, units) if descent.best and descent.ending == "converged" else None

    def _region(self) -> Region:
        theta, parameters = self.here.theta, self.search.problem.parameters
        assert parameters is not None
        normals = np.vstack([np.diag(1 / self.units), np.diag(-1 / self.units)])
        heights = parameters.support(normals) - normals @ theta
        normals = np.vstack([normals, *(wall.normal for wall in self.walls)])
        heights = np.r_[heights, [wall.normal @ (wall.theta - theta) for wall in self.walls]]
        return Region(normals, np.maximum(heights, 0.0), self.radius * self.units)

    def _distance(self, theta: Array) -> float:
        return float(np.abs((theta - self.here.theta) / self.units).max())

    def _forget(self, beyond: float) -> bool:
        """Drop what was learnt farther away than this, and say whether there was any."""
        count = len(self.pieces) + len(self.walls)
        self.pieces = [piece for piece in self.pieces if self._distance(piece.theta) <= beyond]
        self.walls = [wall for wall in self.walls if self._distance(wall.theta) <= beyond]
        return len(self.pieces) + len(self.walls) < count

    def _drop_contradicted(self) -> None:
        """A scenario from another theta that would lie outside the set at this one was extrapolated too far."""
        theta, member = self.here.theta, self.here.reduction.set
        assert member is not None
        self.pieces = [
            piece
            for piece in self.pieces
            if np.array_equal(piece.theta, theta)
            or (
                member.contains(piece.at(theta))
                if piece.face is None
                else piece.direction @ piece.at(theta) <= member.support(piece.direction)
            )
        ]
