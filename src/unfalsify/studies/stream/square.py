"""Worst cases of stretches of a record that has a closed form. They need no stored trajectory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array
from ..._core import kernels
from ...sets import ConvexSet
from ...solvers.program import Program
from ...solvers.staged import empty_trajectory

_COARSE = 1e-3  # of a set's extent: a worst case this near its boundary may count as outside


class SquareStretch:
    """The separator kernel of a program whose samples are those of the record from `start`."""

    def __init__(self, part: Program, start: int, threads: int) -> None:
        self._start = start
        self._kernel = kernels.Separator(part, empty_trajectory(part), 0, len(part.y) - 1, None, np.inf)
        self._kernel.start_square(threads)

    def ask(self, transform: Array, center: Array, linear: bool, tol: float, known: float, count: int, _: None) -> Any:
        """The kernel's answers, with the steps counted from the start of the record."""
        answers = self._kernel.ask(transform, center, linear, tol, known, count, None)
        return [
            (upper, [(f[0], f[1] + self._start, *f[2:5], f[5] + self._start, *f[6:]) for f in found])
            for upper, found in answers
        ]


class Harbour:
    """A set with volume, as the question whether it holds every permissible disturbance of a stretch."""

    def __init__(self, shape: ConvexSet) -> None:
        normals, heights, transform, _, _ = shape._outline()
        self._center, self._linear = shape.center, transform is None
        self._map = transform if normals is None else normals / (heights - normals @ shape.center)[:, None]

    @classmethod
    def of(cls, shape: ConvexSet) -> Harbour | None:
        """None for a set that is flat, or has too many faces to ask about."""
        rows = shape._conic()
        return None if rows.zero or rows.lifted is not None else cls(shape)

    def holds(self, stretch: SquareStretch) -> bool:
        answers = stretch.ask(self._map, self._center, self._linear, _COARSE, 1 - 2 * _COARSE, 1, None)
        return all(upper <= 1 for upper, _ in answers)
