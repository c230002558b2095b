"""The descents of one solve, from one start or several, and the parts of a result that they all give."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ...._arrays import frozen, whole_number
from ....problem import Problem
from ....result import Info
from ...conic.assembly import split_trajectories
from ...settings import Settings
from .descent import Descent, Effort
from .size_goal import ConcaveSize, Size, moderate
from .stack import Point, Stack
from .starts import Start, first_start, random_starts
from .units import Units

ROUGH = 1e-2  # the relative tolerance of a descent whose only purpose is a permissible trajectory
_RETRIES = 3  # further starts when none has converged, unless the user has set their number


class Search:
    def __init__(self, problem: Problem, settings: Settings, guess: Any, starts: int | None, seed: int) -> None:
        self.problem, self.settings, self.effort = problem, settings, Effort()
        self.starts = None if starts is None else whole_number(starts, "starts", minimum=1)
        self.seed = whole_number(seed, "seed")
        self.stack = Stack.of(problem)
        self.start = first_start(self.stack, guess)
        self._permissible: Descent | None = None

    def least(self, make_goal: Callable[[Units], Size], starts: int | None, shown: bool = True) -> Descent:
        """The best descent of `starts`. None means one start, and a few more if that does not converge."""
        best: Descent | None = None
        every = chain([self.start], random_starts(self.stack, self.start, self.seed))
        for count in range(1, (starts or 1 + _RETRIES) + 1):
            descent = self.descend(make_goal, next(every), shown)
            best = descent if best is None or _beats(descent, best) else best
            if (
                not self.settings.remaining
                or best.has_enough()
                or (best.ending == "converged" and count >= (starts or 1))
            ):
                break
        assert best is not None
        return best

    def descend(self, make_goal: Callable[[Units], Size], start: Start, shown: bool) -> Descent:
        """One descent, followed by another for a size that is concave in g."""
        goal = make_goal(start.units)
        descent = Descent(self.stack, goal, start.units, self.settings, self.effort)
        report = (lambda g: self._report(goal, g)) if shown else None
        descent.run(start.point, rescale=True, report=report)
        found = descent.best
        if found is not None and found.g is not None and goal.family._reweighted(found.g, goal.dim) is not None:
            descent = Descent(self.stack, ConcaveSize(goal, found.g), descent.units, self.settings, self.effort)
            descent.run(found.point, report=report)
        return descent

    def permissible(self) -> Descent:
        """A descent to any permissible trajectory. If it finds one, later descents start there."""
        if self._permissible is None:
            descent = self._permissible = self.least(partial(moderate, self.stack, tol=ROUGH), None, shown=False)
            if descent.best is not None:
                self.start = Start(descent.best.point, descent.units)
        return self._permissible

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
        descent = Descent(stack, moderate(stack, start.units, ROUGH), start.units, self.settings, self.effort)
        descent.run(start.point, rescale=True)
        return descent.best and Start(descent.best.point, descent.units)

    def _report(self, goal: Size, g: Any) -> None:
        size, rounds = goal.family._size(g, goal.dim), self.settings.rounds
        if not rounds or size < rounds[-1].upper:
            self.settings.report(goal.family._smallest(goal.dim), size)

    def fields(self, point: Point | None, method: str) -> dict[str, Any]:
        """What every result takes from the search and its trajectory."""
        problem, settings = self.problem, self.settings
        info = Info(method, self.effort.steps, settings.elapsed, self.effort.fallback)
        fields = {"problem": problem, "info": info, "rounds": tuple(settings.rounds)}
        if point is None:
            return fields
        x, w, v = zip(*split_trajectories(problem, point.x, point.w, point.v), strict=True)
        theta = None if problem.theta is None else frozen(point.theta.copy())
        return fields | {
            "x": problem._per_record(x),
            "w": problem._per_record(w),
            "v": problem._per_record(v),
            "theta": theta,
        }

    def why_stopped(self, descent: Descent) -> str:
        """Words for a descent that did not converge."""
        if descent.ending == "stopped":
            found = "before any trajectory was found" if descent.best is None else "before the search converged"
            return f"The time limit ran out {found}. Allow more time."
        obstacle = f" {descent.obstacle}." if descent.obstacle else ""
        if descent.best is not None:
            return (
                f"The search stopped before it converged.{obstacle} The model may not be smooth there. Try a larger "
                "tol, another guess or more starts."
            )
        defects = np.abs(descent.current.point.defects) / descent.units.equations
        row, column = np.unravel_index(np.nan_to_num(defects, nan=np.inf).argmax(), defects.shape)
        equation = "the state equation" if column < self.stack.nx else "the output equation"
        limits = ", the family's limits" if descent.goal.limited else ""
        return (
            f"No permissible trajectory was found, which does not prove that there is none.{obstacle} The nearest "
            f"misses {equation} most at {self.stack.describe(int(row))}. Try another guess or more starts, or check "
            f"the noise bound{limits} and the prior sets."
        )


def _beats(one: Descent, other: Descent) -> bool:
    """By value, then by having converged, and without a trajectory by the defects."""
    if one.best is None or other.best is None:
        nearer = one.units.violation(one.current.point) < one.units.violation(other.current.point)
        return one.best is not None or (other.best is None and nearer)
    margin = 2 * other.goal.tolerance(other.best)
    if abs(one.best.value - other.best.value) <= margin:
        return one.ending == "converged" != other.ending
    return one.best.value < other.best.value
