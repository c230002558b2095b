"""What a family of sets states, and what follows from that for every family."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._arrays import Array, frozen
from .._clock import running_clock
from ..errors import InputError
from ..sets.base import MEMBERSHIP_TOL, ROUNDING, ConvexSet, Described, remembered
from ..sets.conic import Conic
from ..sets.outline import Outline
from ..sets.polytope import Polytope
from .arguments import Limits, checked_cost, checked_limits, checked_rows, require_agreement
from .containment import holds, is_thin, reached_by, relaxed
from .least_size import cancel, least_size_by_program
from .sizing import Sizing
from .small_program import Enclosure, NotSolved, least_cost

_MARGIN = 0.2  # of the tolerance: how much larger than the least member the next one to try is
_FEW_POINTS = 100  # beyond this, only the outermost go into a program
_NO_SIZE = 1e-6  # around points of size 1
_GROWTH, _GROWTH_STEPS, _HALVINGS = 8.0, 24, 3  # the search for a member that is large enough


class Trial(NamedTuple):
    """A member to try, the question that tries it, and a lower bound on the size of any that passes."""

    g: Array
    question: Outline
    lower: float
    set: ConvexSet


class Cover(NamedTuple):
    """A member that is known to be large enough, and its size."""

    set: ConvexSet
    value: float


class Family(Described, ABC):
    """Sets W(g) among which a solve chooses the one of least size.

    The parameters g start with the sizes, which are not negative and lie within `limits`. A larger size must give a
    larger set. Further parameters, such as a centre, are free. A subclass writes `cost`, `constraints` and `member`.

    Parameters
    ----------
    limits : (low, high), optional
        Bounds on the sizes. Each is None, one number, or one number a size.
    """

    limits: Limits | None = None
    _LEAST: ClassVar[float] = 0.0  # of a size
    _SIZE: ClassVar[str] = "size"  # what messages call one
    _ANY_ELLIPSOID: ClassVar[bool] = False  # the optimistic problem then has a driver of its own

    def __init__(self, limits: Any = None) -> None:
        vars(self).update(limits=checked_limits(limits, self._LEAST))

    @abstractmethod
    def cost(self, dim: int) -> Array:
        """One positive weight for each size. The size of a member is their weighted sum."""

    @abstractmethod
    def constraints(self, dim: int) -> Conic:
        """The rows that say that w lies in W(g). Their `shared` matrix has one column for each entry of g."""

    @abstractmethod
    def member(self, g: Array, dim: int) -> ConvexSet:
        """The set W(g)."""

    def enclose(self, points: Array) -> Enclosure | None:
        """The least member that holds the rows of `points`, or None if none does. The default solves `constraints`."""
        dim = points.shape[1]
        rows = self._rows(dim)
        return least_cost(rows, rows.offset + points @ rows.point.T, self._objective(dim), self._domain(dim))

    def question(self, g: Array, dim: int) -> Outline:
        """W(g) as the inequalities whose worst cases the pessimistic problem seeks. The default reads `member`."""
        return self._member(g, dim)._outline()

    @remembered
    def _sizing(self, dim: int) -> Sizing:
        return Sizing(self, dim)

    # What the optimistic problem reads.

    def _check_dim(self, dim: int) -> None:
        self._rows(dim)
        self._bounds(dim)
        self._check_agreement(dim)

    @remembered
    def _check_agreement(self, dim: int) -> None:
        """By `constraints`, the least member around some points holds and touches them. So it must by `member`."""
        free, points = copy.copy(self), np.sin(np.arange(1.0, 1 + 3 * dim * dim) ** 2).reshape(-1, dim)
        vars(free).clear()
        vars(free).update(Described.__getstate__(self), limits=None)
        with suppress(NotSolved):
            if (fit := free.enclose(points)) is not None:
                require_agreement(self._member(fit[0], dim), points, fit[1] > _NO_SIZE, type(self).__name__)

    def _gauge(self, dim: int) -> Conic | None:
        """The rows of gamma times one set that has the origin strictly inside, if the family is that."""
        return None

    @remembered
    def _cost(self, dim: int) -> Array:
        return checked_cost(self.cost(dim), f"{type(self).__name__}.cost")

    @remembered
    def _rows(self, dim: int) -> Conic:
        return checked_rows(self.constraints(dim), dim, len(self._cost(dim)), f"{type(self).__name__}.constraints")

    @remembered
    def _objective(self, dim: int) -> Array:
        """The cost of all of g."""
        shared, cost = self._rows(dim).shared, self._cost(dim)
        assert shared is not None
        return frozen(np.pad(cost, (0, shared.shape[1] - len(cost))))

    @remembered
    def _bounds(self, dim: int) -> tuple[Array, Array]:
        count, limits = len(self._cost(dim)), checked_limits(self.limits, self._LEAST) or (self._LEAST, np.inf)
        for limit in limits:
            if np.ndim(limit) and np.size(limit) != count:
                raise InputError(
                    f"limits must hold numbers or vectors of {count}, but one has {np.size(limit)} entries."
                )
        return frozen(np.full(count, limits[0])), frozen(np.full(count, limits[1]))

    @remembered
    def _domain(self, dim: int) -> Conic | None:
        """Rows on g alone."""
        low, high = self._bounds(dim)
        sizes, pinned = np.eye(len(low), len(self._objective(dim))), low == high
        above, below = np.isfinite(low) & ~pinned, np.isfinite(high) & ~pinned
        offset = np.concatenate([-low[pinned], -low[above], high[below]])
        point = np.vstack([sizes[pinned], sizes[above], -sizes[below]])
        return Conic(offset, point, zero=int(pinned.sum())) if len(offset) else None

    def _size(self, g: Array, dim: int) -> float:
        return float(self._objective(dim) @ g)

    def _smallest(self, dim: int) -> float:
        """The size below which the family has no member."""
        return float(self._cost(dim) @ self._bounds(dim)[0])

    def _reweighted(self, g: Array, dim: int) -> Array | None:
        """For a size that is concave in g, a cost whose minimiser is no larger than g. None for a linear one."""
        return None

    def _around(self, g: Array, points: Array, tol: float) -> Cover | None:
        """A member near W(g) that holds the points, which W(g) may miss by a solver's tolerance."""
        dim = points.shape[1]
        if question := self._fixed_question(dim):
            return self._reaching(reached_by(points, question), dim, tol, g)
        grown = self._holding(g, points, tol)
        return None if grown is None else Cover(self._member(grown, dim), self._size(grown, dim))

    def _holding(self, g: Array, points: Array, tol: float) -> Array | None:
        """g, grown until its member holds the points. Only those outside at first are looked at again."""
        dim = points.shape[1]
        g = self._enlarged(g, dim, 0.0, tol)
        outside = points[~self._member(g, dim).contains(points)]
        return (
            self._grown(g, dim, tol, lambda g: bool(self._member(g, dim).contains(outside).all()))
            if len(outside)
            else g
        )

    def _fitted(self, points: Array, tol: float) -> Cover | None:
        """The least member that holds the points. None if none is found, as when the limits or the shape allow none."""
        if question := self._fixed_question(points.shape[1]):
            return self._reaching(reached_by(points, question), points.shape[1], tol)
        g = self._enclosing(points)
        return None if g is None else self._around(g, points, tol)

    def _enclosing(self, points: Array) -> Array | None:
        """The g of the least member around many points, from the outermost. If that is cut short, of a larger one."""
        dim, g = points.shape[1], None
        few = len(points) <= _FEW_POINTS or self._ANY_ELLIPSOID
        chosen = np.arange(len(points)) if few else np.union1d(points.argmin(axis=0), points.argmax(axis=0))
        with suppress(NotSolved):
            for _ in running_clock().paced(range(len(points))):
                if (fit := self.enclose(points[chosen])) is None:
                    return None
                g = np.asarray(fit[0], dtype=float)
                if few or not len(new := np.setdiff1d(self.question(g, dim).outermost(points), chosen)):
                    return g
                chosen = np.union1d(chosen, new)
        return self._holding(self._guess(points, dim) if g is None else g, points, 0.0)

    def _guess(self, distances: Array, dim: int) -> Array:
        """A g to grow from, whose member reaches about as far as the largest distance."""
        size = self._size_at(max(distances.max(), -distances.min()), dim)
        return self._enlarged(np.zeros(len(self._objective(dim))), dim, size, 0.0)

    def _size_at(self, distance: float, dim: int) -> float:
        """About the change in size that moves the boundary of a member by a small distance."""
        rows, cost = self._rows(dim), self._cost(dim)
        assert rows.shared is not None
        return float(distance * np.abs(rows.point).max() / np.abs(rows.shared[:, : len(cost)] / cost).max())

    def _least_size(self, directions: Array, demand: float, dim: int) -> float:
        """The least size of a member whose support values in these directions add up to `demand`."""
        terms = self._rows(dim), self._objective(dim), self._domain(dim)
        return max(least_size_by_program(*terms, directions, demand, self._drift(dim)), self._smallest(dim))

    def _proved_size(self, directions: Array, demand: float, center: Array) -> float:
        """The same, but what a solver leaves of directions that should cancel is taken at a centre that is known."""
        dim, both = len(center), np.vstack([directions, -self._drift(len(center))])
        if center.any() and cancel(both, np.ones(dim)):
            demand = max(demand, demand - both.sum(axis=0) @ center)
        return self._least_size(directions, demand, dim)

    def _drift(self, dim: int) -> Array:
        """The gradient of the size when a member is moved, if it can be."""
        return np.zeros(dim)

    # What the pessimistic problem reads.

    def _fixed_question(self, dim: int) -> Outline | None:
        """The question of every member, if they share one. `_fit` and `_faces` then stand in for the rounds."""
        return None

    def _faces(self, dim: int) -> Array:
        """The heights of the fixed question are this matrix times g."""
        raise NotImplementedError

    def _fit(self, outer: Outline, dim: int, tol: float) -> Enclosure | None:
        """The least member that reaches the answers to the fixed question. Limits may be passed by the share `tol`."""
        faces, heights = self._faces(dim), outer.heights
        assert heights is not None and outer.normals is not None
        fit = least_cost(Conic(heights, faces, shared=faces), -heights[None], self._objective(dim), self._domain(dim))
        if fit is None:
            return None
        if (g := self._grown_to(heights, fit.g, dim, tol)) is None:
            raise NotSolved("its solution could not be made to hold the worst cases")
        return Enclosure(g, max(fit.lower, self._smallest(dim)))

    def _reaching(self, outer: Outline, dim: int, tol: float, g: Array | None = None) -> Cover | None:
        """The member of `_fit`. If that is not solved, a larger one, grown from g or from a guess."""
        try:
            fit = self._fit(outer, dim, tol)
            g = None if fit is None else fit.g
        except NotSolved:
            assert outer.heights is not None
            g = self._grown_to(outer.heights, self._guess(outer.heights, dim) if g is None else g, dim, tol)
        return None if g is None else Cover(self._member(g, dim), self._size(g, dim))

    def _grown_to(self, heights: Array, g: Array, dim: int, tol: float) -> Array | None:
        faces = self._faces(dim)
        flat = ~faces[:, : len(self._cost(dim))].any(axis=1)
        needed = heights - np.where(flat, MEMBERSHIP_TOL * np.abs(heights).max(), ROUNDING * np.abs(heights))
        return self._grown(g, dim, max(tol, MEMBERSHIP_TOL), lambda g: bool((faces @ g >= needed).all()), ROUNDING)

    def _trial(self, points: Array, tol: float) -> Trial | None:
        """Slightly more than the least member around the points, so that it passes once they are the right ones."""
        dim = points.shape[1]
        fit = self.enclose(points)
        if fit is None:
            return None
        g = self._enlarged(np.asarray(fit[0], dtype=float), dim, _MARGIN * tol * abs(fit[1]), tol)
        return Trial(g, self.question(g, dim), max(float(fit[1]), self._smallest(dim)), self._member(g, dim))

    def _cover(self, trial: Trial, outer: Outline, tol: float) -> Cover | None:
        """A member that holds `outer`, which is the trial's question with its answers in place."""
        dim = len(trial.set.center)
        if outer.transform is None:
            body: ConvexSet = Polytope._of(H=outer.normals, h=outer.heights, dim=dim)
        elif is_thin(trial.question, outer, trial.set):
            body = trial.set._dilated(outer.radius / trial.question.radius)
        else:
            return None
        g = self._grown(trial.g, dim, tol, lambda g: holds(self.question(g, dim), body, outer), _MARGIN * tol)
        return None if g is None else Cover(self._member(g, dim), self._size(g, dim))

    def _precision(self, dim: int) -> float:
        """The relative change in a set's extent that changes its size by one part."""
        return 1.0

    def _remark(self, member: ConvexSet) -> str:
        """What a user should know about a member that is returned."""
        return ""

    def _unlimited(self) -> Self:
        """The family without its upper limits."""
        freed = copy.copy(self)
        vars(freed).update(limits=self.limits and (self.limits[0], np.inf))
        return freed

    def _upper_limits(self) -> str:
        """Words for the upper limits. Empty if there are none."""
        high = np.atleast_1d((checked_limits(self.limits, self._LEAST) or (0, np.inf))[1])
        listed = ", ".join(f"{limit:g}" for limit in high)
        if np.isinf(high).all():
            return ""
        return f"the upper limits ({listed}) on the {self._SIZE}s" if len(high) > 1 else f"the upper limit {listed}"

    def _excess(self, points: Array) -> str | None:
        """Words for what the points need beyond the upper limits. None if the limits are not the obstacle."""
        dim = points.shape[1]
        fit = self._unlimited().enclose(points) if self._upper_limits() else None
        if fit is None:
            return None
        high = self._bounds(dim)[1]
        worst = int(np.argmax(fit[0][: len(high)] - high))
        which = f"{self._SIZE} {worst}" if len(high) > 1 else f"the {self._SIZE}"
        return f"{which} would be {fit[0][worst]:.7g}"

    def _member(self, g: Array, dim: int) -> ConvexSet:
        member = self.member(g, dim)
        if not isinstance(member, ConvexSet):
            raise InputError(f"{type(self).__name__}.member must return a set such as Box(...), not {member!r}.")
        return member._with_dim(dim, f"The set from {type(self).__name__}.member")

    def _enlarged(self, g: Array, dim: int, amount: float, tol: float) -> Array:
        """Spread an increase of the size evenly over the sizes, within their limits."""
        cost, (low, high) = self._cost(dim), self._bounds(dim)
        sizes = np.clip(g[: len(cost)], low, high) + amount / len(cost) / cost
        return np.concatenate([np.minimum(sizes, relaxed(high, tol)), g[len(cost) :]])

    def _grown(
        self, g: Array, dim: int, tol: float, suffices: Callable[[Array], bool], first: float = MEMBERSHIP_TOL
    ) -> Array | None:
        """About the least enlargement of g that suffices. The first to try adds the share `first` to the size."""
        too_little, amount = 0.0, 0.0
        for _ in range(_GROWTH_STEPS):
            if suffices(self._enlarged(g, dim, amount, tol)):
                break
            too_little = amount
            amount = _GROWTH * amount or first * (abs(self._size(g, dim)) or ROUNDING * np.abs(g).max())
        else:
            return None
        for _ in range(_HALVINGS if too_little else 0):
            middle = (too_little + amount) / 2
            too_little, amount = (
                (too_little, middle) if suffices(self._enlarged(g, dim, middle, tol)) else (middle, amount)
            )
        return self._enlarged(g, dim, amount, tol)
