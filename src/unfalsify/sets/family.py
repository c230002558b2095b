"""Families of sets."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, frozen
from .base import ConvexSet, Described, remembered
from .conic import Conic


class Family(Described):
    """Sets W(g) with a size."""

    limits: Any = None


class Scaled(Family):
    """gamma times a set."""

    _ARGUMENTS = ("shape", "free_center", "limits")

    def __init__(self, shape: ConvexSet, free_center: bool = False, limits: Any = None) -> None:
        vars(self).update(shape=shape, free_center=free_center, limits=limits)

    def _check_dim(self, dim: int) -> None:
        self.shape._with_dim(dim, "uncertainty")

    def member(self, g: Array, dim: int) -> ConvexSet:
        shape = self.shape._with_dim(dim, "uncertainty")
        return shape._mapped(g[0], frozen(g[0] * shape.center))

    @remembered
    def _gauge(self, dim: int) -> Conic | None:
        rows = self.shape._with_dim(dim, "uncertainty")._conic()
        return rows._replace(offset=np.zeros(len(rows.offset)), shared=rows.offset[:, None])

    def _least_size(self, directions: Array, demand: float, dim: int) -> float:
        return demand / self.shape.support(directions).sum()
