"""Boxes along the axes."""

from __future__ import annotations

from functools import lru_cache
from itertools import count, product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Mask, frozen
from .base import ConvexSet, broadcast, placed, remembered, require_few, scalar_or_vector
from .conic import Conic
from .outline import Outline


class Box(ConvexSet):
    """The points w with |w[i] - center[i]| <= half_widths[i].

    Parameters
    ----------
    half_widths : float or array_like
        One for every axis, or one an axis. Zero pins the axis, as for an exact sensor.
    center : array_like, optional
        The default is the origin.
    """

    _ARGUMENTS = ("half_widths", "center")
    half_widths: Array

    def __init__(self, half_widths: ArrayLike = 1.0, center: ArrayLike | None = None) -> None:
        widths = scalar_or_vector(half_widths, "half_widths", signed=False)
        place = placed(center, len(widths) if np.ndim(widths) else None)
        vars(self).update(place, half_widths=frozen(np.full(place["dim"], widths)) if place["dim"] else widths)

    def _broadcast(self, dim: int) -> Self:
        scalars: Any = self.half_widths, self.center
        return broadcast(type(self), *scalars, dim)

    def _mapped(self, factor: float, center: Array) -> Self:
        widths = self.half_widths * factor
        return self._of(half_widths=frozen(widths) if self.dim else widths, center=center, dim=self.dim)

    @remembered
    def _conic(self) -> Conic:
        return _rows(tuple(self.half_widths.tolist()), tuple(self.center.tolist()))

    @remembered
    def _outline(self) -> Outline:
        normals = both_ways(np.eye(len(self.center)))
        return Outline(normals, self._support(normals))

    def _contains(self, points: Array, tol: float) -> Mask:
        return self._behind_faces(points, tol)

    def _support(self, directions: Array) -> Array:
        return directions @ self.center + np.abs(directions) @ self.half_widths

    def _volume(self) -> float:
        return float(np.prod(2 * self.half_widths))

    def _vertices(self) -> Array:
        require_few(2 ** int(np.count_nonzero(self.half_widths)), "vertices")
        return self.center + np.array(list(product(*((-h, h) if h else (0.0,) for h in self.half_widths))))

    def _extent(self) -> tuple[Any, Any]:
        return self.half_widths, self.center


@lru_cache(maxsize=32)
def _rows(widths: tuple[float, ...], center: tuple[float, ...]) -> Conic:
    """Equal boxes share their rows, since the problems of a study mostly have one noise bound."""
    dim, zero = len(center), widths.count(0.0)
    point, offset = np.zeros((2 * dim - zero, dim)), np.zeros(2 * dim - zero)
    equalities, tails = count(), count(zero + 1, 2)
    for axis, (width, middle) in enumerate(zip(widths, center, strict=True)):
        row, scale = (next(tails), 1 / width) if width else (next(equalities), 1.0)
        point[row, axis], offset[row] = scale, 0.0 - middle * scale
    offset[zero::2] = 1
    return Conic(frozen(offset), frozen(point), None, None, zero, (2,) * (dim - zero))


def both_ways(directions: Array) -> Array:
    """The rows, and then their negatives."""
    return np.concatenate([directions, 0.0 - directions])
