"""The directions in which a set extends and those in which it is flat, whatever the units of its coordinates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array

FLAT = 1e-7  # of the longest axis, with the coordinates balanced: a shorter one is lost when P is rounded
DEPENDENT = 1e-9  # likewise, for vectors that are known to full precision


class Axes(NamedTuple):
    """The points ``w = factor @ z``. On them, z = transform @ w and flat @ w = 0."""

    factor: Array  # dim by rank
    transform: Array  # rank by dim
    flat: Array  # dim - rank by dim

    @classmethod
    def of(cls, scales: Array, directions: Array, lengths: Array, shortest: float = FLAT) -> Axes:
        """From orthonormal columns and their lengths, in coordinates that were divided by `scales`."""
        wide = lengths > shortest * lengths.max(initial=0.0)
        factor = scales[:, None] * directions[:, wide] * lengths[wide]
        return cls(factor, (directions[:, wide] / lengths[wide]).T / scales, directions[:, ~wide].T / scales)

    @classmethod
    def spanning(cls, rows: Array, thickness: float = 0.0) -> Axes:
        """Axes in which the rows have uncorrelated coordinates of unit norm. Those that none leaves by more than
        `thickness`, in balanced coordinates, are flat."""
        scales = balanced(np.abs(rows).max(axis=0))
        lengths, directions = singular_axes(rows / scales)
        if lengths[-1] <= thickness * np.sqrt(len(rows)):
            lengths[np.abs(rows / scales @ directions).max(axis=0) <= thickness] = 0
        return cls.of(scales, directions, lengths, DEPENDENT)


def singular_axes(rows: Array) -> tuple[Array, Array]:
    """One singular value for each column, and the right singular vectors as columns."""
    count, dim = rows.shape
    _, lengths, directions = np.linalg.svd(rows, full_matrices=count < dim)
    return (np.pad(lengths, (0, dim - count)) if count < dim else lengths), directions.T


def balanced(extents: Array) -> Array:
    """A unit for each axis: its extent, or the largest one where it has none."""
    return np.where(extents > 0, extents, extents.max() or 1.0)


def both_ways(directions: Array) -> Array:
    """The rows, and then their negatives."""
    return np.concatenate([directions, 0.0 - directions])
