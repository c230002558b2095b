"""Sums of linear images of sets: what `W1 + W2` and `M @ W` give where no simpler kind of set is exact."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from .._util.arrays import Array, Mask, frozen
from .._util.cached import remembered
from .._util.clock import Clock
from ..errors import InputError
from .axes import Axes, balanced, both_ways
from .base import ROUNDING, ConvexSet, in_parts, require_few
from .clarabel_calls import ClarabelProgram, cones_of, run_clarabel
from .conic import Conic
from .outline import Outline
from .polytope import Polytope

_ACCURACY = 1e-10  # of a set's extent: what Clarabel is asked for
_RESOLVED = 1e-8  # likewise: a point that it leaves nearer than this counts as inside
_SAME_DIGITS = 9  # two faces of a hull that agree to this many decimals are one


class Term(NamedTuple):
    """The points sum_k maps[k] @ z[k], with every z[k] in `region`."""

    maps: Array
    region: ConvexSet

    @property
    def scaled(self) -> Array:
        """The maps side by side, from z in units of the region's extent."""
        return np.hstack(list(self.maps * self.region._extent()[0]))


class SetSum(ConvexSet):
    """The points center + sum_i matrices[i] @ (z[i] - parts[i].center), with each z[i] in parts[i]."""

    _ARGUMENTS = ("matrices", "parts", "center")
    matrices: tuple[Array, ...]
    parts: tuple[ConvexSet, ...]

    def __init__(self, matrices: Sequence[Any], parts: Sequence[ConvexSet], center: Any) -> None:
        maps, middle = tuple(frozen(np.array(one, dtype=float)) for one in matrices), np.array(center, dtype=float)
        if not parts or [one.shape for one in maps] != [(len(middle), part.dim) for part in parts]:
            raise InputError("Each matrix of a sum must take its set to the dimension of the centre.")
        vars(self).update(matrices=maps, parts=tuple(parts), center=frozen(middle), dim=len(middle))

    @property
    def _has_quick_support(self) -> bool:
        return all(part._has_quick_support for part in self.parts)

    def __repr__(self) -> str:
        return f"SetSum(images of {' and '.join(map(repr, self.parts))} in {self.dim} dimensions)"

    @property
    def _terms(self) -> list[Term]:
        return [Term(matrix[None], part) for matrix, part in zip(self.matrices, self.parts, strict=True)]

    @property
    def _shift(self) -> Array:
        return np.asarray(self.center - sum(maps[0] @ part.center for maps, part in self._terms))

    def _mapped(self, factor: float, center: Array) -> Self:
        return type(self)([factor * matrix for matrix in self.matrices], self.parts, center)

    def _support(self, directions: Array) -> Array:
        return directions @ self._shift + sum(part._support(directions @ maps[0]) for maps, part in self._terms)

    @remembered
    def _extent(self) -> tuple[Any, Any]:
        high, low = self._support(both_ways(np.eye(len(self.center)))).reshape(2, -1) * [[1], [-1]]
        return np.maximum(high - low, 0.0) / 2, (high + low) / 2

    def _reach(self, transform: Array, center: Array) -> float:
        reaches = (part._reach(transform @ maps[0], part.center) for maps, part in self._terms)
        return float(sum(reaches) + np.linalg.norm(transform @ (self.center - center)))

    def _contains(self, points: Array, tol: float) -> Mask:
        return in_sum(self._terms, points - self._shift, tol, lambda d: self._support(d) - d @ self._shift)

    @remembered
    def _conic(self) -> Conic:
        """The lifted variables are the points of the parts, about their centres and in units of their extents."""
        from scipy.linalg import block_diag

        own, scales = [_about_the_centre(part) for part in self.parts], balanced(self._extent()[0])
        maps = [
            np.pad(term.scaled, ((0, 0), (0, rows.point.shape[1] - term.maps.shape[2])))
            for term, rows in zip(self._terms, own, strict=True)
        ]
        kinds = np.concatenate([np.zeros(len(scales)), *map(_kind_of_each_row, own)])
        order = np.argsort(kinds, kind="stable")
        lifted = np.vstack([-np.hstack(maps) / scales[:, None], block_diag(*(rows.point for rows in own))])
        offset = np.concatenate([-self.center / scales, *(rows.offset for rows in own)])
        point, cones = np.eye(len(offset), len(scales)) / scales, sum((rows.second_order for rows in own), ())
        offset, point, lifted = (frozen(part[order]) for part in (offset, point, lifted))
        return Conic(offset, point, lifted, None, int(np.count_nonzero(kinds == 0)), cones)

    @remembered
    def _vertices(self) -> Array:
        try:
            corners = [part._vertices() @ maps[0].T for maps, part in self._terms]
        except InputError as error:
            raise self._curved("Listing the vertices, faces or volume") if "curved" in str(error) else error from None

        def summed(some: Array, others: Array) -> Array:
            require_few(len(some) * len(others), "vertices")
            return _hull((some[:, None] + others).reshape(-1, some.shape[1]))[0]

        return np.asarray(reduce(summed, corners, self._shift[None]))

    @remembered
    def _outline(self) -> Outline:
        normals = _hull(self._vertices())[1]
        return Outline(normals, self._support(normals))

    def _volume(self) -> float:
        return Polytope(*self.halfspaces())._volume()


def in_sum(
    terms: Sequence[Term], points: Array, tol: float, support: Callable[[Array], Array], fading: bool = False
) -> Mask:
    """Whether each point lies in the sum of the terms, whose `support` is known, to `tol` of its extent.

    With `fading`, the sum may end at any k, and the set is the hull of those sums. The least-norm z settle most points
    that are inside, and the normal that goes with them most that are outside. Each other one takes a conic program.
    """
    columns, center = (
        np.hstack([term.scaled for term in terms]),
        sum(one.sum(axis=0) @ part.center for one, part in terms),
    )
    axes, extents = Axes.spanning(columns.T), support(both_ways(np.eye(len(columns)))).reshape(2, -1)
    sizes = balanced(extents.sum(axis=0) / 2)
    slack = tol * sizes + ROUNDING * np.abs(extents).max(axis=0)
    inside, outside = np.zeros((2, len(points)), dtype=bool)
    for rows in in_parts(np.arange(len(points)), columns.shape[1]):
        spokes = points[rows] - center
        normals = spokes @ axes.transform.T @ axes.transform
        least = normals @ columns
        inside[rows] = (np.abs(least @ columns.T - spokes) <= slack).all(axis=1)
        for (maps, region), z in zip(terms, _by_term(terms, least), strict=True):
            z = z.reshape(-1, maps.shape[2]) * region._extent()[0] + region.center
            inside[rows] &= region._contains(z, 0.0).reshape(len(rows), len(maps)).all(axis=1)
        outside[rows] = (normals * points[rows]).sum(axis=1) > support(normals) + np.abs(normals) @ slack
    outside |= (np.c_[points, -points] > (extents + slack).ravel()).any(axis=1)
    if len(undecided := np.flatnonzero(~inside & ~outside)):
        program, options = _distance_program(terms, sizes, fading), dict.fromkeys(_TOLERANCES, _ACCURACY)
        for row in undecided:
            program.rhs[: 2 * len(sizes)] = both_ways((points[row] - center * (not fading)) / sizes)
            inside[row] = run_clarabel(program, options, Clock()).obj_val_dual <= max(tol, _RESOLVED)
    return inside


_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")


def _by_term(terms: Sequence[Term], z: Array) -> list[Array]:
    return np.split(z, np.cumsum([len(maps) * maps.shape[2] for maps, _ in terms])[:-1], axis=1)


def _distance_program(terms: Sequence[Term], sizes: Array, fading: bool) -> ClarabelProgram:
    """The least s with |point - sum| <= s * sizes. The point goes into the first rows of the right-hand side.

    The variables are s, the z, and for each k a share of the regions, which is 1 or, if `fading`, falls from 1 to 0.
    """
    from scipy import sparse

    count, own = len(terms[0].maps), [_about_the_centre(region) for _, region in terms]
    each = sparse.identity(count)
    effects = [
        np.pad(maps * region._extent()[0], ((0, 0), (0, 0), (0, rows.point.shape[1] - maps.shape[2])))
        for (maps, region), rows in zip(terms, own, strict=True)
    ]
    centres = fading * sum(maps @ region.center for maps, region in terms).T  # type: ignore[union-attr]
    total = both_ways(np.hstack([*(np.hstack(list(effect)) for effect in effects), centres]) / sizes[:, None])
    members = sparse.block_diag([sparse.kron(each, rows.point) for rows in own])
    shares = sparse.vstack([sparse.kron(each, rows.offset[:, None]) for rows in own])
    steps = sparse.eye(count + fading, count) - sparse.eye(count + fading, count, -1)
    matrix = sparse.bmat(
        [
            [-np.ones((len(total), 1)), sparse.csr_matrix(total[:, :-count]), sparse.csr_matrix(total[:, -count:])],
            [None, None, steps],
            [None, -members, -shares],
        ]
    )
    cones: list[Any] = [("Nonnegative", len(total)), ("Nonnegative" if fading else "Zero", count + fading)]
    cones += [cone[:2] for rows in own for cone in cones_of(rows) * count]
    height, width = matrix.shape
    rhs, cost = np.eye(1, height, len(total))[0], np.eye(1, width)[0]
    return ClarabelProgram(sparse.csc_matrix((width, width)), cost, matrix.tocsc(), rhs, cones)


def _about_the_centre(region: ConvexSet) -> Conic:
    """Rows on z in units of the extent, followed by the region's own lifted variables."""
    rows = region._conic()
    point = rows.point * balanced(region._extent()[0])
    point = point if rows.lifted is None else np.hstack([point, rows.lifted])
    return rows._replace(offset=rows.offset + rows.point @ region.center, point=point, lifted=None)


def _kind_of_each_row(rows: Conic) -> Array:
    curved = sum(rows.second_order)
    return np.repeat([0.0, 1.0, 2.0], [rows.zero, len(rows.offset) - rows.zero - curved, curved])


def _hull(points: Array) -> tuple[Array, Array]:
    """The vertices, and the outward normals, of a hull that may be flat."""
    from scipy.spatial import ConvexHull

    spokes = points - points.mean(axis=0)
    axes = Axes.spanning(np.where(np.abs(spokes) > ROUNDING * np.abs(points), spokes, 0.0))
    z = spokes @ axes.transform.T
    if z.shape[1] > 1:
        hull = ConvexHull(z)
        distinct = np.unique(hull.equations.round(_SAME_DIGITS) + 0.0, axis=0, return_index=True)[1]
        corners, normals = hull.vertices, hull.equations[distinct, :-1]
    else:
        corners, normals = [z.argmin(), z.argmax()] if z.size else [0], both_ways(np.eye(z.shape[1]))
    return points[corners], np.vstack([normals @ axes.transform, both_ways(axes.flat)])
