"""What a descent minimises."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...linear.conic.program import Constraint
from ...sets.conic import Conic
from .stack import Point


class Iterate(NamedTuple):
    point: Point
    value: float
    g: Array | None = None


class Goal(ABC):
    """A function of a trajectory that conic rows, or a slope, describe. The rows may add `own` shared variables g.

    If the function is not linear in g and the trajectory, it must be concave, so that a slope never promises too much.
    """

    own = 0
    separable = False  # it is a sum over the records of the stack
    limited = False  # its rows can rule a trajectory out
    gauge: Conic | None = None  # if its only rows hold w in this set times g[0]
    unit = 1.0  # a large value
    enough = -np.inf  # any value up to this one will do

    def cost(self, at: Iterate) -> Array:
        """The slope for g."""
        return np.empty(0)

    def stage_cost(self, point: Point) -> Array | None:
        """The slope for (x, w) at each row."""
        return None

    def constraints(self, point: Point) -> list[Constraint]:
        """Rows whose shared variables are g, and then the step in theta from `point`."""
        return []

    @abstractmethod
    def rate(self, point: Point, g: Array | None = None) -> Iterate:
        """`g` is that of the subproblem that led to `point`, if one did."""

    @abstractmethod
    def tolerance(self, at: Iterate) -> float:
        """A gain that is not worth a step."""
