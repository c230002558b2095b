"""The optimistic problem of a long record, for a family with several sizes.

A few short windows, solved with free ends, propose a shape and bound the size from below. The staged kernel scales
that shape to explain the whole record, which bounds the size from above and names the next windows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, Indices
from ...families import Family
from ...models.base import Trajectory
from ...problem import Problem
from ...result import Info, Result
from ...sets import ConvexSet
from ..bracket import Bracket
from ..conic.assembly import Selection, level_programs, scalable, split_trajectories
from ..conic.least_level import Levels, least_levels
from ..conic.program import Constraint, Program, Solution
from ..conic.staged import solve_program
from ..conic.windows import Excerpt
from ..settings import Settings
from .sizes_results import Explanation, deciding_steps, family_result, out_of_reach

SHARE = 0.1  # of the tolerance, or of the gap while that is wide, for each part of a round
FIRST_TOL = 1e-2
_MOST_ROUNDS = 200
_MOST_SAMPLES = 20_000  # in the windows, after which they are not widened
_ACTIVE, _REACHED = 1e-5, 1e-7  # of the largest multiplier: on a step that is then held, on a sample that is kept


class WindowSearch(ABC):
    """The best explanation so far, and the windows that bound it."""

    def __init__(self, problem: Problem, selection: Selection, settings: Settings, family: Family, method: str) -> None:
        self.problem, self.selection, self.settings, self.family = problem, selection, settings, family
        self.dim = problem._dimensions.nw
        self.excerpt = Excerpt(problem, selection)
        self.best: Explanation | None = None
        self.lower, self.floor = family._smallest(self.dim), 0.0
        self.proof: dict[str, Any] = {}
        self.impossible: Result | None = None
        self.info = Info(method)

    @abstractmethod
    def propose(self, tol: float) -> list[ConvexSet]:
        """Solve the windows. The shapes that their solution suggests."""

    @abstractmethod
    def offer(self, trajectories: list[Trajectory], tol: float) -> None:
        """Fit a member around a trajectory, keep it if it is the best, and hold the steps that touch it."""

    @property
    def upper(self) -> float:
        return np.inf if self.best is None else self.best.cover.value

    def descend(self) -> None:
        """Rounds, until the gap closes or nothing more can be tried."""
        for _ in range(_MOST_ROUNDS):
            if self.settled() or self.settings.remaining == 0:
                return
            before, extent, tol = self.upper, self.excerpt.extent, self.round_tol()
            shapes = self.propose(tol)
            for shape in shapes:
                if not self.settled() and self.settings.remaining:
                    self.explain(shape, tol)
            if not shapes or self.settled():
                return
            self.report()
            if self.excerpt.extent > extent or before - self.upper > tol * abs(before) or self.round_tol() < tol / 2:
                continue
            if np.count_nonzero(self.excerpt.kept) < _MOST_SAMPLES:
                self.excerpt.widen()
            if self.excerpt.extent == extent:
                return

    def explain(self, shape: ConvexSet, tol: float, enough: float = 0.0) -> Levels:
        """Scale a shape about its centre until it explains the whole record, and learn from what decides that."""
        programs = level_programs(self.problem, scalable(shape._conic()), self.selection)
        levels = least_levels(programs, self.settings.inner(tol), enough, coarse_first=False)
        self.learn(levels, tol)
        return levels

    def learn(self, levels: Levels, tol: float) -> None:
        self.count(levels)
        for start, level in zip(self.excerpt.whole.starts, levels.records, strict=False):
            if level.proof is not None:
                steps, outputs = np.abs(level.proof.duals[0]).max(axis=1), np.abs(level.proof.outputs)
                self.excerpt.hold(start + level.proof.start + np.flatnonzero(steps > _ACTIVE * steps.max()))
                reached = np.flatnonzero((outputs > _REACHED * outputs.max(axis=0)).any(axis=1))
                if len(reached):
                    self.excerpt.kept[start + level.proof.start + np.arange(reached[0], reached[-1] + 1)] = True
        if levels.upper < np.inf:
            joined = map(np.concatenate, zip(*(level.arrays for level in levels.records), strict=True))
            self.offer(split_trajectories(self.problem, *joined), tol)

    def hold_points(self, points: Indices) -> None:
        """Hold some of the chosen steps, counted among those."""
        self.excerpt.hold(np.flatnonzero(self.excerpt.chosen)[points])

    def solve_windows(self, constraints: Sequence[Constraint], cost: Array, floor: float) -> tuple[Program, Solution]:
        program = self.excerpt.program(constraints, cost)
        solution = solve_program(program, self.settings.inner(SHARE * self.settings.tol), floor)
        self.count(solution)
        if solution.status == "infeasible":
            self.impossible = out_of_reach(self.problem, self.excerpt.certificate(program, solution), self.info)
        return program, solution

    def keep_proof(self, program: Program, solution: Solution) -> None:
        critical = deciding_steps(self.problem, program, solution, np.flatnonzero(self.excerpt.kept))
        self.proof = {"critical_steps": critical, "certificate": self.excerpt.certificate(program, solution)}

    def count(self, solved: Levels | Solution) -> None:
        method, iterations, _, fallback = self.info
        self.info = Info(method, iterations + solved.iterations, 0.0, fallback or solved.fallback)

    def settled(self) -> bool:
        return Bracket(self.lower, self.upper, self.floor).closed(self.settings.tol)

    def gap(self) -> float:
        return (self.upper - self.lower) / abs(self.upper) if 0 < abs(self.upper) < np.inf else 1.0

    def round_tol(self) -> float:
        return min(SHARE * max(self.settings.tol, SHARE * self.gap()), FIRST_TOL) * self.family._precision(self.dim)

    def report(self) -> None:
        self.settings.report(self.lower, self.upper)

    def result(self) -> Result:
        if self.impossible is not None:
            return self.impossible
        result = family_result(self.problem, self.best, self.lower, self.floor, self.settings, self.info)
        return replace(result, **self.proof) if result.lower >= min(self.lower, self.upper) else result
