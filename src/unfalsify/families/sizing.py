"""What a solver needs from a family: the protocol `Sizing`, and the records that it trades.

A `tol` is the share by which a size may pass its upper limit. Answers to a worst-case question come as that `Outline`,
with the heights and the radius that were reached.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._util.arrays import Array
from ..sets import Conic, ConvexSet, Outline
from .containment import relaxed
from .small_program import Enclosure


class Member(NamedTuple):
    """A set of the family, its size, and what a user should know about it."""

    set: ConvexSet
    size: float
    remark: str = ""


class ConicForm(NamedTuple):
    """Minimise cost'g such that each w meets `rows`, and g meets `domain`. g starts with the sizes."""

    rows: Conic
    domain: Conic | None
    cost: Array
    low: Array  # the limits, one a size
    high: Array
    tangent: Callable[[Array], Array] | None = None  # of a size that is concave: a cost whose minimiser improves on g

    def enlarged(self, g: Array, amount: float, tol: float) -> Array:
        """Spread an increase of the size evenly over the sizes, within their limits."""
        count = len(self.low)
        sizes = np.clip(g[:count], self.low, self.high) + amount / count / self.cost[:count]
        return np.concatenate([np.minimum(sizes, relaxed(self.high, tol)), g[count:]])


class SharedQuestion(NamedTuple):
    """The question of every member: its heights are ``faces @ g``, and its radius is g[0]."""

    question: Outline
    faces: Array
    fit: Callable[[Outline, float], Enclosure | None]  # (answers, tol): the least g that reaches them, or `NotSolved`
    holding: Callable[[Outline, float], Member | None]  # its member, or a larger one where that is not solved


class Trial(NamedTuple):
    """The question that tries one member, and a lower bound on the size of any that passes."""

    question: Outline
    lower: float
    holding: Callable[[Outline, float], Member | None]  # (answers, tol): the member, grown until it holds them


class Sizing(Protocol):
    """A family in the dimension `dim`, as ``problem._sizing``. A fit returns None if it finds no member."""

    dim: int
    least: float  # the size below which the family has no member
    most: float  # with a gauge, the size above which it has none
    degree: int  # the size grows like this power of a member's extent
    follows_signals: bool  # its members differ from step to step, so it has nothing below but `size_at`

    @property
    def gauge(self) -> Conic | None:
        """The rows of g[0] times one set with the origin strictly inside, if the family is that. Its size is g[0]."""

    @property
    def shared(self) -> SharedQuestion | None:
        """The question of all members, if they have one in common. Its answers then stand in for the trials."""

    @property
    def by_trace(self) -> Sizing | None:
        """The same members with trace P as their size, if they are the ellipsoids of every P."""

    @property
    def form(self) -> ConicForm:
        """The family as rows of a larger program."""

    @property
    def box_weights(self) -> Array | None:
        """Those of the half-widths in the size, if the members are all the boxes about the origin."""

    def scaled(self, size: float) -> ConvexSet:
        """With a gauge, the member of this size."""

    def member(self, g: Array) -> ConvexSet:
        """W(g)."""

    def size(self, g: Array) -> float:
        """The size of W(g), also for a g that a solver left just outside its domain."""

    def size_of(self, member: ConvexSet) -> float | None:
        """The size of a member, from the set alone. None if the family cannot tell."""

    def size_at(self, distance: float) -> float:
        """About the change in size that moves the boundary of a member by a small distance."""

    def proved_size(self, directions: Array, demand: float, center: Array) -> float:
        """The least size of a member whose support values in these directions add up to `demand`.

        What a solver leaves of directions that should cancel is taken at `center`.
        """

    def enclosing(self, points: Array) -> Array | None:
        """The g of the least member around the points, to a solver's accuracy. If time is short, of a larger one."""

    def around(self, points: Array, tol: float, g: Array | None = None, gap: float | None = None) -> Member | None:
        """A member that holds the points for certain: near W(g), or else the least, to `gap` or by default `tol`."""

    def trial(self, points: Array, tol: float) -> Trial | None:
        """Slightly more than the least member around the points, so that it passes once they are the right ones."""

    def unlimited(self) -> Sizing:
        """The family without its upper limits."""

    def upper_limits(self) -> str:
        """Words for the upper limits. Empty if there are none."""

    def excess(self, points: Array) -> str | None:
        """Words for what the points need beyond the upper limits. None if the limits are not the obstacle."""
