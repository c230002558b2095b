"""The least set around all permissible disturbances at one theta."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._arrays import Array, Mask
from ....families import Family
from ....result import Status
from ...pessimistic.reduction import Reduction, local_reduction
from ..sqp.linearisation import Linearisation, Undefined
from ..sqp.multistart import Search
from ..sqp.size_goal import Size
from ..sqp.stack import Point
from ..sqp.starts import Start
from ..sqp.steps import OUT_OF_TIME, Unknown, bounded_rows, diagnosis
from ..theta.theta_step import Piece
from .climbing import Climber
from .local_separator import LocalSeparator


class Unbounded(Exception):
    """The data do not bound w at some rows."""

    def __init__(self, rows: Mask, message: str) -> None:
        super().__init__(message)
        self.rows = rows


class Coverage(NamedTuple):
    start: Start  # a permissible trajectory
    reduction: Reduction
    separator: LocalSeparator

    @property
    def theta(self) -> Array:
        return self.start.point.theta

    @property
    def size(self) -> float:
        """Infinite unless the reduction converged."""
        return self.reduction.value if self.reduction.status == Status.OPTIMAL else np.inf

    def pieces(self, family: Family) -> list[Piece]:
        """The scenarios that decide the size, and their closest rivals."""
        assert self.reduction.set is not None
        question = family._fixed_question(self.separator.stack.nw) or self.reduction.set._outline()
        found = self.separator.against(question, self.reduction.extremes)
        return [Piece(self.theta, one.w, one.direction, one.slope, one.face) for one in found]

    def worst_trajectory(self) -> Point:
        point = self.start.point
        if self.reduction.worst is None:
            return point
        window = self.separator.finding(self.reduction.worst).window
        x, w, v = point.x.copy(), point.w.copy(), point.v.copy()
        rows = slice(window.firsts[0], window.ends[0])
        x[rows], w[rows], v[rows] = window.x, window.w, window.v
        return self.separator.stack.point(x, w, v, point.theta)

    def why_unsettled(self) -> str:
        separator = self.separator
        if not separator.climber.settings.remaining:
            return OUT_OF_TIME
        if separator.unsettled is None:
            return "The set did not settle around its worst cases. Try a larger tol, or a family with flat faces."
        return (
            f"The search for the worst case at {separator.stack.describe(separator.unsettled)} did not converge. "
            "The model may not be smooth there. Try a larger tol, or bound the states with `states`."
        )


def coverage_at(search: Search, start: Start, family: Family, chosen: Mask) -> Coverage:
    """Local reduction at the theta of a permissible trajectory."""
    stack, (point, units), settings = search.stack, start, search.settings
    if not settings.remaining:
        raise Unknown(OUT_OF_TIME)
    try:
        near = Linearisation(stack, point, units)
    except Undefined as error:
        raise Unknown(f"At {stack.describe(error.row)}, {error.cause}, so no worst case can be sought.") from None
    bases = [point, *search.other_branches(start)]
    climber = Climber(stack, point.theta, units, settings, search.effort)
    breadth = 2 * len(point.theta) + 2 if stack.free_theta else 1
    separator = LocalSeparator(climber, near, bases, chosen, search.seed, breadth)

    # Curvature can bound what the linearisation does not, so its verdict is put to the test.
    loose = chosen & ~bounded_rows(near)
    if loose.any() and any(map(separator.runs_away, np.unique(np.flatnonzero(loose)[[0, -1]]))):
        raise Unbounded(loose, diagnosis(near, loose)) if settings.remaining else Unknown(OUT_OF_TIME)
    floor = Size(family, chosen, units, settings.tol).floor
    reduction = local_reduction(family, stack.nw, separator, settings.inner(), floor)
    if separator.runaway is not None:
        rows = np.arange(len(stack)) == separator.runaway
        raise Unbounded(rows, diagnosis(near, rows))
    return Coverage(start, reduction, separator)
