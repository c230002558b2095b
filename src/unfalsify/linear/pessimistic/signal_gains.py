"""The pessimistic problem for a set that grows with the signals: each step's worst case, then the least gains.

The screen bounds the factor that every step needs. The gains are fitted to the worst cases that have been found, and a
step is examined only while its bound lies above them.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ..._util.arrays import Array, Indices
from ...families import SignalScaled
from ...families.least_gains import Gains, least_gains
from ...result import Status
from ...sets import ConvexSet
from ...sets.signal_scaled import SignalScaledSet, factors_of, needed_factors
from ...step_signals import StepSignals
from ..bracket import Bracket
from ..conic.assembly import record_starts
from ..presolve.reduced import Reduced
from ..settings import Settings
from .linear_separator import LinearSeparator
from .reduction import COVERED, Reduction, why_open
from .separator import Extreme

_SHARE = 0.15  # of the tolerance: by how much a step may pass its factor, and then the size, without being examined
_FIRST_BATCH, _GROWTH = 8, 4  # steps that are examined together, until one of them passes its factor


class GainReduction:
    """Its arrays have one entry a sample, with the records end to end."""

    def __init__(self, reduced: Reduced, settings: Settings) -> None:
        family, self.settings = reduced.problem.uncertainty, settings
        assert isinstance(family, SignalScaled)
        signals = StepSignals(family.signals, reduced.given, reduced.selection)
        self.values, self.means, self.starts = signals.joined(), signals.means, record_starts(reduced.problem)
        self.blank = family.member(np.zeros(len(self.means)), reduced.problem._dimensions.nw)
        self.found: dict[int, tuple[float, Extreme]] = {}  # the worst case of a step, and the factor that it needs

    def run(self, separator: LinearSeparator) -> Reduction:
        self.separator, self.outline = separator, self.blank.shape._outline()
        self.upper = separator.screen_steps(self.outline)
        self.cleared = self.upper.copy()  # a factor at which a step need not be examined again
        known = self.upper if self.upper.max() < inf else np.where(self.upper < inf, self.upper, -inf)
        seeds = least_gains(self.values, known, self.means).deciding
        seeds = seeds if len(seeds) else self.upper.argmax(axis=0, keepdims=True)
        self._examine(seeds, np.full(len(seeds), -inf))
        while True:
            fit = self._fit()
            factors = factors_of(fit.gains, self.values)
            above = np.flatnonzero(self.upper > factors)
            if not self._finds_more(above, factors[above], float(self.means @ fit.gains)):
                return self._conclusion(fit, above, self.upper[above] - factors[above])

    def beyond_use(self, extreme: Extreme) -> Reduction:
        """The lower bound that one feasible disturbance proves."""
        self._note(extreme)
        return self._conclusion(self._fit(), np.zeros(1, dtype=np.intp), np.full(1, inf))

    def set_at(self, reduction: Reduction) -> ConvexSet | None:
        """The set of the worst step."""
        if not isinstance(reduction.set, SignalScaledSet) or (worst := reduction.worst) is None:
            return None
        return reduction.set.at(self.values[:, self.starts[worst.record] + worst.step])

    def _fit(self) -> Gains:
        steps, needs = np.array(list(self.found), dtype=np.intp), np.array([need for need, _ in self.found.values()])
        fit = least_gains(self.values[:, steps], needs, self.means)
        return fit._replace(deciding=steps[fit.deciding])

    def _finds_more(self, steps: Indices, factors: Array, size: float) -> bool:
        """Examine those that are open, the highest bounds first, until one has a worst case above its factor."""
        limits = factors + _SHARE * self.settings.tol * (factors + size)
        excess, batch = self.cleared[steps] - limits, _FIRST_BATCH
        waiting = np.flatnonzero(excess > 0)
        while len(waiting) and self.settings.remaining:
            waiting = waiting[np.argpartition(-excess[waiting], min(batch, len(waiting) - 1))]
            chosen, waiting, batch = np.sort(waiting[:batch]), waiting[batch:], _GROWTH * batch
            if self._examine(steps[chosen], limits[chosen]):
                return True
        return False

    def _examine(self, steps: Indices, limits: Array) -> bool:
        gained = False
        records = np.searchsorted(self.starts, steps, side="right") - 1
        for record in np.unique(records).tolist():
            own, start = records == record, self.starts[record]
            uppers, extremes = self.separator.examine_steps(
                self.outline, record, steps[own] - start, limits[own], self.settings.tol
            )
            self.upper[steps[own]] = np.minimum(self.upper[steps[own]], uppers)
            self.cleared[steps[own]] = np.minimum(self.upper[steps[own]], limits[own])
            for extreme in extremes:
                gained |= self._note(extreme)
                self.cleared[start + extreme.step] = self.found[start + extreme.step][0]
        return gained

    def _note(self, extreme: Extreme) -> bool:
        step, need = self.starts[extreme.record] + extreme.step, needed_factors(self.blank.shape, extreme.w[None])[0]
        if step in self.found and self.found[step][0] >= need:
            return False
        self.found[step] = float(need), extreme
        return True

    def _conclusion(self, fit: Gains, steps: Indices, excess: Array) -> Reduction:
        """The bounds on some `steps` lie above the fit, by an `excess` that further gains must cover."""
        region, upper = None, inf
        if excess.max(initial=0.0) < inf:
            gains = fit.gains + least_gains(self.values[:, steps], excess, self.means).gains
            region, upper = self.blank._with_gains(gains), float(self.means @ gains)
        lower = min(fit.lower, upper)
        self.settings.report(lower, upper)
        status, message = Status.OPTIMAL, COVERED
        if not Bracket(lower, upper).closed(self.settings.tol):
            status, message = Status.LIMIT, why_open(self.settings, lower, upper)
        ranked = sorted(fit.deciding.tolist() or self.found, key=lambda step: -self.found[step][0])
        extremes = [self.found[step][1] for step in ranked]
        return Reduction(status, region, upper, lower, upper, next(iter(extremes), None), extremes, extremes, message)
