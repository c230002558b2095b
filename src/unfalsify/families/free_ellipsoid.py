"""Ellipsoids of any shape."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, frozen
from ..errors import InputError
from ..sets.axes import DEPENDENT, FLAT, Axes, balanced
from ..sets.base import MEMBERSHIP_TOL, ROUNDING, ConvexSet, remembered
from ..sets.conic import Conic
from ..sets.ellipsoid import Ellipsoid, unit_ball_volume
from ..sets.outline import Outline
from .arguments import checked_flag, checked_limits
from .base import Cover, Family, Trial
from .containment import is_thin, reached_by, relaxed
from .least_ellipsoid import Shape, least_ellipsoid
from .least_size import cancel
from .small_program import Enclosure

_MASTER_SHARE = 0.2  # of the tolerance


class FreeEllipsoid(Family):
    """The ellipsoids w' P^-1 w <= 1 with any P.

    Parameters
    ----------
    metric : "volume" or "trace"
        The size: the true volume, or the trace of P, which is the sum of the squared semi-axes. The optimistic problem
        is not convex for the volume, and ends with status ``local``.
    free_center : bool
        Let the ellipsoid move as well, at no cost.
    limits : (low, high), optional
        Two numbers that bound the length of every semi-axis.
    """

    _ARGUMENTS = ("metric", "free_center", "limits")
    _ANY_ELLIPSOID = True
    metric: str
    free_center: bool

    def __init__(self, metric: str = "volume", free_center: bool = False, limits: Any = None) -> None:
        if not isinstance(metric, str) or metric not in ("volume", "trace"):
            raise InputError(f"metric must be 'volume' or 'trace', but it is {metric!r}.")
        free_center, limits = checked_flag(free_center, "free_center"), checked_limits(limits, 0.0, scalar=True)
        vars(self).update(metric=metric, free_center=free_center, limits=limits)

    def cost(self, dim: int) -> Array:
        """That of the trace, which is also where the search for the least volume starts."""
        return packed(np.eye(dim))

    def constraints(self, dim: int) -> Conic:
        """[[P, w - c], [(w - c)', 1]] is semidefinite. g is P in the layout of these rows, and then c if it is free."""
        entries = dim * (dim + 1) // 2
        axes = np.eye(entries + dim + 1)
        point, shared = np.sqrt(2) * axes[:, entries:-1], axes[:, :entries]
        shared = np.hstack([shared, -point]) if self.free_center else shared
        return Conic(axes[-1], point, shared=shared, semidefinite=(dim + 1,))

    def member(self, g: Array, dim: int) -> ConvexSet:
        P = unpacked(g, dim)
        scales = balanced(np.sqrt(np.maximum(P.diagonal(), 0)))
        squares, directions = np.linalg.eigh(P / scales / scales[:, None])
        axes = Axes.of(scales, directions, np.sqrt(np.maximum(squares, 0)))
        return Ellipsoid._from_axes(axes, np.array(g[-dim:], dtype=float) if self.free_center else np.zeros(dim))

    def enclose(self, points: Array) -> Enclosure | None:
        trial = self._trial(points, MEMBERSHIP_TOL)
        cover = trial and self._cover(trial, reached_by(points, trial.question), FLAT)
        return trial and cover and Enclosure(self._parameters(cover.set), trial.lower)

    def _check_dim(self, dim: int) -> None:
        """Any dimension will do."""

    def _cost(self, dim: int) -> Array:
        return self.cost(dim)

    def _semi_axis_limits(self) -> tuple[float, float]:
        return self.limits or (0.0, np.inf)

    @remembered
    def _domain(self, dim: int) -> Conic | None:
        return self._domain_in(np.eye(dim))

    def _domain_in(self, transform: Array) -> Conic | None:
        """The limits as rows on g, when that describes the ellipsoid of transform @ w."""
        (low, high), dim = self._semi_axis_limits(), len(transform)
        ends = [
            (sign, limit) for sign, limit in ((1, low), (-1, high)) if 0 < limit < np.inf or (sign, limit) == (-1, 0)
        ]
        ball = packed(transform @ transform.T)
        entries = np.eye(len(ball), len(self._objective(dim)))
        if low == high:
            return Conic(-(low**2) * ball, entries, zero=len(ball))
        if not ends:
            return None
        offset = np.concatenate([-sign * limit**2 * ball for sign, limit in ends])
        return Conic(offset, np.vstack([sign * entries for sign, _ in ends]), semidefinite=(dim,) * len(ends))

    def _parameters(self, member: ConvexSet) -> Array:
        assert isinstance(member, Ellipsoid)
        return np.concatenate([packed(member.P), member.center]) if self.free_center else packed(member.P)

    def _size_of(self, member: ConvexSet) -> float:
        assert isinstance(member, Ellipsoid)
        return float(member._volume() if self.metric == "volume" else member.P.trace())

    def _size(self, g: Array, dim: int) -> float:
        return self.member(g, dim).volume() if self.metric == "volume" else super()._size(g, dim)

    def _size_at(self, distance: float, dim: int) -> float:
        return unit_ball_volume(dim) * distance**dim if self.metric == "volume" else dim * distance**2

    def _smallest(self, dim: int) -> float:
        return self._size_at(self._semi_axis_limits()[0], dim)

    def _reweighted(self, g: Array, dim: int) -> Array | None:
        """The tangent of log det P, scaled so that g costs 1."""
        if self.metric == "trace":
            return None
        P = unpacked(g, dim)
        weights = np.linalg.inv(P + FLAT * np.diag(balanced(np.maximum(P.diagonal(), 0)))) / dim
        return np.pad(packed(weights), (0, dim * self.free_center))

    def _around(self, g: Array, points: Array, tol: float) -> Cover | None:
        return self._fitted(points, tol)

    def _fitted(self, points: Array, tol: float, room: float | None = None) -> Cover | None:
        """Points that a solver put on a limit may lie a little beyond it: by the share `room`, or else `tol`."""
        (low, high), room = self._semi_axis_limits(), room or tol
        roomy = self if high == np.inf else FreeEllipsoid(self.metric, self.free_center, (low, relaxed(high, room / 2)))
        trial = roomy._trial(points, tol if high == np.inf else min(tol, room))
        return trial and self._cover(trial, reached_by(points, trial.question), room, checked=False)

    def _least_size(self, directions: Array, demand: float, dim: int) -> float:
        total = np.linalg.norm(directions, axis=1).sum()
        low, high = self._semi_axis_limits()
        if demand <= low * total or (self.free_center and not cancel(directions, np.ones(dim))):
            return self._smallest(dim)
        if demand > high * total or not total:
            return np.inf
        if self.metric == "volume":
            return self._smallest(dim)
        unit = demand / total
        scaled = FreeEllipsoid("trace", limits=(low / unit, high / unit))
        return unit**2 * Family._least_size(scaled, directions / total, 1.0, dim)

    def _trial(self, points: Array, tol: float) -> Trial | None:
        dim, (low, high) = points.shape[1], self._semi_axis_limits()
        origin = (points.max(axis=0) + points.min(axis=0)) / 2 if self.free_center else np.zeros(dim)
        spokes = points - origin
        spokes[:, np.abs(spokes).max(axis=0) <= ROUNDING * np.abs(origin)] = 0
        if self.free_center:  # the middle of the bounding box may lie off a flat cloud
            origin, spokes = origin + spokes.mean(axis=0), spokes - spokes.mean(axis=0)
        if not spokes.any():
            axes = Axes.of(np.ones(dim), np.eye(dim), np.full(dim, low))
            return self._trial_of(Ellipsoid._from_axes(axes, origin), self._smallest(dim))
        frame = self._frame(spokes)
        local = spokes @ frame.transform.T
        unit = max(float(np.sqrt(np.einsum("ij,ij->i", local, local).max())), low)
        shape = Shape(self.metric == "volume", self.free_center, (low / unit) ** 2, (high / unit) ** 2)
        fitted = least_ellipsoid(local / unit, shape, _MASTER_SHARE * tol)
        if fitted is None:
            return None
        lengths = unit * np.sqrt(fitted.squares)
        factor, transform = (
            frame.factor @ fitted.directions * lengths,
            (fitted.directions / lengths).T @ frame.transform,
        )
        member = Ellipsoid._from_axes(Axes(factor, transform, frame.flat), origin + unit * frame.factor @ fitted.center)
        if not shape.volume:
            return self._trial_of(member, unit**2 * fitted.lower)
        return self._trial_of(member, member._volume() * np.exp((fitted.lower - np.log(fitted.squares).sum()) / 2))

    def _frame(self, spokes: Array) -> Axes:
        """Coordinates for the master. The volume allows any; the trace and the limits need lengths kept."""
        dim, (low, high) = spokes.shape[1], self._semi_axis_limits()
        span = Axes.spanning(spokes, FLAT / 2)
        if self.metric == "volume" and low == 0 and high == np.inf:
            return span
        basis = np.eye(dim) if low > 0 or not len(span.flat) else np.linalg.qr(span.factor)[0]
        return Axes(basis, basis.T, span.flat[: dim - basis.shape[1]])

    def _trial_of(self, member: Ellipsoid, lower: float) -> Trial:
        _, transform, flat = member._axes()
        question = member._outline()
        if len(transform) == 1:  # a segment is asked about like any other ellipsoid, so that one radius answers
            normals = np.vstack([flat, -flat]) if len(flat) else None
            question = Outline(normals, None if normals is None else normals @ member.center, transform, member.center)
        return Trial(self._parameters(member), question, max(float(lower), self._smallest(len(member.P))), member)

    def _cover(self, trial: Trial, outer: Outline, tol: float, checked: bool = True) -> Cover | None:
        member, (low, high) = trial.set, self._semi_axis_limits()
        assert isinstance(member, Ellipsoid)
        if checked and not _is_as_flat(trial, outer):
            return None
        factor = 1.0 if outer.transform is None else outer.radius
        if self.limits is not None and member._axes().factor.size:
            lengths = np.linalg.norm(member._axes().factor, axis=0)
            factor = max(factor, low / lengths.min())
            if factor * lengths.max() > relaxed(high, tol):
                return None
        member = member._dilated(factor)
        return Cover(member, self._size_of(member))

    def _precision(self, dim: int) -> float:
        return 1 / dim if self.metric == "volume" else 0.5

    def _remark(self, member: ConvexSet) -> str:
        assert isinstance(member, Ellipsoid)
        rank = member._axes().factor.shape[1]
        if self.metric != "volume" or rank == member.dim:
            return ""
        return (
            f" The set is flat: it spans {rank} of {member.dim} dimensions, so its volume is zero whatever its extent. "
            "Use metric='trace', or a lower limit on the semi-axes, for a size that tells more."
        )

    def _upper_limits(self) -> str:
        return super()._upper_limits() and f"{super()._upper_limits()} on the semi-axes"

    def _excess(self, points: Array) -> str | None:
        cover = self._unlimited()._fitted(points, np.sqrt(DEPENDENT))
        assert cover is not None and isinstance(cover.set, Ellipsoid)
        return f"the longest semi-axis would be {np.sqrt(np.linalg.eigvalsh(cover.set.P)[-1]):.4g}"


def _is_as_flat(trial: Trial, outer: Outline) -> bool:
    """Whether the answers stay within what `contains` allows in the flat directions."""
    question = trial.question
    if question.heights is None or question.transform is None:
        return is_thin(question, outer, trial.set)
    assert outer.heights is not None
    return bool(np.all(outer.heights <= question.heights + FLAT * outer.radius + ROUNDING * np.abs(question.heights)))


def packed(P: Array) -> Array:
    """A symmetric matrix in the layout of semidefinite rows, in which dot products are traces."""
    j, i = np.tril_indices(len(P))
    return frozen(P[i, j] * np.where(i == j, 1.0, np.sqrt(2)))


def unpacked(entries: Array, dim: int) -> Array:
    j, i = np.tril_indices(dim)
    P = np.empty((dim, dim))
    P[i, j] = P[j, i] = entries[: len(i)] * np.where(i == j, 1.0, np.sqrt(0.5))
    return P
