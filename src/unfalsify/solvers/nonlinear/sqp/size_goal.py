"""The size of the least member of a family that holds a trajectory's disturbances."""

from __future__ import annotations

import numpy as np

from ...._arrays import Array, Mask
from ....families import Family, Scaled
from ....families.base import reached_by
from ....families.small_program import NotSolved
from ....sets import Ball
from ....sets.box import both_ways
from ...conic.program import Constraint
from .goal import Goal, Iterate
from .stack import Point, Stack
from .tolerances import GAIN_SHARE, LIMIT_ROOM, ZERO
from .units import Units

_SQUARED_ZERO = 1e-14  # stands for ZERO where a size is a square, which a semidefinite program resolves less finely
_FLAT = 1e-6  # of a concave size, once it is of degree 1: a set that has shrunk this far is flat


def least_member(family: Family, points: Array) -> Array | None:
    """The parameters of the least member that holds the points, if one is found."""
    dim = points.shape[1]
    if not np.isfinite(points).all():
        return None
    if (question := family._fixed_question(dim)) is None:
        return family._enclosing(points)
    try:
        fit = family._fit(reached_by(points, question), dim, LIMIT_ROOM)
    except NotSolved:
        return None
    return None if fit is None else fit.g


class SizeGoal(Goal):
    """Minimise the family's linear cost such that its member holds w - `shift` at the `chosen` rows."""

    def __init__(self, family: Family, chosen: Mask, units: Units, tol: float, shift: Array | float = 0.0) -> None:
        self.family, self.chosen, self.tol, self.shift, self.dim = family, chosen, tol, shift, len(units.w)
        self._objective = family._objective(self.dim)
        self.own = len(self._objective)
        large = least_member(family._unlimited(), units.w.min() * both_ways(np.eye(self.dim)))
        self.limited = large is None or bool(family._upper_limits())
        self.unit = float(units.w.min() if large is None else self._objective @ large)
        self.floor = self.unit * (ZERO if family._precision(self.dim) == 1 else _SQUARED_ZERO)
        self.enough = self.floor + min(family._smallest(self.dim), 0.0)
        self.gauge = None if family.limits is not None or np.any(shift) else family._gauge(self.dim)

    def cost(self, at: Iterate) -> Array:
        return self._objective

    def constraints(self, point: Point) -> list[Constraint]:
        rows, domain = self.family._rows(self.dim), self.family._domain(self.dim)
        rows = rows._replace(offset=rows.offset - rows.point @ np.broadcast_to(self.shift, self.dim))
        holding = Constraint("w", rows, self.chosen, sized=False)
        implied = self.family.limits is None and self.family._gauge(self.dim) is not None
        return [holding] if domain is None or implied else [holding, Constraint("g", domain, sized=False)]

    def rate(self, point: Point, g: Array | None = None) -> Iterate:
        g = least_member(self.family, point.w[self.chosen] - self.shift) if g is None else g
        return Iterate(point, np.inf if g is None else self._value(g), g)

    def _value(self, g: Array) -> float:
        return float(self._objective @ g)

    def tolerance(self, at: Iterate) -> float:
        return GAIN_SHARE * (self.tol * abs(at.value) + self.floor)


class ConcaveSizeGoal(SizeGoal):
    """A size that is concave in g, such as a volume, raised to the power that makes it of degree 1."""

    def __init__(self, linear: SizeGoal, g: Array) -> None:
        vars(self).update(vars(linear))
        self._power = 2 * self.family._precision(self.dim)
        self.tol *= self._power
        self.enough = max(self.floor, _FLAT * self._value(g))

    def cost(self, at: Iterate) -> Array:
        weights = None if at.g is None else self.family._reweighted(at.g, self.dim)
        return self._objective if weights is None else at.value * weights

    def _value(self, g: Array) -> float:
        return float(self.family._size(g, self.dim) ** self._power)


def feasibility_goal(stack: Stack, units: Units, tol: float) -> SizeGoal:
    """A goal for any permissible trajectory. A ball around every w keeps it clear of extremes that no data bound."""
    return SizeGoal(Scaled(Ball()), stack.has_w, units, tol)
