"""Local reduction: enclose the scenarios, find the worst case, stop or add it."""

from __future__ import annotations

from decimal import ROUND_CEILING, Context
from itertools import compress
from math import inf, isfinite, log10
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.clock import RUNNING
from ...families.sizing import Member, SharedQuestion, Sizing
from ...families.small_program import NotSolved
from ...result import Status
from ...sets import ConvexSet, Outline
from ...sets.axes import both_ways
from ...sets.base import PLACEMENT
from ..bracket import Bracket
from ..settings import SMALLEST_TOL, Settings
from .separator import Answer, Extreme, Separator

_MOST_ROUNDS = 500  # a guard: the loop ends by itself once no scenario gains
_TOUCHING = 1e-5  # of the set's extent: a scenario this near its boundary decides it
_FORGOTTEN = 0.1  # likewise: a scenario this deep inside a curved set is dropped
_EARLY_TOL, _EARLY_SHARE = 1e-2, 0.03  # until the gap is small, a round works to this share of it
_TIGHTER = 0.03  # what the tolerance of the questions is multiplied by when it is what keeps the gap open
_MANY_DIMENSIONS = 10  # from which the farthest point may stay unproved, however many rounds there are
_SLOW_ROUND = 0.6  # of the logarithmic gap is left after it
_SCENARIOS_A_ROUND = 4  # times the dimension

COVERED = "This set holds every disturbance that the data allow. No smaller one of its family does."
UNSAFE = "No safe set is known yet"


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
    remark: str = ""  # about the set. The message ends with it


class _Reply(NamedTuple):
    """A question with the scores that were attained, the same with those that cannot be passed, and who attained."""

    inner: Outline
    outer: Outline
    extremes: list[Extreme]
    answered: bool  # every part of it has an extreme
    bounded: bool


def local_reduction(sizing: Sizing, separator: Separator, settings: Settings, abs_tol: float = 0.0) -> Reduction:
    """The least member of a family that holds all that the separator can find, to `settings.tol` plus `abs_tol`."""
    shared, farthest = sizing.shared, None
    if shared is not None and shared.question.normals is None:
        # The members are the balls of one norm. Unless a limit interferes, the farthest point brackets their size.
        _, _, transform, center, _ = shared.question
        assert transform is not None and center is not None
        lower, upper, found = farthest = separator.farthest(transform, center, settings.tol, 1)
        if sizing.least < lower <= upper <= sizing.most and Bracket(lower, upper, abs_tol).closed(settings.tol):
            settings.report(lower, upper)
            return Reduction(Status.OPTIMAL, sizing.scaled(upper), upper, lower, upper, found[0], found, found, COVERED)
    search, token = _ScenarioSearch(sizing, separator, settings, abs_tol, farthest), RUNNING.set(settings.clock)
    try:
        return _in_rounds(search) if shared is None else _at_once(search, shared)
    except NotSolved as error:
        return search.conclusion(f" The master problem failed: {error}.")
    finally:
        RUNNING.reset(token)


def _at_once(search: _ScenarioSearch, shared: SharedQuestion) -> Reduction:
    """All members share their question, so its answers bound the size from both sides."""
    while True:
        reply = search.ask(shared.question, search.precision, 1)
        if reply.bounded:
            search.offer(shared.holding(reply.outer, search.tol))
        if reply.answered:
            search.extremes = reply.extremes
            if (least := shared.fit(reply.inner, 0.0)) is None:
                return search.unbounded()
            search.lower = max(search.lower, least.lower)
            search.boundary = shared.question._replace(heights=shared.faces @ least.g, radius=least.g[0])
        if search.finished() or not search.tighten(reply):
            return search.conclusion()


def _in_rounds(search: _ScenarioSearch) -> Reduction:
    sizing, dim = search.sizing, search.sizing.dim
    search.extremes = _distinct(search.ask(Outline(both_ways(np.eye(dim))), _EARLY_TOL, 1).extremes)
    for _ in range(_MOST_ROUNDS if search.extremes else 0):
        slack = search.slack()
        trial = sizing.trial(search.points(), max(slack, search.precision))
        if trial is None:
            return search.unbounded()
        search.lower, search.boundary = max(search.lower, trial.lower), trial.question
        if search.closed() or (search.best is not None and not search.settings.remaining):
            search.finished()
            break

        precision = max(slack, search.precision) / sizing.degree
        reply = search.ask(trial.question, precision, _SCENARIOS_A_ROUND * dim)
        if reply.bounded:
            search.offer(trial.holding(reply.outer, search.tol))
        if search.finished() or (dim >= _MANY_DIMENSIONS and search.stalled(reply, precision)):
            break
        gained = search.exchange(reply.extremes, precision)
        if not gained and not search.tighten(reply if slack < search.precision else None):
            break
    return search.conclusion()


class _ScenarioSearch:
    """The scenarios and the bracket so far."""

    def __init__(
        self, sizing: Sizing, separator: Separator, settings: Settings, abs_tol: float, farthest: Answer | None
    ) -> None:
        self.sizing, self.separator, self.settings, self.abs_tol = sizing, separator, settings, abs_tol
        self.extremes: list[Extreme] = []
        self.lower, self.upper, self._ratio = -inf, inf, inf
        self.best: Member | None = None  # the least that is known to be safe
        self.boundary: Outline | None = None  # of the least member around the scenarios
        self.tol = self.precision = settings.tol
        self._coarsest, self._farthest = _EARLY_TOL, farthest  # the first answer, if it is at hand
        self._supports: dict[bytes, tuple[float, list[Answer]]] = {}

    def ask(self, question: Outline, tol: float, count: int) -> _Reply:
        normals, _, transform, center, _ = question
        tol = max(tol, SMALLEST_TOL)
        answers: list[Answer] = []
        inner = outer = question
        if normals is not None:
            answers += self._support(normals, tol)
            inner = question._replace(heights=np.array([answer.lower for answer in answers]))
            outer = question._replace(heights=np.array([answer.upper for answer in answers]))
        if transform is not None:
            assert center is not None
            answers.append(self._farthest or self.separator.farthest(transform, center, tol, count))
            inner, outer = inner._replace(radius=answers[-1].lower), outer._replace(radius=answers[-1].upper)
            self._farthest = None
        extremes, answered = [one for answer in answers for one in answer.extremes], all(a.extremes for a in answers)
        return _Reply(inner, outer, extremes, answered, all(isfinite(answer.upper) for answer in answers))

    def _support(self, normals: Array, tol: float) -> list[Answer]:
        key = normals.tobytes()
        if key not in self._supports or self._supports[key][0] > tol:
            tol = min(tol, self.precision)  # a closer answer costs little more, and saves asking again
            self._supports[key] = tol, self.separator.support(normals, tol)
        return self._supports[key][1]

    def points(self) -> Array:
        return np.array([extreme.w for extreme in self.extremes])

    def exchange(self, extremes: list[Extreme], tol: float) -> bool:
        """Take in new scenarios and forget those deep inside. False if none lies farther out than the old ones."""
        assert self.boundary is not None
        count = len(self.extremes)
        self.extremes = _distinct([*self.extremes, *extremes])
        depths = _depths(self.boundary, self.points())
        gained = depths[count:].min(initial=inf) < min(depths[:count].min(), 0.0) - _EARLY_SHARE * tol
        if self.boundary.normals is None:
            self.extremes = list(compress(self.extremes, depths < _FORGOTTEN))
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

    def stalled(self, reply: _Reply, tol: float) -> bool:
        """Whether the separator has left its own gap open, in a round that gained little."""
        before, self._ratio = self._ratio, self.upper / self.lower if self.lower > 0 else inf
        return not _kept_promise(reply, tol) and inf > self._ratio > before**_SLOW_ROUND

    def offer(self, member: Member | None) -> None:
        if member is not None and member.size < self.upper:
            self.best, self.upper = member, member.size

    def bracket(self) -> Bracket:
        """Its absolute tolerance allows for how closely a set can be placed around these scenarios."""
        bracket = Bracket(self.lower, self.upper, self.abs_tol)
        if bracket.closed(self.tol) or self.upper == inf or not self.extremes:
            return bracket
        return bracket._replace(
            abs_tol=self.abs_tol + self.sizing.size_at(PLACEMENT * float(np.abs(self.points()).max()))
        )

    def closed(self) -> bool:
        return self.bracket().closed(self.tol)

    def finished(self) -> bool:
        """Report the round, and say whether it was the last."""
        if self.lower == -inf:
            self.lower = self.sizing.least
        if self.bracket().crossed(self.tol):  # the scenarios are feasible, so the set was not safe
            self.best, self.upper = None, inf
        self.lower = min(self.lower, self.upper)
        self.settings.report(self.lower, self.upper)
        return self.closed() or self.settings.remaining == 0

    def conclusion(self, note: str = "") -> Reduction:
        if self.lower == -inf or self.lower > self.upper:
            self.finished()
        status, message = (
            (Status.OPTIMAL, COVERED)
            if self.closed()
            else (Status.LIMIT, why_open(self.settings, self.lower, self.upper) + note)
        )
        safe, upper, remark = self.best or (None, inf, "")
        return Reduction(status, safe, upper, self.lower, upper, *self._ranked(), message + remark, remark)

    def unbounded(self) -> Reduction:
        points = self.points()
        if excess := self.sizing.excess(points):
            message = (
                f"No set within {self.sizing.upper_limits()} holds every disturbance that the data allow: without "
                f"a limit, {excess}. Raise the limit, or tighten the noise bound."
            )
        else:
            message = (
                "No set of this family holds every disturbance that the data allow, however large: its shape is flat, "
                "or does not surround the origin. Use a shape that extends in every direction, or free its centre."
            )
        worst = self.extremes[int(np.linalg.norm(points, axis=1).argmax())]
        return Reduction(Status.UNBOUNDED, None, inf, inf, inf, worst, _distinct(self.extremes), [worst], message)

    def _ranked(self) -> tuple[Extreme | None, list[Extreme], list[Extreme]]:
        """The worst scenario, all of them, and those that touch the boundary."""
        extremes, boundary = self.extremes, self.boundary
        if boundary is None or (len(extremes) == 1 and self.sizing.least <= 0):  # a lower limit may decide instead
            return (extremes[0] if extremes else None), extremes, extremes[:1]
        extremes = _distinct(extremes)
        depths = _depths(boundary, np.array([extreme.w for extreme in extremes])).tolist()
        least = min(depths)
        near = _TOUCHING + self.tol + (0.0 if self.closed() else max(least, 0.0))
        deciding = [extreme for extreme, depth in zip(extremes, depths, strict=True) if depth <= near]
        return extremes[depths.index(least)], extremes, deciding


def why_open(settings: Settings, lower: float, upper: float) -> str:
    words = UNSAFE if upper == inf else safety(lower, upper)
    if settings.remaining == 0:
        return f"The time limit was too short to close the gap. {words}; allow more time to tighten the bracket."
    return (
        f"The gap did not close: the worst case could not be bounded closely enough. {words}. A larger tol may "
        "be met, and a family with flat faces, such as FreeBox, is easier to bound."
    )


def safety(lower: float, upper: float) -> str:
    """Words for a safe set whose gap is open."""
    if not lower > 0:
        return "The set is safe, but may not be the least"
    digits = 3 + max(0, -int(log10(upper / lower - 1 or 1)))
    factor = Context(digits, ROUND_CEILING).create_decimal(upper / lower)
    return f"The set is safe, and its size is proved to be within a factor of {factor:g} of the least"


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
