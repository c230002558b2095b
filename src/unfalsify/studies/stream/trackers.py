"""Each answer of a monitor, kept up to date. `read` returns None when only a solve of the whole record can tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Indices, Mask
from ...problem import Problem
from ...result import Result, Status
from ...sets import ConvexSet
from ...sets.conic import Conic
from ...solvers.check import ON_THE_BOUNDARY
from ...solvers.level import COARSE_TOL, Level, Levels, least_level, scalable
from ...solvers.level_results import level_programs
from ...solvers.linear_separation import Part, general_part, has_closed_form, square_part
from ...solvers.optimistic import size_limits
from ...solvers.permissible import trajectory_programs
from ...solvers.program import Program
from ...solvers.reduction import local_reduction
from ...solvers.settings import Settings
from .level import GrowingLevel
from .rows import Rows
from .worst_case import GrowingSeparator

_HEAD = 64  # samples


class Reading(NamedTuple):
    """An answer for all the data so far: the fields of a `Result` that need no trajectory."""

    status: Status
    value: float = np.inf
    lower: float = 0.0
    upper: float = np.inf
    set: ConvexSet | None = None
    critical_steps: Indices = np.empty(0, dtype=np.intp)

    @classmethod
    def _of(cls, result: Result) -> Reading:
        return cls(result.status, result.value, result.lower, result.upper, result.set, result.critical_steps)


class Snapshot(NamedTuple):
    """The record so far, for a linear model without unobservable states."""

    problem: Problem
    chosen: Mask | None  # one flag a sample
    changed: int  # the first step that is new, or newly chosen, since this tracker last read
    reach: str

    def program(self, rows: Conic) -> Program:
        program = level_programs(self.problem, rows, [None])[0]
        scaled, *priors = program.constraints
        return program._replace(constraints=(scaled._replace(where=self.chosen), *priors))


class SetTracker:
    """Whether the data still fit one set."""

    def __init__(self, candidate: ConvexSet, start: Result | None = None) -> None:
        self._rows, self._start = scalable(candidate._conic()), start
        self._level: GrowingLevel | None = None

    def read(self, now: Snapshot, settings: Settings) -> bool | None:
        program = now.program(self._rows)
        if self._level is None:
            self._level = GrowingLevel(program, enough=1.0)
            if self._start is not None:
                start, self._start = self._start, None
                self._level.adopt(start.x, start.w, start.v, self._scale(now.problem, settings))
        level = self._level.extend(program, now.changed, settings)
        return True if level.upper <= 1 + ON_THE_BOUNDARY else False if level.lower > 1 + ON_THE_BOUNDARY else None

    def _scale(self, problem: Problem, settings: Settings) -> float:
        """The scale of w that the kernel settles on for the first few samples."""
        head = problem.replace(model=problem.model._window(0, _HEAD), data=problem._records[0][:_HEAD])
        return least_level(level_programs(head, self._rows, [None])[0], settings.inner(COARSE_TOL), enough=1.0).scale


class OptimisticTracker:
    """A scaled shape grows with its level. The set of another family stands until the data no longer fit it."""

    def __init__(self) -> None:
        self._level: GrowingLevel | None = None
        self._standing: tuple[Reading, SetTracker] | None = None

    def learn(self, result: Result) -> None:
        """Take over from a solve of the whole record."""
        if result.set is not None and result.status in (Status.OPTIMAL, Status.LOCAL):
            self._standing = Reading._of(result), SetTracker(result.set, result)

    def read(self, now: Snapshot, settings: Settings) -> Reading | None:
        family, nw = now.problem.uncertainty, now.problem._dimensions.nw
        if (gauge := family._gauge(nw)) is None:
            standing, self._standing = self._standing, None
            if standing is None or not standing[1].read(now, settings):
                return None
            self._standing = standing
            return standing[0]
        program, (least, most) = now.program(gauge), size_limits(now.problem)
        self._level = self._level or GrowingLevel(program, enough=least)
        level = self._level.extend(program, now.changed, settings)
        lower, upper = max(level.lower, least), max(level.upper, least)
        if upper > most or not Levels([level], 0, lower, upper).closed(settings.tol):
            return None
        member = family.member(np.array([upper]), nw)
        return Reading(Status.OPTIMAL, upper, min(lower, upper), upper, member, self._level.deciding)


class PessimisticTracker:
    def __init__(self) -> None:
        self._separator = GrowingSeparator()
        self._base: GrowingLevel | None = None
        self._square: tuple[Rows, ...] = ()

    def read(self, now: Snapshot, all_bounded: bool, settings: Settings) -> Reading | None:
        problem = now.problem
        if has_closed_form(problem):
            self._extend_square(now, settings)
        else:
            base = self._extend_base(now, settings)
            if base.upper == np.inf:
                self._separator = GrowingSeparator()
                return None

            def part(start: int, stop: int) -> Part:
                return general_part(problem, 0, now.chosen, base.arrays, now.reach, settings, range(start, stop))

            self._separator.extend(part, problem._step_count(0), now.changed, base.first_changed)
        if not all_bounded:
            return Reading(Status.UNBOUNDED, lower=np.inf)
        found = local_reduction(problem.uncertainty, problem._dimensions.nw, self._separator, settings)
        steps = np.array(sorted({extreme.step for extreme in found.deciding}), dtype=np.intp)
        return Reading(found.status, found.value, found.lower, found.upper, found.set, steps)

    def _extend_square(self, now: Snapshot, settings: Settings) -> None:
        problem = now.problem
        nx, nw, nv, _ = problem._dimensions
        self._square = self._square or (Rows(nx), Rows(nw), Rows(0 if problem.noise is None else nv))
        base = tuple(rows.upto(len(problem._records[0])) for rows in self._square)

        def part(start: int, stop: int) -> Part:
            return square_part(problem, 0, None, settings, range(start, stop), base)

        self._separator.extend(part, problem._step_count(0), now.changed, np.inf)

    def _extend_base(self, now: Snapshot, settings: Settings) -> Level:
        [program] = trajectory_programs(now.problem)
        if self._base is None:
            self._base, self._square = GrowingLevel(program), ()
        return self._base.extend(program, len(program.y), settings.inner(COARSE_TOL))
