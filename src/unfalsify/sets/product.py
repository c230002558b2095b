"""The Cartesian product of sets, which lets one factor scale the sets of several signals together."""

from __future__ import annotations

from collections.abc import Sequence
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
        center = np.concatenate([part.center for part in parts])
        vars(self).update(_cuts=np.cumsum([len(part.center) for part in parts])[:-1])
        super().__init__(self._split(np.eye(len(center))), parts, center)

    def _split(self, points: Array) -> list[Array]:
        return np.split(points, vars(self)["_cuts"], axis=-1)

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
        from scipy.linalg import block_diag

        own = [part._conic() for part in self.parts]
        order = np.argsort(np.concatenate([*map(_kind_of_each_row, own)]), kind="stable")
        offset, point = np.concatenate([rows.offset for rows in own]), block_diag(*(rows.point for rows in own))
        lifted = block_diag(*(rows.point[:, :0] if rows.lifted is None else rows.lifted for rows in own))
        offset, point, lifted = (frozen(part[order]) for part in (offset, point, lifted))
        zero, cones = sum(rows.zero for rows in own), sum((rows.second_order for rows in own), ())
        return Conic(offset, point, lifted if lifted.size else None, None, zero, cones)
