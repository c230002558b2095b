"""The image of a set under a linear map, for the solvers' own use."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from ..._util.arrays import Array, Mask
from ...sets import ConvexSet
from ...sets.base import remembered
from ...sets.conic import Conic
from ..conic.clarabel_backend import solve_with_clarabel
from ..conic.program import Constraint, Plant, Program
from ..settings import Settings


class Projection(ConvexSet):
    """The points ``matrix @ x`` for x in a set, where x = basis @ (matrix @ x) + fibres @ z for some z."""

    def __init__(self, source: ConvexSet, matrix: Array, basis: Array, fibres: Array) -> None:
        self.source, self.matrix, self.basis, self.fibres = source, matrix, basis, fibres
        self.dim, self.center = len(matrix), matrix @ source.center

    def preimage(self, point: Array) -> Array:
        """A point of the source whose image is `point`, or as near to it as rounding lets the source come."""
        nearby = self.source.center + self.basis @ (point - self.center)
        if self.source.contains(nearby, tol=0):
            return nearby
        # A record of one sample, whose state is measured exactly up to a disturbance that is to be smallest.
        count, dim = len(nearby), len(point)
        plant = Plant(np.zeros((count, count)), None, self.matrix, None, np.zeros((count, dim)), np.empty((dim, 0)))
        cone = np.eye(dim + 1)
        miss = Conic(np.zeros(dim + 1), cone[:, 1:], shared=cone[:, :1], second_order=(dim + 1,))
        constraints = (Constraint("w", miss, sized=False), Constraint("x", self.source._conic()))
        program = Program(plant._replace(G=np.eye(dim)), np.empty((1, 0)), point[None], constraints, np.ones(1))
        return solve_with_clarabel(program, Settings()).x[0]

    @remembered
    def _conic(self) -> Conic:
        rows = self.source._conic()
        hidden = rows.point @ self.fibres
        hidden /= np.where(hidden.any(axis=0), np.abs(hidden).max(axis=0), 1.0)
        lifted = hidden if rows.lifted is None else np.hstack([hidden, rows.lifted])
        return rows._replace(
            offset=rows.offset + rows.point @ (self.source.center - self.basis @ self.center),
            point=rows.point @ self.basis,
            lifted=lifted if lifted.size else None,
        )

    def _support(self, directions: Array) -> Array:
        return self.source._support(directions @ self.matrix)

    def _extent(self) -> tuple[Array, Array]:
        high, low = self.source._support(self.matrix), -self.source._support(-self.matrix)
        return (high - low) / 2, (high + low) / 2

    def _contains(self, points: Array, tol: float) -> Mask:
        misses = np.array([self.matrix @ self.preimage(point) for point in points]) - points
        return np.asarray((np.abs(misses) <= tol * self._extent()[0]).all(axis=1))

    def _unavailable(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError("A projection has no faces, vertices or volume.")

    _mapped = _outline = _volume = _vertices = _unavailable
