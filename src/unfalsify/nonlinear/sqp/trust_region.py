"""The one trust-region update. A step's `ratio` is the gain that it earned over the gain that its model predicted."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

_GROWTH = 2.0  # of a trusted step's length
_LEAP = 8.0  # replaces that where the model has shown no error, since doubling would waste several steps
UNIT_RADIUS = 1.0  # moves each variable by its own size: as far as a linearisation is believed untested


class RadiusRule(NamedTuple):
    """How a radius follows the ratio. The factors multiply the length of the step."""

    accepted: float  # a step with a smaller ratio is refused
    trusted: float  # from this ratio on, the radius grows
    shrink: float  # after a refused step
    shrink_misled: float  # likewise, if the ratio is `misled` or less, so that the model said nothing there
    misled: float = -inf
    doubtful: float = -inf  # a step accepted below this ratio was nearly refused, and undoes one growth
    exact: float = inf  # from this ratio on, the radius leaps
    longest: float = inf  # a longer refused step counts as this long, or a huge one would cost many refusals


@dataclass
class TrustRegion:
    """A box about the present point. Its radius and the lengths of steps are in the units of the variables."""

    radius: float
    smallest: float
    untested: bool = True  # no step since the last trusted one has shown the radius to be too large

    @property
    def collapsed(self) -> bool:
        return self.radius < self.smallest

    def update(self, rule: RadiusRule, length: float, ratio: float) -> bool:
        """Adjust the radius, and say whether the step is accepted. A ratio of NaN is refused."""
        self.untested = bool(ratio >= rule.trusted)
        if not ratio >= rule.accepted:
            self.shrink(min(length, rule.longest), rule.shrink if ratio > rule.misled else rule.shrink_misled)
            return False
        if ratio < rule.doubtful:
            self.shrink(length, 1 / _GROWTH)
        elif ratio >= rule.trusted:
            self.radius = max(self.radius, (_LEAP if ratio >= rule.exact else _GROWTH) * length)
        return True

    def shrink(self, length: float, factor: float) -> None:
        self.radius = factor * min(length, self.radius)

    def confines(self, length: float) -> bool:
        """An interior-point step stops short of the boundary, so its outer half counts."""
        return length > self.radius / 2

    def widen(self, length: float) -> bool:
        """Widen a small region that may be all that keeps a step from gaining, and say whether it was one."""
        if widens := self.untested and self.confines(length) and self.radius < UNIT_RADIUS:
            self.radius *= _LEAP
        return widens
