"""The one rule for closed, open and crossed bounds."""

from __future__ import annotations

from math import inf
from typing import NamedTuple


class Bracket(NamedTuple):
    """Bounds on an optimum. A gap up to `abs_tol` is rounding."""

    lower: float
    upper: float
    abs_tol: float = 0.0

    def closed(self, tol: float) -> bool:
        """Bounds that cross by more than the tolerance are no answer either."""
        return abs(self.upper - self.lower) <= tol * abs(self.upper) + self.abs_tol < inf

    def crossed(self, tol: float) -> bool:
        """Whether the bounds contradict each other, so that the one which no trajectory proves must go."""
        return self.lower > self.upper and not self.closed(tol)

    def reported_lower(self, tol: float, least: float = 0.0) -> float:
        """The lower bound beside an upper one that a trajectory proves. `least` is the bound that needs no proof."""
        return self.lower if self.lower <= self.upper else least if self.crossed(tol) else self.upper
