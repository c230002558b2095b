"""The Minkowski sum and the linear image, each as the simplest kind of set that is exact."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Array, real_array
from .._util.limits import MAX_DIMENSION, require_at_most
from ..errors import InputError
from .axes import Axes
from .base import Box, ConvexSet, scalar_or_vector
from .ellipsoid import Ball, BallImage, Ellipsoid
from .sums import SetSum
from .zonotope import Zonotope


def added(one: ConvexSet, other: Any) -> ConvexSet:
    """`other` is a set, or a point to move by."""
    if not isinstance(other, ConvexSet):
        shift = scalar_or_vector(other, "The point that is added to a set")
        other = Box(0 * shift, shift)
    if (dim := one.dim or other.dim) is None:
        line = added(one._with_dim(1, "The set"), other._with_dim(1, "The set"))
        moved = [part for part in (one, other) if np.any(part._extent()[0])] or [one]
        if len({type(part) for part in moved}) > 1 or not isinstance(moved[0], Ball | Box):
            raise InputError(
                f"The sum of {one!r} and {other!r} needs a dimension. Give one of them center=np.zeros(n)."
            )
        return type(moved[0])(line._extent()[0].item(), line.center.item() or None)
    one, other = (part._with_dim(dim, "Each set of a sum") for part in (one, other))
    center = one.center + other.center
    for point, rest in ((other, one), (one, other)):
        if not point._extent()[0].any():
            return rest._mapped(1.0, center)
    if isinstance(one, Ball) and isinstance(other, Ball):
        return Ball(one.radius + other.radius, center)
    if isinstance(one, Box) and isinstance(other, Box):
        return Box(one.half_widths + other.half_widths, center)
    if (some := _generators(one)) is not None and (others := _generators(other)) is not None:
        return Zonotope(np.hstack([some, others]), center)
    first, second = _as_sum(one), _as_sum(other)
    return SetSum(first.matrices + second.matrices, first.parts + second.parts, center)


def image(M: Any, region: ConvexSet) -> ConvexSet:
    """A vector is one row, and a number multiplies every axis."""
    matrix = real_array(M, "The matrix before a set")
    if matrix.ndim == 0:
        region._require_dim("A multiple of a set")
        matrix = matrix * np.eye(len(region.center))
    matrix = np.atleast_2d(matrix)
    if matrix.ndim > 2 or not matrix.size:
        raise InputError(f"M @ W needs a matrix, but M has shape {matrix.shape}.")
    require_at_most(max(matrix.shape), MAX_DIMENSION, "The size of the matrix before a set")
    region = region._with_dim(matrix.shape[1], f"A set that a matrix of shape {matrix.shape} multiplies")
    center = matrix @ region.center
    if (generators := _generators(region)) is not None:
        return Zonotope(matrix @ generators, center)
    if isinstance(region, BallImage):
        return Ellipsoid._from_axes(Axes.spanning((matrix @ region._axes().factor).T), center)
    whole = _as_sum(region)
    return SetSum([matrix @ own for own in whole.matrices], whole.parts, center)


def _generators(region: ConvexSet) -> Array | None:
    """Of a set that is a zonotope, as a segment is."""
    if isinstance(region, BallImage) and (factor := region._axes().factor).shape[1] <= 1:
        return factor.sum(axis=1, keepdims=True)
    if isinstance(region, Box):
        return np.diag(region.half_widths)
    return region.generators if isinstance(region, Zonotope) else None


def _as_sum(region: ConvexSet) -> SetSum:
    return region if isinstance(region, SetSum) else SetSum([np.eye(len(region.center))], [region], region.center)
