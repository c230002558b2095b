"""The Cartesian product of sets, which lets one factor scale the sets of several signals together."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from .._util.arrays import Array, Mask, frozen
from .._util.cached import remembered
from .base import Box, ConvexSet
from .conic import Conic
from .sums import SetSum, _kind_of_each_row


def product(parts: Sequence[ConvexSet]) -> ConvexSet:
    """As the simplest kind of set that is exact."""
    if len(parts) == 1:
        return parts[0]
    joint = SetProduct(parts)
    return joint.bounding_box() if all(isinstance(part, Box) for part in parts) else joint


class SetProduct(SetSum):
    """The points (z[0], z[1], ...) with each z[i] in parts[i]. Unlike other sums, it adds no lifted variables."""

    _ARGUMENTS = ("parts",)  # type: ignore[assignment]

    def __init__(self, parts: Sequence[ConvexSet]) -> None:
        center = frozen(np.concatenate([part.center for part in parts]))
        vars(self).update(parts=tuple(parts), center=center, dim=len(center))
        vars(self).update(matrices=tuple(self._split(frozen(np.eye(len(center))))))

    def _split(self, points: Array) -> list[Array]:
        ends = accumulate((len(part.center) for part in self.parts), initial=0)
        return [points[..., first:end] for first, end in pairwise(ends)]

    def _mapped(self, factor: float, center: Array) -> Self:
        return type(self)([part._mapped(factor, at) for part, at in zip(self.parts, self._split(center), strict=True)])

    def _extent(self) -> tuple[Any, Any]:
        widths, middle = map(np.concatenate, zip(*(part._extent() for part in self.parts), strict=True))
        return widths, middle

    def _contains(self, points: Array, tol: float) -> Mask:
        inside = [part._contains(own, tol) for part, own in zip(self.parts, self._split(points), strict=True)]
        return np.asarray(np.all(inside, axis=0))

    @remembered
    def _conic(self) -> Conic:
        own = [part._conic() for part in self.parts]
        order = np.argsort(np.concatenate([*map(_kind_of_each_row, own)]), kind="stable")
        offset, point = np.concatenate([rows.offset for rows in own]), _diagonal([rows.point for rows in own])
        lifted = _diagonal([rows.point[:, :0] if rows.lifted is None else rows.lifted for rows in own])
        offset, point, lifted = (frozen(part[order]) for part in (offset, point, lifted))
        zero, cones = sum(rows.zero for rows in own), sum((rows.second_order for rows in own), ())
        return Conic(offset, point, lifted if lifted.size else None, None, zero, cones)


def _diagonal(blocks: list[Array]) -> Array:
    """SciPy's `block_diag` would take a tenth of a short solve."""
    joint, row, column = np.zeros(np.sum([block.shape for block in blocks], axis=0)), 0, 0
    for block in blocks:
        joint[row : (row := row + len(block)), column : (column := column + block.shape[1])] = block
    return joint
