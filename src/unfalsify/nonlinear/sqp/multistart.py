"""The descents of one solve, from one start or several."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from math import inf
from typing import Any

import numpy as np

from ..._util.arrays import Array, whole_number
from ..._util.cached import cached_property
from ..._util.limits import MAX_SOLVES, require_at_most
from ...families import Family
from ...linear.settings import Settings
from ...models.parametric import ParametricModel
from ...problem import Problem
from .descent import Descent, SqpEffort
from .following.default_starts import default_starts, outputs_give_the_states
from .following.linear_starts import LinearSolves, start_of
from .outcomes import NoSet
from .repair import Spare, isolated_steps, repairs
from .screening import may_beat
from .size_goal import ConcaveSizeGoal, SizeGoal, feasibility_goal
from .stack import Point, Stack
from .starts import Start, first_start, given_theta, random_starts
from .units import Units

_ROUGH = 1e-2  # the relative tolerance of a descent whose only purpose is a feasible trajectory
_RETRIES = 3  # further starts when the first is in doubt, unless the user has set their number
_REFUSED_REPAIRS, _REPAIR_STEPS = 12, 25  # in a row, after which none is tried, and the SQP steps that each may take

MakeGoal = Callable[[Units], SizeGoal]


class MultiStart:
    """What the descents of one solve share. `start` is the first guess until a feasible trajectory is known.

    `family` stands in for the problem's where the linear solver makes the starts.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        guess: Any,
        starts: int | None,
        seed: int,
        family: Family | None = None,
    ) -> None:
        self.problem, self.settings, self.effort = problem, settings, SqpEffort()
        self.starts = None if starts is None else whole_number(starts, "starts", minimum=1)
        if settings.clock.deadline == inf:
            require_at_most(self.starts or 1, MAX_SOLVES, "Without a time_limit, starts")
        self.seed = whole_number(seed, "seed")
        stack, theta = Stack.of(problem), given_theta(problem)
        parametric = isinstance(problem.model, ParametricModel)
        self.linear = LinearSolves(stack, settings, family or problem.uncertainty) if parametric else None
        answer = self.linear and self.linear.least(theta)
        self._solved, self._is_linear = start_of(stack, answer, theta), answer is not None
        self.stack, self._plain = (stack, self._solved) if self._solved and guess is None else first_start(stack, guess)
        self._guessed, self._start_is_feasible = guess is not None, False
        self.start = self._plain
        self._firsts: list[Start] | None = [self._plain] if self._guessed else None
        self._spares: list[Spare] = []

    @property
    def whole(self) -> Stack:
        """The stack with all of the noise set, of which a search may keep some in reserve."""
        return replace(self.stack, problem=self.problem)

    def least(self, make_goal: MakeGoal, starts: int | None, shown: bool = True) -> Descent:
        """The best descent of `starts`. None means one start, and a few more if that leaves a doubt.

        The first start counts as one with its close rivals, and with the best trajectory at the given theta.
        """
        best = self._with_given_theta(make_goal, shown) if self.stack.free_theta else self._first(make_goal, shown)
        further = chain(() if starts else self._retries(), random_starts(self.stack, self.start, self.seed))
        for _ in range(_RETRIES if starts is None else starts - 1):
            if self._is_over(best) or (starts is None and self._is_trusted(best)):
                break
            if (better := self._better(best, make_goal, next(further), shown)) is not best:
                best = self._repaired(better, make_goal, shown)
        return best

    @cached_property
    def at_given_theta(self) -> MultiStart | None:
        """The same search with theta fixed at its first guess. None if the linear solver has no trajectory there."""
        if self._is_linear and self._solved is None:
            return None
        fixed, first = copy(self), self._solved or (self._plain if self._guessed else None)
        fixed.stack, fixed.start, fixed._start_is_feasible = replace(self.stack, free_theta=False), self._plain, False
        fixed._firsts, fixed._spares = first and [first], []
        return fixed

    def _with_given_theta(self, make_goal: MakeGoal, shown: bool) -> Descent:
        """A descent that ends no worse than the given theta does, even if time runs out."""
        known = not self._is_linear and (self._guessed or outputs_give_the_states(self.stack, self._plain))
        held = self._held(make_goal, shown) if not known or self.settings.clock.deadline < inf else None
        if not known:
            return self._first(make_goal, shown, held and self._freed(held, make_goal, shown))
        # With the states known, a few samples mostly show that the given theta is no rival.
        best = self._first(make_goal, shown)
        if held is None and not self._is_over(best) and may_beat(self._plain.point, best):
            held = self._held(make_goal, shown)
        return self._freed(held, make_goal, shown) if held and _is_lower(held, best) else best

    def _held(self, make_goal: MakeGoal, shown: bool) -> Descent | None:
        """The descent at the given theta, if it finds a trajectory."""
        if (fixed := self.at_given_theta) is None:
            return None
        if self._solved and not self.problem._has_steps("inferable"):  # the linear solver has found the best
            held = Descent(fixed.stack, make_goal(self._solved.units), self._solved.units, self.settings, self.effort)
            if held.rest_at(self._solved.point):
                return held
        held = fixed._first(make_goal, shown)
        return held if held.best else None

    def _freed(self, held: Descent, make_goal: MakeGoal, shown: bool) -> Descent:
        assert held.best is not None
        assert isinstance(held.goal, SizeGoal)
        descent = Descent(self.stack, held.goal, held.units, self.settings, self.effort)
        descent.best = held.best
        descent.run(held.best.point, rescale=True, report=partial(self._report, held.goal) if shown else None)
        return self._repaired(descent, make_goal, shown)

    def _first(self, make_goal: MakeGoal, shown: bool, best: Descent | None = None) -> Descent:
        """The best descent from the first start and its close rivals, unless that is `best`."""
        given = best
        for start in () if best and self._is_over(best) else self._first_starts(needed=best is None):
            best = self._better(best, make_goal, start, shown) if best else self.descend(make_goal, start, shown)
        assert best is not None
        return best if best is given else self._repaired(best, make_goal, shown)

    def _first_starts(self, needed: bool) -> list[Start]:
        """There may be none, unless one is `needed`."""
        if self._firsts is None and self._is_linear and not outputs_give_the_states(self.stack, self._plain):
            assert self.linear is not None
            self._firsts = self.linear.drawn(self._plain, np.random.default_rng(self.seed))
        if self._firsts is None or (needed and not self._firsts):
            self._firsts, self._spares = default_starts(self.stack, self._plain, self.seed)
        if self._start_is_feasible:
            return [self.start, *self._firsts[1:]]
        self.start = self._firsts[0] if self._firsts else self.start
        return self._firsts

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

    def feasible_at_given_theta(self) -> Start | None:
        """None also where `feasible` has not left that theta."""
        if self.at_given_theta is None or np.array_equal(self.start.point.theta, self._plain.point.theta):
            return None
        held = self._held(partial(feasibility_goal, self.stack, tol=_ROUGH), shown=False)
        return Start(held.best.point, held.units) if held and held.best else None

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


def _is_lower(held: Descent, other: Descent) -> bool:
    return held.best is not None and (other.best is None or held.best.value < other.best.value)


def _beats(one: Descent, other: Descent) -> bool:
    """By value, then by having converged, and without a trajectory by the defects."""
    if one.best is None or other.best is None:
        nearer = one.units.violation(one.current.point) < one.units.violation(other.current.point)
        return one.best is not None or (other.best is None and nearer)
    margin = 2 * other.goal.tolerance(other.best)
    if abs(one.best.value - other.best.value) <= margin:
        return one.ending == "converged" != other.ending
    return one.best.value < other.best.value
