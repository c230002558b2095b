"""Worst cases of stretches of a record that has a closed form. They need no stored trajectory."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core import kernels
from .._core.records import WorstCase
from .._util.arrays import Array
from ..linear.conic.program import Program, empty_trajectory
from ..sets import ConvexSet
from ..sets.base import MEMBERSHIP_TOL

_COARSE = 1e-3  # of a set's extent: a worst case this near its boundary may count as outside


class SquareStretch:
    """The separator kernel of a program whose samples are those of the record from `start`."""

    def __init__(self, part: Program, start: int, threads: int) -> None:
        self._start = start
        self._kernel = kernels.Separator(part, empty_trajectory(part), 0, len(part.y) - 1, None, np.inf)
        self._kernel.start_filter(None, None, None, threads)

    def ask(self, transform: Array, center: Array, linear: bool, tol: float, known: float, count: int, _: None) -> Any:
        """The kernel's answers, with the steps counted from the start of the record."""
        answers, shift = self._kernel.ask(transform, center, linear, tol, known, count, None), self._start
        return [
            WorstCase(upper, [one._replace(step=one.step + shift, start=one.start + shift) for one in points])
            for upper, points in answers
        ]


class Containment(NamedTuple):
    """A set with volume, as the question whether it holds every permissible disturbance of a stretch."""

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

    def holds(self, stretch: SquareStretch) -> bool:
        return all(upper <= 1 for upper, _ in stretch.ask(*self, _COARSE, 1 - 2 * _COARSE, 1, None))
