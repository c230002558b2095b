"""The least pessimistic size over those theta that have a feasible trajectory.

A trust-region method. The master proposes a theta from the scenarios' slopes. A joint descent in theta and the
trajectory carries it to the nearest theta that has a feasible trajectory, and the worst cases are followed
there. What a refused step has shown stays in the master: its scenarios, and a cut where theta had no trajectory.

Following the known worst cases costs far less than examining every step. So that is done only after a large gain,
and once theta has settled. What it finds is followed too from then on.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask
from ...families.sizing import Sizing
from ...linear.bracket import Bracket
from ...linear.conic.program import Constraint
from ...result import Status
from ...sets.conic import Conic
from ..sqp.descent import Descent
from ..sqp.goal import Goal, Iterate
from ..sqp.multistart import MultiStart
from ..sqp.outcomes import OUT_OF_TIME, NoSet
from ..sqp.size_goal import SizeGoal
from ..sqp.stack import Point
from ..sqp.starts import Start
from ..sqp.trust_region import UNIT_RADIUS, RadiusRule, TrustRegion
from ..worst_case.coverage import Coverage, coverage_at
from ..worst_case.local_separator import Known, Peak
from .chart import Chart
from .master import MovingScenario, StepLimits, master_step

_MOST_STEPS = 200
_FIRST_RADIUS, _SMALLEST_RADIUS = 0.25, 1e-9  # in half-widths of `parameters`, like the next three
_NEARBY = 1e-3  # what was learnt farther off than this may guide a step, but cannot end the search
_ARRIVED = 1e-8  # a theta this near its target has reached it
_MISSED = 100 * _ARRIVED  # one that ends farther off was held back, and not just solved roughly
_INTERIOR = 1e-6  # of the noise and state sets: the room that a theta must leave for its trajectories
_UNEXAMINED = 0.1  # of the size: the gain after which every step is examined again
_FOLLOWED = 3  # times the peaks that one examination finds

# A refused step adds scenarios that correct the model, so the radius shrinks gently, and hardly at all after a cut.
_RULE = RadiusRule(accepted=0.05, trusted=0.6, shrink=1 / 2, shrink_misled=1 / 4)
_AFTER_A_CUT = _RULE._replace(shrink=0.9, shrink_misled=0.9)


class _Cut(NamedTuple):
    """No theta near `theta` with normal'(theta - this one) > 0 has a feasible trajectory."""

    theta: Array
    normal: Array


class _NearestThetaGoal(Goal):
    """The distance of theta from a target."""

    own, enough = 1, _ARRIVED

    def __init__(self, target: Array, units: Array) -> None:
        self.target, self.units = target, units

    def cost(self, at: Iterate) -> Array:
        return np.ones(1)

    def constraints(self, point: Point) -> list[Constraint]:
        offset = np.r_[0.0, (point.theta - self.target) / self.units]
        cone = Conic(offset, np.diag(np.r_[1.0, 1 / self.units]), second_order=(len(offset),))
        return [Constraint("g", cone, sized=False)]

    def rate(self, point: Point, g: Array | None = None) -> Iterate:
        return Iterate(point, float(np.linalg.norm((point.theta - self.target) / self.units)))

    def tolerance(self, at: Iterate) -> float:
        return _ARRIVED / 2 + _INTERIOR * at.value


def least_coverage(search: MultiStart, chosen: Mask) -> Coverage:
    """The best coverage from `search.starts` values of theta."""
    best = _descend(search, search.start, chosen, search.feasible_at_given_theta())
    for start in search.other_thetas():
        with suppress(NoSet):
            best = min(best, _descend(search, start, chosen), key=lambda one: (bool(one.obstacle), one.size))
    return best


def _descend(search: MultiStart, start: Start, chosen: Mask, rival: Start | None = None) -> Coverage:
    """From the theta of `start`, or from that of a `rival` if it needs a smaller set."""
    sizing = search.problem._sizing
    here = coverage_at(search, start, sizing, chosen)
    if rival is not None:
        with suppress(NoSet):
            known = _peaks(here, sizing)[1] if here.size < np.inf else None
            if known is None or coverage_at(search, rival, sizing, chosen, known, thorough=False).size < here.size:
                here = min(here, coverage_at(search, rival, sizing, chosen), key=lambda one: one.size)
    if here.reduction.status == Status.UNBOUNDED and sizing.upper_limits():
        freed = sizing.unlimited()
        start = _ThetaDescent(search, freed, chosen, coverage_at(search, start, freed, chosen)).run().start
        here = coverage_at(search, start, sizing, chosen)
    return _ThetaDescent(search, sizing, chosen, here).run()


def _peaks(coverage: Coverage, sizing: Sizing) -> tuple[list[Peak], Known]:
    """Those that decide its size, with their closest rivals, and the same as they are to be followed."""
    reduction = coverage.reduction
    assert reduction.set is not None
    question = sizing.shared.question if sizing.shared else reduction.set._outline()
    peaks = coverage.separator.against(question, reduction.extremes)
    return peaks, coverage.separator.known(peaks)


def _with_others(peaks: list[Peak], others: list[Peak]) -> list[Peak]:
    """Some peaks, and then those of `others` that lie at other steps."""
    steps = {int(peak.window.targets[0]) for peak in peaks}
    return peaks + [peak for peak in others if peak.window.targets[0] not in steps]


class _ThetaDescent:
    """`best` is the least coverage for which every step was examined. `here` may rest on the `known` peaks alone."""

    def __init__(self, search: MultiStart, sizing: Sizing, chosen: Mask, here: Coverage) -> None:
        self.search, self.sizing, self.chosen, self.here = search, sizing, chosen, here
        self.units, self.region = here.start.units.theta, TrustRegion(_FIRST_RADIUS, _SMALLEST_RADIUS)
        self.scenarios: list[MovingScenario] = []
        self.cuts: list[_Cut] = []
        self.best = here
        self.known: Known = {}
        problem = search.problem
        priors = {name: getattr(problem, name) for name in ("noise", "states", "initial_state")}
        inner = problem.replace(**{name: prior and prior._dilated(1 - _INTERIOR) for name, prior in priors.items()})
        self.inner_stack = replace(search.stack, problem=inner)

    def run(self) -> Coverage:
        obstacle = self._run() if self.here.size < np.inf else ""
        return self.best._replace(obstacle=obstacle)

    def _run(self) -> str:
        """Step until theta has settled, or else say why it has not."""
        settings = self.search.settings
        abs_tol = SizeGoal(self.sizing, self.chosen, self.here.start.units, settings.tol).abs_tol
        self._arrive(self.here)
        for _ in range(_MOST_STEPS):
            if not settings.remaining:
                return OUT_OF_TIME
            size = self.here.size
            if size <= abs_tol + self.sizing.least or self.region.collapsed:
                if self._confirmed(abs_tol):
                    return ""
                continue
            if size < self.best.size - _UNEXAMINED * abs(self.best.size):
                self._confirmed(abs_tol)
                continue
            chart = Chart(self.search.stack, self.here.start)
            step = master_step(
                self.sizing, chart.scenarios(self.scenarios), self.here.theta, self._limits(), size, settings
            )
            if not settings.remaining:
                return OUT_OF_TIME
            if step is not None and step.size < size and not Bracket(step.size, size, abs_tol).closed(settings.tol):
                self._try(chart.theta_at(step.theta), size - step.size)
            elif not self._forget(min(_NEARBY, 2 * self.region.radius) if step else 0.0) and self._confirmed(abs_tol):
                return "" if step else "No solver found the next step in theta."
        return f"theta had not settled after {_MOST_STEPS} steps. Try a larger tol."

    def _learn(self, coverage: Coverage) -> None:
        peaks, known = _peaks(coverage, self.sizing)
        self.scenarios += [MovingScenario(coverage.theta, one.w, one.direction, one.slope, one.face) for one in peaks]
        for key, new in known.items():
            old = self.known.get(key, [])
            both = (new, old) if coverage is self.here or coverage.separator.thorough else (old, new)
            self.known[key] = _with_others(*both)[: _FOLLOWED * coverage.separator.breadth]

    def _confirmed(self, abs_tol: float) -> bool:
        """Examine every step at the present theta, and say whether its size stands and is the best so far."""
        followed, there, tol = self.here, None, self.search.settings.tol
        if followed is self.best:
            return True
        length = max(self._distance(self.best.theta), _NEARBY)
        with suppress(NoSet):
            there = followed if followed.separator.thorough else self._coverage(followed.start, thorough=True)
        size = np.inf if there is None else there.size
        stands = size < np.inf and Bracket(followed.size, size, abs_tol).closed(tol)
        if there and stands and Bracket(self.best.size, size, abs_tol).closed(tol):
            self._arrive(there)
            return True
        # New worst cases correct the model where it stands. A theta that has none, or none to add, is given up.
        self.region = TrustRegion(length / 2, _SMALLEST_RADIUS)
        self._arrive(there if there and size < np.inf and not stands else self.best)
        return False

    def _coverage(self, start: Start, thorough: bool) -> Coverage:
        """Peaks that cannot be followed in their windows say nothing about a theta, so it is then examined."""
        with suppress(NoSet):
            found = None if thorough else coverage_at(self.search, start, self.sizing, self.chosen, self.known, False)
            if found and found.size < np.inf:
                return found
        found = coverage_at(self.search, start, self.sizing, self.chosen, self.known)
        self.best = found if found.size <= self.best.size else self.best
        return found

    def _arrive(self, coverage: Coverage) -> None:
        self.here = coverage
        self.scenarios = [one for one in self.scenarios if not np.array_equal(one.theta, coverage.theta)]
        self._learn(coverage)
        self._drop_contradicted()

    def _try(self, target: Array, gain: float) -> None:
        """Move towards `target` if that gains anything, and learn from it either way."""
        length, start = self._distance(target), self._carried_to(target)
        if start is None:
            self.region.update(_RULE, length, -np.inf)
            return
        miss = (target - start.point.theta) / self.units
        if held_back := bool(np.linalg.norm(miss) > max(_MISSED, _NEARBY * length)):
            self.cuts.append(_Cut(start.point.theta, miss / np.linalg.norm(miss) / self.units))
        ratio = -np.inf
        with suppress(NoSet):
            there = self._coverage(start, thorough=False)
            ratio = (self.here.size - there.size) / gain
        if ratio > 0:
            self.here = there
        if ratio > -np.inf:
            self._learn(there)
        self.region.update(_AFTER_A_CUT if held_back else _RULE, length, ratio)
        self._forget(2 * max(self.region.radius, length))
        self._drop_contradicted()

    def _carried_to(self, target: Array) -> Start | None:
        """A feasible trajectory at the theta nearest to `target` that has one."""
        search, (point, units) = self.search, self.here.start
        goal = _NearestThetaGoal(target, self.units)
        descent = Descent(self.inner_stack, goal, units, search.settings, search.effort)
        descent.region.radius = UNIT_RADIUS
        descent.run(point)
        return Start(descent.best.point, units) if descent.best and descent.ending == "converged" else None

    def _limits(self) -> StepLimits:
        theta, parameters = self.here.theta, self.search.problem.parameters
        assert parameters is not None
        normals = np.vstack([np.diag(1 / self.units), np.diag(-1 / self.units)])
        heights = np.minimum(parameters.support(normals) - normals @ theta, 2 * self.region.radius)
        normals = np.vstack([normals, *(cut.normal for cut in self.cuts)])
        heights = np.r_[heights, [cut.normal @ (cut.theta - theta) for cut in self.cuts]]
        return StepLimits(normals, np.maximum(heights, 0.0), self.region.radius * self.units)

    def _distance(self, theta: Array) -> float:
        return float(np.abs((theta - self.here.theta) / self.units).max())

    def _forget(self, beyond: float) -> bool:
        """Drop what was learnt farther away than this, and say whether there was any."""
        count = len(self.scenarios) + len(self.cuts)
        self.scenarios = [one for one in self.scenarios if self._distance(one.theta) <= beyond]
        self.cuts = [cut for cut in self.cuts if self._distance(cut.theta) <= beyond]
        return len(self.scenarios) + len(self.cuts) < count

    def _drop_contradicted(self) -> None:
        """A scenario from another theta that would lie outside the set at this one was extrapolated too far."""
        theta, member = self.here.theta, self.here.reduction.set
        assert member is not None
        pairs = zip(self.scenarios, Chart(self.search.stack, self.here.start).scenarios(self.scenarios), strict=True)
        self.scenarios = [
            one for one, moved in pairs if np.array_equal(one.theta, theta) or moved.within(member, theta)
        ]
