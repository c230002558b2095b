"""The size of the least member of a family that holds a trajectory's disturbances."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, Mask, frozen
from ...families import Scaled
from ...families.sizing import Sizing
from ...linear.conic.program import Constraint
from ...linear.optimistic.check import ON_THE_BOUNDARY
from ...sets import Ball, Box, ConvexSet
from ...sets.axes import both_ways
from .goal import Goal, Iterate
from .stack import Point, Stack
from .tolerances import GAIN_SHARE
from .units import Units

_SQUARED_ZERO = 1e-14  # stands for ZERO where a size is a square, which a semidefinite program resolves less finely
_FLAT = 1e-6  # of a concave size, once it is of degree 1: a set that has shrunk this far is flat


class SizeGoal(Goal):
    """Minimise the family's linear cost such that its member holds w - `shift` at the `chosen` rows."""

    def __init__(self, sizing: Sizing, chosen: Mask, units: Units, tol: float, shift: Array | float = 0.0) -> None:
        self.sizing, self.chosen, self.tol, self.shift = sizing, chosen, tol, shift
        self._objective = sizing.form.cost
        self.own = len(self._objective)
        large = sizing.unlimited().enclosing(units.w.min() * both_ways(np.eye(sizing.dim)))
        self.limited = large is None or bool(sizing.upper_limits())
        self.unit = float(units.w.min() if large is None else self._objective @ large)
        self.abs_tol = self.unit * (units.zero if sizing.degree == 1 else max(_SQUARED_ZERO, units.blur**2))
        self.enough = self.abs_tol + min(sizing.least, 0.0)
        self._any_scale = sizing.gauge is not None and sizing.least == 0 and sizing.most == np.inf
        self.gauge = sizing.gauge if self._any_scale and not np.any(shift) else None

    def cost(self, at: Iterate) -> Array:
        return self._objective

    def constraints(self, point: Point) -> list[Constraint]:
        rows, domain = self.sizing.form.rows, self.sizing.form.domain
        rows = rows._replace(offset=rows.offset - rows.point @ np.broadcast_to(self.shift, self.sizing.dim))
        holding = Constraint("w", rows, self.chosen, sized=False)
        return [holding] if domain is None or self._any_scale else [holding, Constraint("g", domain, sized=False)]

    def rate(self, point: Point, g: Array | None = None) -> Iterate:
        if g is None and np.isfinite(points := point.w[self.chosen] - self.shift).all():
            g = self.sizing.enclosing(points)
        return Iterate(point, np.inf if g is None else self._value(g), g)

    def _value(self, g: Array) -> float:
        return float(self._objective @ g)

    def tolerance(self, at: Iterate) -> float:
        return GAIN_SHARE * (self.tol * abs(at.value) + self.abs_tol)


class ConcaveSizeGoal(SizeGoal):
    """A size that is concave in g, such as a volume, raised to the power that makes it of degree 1."""

    def __init__(self, linear: SizeGoal, g: Array) -> None:
        vars(self).update(vars(linear))
        self._power = 2 / self.sizing.degree
        self.tol *= self._power
        self.enough = max(self.abs_tol, _FLAT * self._value(g))

    def cost(self, at: Iterate) -> Array:
        tangent = self.sizing.form.tangent
        return self._objective if at.g is None or tangent is None else at.value * tangent(at.g)

    def _value(self, g: Array) -> float:
        return float(self.sizing.size(g) ** self._power)


def centred(candidate: ConvexSet) -> Scaled:
    return Scaled(candidate._mapped(1.0, frozen(np.zeros(len(candidate.center)))))


def candidate_goal(candidate: ConvexSet, chosen: Mask, units: Units, tol: float) -> SizeGoal:
    """The factor on a set about its centre, of which 1 is enough."""
    goal = SizeGoal(centred(candidate)._sizing(len(candidate.center)), chosen, units, tol, candidate.center)
    goal.enough = 1 + ON_THE_BOUNDARY
    return goal


def feasibility_goal(stack: Stack, units: Units, tol: float) -> SizeGoal:
    """A goal for any feasible trajectory. A set around every w keeps it clear of extremes that no data bound.

    It has the proportions of the family's shape, if there is one, so that a free theta suits every entry of w.
    """
    sizing = stack.problem._sizing
    widths = np.ones(1) if sizing.gauge is None else sizing.scaled(1.0).bounding_box().half_widths
    shape = Box(widths) if 0 < widths.min() < widths.max() else Ball()
    return SizeGoal(Scaled(shape)._sizing(stack.nw), stack.has_w, units, tol)
