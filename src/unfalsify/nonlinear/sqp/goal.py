"""What a descent minimises."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices
from ...linear.conic.program import Constraint
from ...sets.conic import Conic
from .linearisation import Linearisation
from .stack import Point


class Iterate(NamedTuple):
    point: Point
    value: float
    g: Array | None = None


class Goal(ABC):
    """A function of a trajectory that conic rows, or a slope, describe. The rows may add `own` shared variables g.

    If the function is not linear in g and the trajectory, it must be concave, so that a slope never promises too much,
    or else say what its slope has `promised`.
    """

    own = 0
    separable = False  # it is a sum over the records of the stack
    limited = False  # its rows can rule a trajectory out
    roams = False  # it drives hidden states as far as they can go, and so into the model's sharp bends
    gauge: Conic | None = None  # if its first rows hold w in this set, times g[0] if it has `own` variables
    output_rows: Indices | None = None  # where it reads outputs that no equation holds, and so feels their jumps
    unit = 1.0  # a large value
    enough = -np.inf  # any value up to this one will do

    def linearise(self, near: Linearisation) -> None:
        """It is told of each linearisation before it is asked for its slopes there."""
        return

    def outputs_at(self, rows: Indices, signals: Array, theta: Array) -> Array:
        """What it reads of the outputs at some of its `output_rows`, with other (x, w) there, in units."""
        raise NotImplementedError

    def promised(self, trial: Iterate) -> float:
        """The value of a trial according to the slopes."""
        return trial.value

    def with_own_weights(self, multipliers: Array) -> Array:
        """The weights on the defects whose curvature is that of the whole Lagrangian, this function included."""
        return multipliers

    def can_absorb(self, violation: float) -> bool:
        """Whether it is worth moving defects of this size, in units, into w."""
        return True

    def theta_cost(self) -> Array | float:
        """The slope for a free theta."""
        return 0.0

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
