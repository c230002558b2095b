"""The descents of one solve, from one start or several."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from math import inf
from typing import Any

from ..._util.arrays import Array, whole_number
from ..._util.limits import MAX_SOLVES, require_at_most
from ...linear.settings import Settings
from ...problem import Problem
from .descent import Descent, SqpEffort
from .following.default_starts import default_starts
from .outcomes import NoSet
from .repair import isolated_steps, repairs
from .size_goal import ConcaveSizeGoal, SizeGoal, feasibility_goal
from .stack import Point, Stack
from .starts import Start, first_start, random_starts
from .units import Units

_ROUGH = 1e-2  # the relative tolerance of a descent whose only purpose is a feasible trajectory
_RETRIES = 3  # further starts when the first is in doubt, unless the user has set their number
_REFUSED_REPAIRS, _REPAIR_STEPS = 12, 25  # in a row, after which none is tried, and the SQP steps that each may take

MakeGoal = Callable[[Units], SizeGoal]


class MultiStart:
    """What the descents of one solve share. `start` is the first guess until a feasible trajectory is known."""

    def __init__(self, problem: Problem, settings: Settings, guess: Any, starts: int | None, seed: int) -> None:
        self.problem, self.settings, self.effort = problem, settings, SqpEffort()
        self.starts = None if starts is None else whole_number(starts, "starts", minimum=1)
        if settings.clock.deadline == inf:
            require_at_most(self.starts or 1, MAX_SOLVES, "Without a time_limit, starts")
        self.seed = whole_number(seed, "seed")
        self.stack, self._plain = first_start(Stack.of(problem), guess)
        self._guessed, self._start_is_feasible = guess is not None, False
        found, self._spares = ([self._plain], []) if self._guessed else default_starts(self.stack, self._plain, seed)
        self.start, *self._rivals = found

    @property
    def whole(self) -> Stack:
        """The stack with all of the noise set, of which a search may keep some in reserve."""
        return replace(self.stack, problem=self.problem)

    def least(self, make_goal: MakeGoal, starts: int | None, shown: bool = True) -> Descent:
        """The best descent of `starts`. None means one start, and a few more if that leaves a doubt.

        The first start counts as one with its close rivals.
        """
        best = self.descend(make_goal, self.start, shown)
        for start in self._rivals:
            best = self._better(best, make_goal, start, shown)
        best = self._repaired(best, make_goal, shown)
        further = chain(() if starts else self._retries(), random_starts(self.stack, self.start, self.seed))
        for _ in range(_RETRIES if starts is None else starts - 1):
            if self._is_over(best) or (starts is None and self._is_trusted(best)):
                break
            if (better := self._better(best, make_goal, next(further), shown)) is not best:
                best = self._repaired(better, make_goal, shown)
        return best

    def _is_over(self, best: Descent) -> bool:
        return best.has_enough() or not self.settings.remaining

    def _is_trusted(self, best: Descent) -> bool:
        """Converged, and on a size that no isolated jumps have set. A guess is followed wherever it leads."""
        if best.ending != "converged" or best.best is None:
            return False
        assert isinstance(best.goal, SizeGoal)
        return self._guessed or not isolated_steps(best.goal.sizing, best.best.point.w, best.goal.chosen).any()

    def _retries(self) -> Iterator[Start]:
        """The start from the outputs alone, and that of other hypotheses, unless they have been tried."""
        if not self._guessed and self.start is not self._plain:
            yield self._plain
            yield default_starts(self.stack, self._plain, self.seed + 1)[0][0]

    def _better(self, best: Descent, make_goal: MakeGoal, start: Start, shown: bool, steps: int = 0) -> Descent:
        """`best`, or the descent from a start that we made up, which may lead out of the model's domain."""
        if self._is_over(best):
            return best
        try:
            descent = self.descend(make_goal, start, shown, steps)
        except (ArithmeticError, ValueError):
            return best
        return descent if _beats(descent, best) else best

    def _repaired(self, best: Descent, make_goal: MakeGoal, shown: bool) -> Descent:
        """Try one repair at a time, for as long as that gains."""
        spares = list(self._spares)
        refused, options = 0, repairs(best, spares)
        while refused < _REFUSED_REPAIRS and not self._is_over(best) and (start := next(options, None)):
            if (better := self._better(best, make_goal, start, shown, _REPAIR_STEPS)) is best:
                refused += 1
            else:
                best, refused, options = better, 0, repairs(better, spares)
        return best

    def descend(self, make_goal: MakeGoal, start: Start, shown: bool, steps: int = 0) -> Descent:
        """One descent, followed by another for a size that is concave in g. `steps` limits the first."""
        goal = make_goal(start.units)
        descent = Descent(self.stack, goal, start.units, self.settings, self.effort)
        descent.most_steps = steps or descent.most_steps
        report = partial(self._report, goal) if shown else None
        descent.run(start.point, rescale=True, report=report)
        found = descent.best
        if found is not None and found.g is not None and goal.sizing.form.tangent is not None:
            descent = Descent(self.stack, ConcaveSizeGoal(goal, found.g), descent.units, self.settings, self.effort)
            descent.run(found.point, report=report)
        return descent

    def feasible(self) -> Start:
        """Any feasible trajectory. Later descents start there."""
        if not self._start_is_feasible:
            descent = self.least(partial(feasibility_goal, self.stack, tol=_ROUGH), None, shown=False)
            if descent.best is None:
                raise NoSet(descent.why_stopped())
            self.start, self._start_is_feasible = Start(descent.best.point, descent.units), True
        return self.start

    def other_thetas(self) -> Iterator[Start]:
        """Feasible trajectories from the further starts, each near the theta that it drew."""
        for start in self._further_starts(self.stack, self.start):
            for stack in (replace(self.stack, free_theta=False), self.stack):
                if (found := self._feasible_from(stack, start)) is not None:
                    yield found
                    break

    def other_branches(self, first: Start) -> list[Point]:
        """Feasible trajectories from the further starts, all at the theta of `first`."""
        stack = replace(self.stack, free_theta=False)
        starts = self._further_starts(stack, first)
        return [found.point for start in starts if (found := self._feasible_from(stack, start)) is not None]

    def _further_starts(self, stack: Stack, first: Start) -> Iterator[Start]:
        starts = random_starts(stack, first, self.seed)
        return (next(starts) for _ in range((self.starts or 1) - 1) if self.settings.remaining)

    def _feasible_from(self, stack: Stack, start: Start) -> Start | None:
        goal = feasibility_goal(stack, start.units, _ROUGH)
        descent = Descent(stack, goal, start.units, self.settings, self.effort)
        descent.run(start.point, rescale=True)
        return descent.best and Start(descent.best.point, descent.units)

    def _report(self, goal: SizeGoal, g: Array) -> None:
        size, rounds = goal.sizing.size(g), self.settings.rounds
        if not rounds or size < rounds[-1].upper:
            self.settings.report(goal.sizing.least, size)


def _beats(one: Descent, other: Descent) -> bool:
    """By value, then by having converged, and without a trajectory by the defects."""
    if one.best is None or other.best is None:
        nearer = one.units.violation(one.current.point) < one.units.violation(other.current.point)
        return one.best is not None or (other.best is None and nearer)
    margin = 2 * other.goal.tolerance(other.best)
    if abs(one.best.value - other.best.value) <= margin:
        return one.ending == "converged" != other.ending
    return one.best.value < other.best.value
