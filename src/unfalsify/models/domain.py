"""The prior set within which a model may be called."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._util.arrays import Array, Mask
from ..errors import InputError
from ..sets import Box, ConvexSet, Outline
from ..sets.axes import both_ways
from ..sets.base import ROUNDING
from ..sets.bounds import Bounds

_REBOUND = 1e-9  # of how far a point was outside: it lands this far inside, since log and 1/x fail on the very edge
_MANY = 200  # points: from here on, two passes over all entries cost far less than a comparison axis by axis
_FLAT = 1e-12  # of the set's extent along a normal: a face this near the centre passes through it


class Domain:
    """A set as its bounding box, from `low` to `high`, and the faces or the curve that cut that box down."""

    def __init__(self, prior: ConvexSet) -> None:
        self.center = prior.center
        self._outline: Outline | None = None
        if isinstance(prior, Bounds):
            self.low, self.high = prior.lower, prior.upper
            return
        half_widths, middle = np.broadcast_arrays(*prior._extent())
        self.low, self.high = middle - half_widths, middle + half_widths
        if not isinstance(prior, Box):
            with suppress(InputError):  # a zonotope with too many faces to list keeps its box alone
                self._read(prior._outline(), np.where(half_widths > 0, half_widths, 1.0))

    def _read(self, outline: Outline, extent: Array) -> None:
        """Keep the outline about the centre, and the projection on the directions in which the set is flat."""
        normals = np.empty((0, len(extent))) if outline.normals is None else outline.normals
        room = np.empty(0) if outline.heights is None else outline.heights - normals @ self.center
        flat = room <= np.abs(normals) @ (_FLAT * extent + ROUNDING * np.abs(self.center))
        self._across = extent[:, None] * np.linalg.pinv(normals[flat] * extent) @ normals[flat]
        self._outline = outline._replace(normals=normals[~flat] / room[~flat, None])

    @property
    def half_widths(self) -> Array:
        """Infinite on an open axis."""
        return (self.high - self.low) / 2

    def holding(self, points: Array) -> Array:
        """The points, with those outside moved to just within the edge. If none is, the very same array."""
        if self._outline is not None:
            return self._drawn_in(points, 1.0)
        if len(points) > _MANY and points.min() >= self.low.max() and points.max() <= self.high.min():
            return points
        below, above = points < self.low, points > self.high
        if not (np.count_nonzero(below) or np.count_nonzero(above)):
            return points
        edge = np.clip(points, self.low, self.high)
        rebound = np.minimum(_REBOUND * np.abs(points - edge) + np.spacing(np.abs(edge)), self.half_widths)
        return edge + rebound * below - rebound * above

    def at_edge(self, point: Array, reach: Array) -> Mask:
        """The entries of a point that leave the set if they move by `reach`. One that the set pins is not counted."""
        moved = point + both_ways(np.diag(reach))
        outside = (moved < self.low).any(axis=1) | (moved > self.high).any(axis=1)
        if self._outline is not None:
            outside |= self._levels(moved) > 1
        return outside.reshape(2, -1).any(axis=0) & (self.high > self.low)

    def reflected(self, points: Array) -> Array:
        """The points, with those outside put as far within the edge as they were beyond it, if there is room."""
        return self.holding(2 * self.holding(points) - points)

    def well_within(self, points: Array, share: float) -> Array:
        """The points within `share` of the set. An open axis is taken to be as long as the points reach."""
        reach = np.abs(points - self.center).max(axis=0, initial=0)
        margin = (1 - share) * np.where(np.isfinite(self.half_widths), self.half_widths, reach)
        points = np.clip(points, self.low + margin, self.high - margin)
        return points if self._outline is None else self._drawn_in(points, share)

    def _levels(self, points: Array) -> Array:
        """The factor by which the outline must be scaled to reach each point."""
        assert self._outline is not None and self._outline.normals is not None
        levels = ((points - self.center) @ self._outline.normals.T).max(axis=1, initial=0)
        if self._outline.transform is not None:
            levels = np.maximum(levels, self._outline.distances(points) / self._outline.radius)
        return levels

    def _drawn_in(self, points: Array, share: float) -> Array:
        if self._across.any():
            points = points - (points - self.center) @ self._across.T
        spokes, levels = points - self.center, self._levels(points)
        if not (outside := levels > share).any():
            return points
        beyond = levels[outside, None] / share
        points = points.copy()
        points[outside] = self.center + spokes[outside] * (1 - _REBOUND * (1 - 1 / beyond) - _FLAT) / beyond
        return points


def domain_of(prior: ConvexSet | None) -> Domain | None:
    return None if prior is None else Domain(prior)
