"""What a solver needs from a family."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from ..sets import Conic, ConvexSet

if TYPE_CHECKING:
    from .base import Family


class Sizing:
    """A family in one dimension.

    Attributes
    ----------
    gauge : Conic or None
        The rows of g[0] times one set with the origin strictly inside, if the family is that. Its size is then g[0].
    least : float
        The size below which the family has no member.
    most : float
        With a gauge, the size above which it has none.
    """

    def __init__(self, family: Family, dim: int) -> None:
        self.family, self.dim = family, dim
        self.gauge: Conic | None = family._gauge(dim)
        plain = self.gauge is not None and family.limits is None
        self.least = 0.0 if plain else family._smallest(dim)
        self.most = np.inf if family.limits is None else float(np.min(family.limits[1]))

    def scaled(self, size: float) -> ConvexSet:
        """With a gauge, the member of this size."""
        return self.family.member(np.array([size]), self.dim)

    def size_at(self, distance: float) -> float:
        """About the change in size that moves the boundary of a member by a small distance."""
        return self.family._size_at(distance, self.dim)

    def proved_size(self, directions: Array, demand: float, center: Array) -> float:
        """The least size of a member whose support values in these directions add up to `demand`."""
        return self.family._proved_size(directions, demand, center)
