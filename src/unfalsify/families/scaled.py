"""One shape at any scale."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, frozen
from ..errors import InputError
from ..sets.base import MEMBERSHIP_TOL, ROUNDING, ConvexSet, remembered
from ..sets.conic import Conic
from ..sets.outline import Outline
from .arguments import checked_flag, checked_limits
from .base import Family
from .containment import relaxed
from .least_size import cancel, cheapest_supply
from .small_program import Enclosure

_ONE = frozen(np.ones(1))
_INSIDE = 1e-6  # of the slack at the centre: with less at the origin, that counts as on the boundary


class Scaled(Family):
    """The sets gamma * shape, of size gamma.

    Parameters
    ----------
    shape : set
        It is scaled about the origin, so a centre that it has is scaled too.
    free_center : bool
        Let the set move as well, at no cost.
    limits : (low, high), optional
        Bounds on gamma.
    """

    _ARGUMENTS = ("shape", "free_center", "limits")
    shape: ConvexSet
    free_center: bool

    def __init__(self, shape: ConvexSet, free_center: bool = False, limits: Any = None) -> None:
        if not isinstance(shape, ConvexSet):
            raise InputError(f"shape must be a set such as Ball() or Box([1, 2]), but it is {shape!r}.")
        if not np.any(shape._extent()[0]):
            raise InputError(f"shape must have some extent to scale, but {shape!r} is one point. Use Ball() or Box().")
        free_center, limits = checked_flag(free_center, "free_center"), checked_limits(limits, 0.0, scalar=True)
        vars(self).update(shape=shape, free_center=free_center, limits=limits)

    def cost(self, dim: int) -> Array:
        return _ONE

    def constraints(self, dim: int) -> Conic:
        """g is gamma, and then the centre if that is free."""
        rows = self._shape(dim)._conic()
        shared = np.hstack([rows.offset[:, None], -rows.point]) if self.free_center else rows.offset[:, None]
        return rows._replace(offset=np.zeros(len(shared)), shared=shared)

    def member(self, g: Array, dim: int) -> ConvexSet:
        shape, gamma = self._shape(dim), float(g[0])
        if self.free_center:
            return shape._mapped(gamma, frozen(np.array(g[1:], dtype=float)))
        return shape._mapped(gamma, shape.center if _is_centred(shape) else frozen(gamma * shape.center))

    @remembered
    def _shape(self, dim: int) -> ConvexSet:
        shape = self.shape._with_dim(dim, "uncertainty")
        return shape._mapped(1.0, frozen(np.zeros(dim))) if self.free_center else shape

    def _check_dim(self, dim: int) -> None:
        self._shape(dim)

    def _size(self, g: Array, dim: int) -> float:
        return float(g[0])

    def _size_of(self, member: ConvexSet) -> float:
        return float(np.max(member._extent()[0]) / np.max(self.shape._extent()[0]))

    def _gauge(self, dim: int) -> Conic | None:
        return None if self.free_center else _gauge_of(self._shape(dim))

    def _least_size(self, directions: Array, demand: float, dim: int) -> float:
        shape = self._shape(dim)
        if self.free_center and not cancel(directions, shape.bounding_box().half_widths):
            return self._smallest(dim)
        return cheapest_supply(shape._support(directions).sum(keepdims=True), demand, _ONE, *self._bounds(dim))

    @remembered
    def _fixed_question(self, dim: int) -> Outline | None:
        shape = self._shape(dim)
        outline = shape._outline()
        return outline if outline.transform is None or (not self.free_center and _is_centred(shape)) else None

    @remembered
    def _faces(self, dim: int) -> Array:
        shape = self._shape(dim)
        normals, heights = shape._outline()[:2]
        assert normals is not None and heights is not None
        # What is left of a flat direction, or of a face through the origin, is rounding.
        widths, middle = shape._extent()
        heights = np.where(np.abs(heights) > ROUNDING * np.abs(normals) @ (widths + np.abs(middle)), heights, 0.0)
        return np.hstack([heights[:, None], normals]) if self.free_center else heights[:, None]

    def _fit(self, outer: Outline, dim: int, tol: float) -> Enclosure | None:
        if self.free_center:
            return super()._fit(outer, dim, tol)
        low, high = self.limits or (0.0, np.inf)
        gamma = low if outer.transform is None else max(low, outer.radius)
        if outer.heights is not None:
            unit = self._faces(dim)[:, 0]
            ahead = unit > 0
            gamma = float((outer.heights[ahead] / unit[ahead]).max(initial=gamma))
            if not ahead.all() and not self._stays_behind(outer, gamma, dim):
                return None
        return Enclosure(np.array([gamma]), gamma) if gamma <= relaxed(high, tol) else None

    def _stays_behind(self, outer: Outline, gamma: float, dim: int) -> bool:
        """Whether the faces that do not move outward as gamma grows hold too."""
        assert outer.normals is not None
        widths, middle = self._shape(dim)._extent()
        extent = np.where(widths > 0, widths, np.max(widths)) + np.abs(middle)
        room = self._faces(dim)[:, 0] + MEMBERSHIP_TOL * np.abs(outer.normals) @ extent
        return bool(np.all(outer.heights <= gamma * room))


@remembered
def _is_centred(shape: ConvexSet) -> bool:
    return not shape.center.any()


@remembered
def _gauge_of(shape: ConvexSet) -> Conic | None:
    if not _has_volume(shape):
        return None
    if not _is_centred(shape) and not shape._dilated(1 - _INSIDE).contains(np.zeros(len(shape.center))):
        return None
    return _with_unit_column(Scaled(shape)._rows(len(shape.center)), shape.center)


def _has_volume(shape: ConvexSet) -> bool:
    rows = shape._conic()
    return not rows.zero or (rows.lifted is not None and np.linalg.matrix_rank(rows.lifted[: rows.zero]) == rows.zero)


def _with_unit_column(rows: Conic, center: Array) -> Conic | None:
    """The same cones, turned so that gamma has the coefficient 1 in each inequality and cone head, and 0 elsewhere."""
    assert rows.shared is not None
    if not center.any():
        return rows
    if rows.lifted is not None:
        return None
    point, column, start = rows.point.copy(), rows.shared[:, 0].copy(), len(rows.point) - sum(rows.second_order)
    point[:start] /= column[:start, None]
    column[:start] = 1
    for size in rows.second_order:
        # The Lorentz boost that takes the column to the cone's axis maps the cone onto itself.
        cone = slice(start, start := start + size)
        length = np.sqrt(column[cone][0] ** 2 - column[cone][1:] @ column[cone][1:])
        head, tail = column[cone][0] / length, column[cone][1:, None] / length
        boost = np.block([[head, -tail.T], [-tail, np.eye(size - 1) + tail @ tail.T / (1 + head)]])
        point[cone], column[cone] = boost @ point[cone] / length, np.eye(size)[0]
    return rows._replace(point=frozen(point), shared=frozen(column[:, None]))
