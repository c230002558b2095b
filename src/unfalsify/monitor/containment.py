"""Whether a set holds every feasible disturbance of the newest steps, so that nothing need be solved for them."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._util.arrays import Array
from ..sets import ConvexSet
from ..sets.base import MEMBERSHIP_TOL

_COARSE = 1e-3  # of a set's extent: a worst case this near its boundary may count as outside


class Containment(NamedTuple):
    """A set with volume, as a question for a separator kernel."""

    transform: Array
    center: Array
    linear: bool

    @classmethod
    def of(cls, shape: ConvexSet) -> Containment | None:
        """None for a set that is flat to rounding, or has too many faces to ask about."""
        rows = shape._conic()
        if rows.zero or rows.lifted is not None:
            return None
        normals, heights, transform, _, _ = shape._outline()
        if transform is not None:
            return cls(transform, shape.center, False)
        assert normals is not None and heights is not None
        room = heights - normals @ shape.center
        return (
            cls(normals / room[:, None], shape.center, True) if (room > MEMBERSHIP_TOL * abs(heights)).all() else None
        )

    def holds(self, kernel: Any) -> bool:
        return all(upper <= 1 for upper, _ in kernel.ask(*self, _COARSE, 1 - 2 * _COARSE, 1, None))
