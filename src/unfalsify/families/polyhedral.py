"""Families whose faces keep their directions, so that one support value a face settles the pessimistic problem."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, frozen
from ..errors import InputError
from ..sets.base import ConvexSet, matrix, remembered
from ..sets.box import Box, both_ways
from ..sets.conic import Conic
from ..sets.outline import Outline
from ..sets.polytope import Polytope
from ..sets.zonotope import GENERATOR_LAYOUT, Zonotope, face_normals
from .arguments import checked_flag, checked_limits, checked_weights
from .base import Family
from .containment import reached_by, relaxed
from .least_size import cancel, cheapest_supply
from .small_program import Enclosure

_BALANCED = 1e-12  # of its terms: a weighted sum of normals that is smaller is zero


class _Faceted(Family):
    weights: Any

    def enclose(self, points: Array) -> Enclosure | None:
        dim = points.shape[1]
        return self._fit(reached_by(points, self._fixed_question(dim)), dim, 0.0)

    def question(self, g: Array, dim: int) -> Outline:
        return self._fixed_question(dim)._replace(heights=self._faces(dim) @ g)

    def _check_agreement(self, dim: int) -> None:
        """Only a user's own family needs this."""

    def _fixed_question(self, dim: int) -> Outline:
        raise NotImplementedError

    def _weights(self, count: int, each: str) -> Array:
        return np.full(count, 1.0 if self.weights is None else checked_weights(self.weights, count, each))

    def _within_limits(self, sizes: Array, dim: int, tol: float, center: Array | None = None) -> Enclosure | None:
        if self.limits is not None:
            low, high = self._bounds(dim)
            if (sizes > relaxed(high, tol)).any():
                return None
            sizes = np.maximum(sizes, low)
        return Enclosure(sizes if center is None else np.concatenate([sizes, center]), float(self._cost(dim) @ sizes))


class _Segments(_Faceted):
    """Sums of segments with fixed directions. g is their half-lengths, and then the centre if that is free."""

    free_center: bool

    def _segments(self, dim: int) -> Array:
        raise NotImplementedError

    def _center(self, g: Array, dim: int) -> Array:
        return frozen(np.array(g[-dim:], dtype=float) if self.free_center else np.zeros(dim))

    @remembered
    def _faces(self, dim: int) -> Array:
        normals, segments = self._fixed_question(dim).normals, self._segments(dim)
        assert normals is not None
        gains = np.abs(normals @ segments)
        gains[gains <= _BALANCED * np.abs(normals) @ np.abs(segments)] = 0
        return np.hstack([gains, normals]) if self.free_center else gains

    def _least_size(self, directions: Array, demand: float, dim: int) -> float:
        segments, cost = self._segments(dim), self._cost(dim)
        if self.free_center and not cancel(directions, np.abs(segments) @ (1 / cost)):
            return self._smallest(dim)
        return cheapest_supply(np.abs(directions @ segments).sum(axis=0), demand, cost, *self._bounds(dim))


class FreeBox(_Segments):
    """Boxes with any half-widths. The size is their weighted sum.

    Parameters
    ----------
    weights : array_like, optional
        One positive weight an axis. The default is 1.
    free_center : bool
        Let the box move as well, at no cost.
    limits : (low, high), optional
        Bounds on the half-widths: numbers, or one number an axis.
    """

    _ARGUMENTS = ("weights", "free_center", "limits")
    _SIZE = "half-width"

    def __init__(self, weights: ArrayLike | None = None, free_center: bool = False, limits: Any = None) -> None:
        super().__init__(limits)
        vars(self).update(weights=checked_weights(weights), free_center=checked_flag(free_center, "free_center"))

    def cost(self, dim: int) -> Array:
        return self._weights(dim, "an entry of w")

    def constraints(self, dim: int) -> Conic:
        point, shared = np.zeros((2 * dim, dim)), np.zeros((2 * dim, dim))
        point[1::2] = shared[::2] = np.eye(dim)
        shared = np.hstack([shared, -point]) if self.free_center else shared
        return Conic(np.zeros(2 * dim), point, shared=shared, second_order=(2,) * dim)

    def member(self, g: Array, dim: int) -> ConvexSet:
        return Box._of(half_widths=frozen(np.maximum(g[:dim], 0.0)), center=self._center(g, dim), dim=dim)

    def _size_of(self, member: Box) -> float:
        return float(self._cost(len(member.center)) @ member.half_widths)

    def _segments(self, dim: int) -> Array:
        return np.eye(dim)

    @remembered
    def _fixed_question(self, dim: int) -> Outline:
        return Outline(frozen(both_ways(np.eye(dim))))

    def _fit(self, outer: Outline, dim: int, tol: float) -> Enclosure | None:
        assert outer.heights is not None
        above, below = outer.heights[:dim], outer.heights[dim:]
        if self.free_center:
            return self._within_limits(np.maximum((above + below) / 2, 0.0), dim, tol, (above - below) / 2)
        return self._within_limits(np.maximum(above, below), dim, tol)


class FreeZonotope(_Segments):
    """Zonotopes whose generators are given ones, each times any length. The size is the weighted sum of the lengths.

    Parameters
    ----------
    generators : array_like
        One generator a column.
    weights : array_like, optional
        One positive weight a generator. The default is 1.
    free_center : bool
        Let the zonotope move as well, at no cost.
    limits : (low, high), optional
        Bounds on the lengths: numbers, or one number a generator.
    """

    _ARGUMENTS = ("generators", "weights", "free_center", "limits")
    _SIZE = "length"
    generators: Array

    def __init__(
        self, generators: ArrayLike, weights: ArrayLike | None = None, free_center: bool = False, limits: Any = None
    ) -> None:
        super().__init__(limits)
        columns = matrix(generators, "generators", GENERATOR_LAYOUT)
        if not columns.any(axis=0).all():
            raise InputError(f"generators must have no zero column, but {columns.any(axis=0).argmin()} is. Remove it.")
        weights = checked_weights(weights, columns.shape[1], "a generator")
        vars(self).update(generators=columns, weights=weights, free_center=checked_flag(free_center, "free_center"))
        self._bounds(len(columns))

    def cost(self, dim: int) -> Array:
        return self._weights(self.generators.shape[1], "a generator")

    def constraints(self, dim: int) -> Conic:
        count = self.generators.shape[1]
        rows = Zonotope(self.generators)._with_dim(dim, "uncertainty")._lifted_rows()
        shared = np.zeros((len(rows.offset), count))
        shared[dim::2] = np.eye(count)
        shared = np.hstack([shared, -rows.point]) if self.free_center else shared
        return rows._replace(offset=np.zeros(len(shared)), shared=shared)

    def member(self, g: Array, dim: int) -> ConvexSet:
        generators = frozen(self.generators * g[: self.generators.shape[1]])
        return Zonotope._of(generators=generators, center=self._center(g, dim), dim=dim)

    def _size_of(self, member: Zonotope) -> float:
        lengths = np.abs(member.generators).max(axis=0) / np.abs(self.generators).max(axis=0)
        return float(self._cost(len(member.center)) @ lengths)

    def _segments(self, dim: int) -> Array:
        return self.generators

    @remembered
    def _fixed_question(self, dim: int) -> Outline:
        return Outline(face_normals(self.generators))


class FreePolytope(_Faceted):
    """The polytopes H w <= h with any offsets h. The size is their weighted sum.

    An offset may be negative, so the set need not hold the origin. ``limits=(0, None)`` makes it.

    Parameters
    ----------
    H : array_like
        One outward normal a row. They must bound the set on every side.
    weights : array_like, optional
        One positive weight a row. The default is 1.
    limits : (low, high), optional
        Bounds on the offsets: numbers, or one number a row.
    """

    _ARGUMENTS = ("H", "weights", "limits")
    _LEAST, _SIZE = -np.inf, "offset"
    H: Array
    _unit: Polytope

    def __init__(self, H: ArrayLike, weights: ArrayLike | None = None, limits: Any = None) -> None:
        unit = Polytope(H, 1.0)
        weights = checked_weights(weights, len(unit.H), "a row of H")
        vars(self).update(H=unit.H, weights=weights, limits=checked_limits(limits, self._LEAST), _unit=unit)
        self._bounds(unit.H.shape[1])

    def cost(self, dim: int) -> Array:
        return self._weights(len(self.H), "a row of H")

    def constraints(self, dim: int) -> Conic:
        self._unit._with_dim(dim, "uncertainty")
        return Conic(np.zeros(len(self.H)), -self.H, shared=np.eye(len(self.H)))

    def member(self, g: Array, dim: int) -> ConvexSet:
        return Polytope._of(H=self.H, h=frozen(np.array(g, dtype=float)), dim=dim)

    def _size_of(self, member: Polytope) -> float:
        return float(self._cost(self.H.shape[1]) @ member.h)

    def _smallest(self, dim: int) -> float:
        cost = self._cost(dim)
        moves_freely = (np.abs(cost @ self.H) <= _BALANCED * (cost @ np.abs(self.H))).all()
        return max(super()._smallest(dim), 0.0 if moves_freely else -np.inf)

    def _drift(self, dim: int) -> Array:
        return self._cost(dim) @ self.H

    def _fixed_question(self, dim: int) -> Outline:
        return Outline(self.H)

    @remembered
    def _faces(self, dim: int) -> Array:
        return np.eye(len(self.H))

    def _fit(self, outer: Outline, dim: int, tol: float) -> Enclosure | None:
        assert outer.heights is not None
        return self._within_limits(outer.heights, dim, tol)
