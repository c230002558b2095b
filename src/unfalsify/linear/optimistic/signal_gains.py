"""The optimistic problem for a set that grows with the signals.

Windows find the gains in one conic program, whose rows differ from step to step. With the other gains fixed, g0 is
the level of a search through the whole record, and what decides that names the next windows.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array
from ...families import Scaled, SignalScaled
from ...families.least_gains import least_gains
from ...families.sizing import Member
from ...models.base import Trajectory
from ...result import Result
from ...sets import Conic, ConvexSet
from ...sets.signal_scaled import SignalScaledSet, factors_of, needed_factors
from ...step_signals import StepSignals
from ..conic.assembly import split_trajectories
from ..conic.least_level import Levels, least_levels
from ..conic.program import Solution
from ..presolve.reduced import Reduced
from ..settings import Settings
from .window_search import SHARE, WindowSearch

_SHORT, _MEMORIES = 400, 30  # samples, and the plant's memories: up to either, one solve is quicker than windows
_MARGIN, _LONGEST_MEMORY = 0.15, 2000  # of the memory, on each side of a window; the most samples that count as one
_LEAST_PEAKS, _STEPS_A_PEAK = 8, 1000  # that a round holds for each gain
_LEVEL = 0.6  # of the size: the part of each factor that is the level of a search, which weighs w by it
_ROOM = 0.5  # of the tolerance: how far a proposed member may pass the least size


def solve_gains(reduced: Reduced, settings: Settings, rough: Levels) -> Result:
    """`rough` holds a feasible trajectory."""
    search = _GainSearch(reduced, settings, rough)
    memory = min(max(level.memory for level in rough.records), _LONGEST_MEMORY)
    if not settings.remedy.general and len(search.excerpt.kept) > max(_SHORT, _MEMORIES * memory):
        search.excerpt.look_around(_MARGIN * memory)
        search.offer(search.trajectories_of(rough), settings.tol)
        search.descend()
    if not search.settled() and settings.remaining > 0:
        search.solve_whole()
    if search.best is None:  # any trajectory still bounds the size from above
        search.offer(search.trajectories_of(rough), settings.tol)
    return search.result()


class _GainSearch(WindowSearch):
    """Its arrays have one entry a sample, with the records end to end."""

    def __init__(self, reduced: Reduced, settings: Settings, rough: Levels) -> None:
        super().__init__(reduced, settings, reduced.problem._sizing, "window search over the gains")
        family = self.problem.uncertainty
        assert isinstance(family, SignalScaled)
        self.signals = StepSignals(family.signals, reduced.given, reduced.selection)
        self.values, self.means = self.signals.joined(), self.signals.means
        self.blank = family.member(np.zeros(len(self.means)), self.dim)
        self.abs_tol = self.sizing.size_at(max(level.abs_tol for level in rough.records))
        self.first_needs: Array | None = None  # of the first trajectory, which no member has pressed into its shape
        self.proposed: SignalScaledSet | None = None

    def propose(self, tol: float) -> list[ConvexSet]:
        """The windows' gains with a little room, so that the search need not meet them to the last digit."""
        if 2 * np.count_nonzero(self.excerpt.kept) > len(self.excerpt.kept) or not self.excerpt.held.any():
            return []
        solution = self._solve()
        if solution.status != "solved":
            return []
        gains = np.where(self.means > 0, solution.g.clip(0), 0.0)
        gains[0] += _ROOM * self.settings.tol * (solution.upper or self.upper) + SHARE * self.abs_tol
        self.proposed = self.blank._with_gains(gains)
        return [self.proposed]

    def explain(self, shape: ConvexSet, tol: float) -> Levels:
        """Add to g0 until the gains explain the whole record. That keeps the plant constant, which is the quickest."""
        assert isinstance(shape, SignalScaledSet)
        rows, level = Scaled(shape.shape)._sizing(self.dim).gauge, _LEVEL * float(self.means @ shape.gains)
        assert rows is not None and rows.shared is not None
        programs, beyond = self.reduced.level_programs(rows), shape.gains - level * np.eye(len(shape.gains))[0]
        for record, values in enumerate(self.signals.values):
            scaled, *priors = programs[record].constraints
            scaled = scaled._replace(rows=rows._replace(offset=factors_of(beyond, values)[:, None] @ rows.shared.T))
            programs[record] = programs[record]._replace(constraints=(scaled, *priors))
        levels = least_levels(programs, self.settings.inner(tol), level)
        if levels.upper <= level:  # no member is smaller by more than the room
            self.count(levels)
            self._keep(shape.gains, self.trajectories_of(levels))
        else:
            self.learn(levels, tol)
        return levels

    def offer(self, trajectories: list[Trajectory], tol: float) -> None:
        needs = self._needs(trajectories)
        fit = least_gains(self.values, needs, self.means)
        self._keep(fit.gains, trajectories)
        self.first_needs = needs if self.first_needs is None else self.first_needs
        gains = fit.gains if self.proposed is None else self.proposed.gains
        excess = np.where(self.excerpt.held, -np.inf, self.first_needs - factors_of(gains, self.values))
        count = min(len(gains) * max(_LEAST_PEAKS, len(needs) // _STEPS_A_PEAK), len(needs))
        self.excerpt.hold(np.concatenate([fit.deciding, np.argpartition(excess, -count)[-count:]]))
        self.excerpt.hold_kept()

    def round_tol(self) -> float:
        """A round that has all the deciding windows must be the last."""
        return SHARE * self.settings.tol

    def solve_whole(self) -> None:
        self.excerpt.hold_all()
        self.info = self.info._replace(method="Clarabel" if self.settings.remedy.general else "staged interior point")
        if (solution := self._solve()).upper < np.inf:
            trajectories = split_trajectories(self.problem, solution.x, solution.w, solution.v)
            self._keep(least_gains(self.values, self._needs(trajectories), self.means).gains, trajectories)

    def _needs(self, trajectories: list[Trajectory]) -> Array:
        needs = np.full(len(self.excerpt.chosen), -np.inf)
        for start, (_, w, _), held in zip(self.excerpt.whole.starts, trajectories, self.reduced.selection, strict=True):
            own = needed_factors(self.blank.shape, w)
            needs[start : start + len(w)] = own if held is None else np.where(held, own, -np.inf)
        return needs

    def _keep(self, gains: Array, trajectories: list[Trajectory]) -> None:
        self.keep(Member(self.blank._with_gains(gains), float(self.means @ gains)), trajectories)

    def _solve(self) -> Solution:
        rows, count = self.blank.shape._conic(), len(self.means)
        values = self.values[:, self.excerpt.kept].T
        shared = rows.offset[:, None] * np.hstack([np.ones((len(values), 1)), values])[:, None]
        rows = rows._replace(offset=np.zeros(len(rows.offset)), shared=shared)
        cost = np.where(self.means > 0, self.means, 1.0)
        program, solution = self.solve_windows(rows, Conic(np.zeros(count), np.eye(count)), SHARE * self.abs_tol, cost)
        self.impossible = None  # a large enough g0 holds any trajectory, so that would be rounding
        self.raise_lower(program, solution)
        return solution
