"""The optimistic problem of a long record, for a family with several sizes.

A few short windows, solved with free ends, propose a shape and bound the size from below. The staged kernel scales
that shape to explain the whole record, which bounds the size from above and names the next windows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices
from ...certificate import Certificate
from ...families.sizing import Member, Sizing
from ...models.base import Trajectory
from ...models.linear import apply
from ...problem import Problem
from ...questions import OPTIMISTIC
from ...result import Info, Result, Status, by_record, describe_steps
from ...sets import Conic, ConvexSet
from ..bracket import Bracket
from ..conic.assembly import scalable, split_indices
from ..conic.least_level import Levels, least_levels
from ..conic.program import Constraint, Program, Solution
from ..conic.staged import solve_program
from ..conic.windows import Excerpt
from ..presolve.reduced import Reduced
from ..results import NO_STEPS, make_result, trajectory_fields, why_stopped
from ..settings import Settings
from .level_results import LEAST_SET

SHARE = 0.1  # of the tolerance, or of the gap while that is wide, for each part of a round
FIRST_TOL = 1e-2  # of the first round, which only has to name the windows
_MOST_ROUNDS = 200  # a guard: the rounds end by themselves once the windows stop growing
_MOST_SAMPLES = 20_000  # in the windows, after which they are not widened
_ACTIVE, _REACHED = 1e-5, 1e-7  # of the largest multiplier: on a step that is then held, on a sample that is kept
_DECIDING_SHARE = 1e-4  # of the largest multiplier: smaller ones are what an interior point leaves of zero

_NO_LEAST = (
    " The size may fall without end, as it does when the data leave the set free to move and the weighted normals do "
    "not cancel. Give the offsets a lower limit, such as limits=(0, None)."
)


class Explanation(NamedTuple):
    """One trajectory a record, and a set that holds their disturbances."""

    member: Member
    trajectories: Sequence[Trajectory]


class WindowSearch(ABC):
    """The best explanation so far, and the windows that bound it."""

    def __init__(self, reduced: Reduced, settings: Settings, sizing: Sizing, method: str) -> None:
        self.reduced, self.problem, self.settings, self.sizing = reduced, reduced.problem, settings, sizing
        self.dim = self.problem._dimensions.nw
        self.excerpt = Excerpt.of(self.problem, reduced.selection, reduced.assumed)
        self.best: Explanation | None = None
        self.lower, self.abs_tol = sizing.least, 0.0
        self.proof: dict[str, Any] = {}
        self.impossible: Certificate | None = None  # that no member explains the data
        self.info = Info(method)

    @abstractmethod
    def propose(self, tol: float) -> list[ConvexSet]:
        """Solve the windows. The shapes that their solution suggests."""

    @abstractmethod
    def offer(self, trajectories: list[Trajectory], tol: float) -> None:
        """Fit a member around a trajectory, keep it if it is the best, and hold the steps that touch it."""

    def enough(self, shape: ConvexSet) -> float:
        """A scale of a proposed shape, below which the least is not sought."""
        return 1.0

    @property
    def upper(self) -> float:
        return np.inf if self.best is None else self.best.member.size

    def keep(self, member: Member | None, trajectories: Sequence[Trajectory]) -> bool:
        """Whether a member around these trajectories is the best so far."""
        if member is None or not member.size < self.upper:
            return False
        self.best = Explanation(member, trajectories)
        return True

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

    def explain(self, shape: ConvexSet, tol: float) -> Levels:
        """Scale a shape about its centre until it explains the whole record, and learn from what decides that."""
        programs = self.reduced.level_programs(scalable(shape._conic()))
        levels = least_levels(programs, self.settings.inner(tol), self.enough(shape))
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
            self.offer(self.trajectories_of(levels), tol)

    def trajectories_of(self, levels: Levels) -> list[Trajectory]:
        fields = trajectory_fields(self.problem, (level.arrays for level in levels.records))
        return list(map(Trajectory, *(by_record(fields[name]) for name in "xwv")))

    def chosen_points(self, trajectories: Sequence[Trajectory]) -> Array:
        """The w that must lie in the set, of all records."""
        parts = [
            w if mask is None else w[mask] for (_, w, _), mask in zip(trajectories, self.reduced.selection, strict=True)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def hold_points(self, points: Indices) -> None:
        """Hold some of the chosen steps, counted among those."""
        self.excerpt.hold(np.flatnonzero(self.excerpt.chosen)[points])

    def solve_windows(
        self, rows: Conic, domain: Conic | None, abs_tol: float, cost: Array | None = None
    ) -> tuple[Program, Solution]:
        """The least cost of a g in `domain` with which the held steps meet the `rows`.

        If their `shared` matrix varies, it has one entry for each sample that is kept.
        """
        limits = [] if domain is None else [Constraint("g", domain, sized=False)]
        cost = self.sizing.form.cost if cost is None else cost
        program = self.excerpt.program([Constraint("w", rows, sized=False), *limits], cost)
        solution = solve_program(program, self.settings.inner(SHARE * self.settings.tol), abs_tol)
        self.count(solution)
        if solution.status == "infeasible":
            self.impossible = self.excerpt.certificate(program, solution)
        return program, solution

    def raise_lower(self, program: Program, solution: Solution) -> None:
        # Near a limit, rounding in the multipliers is amplified, so a little less is claimed than they seem to prove.
        lower = solution.lower - SHARE * self.settings.tol * abs(solution.lower)
        if self.impossible is None and solution.status != "infeasible" and lower > self.lower:
            self.lower = lower
            if solution.lower > self.sizing.least + self.abs_tol:
                self.keep_proof(program, solution)

    def keep_proof(self, program: Program, solution: Solution) -> None:
        """The deciding steps are those whose multipliers carry a share of the size."""
        shared, sizes = program.constraints[0].rows.shared, np.where(program.cost != 0, solution.g, 0.0)
        assert shared is not None
        shares = np.abs(apply(shared.swapaxes(-1, -2), solution.duals[0]) * sizes).sum(axis=1)
        rows = np.flatnonzero(self.excerpt.kept)[shares > _DECIDING_SHARE * shares.max()]
        critical = self.problem._per_record(split_indices(self.problem, rows))
        self.proof = {"critical_steps": critical, "certificate": self.excerpt.certificate(program, solution)}

    def count(self, solved: Levels | Solution) -> None:
        method, iterations, _, fallback = self.info
        self.info = Info(method, iterations + solved.iterations, 0.0, fallback or solved.fallback)

    def settled(self) -> bool:
        return Bracket(self.lower, self.upper, self.abs_tol).closed(self.settings.tol)

    def gap(self) -> float:
        return (self.upper - self.lower) / abs(self.upper) if 0 < abs(self.upper) < np.inf else 1.0

    def round_tol(self) -> float:
        return min(SHARE * max(self.settings.tol, SHARE * self.gap()), FIRST_TOL) / self.sizing.degree

    def report(self) -> None:
        self.settings.report(self.lower, self.upper)

    def result(self) -> Result:
        problem, settings = self.problem, self.settings
        if self.impossible is not None:
            return _out_of_reach(problem, self.impossible, settings, self.info)
        bracket = Bracket(float(self.lower), float(self.upper), self.abs_tol)
        lower, status, message = bracket.reported_lower(settings.tol, self.sizing.least), Status.OPTIMAL, LEAST_SET
        if not bracket.closed(settings.tol):
            endless = lower == -np.inf and settings.remaining > 0
            status, message = Status.LIMIT, why_stopped(settings) + _NO_LEAST * endless
        settings.report(lower, bracket.upper)
        fields = {"lower": lower, "upper": bracket.upper} | ({} if bracket.crossed(settings.tol) else self.proof)
        if self.best is not None:
            fields |= trajectory_fields(problem, self.best.trajectories) | {"set": self.best.member.set}
        return make_result(OPTIMISTIC, problem, settings, status, message, self.info, **fields)


def _out_of_reach(problem: Problem, certificate: Certificate, settings: Settings, info: Info) -> Result:
    """The result when some trajectory explains the data, but none stays within a member of the family."""
    strongest = np.max([np.abs(window.outputs).max(axis=0) for window in certificate.windows], axis=0)
    samples = [NO_STEPS] * len(problem._records)
    scales = np.nanmax([np.nanmax(np.abs(record.y), axis=0, initial=0.0) for record in problem._records], axis=0)
    for window in certificate.windows:
        used = (np.abs(window.outputs) * scales).max(axis=1) >= _DECIDING_SHARE * (strongest * scales).max()
        samples[window.record] = np.union1d(samples[window.record], window.start + np.flatnonzero(used))
    critical = problem._per_record(samples)
    if limits := problem._sizing.upper_limits():
        subject, remedy = f"No set within {limits}", "Raise the limit or the noise bound."
    else:
        subject = "No set of this family"
        remedy = "Its shape is flat, or does not surround the origin: use one that extends in every direction."
    message = f"{subject} explains samples {describe_steps(critical)}. {remedy}"
    fields = {"critical_steps": critical, "certificate": certificate}
    return make_result(OPTIMISTIC, problem, settings, Status.FALSIFIED, message, info, **fields)
