"""Local reduction: enclose the scenarios, find the worst case, stop or add it."""

from __future__ import annotations

from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...families import Family
from ...families.base import Cover
from ...families.small_program import NotSolved
from ...result import Status
from ...sets import ConvexSet, Outline
from ...sets.box import both_ways
from ..bracket import Bracket
from ..settings import SMALLEST_TOL, Settings, on_the_clock
from .separator import Answer, Extreme, Separator

MOST_ROUNDS = 500
_TOUCHING = 1e-5  # of the set's extent: a scenario this near its boundary decides it
_FORGOTTEN = 0.1  # likewise: a scenario this deep inside a curved set is dropped
_EARLY_TOL, _EARLY_SHARE = 1e-2, 0.03  # until the gap is small, a round works to this share of it
_TIGHTER = 0.03  # what the tolerance of the questions is multiplied by when it is what keeps the gap open
BLUR = 1e-14  # of the largest scenario: a set that far from the origin cannot be placed more closely
_SCENARIOS_A_ROUND = 4  # times the dimension

COVERED = "This set holds every disturbance that the data allow. No smaller one of its family does."


class Reduction(NamedTuple):
    """The outcome. `set` is safe even when the gap is open, and None if no outer bound is known."""

    status: Status
    set: ConvexSet | None
    value: float
    lower: float
    upper: float
    worst: Extreme | None  # for a scaled shape, it attains `lower`
    extremes: list[Extreme]  # the scenarios that were kept
    deciding: list[Extreme]  # those that touch the set
    message: str


class _Reply(NamedTuple):
    """A question with the scores that were attained, the same with those that cannot be passed, and who attained."""

    inner: Outline
    outer: Outline
    extremes: list[Extreme]
    answered: bool  # every part of it has an extreme
    bounded: bool


@on_the_clock
def local_reduction(
    family: Family, dim: int, separator: Separator, settings: Settings, floor: float = 0.0
) -> Reduction:
    """The least member of a family that holds all that the separator can find, to `settings.tol` plus `floor`."""
    search = _Search(family, dim, separator, settings, floor)
    try:
        question = family._fixed_question(dim)
        return _in_rounds(search) if question is None else _at_once(search, question)
    except NotSolved as error:
        return search.conclusion(f" The master problem failed: {error}.")


def _at_once(search: _Search, question: Outline) -> Reduction:
    """All members share their question, so its answers bound the size from both sides."""
    family, dim, tol = search.family, search.dim, search.settings.tol
    while True:
        reply = search.ask(question, search.precision, 1)
        if reply.bounded and (cover := family._reaching(reply.outer, dim, tol)):
            search.offer(cover)
        if reply.answered:
            search.extremes = reply.extremes
            inner = family._fit(reply.inner, dim, 0.0)
            if inner is None:
                return search.unbounded()
            search.lower = max(search.lower, inner.lower)
            heights = None if question.normals is None else family._faces(dim) @ inner.g
            search.boundary = Outline(question.normals, heights, question.transform, question.center, inner.g[0])
        if search.finished() or not search.tighten(reply):
            return search.conclusion()


def _in_rounds(search: _Search) -> Reduction:
    family, dim, tol = search.family, search.dim, search.settings.tol
    search.add(search.ask(Outline(both_ways(np.eye(dim))), _EARLY_TOL, 1).extremes)
    for _ in range(MOST_ROUNDS if search.extremes else 0):
        slack = search.slack()
        trial = family._trial(search.points(), max(slack, search.precision))
        if trial is None:
            return search.unbounded()
        search.lower, search.boundary = max(search.lower, trial.lower), trial.question
        if search.closed() or (search.set is not None and not search.settings.remaining):
            search.finished()
            break

        precision = max(slack, search.precision) * family._precision(dim)
        reply = search.ask(trial.question, precision, _SCENARIOS_A_ROUND * dim)
        if reply.bounded and (cover := family._cover(trial, reply.outer, tol)):
            search.offer(cover)
        if search.finished():
            break
        if not search.exchange(reply.extremes, precision) and not search.tighten(
            reply if slack < search.precision else None
        ):
            break
    return search.conclusion()


class _Search:
    """The scenarios and the bracket so far."""

    def __init__(self, family: Family, dim: int, separator: Separator, settings: Settings, floor: float) -> None:
        self.family, self.dim, self.separator, self.settings, self.floor = family, dim, separator, settings, floor
        self.extremes: list[Extreme] = []
        self.lower, self.upper = -inf, inf
        self.set: ConvexSet | None = None
        self.boundary: Outline | None = None  # of the least member around the scenarios
        self.precision = settings.tol
        self._coarsest = _EARLY_TOL
        self._supports: dict[bytes, tuple[float, list[Answer]]] = {}

    def ask(self, question: Outline, tol: float, count: int) -> _Reply:
        normals, _, transform, center, _ = question
        answers: list[Answer] = []
        reached = bound = None
        near = far = 1.0
        if normals is not None:
            answers += self._support(normals, max(tol, SMALLEST_TOL))
            reached, bound = np.array([answer[:2] for answer in answers]).T
        if transform is not None:
            assert center is not None
            answers.append(self.separator.farthest(transform, center, max(tol, SMALLEST_TOL), count))
            near, far, _ = answers[-1]
        return _Reply(
            Outline(normals, reached, transform, center, near),
            Outline(normals, bound, transform, center, far),
            [extreme for answer in answers for extreme in answer.extremes],
            all(answer.extremes for answer in answers),
            all(isfinite(answer.upper) for answer in answers),
        )

    def _support(self, normals: Array, tol: float) -> list[Answer]:
        if not self.settings.rounds and not self._supports and self.family._fixed_question(self.dim):
            return self.separator.support(normals, tol)
        key = normals.tobytes()
        if key not in self._supports or self._supports[key][0] > tol:
            tol = min(tol, self.precision)  # a closer answer costs little more, and saves asking again
            self._supports[key] = tol, self.separator.support(normals, tol)
        return self._supports[key][1]

    def points(self) -> Array:
        return np.array([extreme.w for extreme in self.extremes])

    def add(self, extremes: list[Extreme]) -> None:
        self.extremes = _distinct([*self.extremes, *extremes])

    def exchange(self, extremes: list[Extreme], tol: float) -> bool:
        """Take in new scenarios and forget those deep inside. False if none lies farther out than the old ones."""
        assert self.boundary is not None
        count = len(self.extremes)
        self.add(extremes)
        depths = _depths(self.boundary, self.points())
        gained = depths[count:].min(initial=inf) < min(depths[:count].min(), 0.0) - _EARLY_SHARE * tol
        if self.boundary.normals is None:
            self.extremes = [
                extreme for extreme, depth in zip(self.extremes, depths, strict=True) if depth < _FORGOTTEN
            ]
        return bool(gained)

    def slack(self) -> float:
        """The tolerance that suits the present gap."""
        if self.upper < inf:
            gap = (self.upper - self.lower) / max(abs(self.upper), abs(self.lower))
            self._coarsest = min(self._coarsest, _EARLY_SHARE * gap)
        return self._coarsest

    def tighten(self, reply: _Reply | None) -> bool:
        """Ask more closely from now on. False if that cannot help. Without a reply, only the early slack goes."""
        if reply is None:
            self._coarsest *= _TIGHTER
            return True
        if not reply.answered or self.precision <= SMALLEST_TOL or not _kept_promise(reply, self.precision):
            return False
        self.precision = max(self.precision * _TIGHTER, SMALLEST_TOL)
        return True

    def offer(self, cover: Cover) -> None:
        if cover.value < self.upper:
            self.set, self.upper = cover

    def bracket(self) -> Bracket:
        bracket = Bracket(self.lower, self.upper, self.floor)
        if bracket.closed(self.settings.tol) or self.upper == inf or not self.extremes:
            return bracket
        blur = self.family._size_at(BLUR * float(np.abs(self.points()).max()), self.dim)
        return bracket._replace(floor=self.floor + blur)

    def closed(self) -> bool:
        return self.bracket().closed(self.settings.tol)

    def finished(self) -> bool:
        """Report the round, and say whether it was the last."""
        if self.lower == -inf:
            self.lower = self.family._smallest(self.dim)
        if self.bracket().crossed(self.settings.tol):  # the scenarios are permissible, so the set was not safe
            self.set, self.upper = None, inf
        self.lower = min(self.lower, self.upper)
        self.settings.report(self.lower, self.upper)
        return self.closed() or self.settings.remaining == 0

    def conclusion(self, note: str = "") -> Reduction:
        if self.lower == -inf or self.lower > self.upper:
            self.finished()
        status, message = (Status.OPTIMAL, COVERED) if self.closed() else (Status.LIMIT, self._why_stopped() + note)
        if self.set is not None:
            message += self.family._remark(self.set)
        return Reduction(status, self.set, self.upper, self.lower, self.upper, *self._ranked(), message)

    def unbounded(self) -> Reduction:
        family, points = self.family, self.points()
        if excess := family._excess(points):
            message = (
                f"No set within {family._upper_limits()} holds every disturbance that the data allow: without a "
                f"limit, {excess}. Raise the limit, or tighten the noise bound."
            )
        else:
            message = (
                "No set of this family holds every disturbance that the data allow, however large: its shape is flat, "
                "or does not surround the origin. Use a shape that extends in every direction, or free its centre."
            )
        self.boundary = None
        worst = self.extremes[int(np.linalg.norm(points, axis=1).argmax())]
        return Reduction(Status.UNBOUNDED, None, inf, inf, inf, worst, _distinct(self.extremes), [worst], message)

    def _ranked(self) -> tuple[Extreme | None, list[Extreme], list[Extreme]]:
        """The worst scenario, all of them, and those that touch the boundary."""
        extremes, boundary = self.extremes, self.boundary
        if boundary is None or (len(extremes) == 1 and self.family.limits is None):
            return (extremes[0] if extremes else None), extremes, extremes[:1]
        extremes = _distinct(extremes)
        depths = _depths(boundary, np.array([extreme.w for extreme in extremes])).tolist()
        least = min(depths)
        near = _TOUCHING + self.settings.tol + (0.0 if self.closed() else max(least, 0.0))
        deciding = [extreme for extreme, depth in zip(extremes, depths, strict=True) if depth <= near]
        return extremes[depths.index(least)], extremes, deciding

    def _why_stopped(self) -> str:
        safety = "No safe set is known yet" if self.set is None else "The set is safe, but may not be the least"
        if self.settings.remaining == 0:
            return f"The time limit was too short to close the gap. {safety}; allow more time to tighten the bracket."
        return (
            f"The gap did not close: the worst case could not be bounded closely enough. {safety}. A larger tol may "
            "be met, and a family with flat faces, such as FreeBox, is easier to bound."
        )


def _distinct(extremes: list[Extreme]) -> list[Extreme]:
    seen: dict[bytes, Extreme] = {}
    for extreme in extremes:
        seen.setdefault(extreme.w.tobytes(), extreme)
    return list(seen.values())


def _depths(boundary: Outline, points: Array) -> Array:
    """How far inside each point lies, as a share of the extent. Negative is outside."""
    normals, heights, transform, _, radius = boundary
    depths = None
    if transform is not None:
        depths = 1 - boundary.distances(points) / (radius or 1.0)
    if normals is not None:
        assert heights is not None
        slacks = heights - points @ normals.T
        extents = np.abs(slacks).max(axis=0) + (_TOUCHING * np.abs(heights) + np.finfo(float).tiny)
        faces = (slacks / extents).min(axis=1)
        # Every point touches the flat sides of a curved set, so only sticking out of them counts.
        depths = faces if depths is None else np.where(faces < -_TOUCHING, np.minimum(faces, depths), depths)
    assert depths is not None
    return depths


def _kept_promise(reply: _Reply, tol: float) -> bool:
    """Whether the separator met the tolerance that it was given. If not, a tighter one is of no use."""
    inner, outer = reply.inner, reply.outer
    if outer.radius - inner.radius > tol * outer.radius or not reply.bounded:
        return False
    if inner.heights is None or outer.heights is None:
        return True
    return bool((outer.heights - inner.heights).max() <= tol * np.abs(outer.heights).max())
