"""The least set around all feasible disturbances at one theta."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask
from ...families.sizing import Sizing
from ...linear.pessimistic.reduction import Reduction, local_reduction
from ...questions import PESSIMISTIC
from ...result import Status
from ..sqp.chosen_steps import bounded_rows, diagnosis
from ..sqp.linearisation import Linearisation, NoLinearisation
from ..sqp.multistart import MultiStart
from ..sqp.outcomes import OUT_OF_TIME, NoSet, Unbounded
from ..sqp.size_goal import SizeGoal
from ..sqp.stack import Point
from ..sqp.starts import Start
from .climbing import Climber
from .local_separator import Known, LocalSeparator

_FEW_STEPS = 50  # are climbed in less time than it takes to choose among them


class Coverage(NamedTuple):
    start: Start  # a feasible trajectory
    reduction: Reduction
    separator: LocalSeparator
    obstacle: str = ""  # why the search for a better theta stopped early, if it did

    @property
    def theta(self) -> Array:
        return self.start.point.theta

    @property
    def size(self) -> float:
        """Infinite unless the reduction converged."""
        return self.reduction.value if self.reduction.status == Status.OPTIMAL else np.inf

    def worst_trajectory(self) -> Point:
        point = self.start.point
        if self.reduction.worst is None:
            return point
        window = self.separator.peak(self.reduction.worst).window
        x, w, v = point.x.copy(), point.w.copy(), point.v.copy()
        rows = slice(window.firsts[0], window.ends[0])
        x[rows], w[rows], v[rows] = window.x, window.w, window.v
        return self.separator.stack.point(x, w, v, point.theta)


def coverage_at(
    search: MultiStart, start: Start, sizing: Sizing, chosen: Mask, known: Known | None = None, thorough: bool = True
) -> Coverage:
    """Local reduction at the theta of a feasible trajectory: over every step, or else over the `known` peaks."""
    stack, (point, units), settings = search.stack, start, search.settings
    if not settings.remaining:
        raise NoSet(OUT_OF_TIME)
    try:
        near = Linearisation(stack, point, units)
    except NoLinearisation as error:
        raise NoSet(f"{error}, so no worst case can be sought.") from None
    loose = chosen & ~bounded_rows(near) if thorough else np.zeros_like(chosen)
    cause = diagnosis(near, loose) if loose.any() else None
    if cause and cause.zero_dynamics:  # a climb along them ends, if at all, wherever the model happens to bend
        raise Unbounded(cause.message, loose)
    bases = [point, *(search.other_branches(start) if thorough else ())]
    climber = Climber(stack, point.theta, units, settings, search.effort)
    breadth = 2 * len(point.theta) + 2 if stack.free_theta else 1  # twice the scenarios that can decide theta
    rows = _worth_a_climb(search, point, chosen, breadth) if thorough and not cause else chosen
    separator = LocalSeparator(climber, near, bases, rows, search.seed, breadth, known or {}, thorough)

    # Curvature can bound what the linearisation does not, so any other cause is put to the test.
    if cause and any(map(separator.runs_away, np.unique(np.flatnonzero(loose)[[0, -1]]))):
        raise Unbounded(cause.message, loose) if settings.remaining else NoSet(OUT_OF_TIME)
    abs_tol = SizeGoal(sizing, chosen, units, settings.tol).abs_tol
    reduction = local_reduction(sizing, separator, settings.inner(), abs_tol)
    if separator.runaway is not None:
        rows = np.arange(len(stack)) == separator.runaway
        raise Unbounded(diagnosis(near, rows).message, rows)
    return Coverage(start, reduction, separator)


def _worth_a_climb(search: MultiStart, point: Point, chosen: Mask, breadth: int) -> Mask:
    """Where the model is linear at this theta, the steps of the global worst cases, with a few likely rivals."""
    stack = search.stack
    if search.linear is None or np.count_nonzero(chosen) <= _FEW_STEPS:
        return chosen
    linear = search.linear.answer(PESSIMISTIC, point.theta, steps=stack.as_steps(chosen))
    if linear is None or linear.status != Status.OPTIMAL or not linear.scenarios:
        return chosen
    rows = np.zeros_like(chosen)
    rows[[stack.starts[one.record] + one.step for one in linear.scenarios]] = True
    ranked = np.flatnonzero(chosen)[point.w[chosen].argsort(axis=0)]
    rows[ranked[:breadth]] = rows[ranked[-breadth:]] = True
    return rows
