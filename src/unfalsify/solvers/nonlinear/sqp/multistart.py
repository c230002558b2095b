"""The descents of one solve, from one start or several."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from ...._arrays import Array, whole_number
from ....problem import Problem
from ...settings import Settings
from .descent import Descent, SqpEffort
from .outcomes import NoSet
from .size_goal import ConcaveSizeGoal, SizeGoal, feasibility_goal
from .stack import Point, Stack
from .starts import Start, first_start, random_starts
from .units import Units

_ROUGH = 1e-2  # the relative tolerance of a descent whose only purpose is a permissible trajectory
_RETRIES = 3  # further starts when none has converged, unless the user has set their number


class MultiStart:
    """What the descents of one solve share. `start` is the first guess until a permissible trajectory is known."""

    def __init__(self, problem: Problem, settings: Settings, guess: Any, starts: int | None, seed: int) -> None:
        self.problem, self.settings, self.effort = problem, settings, SqpEffort()
        self.starts = None if starts is None else whole_number(starts, "starts", minimum=1)
        self.seed = whole_number(seed, "seed")
        self.stack = Stack.of(problem)
        self.start = first_start(self.stack, guess)
        self._start_is_permissible = False

    def least(self, make_goal: Callable[[Units], SizeGoal], starts: int | None, shown: bool = True) -> Descent:
        """The best descent of `starts`. None means one start, and a few more if that does not converge."""
        best: Descent | None = None
        every = chain([self.start], random_starts(self.stack, self.start, self.seed))
        for count in range(1, (starts or 1 + _RETRIES) + 1):
            descent = self.descend(make_goal, next(every), shown)
            best = descent if best is None or _beats(descent, best) else best
            converged = best.ending == "converged" and count >= (starts or 1)
            if converged or best.has_enough() or not self.settings.remaining:
                break
        assert best is not None
        return best

    def descend(self, make_goal: Callable[[Units], SizeGoal], start: Start, shown: bool) -> Descent:
        """One descent, followed by another for a size that is concave in g."""
        goal = make_goal(start.units)
        descent = Descent(self.stack, goal, start.units, self.settings, self.effort)
        report = partial(self._report, goal) if shown else None
        descent.run(start.point, rescale=True, report=report)
        found = descent.best
        if found is not None and found.g is not None and goal.sizing.form.tangent is not None:
            descent = Descent(self.stack, ConcaveSizeGoal(goal, found.g), descent.units, self.settings, self.effort)
            descent.run(found.point, report=report)
        return descent

    def permissible(self) -> Start:
        """Any permissible trajectory. Later descents start there."""
        if not self._start_is_permissible:
            descent = self.least(partial(feasibility_goal, self.stack, tol=_ROUGH), None, shown=False)
            if descent.best is None:
                raise NoSet(descent.why_stopped())
            self.start, self._start_is_permissible = Start(descent.best.point, descent.units), True
        return self.start

    def other_thetas(self) -> Iterator[Start]:
        """Permissible trajectories from the further starts, each near the theta that it drew."""
        for start in self._further_starts(self.stack, self.start):
            for stack in (replace(self.stack, free_theta=False), self.stack):
                if (found := self._permissible_from(stack, start)) is not None:
                    yield found
                    break

    def other_branches(self, first: Start) -> list[Point]:
        """Permissible trajectories from the further starts, all at the theta of `first`."""
        stack = replace(self.stack, free_theta=False)
        starts = self._further_starts(stack, first)
        return [found.point for start in starts if (found := self._permissible_from(stack, start)) is not None]

    def _further_starts(self, stack: Stack, first: Start) -> Iterator[Start]:
        starts = random_starts(stack, first, self.seed)
        return (next(starts) for _ in range((self.starts or 1) - 1) if self.settings.remaining)

    def _permissible_from(self, stack: Stack, start: Start) -> Start | None:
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
