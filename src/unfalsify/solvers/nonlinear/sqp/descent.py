"""Sequential conic programming with a trust region, an exact penalty and second-order corrections."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...._arrays import Array
from ...conic.program import Program, Solution
from ...conic.staged import solve_program
from ...settings import SMALLEST_TOL, Settings
from . import subproblem
from .absorption import absorbed, on_outputs
from .goal import Goal, Iterate
from .linearisation import Linearisation, Undefined
from .merit import Penalties, bend, convex_model, coordinates
from .stack import Point, Stack, is_finite
from .subproblem import Quadratic, step_length, stepped
from .units import Units
from .working_set import working_set

FEASIBLE = 3e-10  # of an equation's unit: the largest defect of a permissible trajectory
_TOLERABLE = 5e-9  # likewise, once steps no longer shrink the defects
MOST_STEPS = 300
RUNAWAY = 1e7  # in units: a trajectory that moves this far has no bound, nor has its value if that followed
_SMALLEST_RADIUS = 1e-11  # in units
_WILD = 1e5  # in units: so long a first step may have followed a direction that costs nothing
_EXACT = 0.99  # share of the predicted gain above which the radius grows fast
_POOR, _GOOD = 0.1, 0.7  # shares of the predicted gain: a step below the first is refused, above the second trusted
_LOOSEST = 1e-3  # the relative gap of a subproblem far from the end
_LAST_GAIN, _LAST_STEP = 100.0, 1e-4  # in tolerances and units: such a step barely changes the linearisation
_STALLED = 1e-3  # of the squared defects: an elastic step that promises less has found a local least
_MOST_FAILURES = 4  # subproblems in a row that no solver could solve

Ending = Literal["converged", "stopped", "infeasible", "stalled", "runaway"]
logger = logging.getLogger(__name__)


@dataclass
class Effort:
    """What all the descents of one solve have spent."""

    steps: int = 0
    fallback: str | None = None


class Descent:
    """Minimises a goal over the trajectories of a stack, locally.

    After `run`, `ending` says why it ended, `current` is the last iterate, and `best` the best permissible one, if
    any. `solution`, `near` and `multipliers` belong to the last subproblem.
    """

    current: Iterate

    def __init__(self, stack: Stack, goal: Goal, units: Units, settings: Settings, effort: Effort) -> None:
        self.stack, self.goal, self.units, self.settings, self.effort = stack, goal, units, settings, effort
        self.radius = np.inf
        self.best: Iterate | None = None
        self.solution: Solution | None = None
        self.obstacle = ""  # why the model could not be linearised
        self._penalties = Penalties(stack.starts if goal.separable else stack.starts[:1], units)
        self.multipliers: Array | None = None
        self._last_step: Array | None = None
        self._working_set = working_set(stack, goal)
        self._looseness = _LOOSEST
        self._curved = False  # whether steps without curvature have stopped converging fast
        self._widening = True  # whether the radius has yet to prove too large

    def run(
        self,
        point: Point,
        rescale: bool = False,
        report: Callable[[Array], None] | None = None,
    ) -> None:
        """With `rescale`, the units follow the states. `report` is told the g of the best iterate after each step."""
        self.ending = self._run(point, rescale, report)

    def _run(self, point: Point, rescale: bool, report: Callable[[Array], None] | None) -> Ending:
        origin, reach = np.hstack(point[:2]), RUNAWAY * np.concatenate(self.units[:2])
        self._begin(point)
        for count in range(MOST_STEPS):
            if self.has_enough():
                return "converged"
            if not self.settings.remaining:
                return "stopped"
            if rescale and count:
                self.units = self.units.following(self.stack, self.current.point)
            elif count:
                self.units = self.units.grown(self.stack, self.current.point)
            try:
                self.near = Linearisation(self.stack, self.current.point, self.units)
                if rescale and (units := self.units.coupled(self.stack, self.near.A, self.near.E)) is not self.units:
                    self.units, self.near = units, Linearisation(self.stack, self.current.point, units)
                self.effort.steps += 1
                ending = self._step()
            except Undefined as error:
                self.obstacle = f"At {self.stack.describe(error.row)}, {error.cause}"
                return "stalled"
            if report is not None and self.best is not None and self.best.g is not None:
                report(self.best.g)
            if ending is not None:
                return ending
            if self.goal.separable and (np.abs(np.hstack(self.current.point[:2]) - origin) > reach).any():
                return "runaway" if self.current.value < -np.sqrt(RUNAWAY) * self.goal.unit else "stalled"
        return "converged" if self.has_enough() else "stalled"

    def _begin(self, point: Point) -> None:
        """Let w take up what it can of the first point's defects, so that its value means something."""
        if is_finite(point) and self.units.violation(point) > FEASIBLE:
            tidied = absorbed(self.stack, point, self.units)
            point = tidied if self.units.violation(tidied) < self.units.violation(point) else point
        self._move_to(self.goal.rate(point))

    def has_enough(self) -> bool:
        return self.best is not None and self.best.value <= self.goal.enough

    def _step(self) -> Ending | None:
        """Take one step, shortening it until it is acceptable. None means that there is more to gain."""
        quadratic, failures = None, 0
        if self._curved and self.multipliers is not None:
            quadratic = convex_model(self.near, self.multipliers, self._last_step)
        while self.radius >= _SMALLEST_RADIUS and failures < _MOST_FAILURES:
            solution = self._solve_linearised(self.near.point.defects, quadratic)
            if solution.status == "stopped":
                return "stopped"
            if solution.status == "infeasible":
                return self._restore()
            if solution.status == "failed":
                failures, quadratic = failures + 1, None
                if self.units.violation(self.current.point) > FEASIBLE and failures > 1:
                    return self._restore()
                self.radius = min(self.radius, 1.0) / 2
                continue
            solution = self._tamed(solution, quadratic)
            self._learn(solution)
            trial = self._iterate(solution)
            length = step_length(self.near, trial.point)
            gain = self._merit(self.current) - trial.value - bend(self.near, trial.point, quadratic)
            gap, tolerance = solution.upper - solution.lower, self.goal.tolerance(trial)
            logger.debug(
                "value %.9g -> %.9g defect %.1e gain %.2e gap %.1e step %.1e radius %.1e its %d",
                self.current.value,
                trial.value,
                self.units.violation(self.current.point),
                gain,
                gap,
                length,
                self.radius,
                solution.iterations,
            )
            if gap > tolerance / 2 and gain < 4 * gap and self._looseness > 0:
                self._looseness = 0
            elif gain > tolerance:
                last = (
                    gap <= tolerance and gain <= _LAST_GAIN * tolerance and length <= min(_LAST_STEP, self.radius / 2)
                )
                if self._try(trial, gain, length, quadratic):
                    earned = self.current is self.best and self.best.value <= trial.value + tolerance
                    return "converged" if last and earned and not self._curved else None
            elif self._widening and length > self.radius / 2 and self.radius < 1:
                self.radius *= 8
            elif (settled := self._settle(trial, length, tolerance)) != "shorter":
                return settled
        return "stalled"

    def _tamed(self, solution: Solution, quadratic: Quadratic | None) -> Solution:
        """A wild step without a trust region gives way to one within, if there is one."""
        if self.radius < np.inf or np.abs(solution.x / self.units.x).max() <= _WILD:
            return solution
        self.radius = np.sqrt(_WILD)
        if (tame := self._solve_linearised(self.near.point.defects, quadratic)).status == "solved":
            return tame
        self.radius = np.inf
        return solution

    def _try(self, trial: Iterate, gain: float, length: float, quadratic: Quadratic | None) -> bool:
        """Accept a step or its correction if it earns enough of the predicted gain, and adjust the radius."""
        merit = self._merit(self.current)
        found = self._tidied(trial)
        if is_finite(trial.point) and not merit - self._merit(found) >= _GOOD * gain:
            # The defects that the step made, cancelled with the same Jacobians.
            solution = self._solve_linearised(self.near.point.defects + trial.point.defects, quadratic)
            if solution.status == "solved":
                found = min(found, self._tidied(self._iterate(solution)), key=self._merit)
        ratio = float(self._merit(found) < np.inf) if merit == np.inf else (merit - self._merit(found)) / gain
        logger.debug("   ratio %.3f", ratio)
        self._curved = self._curved or ratio < _GOOD
        self._widening = ratio >= _GOOD
        if ratio < _POOR:
            self.radius = min(length, self.radius, 4.0) / (4 if ratio > -10 else 8)
            return False
        if ratio < 2 * _POOR:
            self.radius = min(length, self.radius) / 2
        elif ratio >= _GOOD:
            self.radius = max(self.radius, (8 if ratio >= _EXACT else 2) * length)
        share = gain / max(abs(found.value), self.goal.tolerance(found))
        self._looseness = min(_LOOSEST, 1e-3 * share**2)
        self._last_step = coordinates(self.near, found.point)
        self._move_to(found)
        return True

    def _settle(self, trial: Iterate, length: float, tolerance: float) -> Ending | Literal["shorter"] | None:
        """Nothing is left to gain, so ever shorter steps only have to remove the defects."""
        options = [trial, self._absorbed(trial)] if is_finite(trial.point) else []
        stuck = bool(options) and 2 * self.units.violation(trial.point) > self.units.violation(self.current.point)
        if stuck and self.units.violation(trial.point) > FEASIBLE:
            options.append(
                self._absorbed(trial._replace(point=on_outputs(self.stack, trial.point, self.units, self.near.C)))
            )
        for option in options:
            self._note(option, _TOLERABLE if stuck else FEASIBLE)
        if self.best is not None and self.best.value <= max(trial.value + 2 * tolerance, self.goal.enough):
            self.current = self.best
            return "converged"
        # A step that did away with most of the defects was not too long, and the next may need as much room.
        mended = bool(options) and 10 * self.units.violation(trial.point) < self.units.violation(self.current.point)
        self._widening, self.radius = False, min(length, self.radius) / (1 if mended else 8)
        if not options or self.units.violation(trial.point) >= self.units.violation(self.current.point):
            return "shorter"
        self._move_to(trial)
        return None

    def _restore(self) -> Ending | None:
        """The elastic phase: Gauss-Newton steps on the defects, until a linearisation can be met in full."""
        self.multipliers, self._widening = None, True
        self.radius = max(self.radius, 4 * _SMALLEST_RADIUS)
        for _ in range(MOST_STEPS):
            point, units = self.current.point, self.units
            size = max(float(np.linalg.norm(point.defects / units.equations)), FEASIBLE)
            solution = self._solve(
                subproblem.elastic_program(self.near, self.goal, self.current, self.radius, size), _LOOSEST, 1e-7
            )
            if solution.status != "solved":
                return "stopped" if solution.status == "stopped" else "stalled"
            trial = stepped(self.near, solution)
            length, left = step_length(self.near, trial), float(np.sum(solution.w[:, self.stack.nw :] ** 2))
            confined = length > self.radius / 2
            ratio = (1 - np.sum((trial.defects / (size * units.equations)) ** 2)) / max(1 - left, _STALLED)
            logger.debug(
                "elastic %.2e leaves %.2e ratio %.2f step %.1e radius %.1e its %d",
                size,
                left,
                ratio,
                length,
                self.radius,
                solution.iterations,
            )
            if 1 - left < _STALLED:
                if not (self._widening and confined and self.radius < 1):
                    return "infeasible"
                self.radius *= 8
                continue
            self._widening = bool(ratio >= _GOOD)
            if not ratio >= _POOR:
                self.radius = min(length, self.radius, 4.0) / 4
                if self.radius < _SMALLEST_RADIUS:
                    return "infeasible"
                continue
            self.radius = max(self.radius, 2 * length) if ratio >= _GOOD else self.radius
            self._move_to(self.goal.rate(trial))
            if left < _STALLED:
                return None
            self.effort.steps += 1
            self.near = Linearisation(self.stack, trial, units)
        return "infeasible"

    def _solve_linearised(self, defects: Array, quadratic: Quadratic | None) -> Solution:
        program = subproblem.program(self.near, self.goal, self.current, defects, self.radius, quadratic)
        value = self.current.value if self.solution is not None and self.current.value < np.inf else 0.0
        floor = self.goal.tolerance(self.current._replace(value=value)) / 4
        if self._working_set is not None and quadratic is None and self.radius == np.inf:
            if solution := self._working_set.solve(
                program, self.current.point.w, self.settings.inner(self.settings.tol / 20), floor
            ):
                return solution
            self._working_set = None
        return self._solve(program, self._looseness, floor)

    def _solve(self, program: Program, tol: float, floor: float) -> Solution:
        solution = solve_program(program, self.settings.inner(max(tol, SMALLEST_TOL)), floor)
        self.effort.fallback = self.effort.fallback or solution.fallback
        return (
            solution._replace(status="stopped")
            if solution.status != "solved" and not self.settings.remaining
            else solution
        )

    def _learn(self, solution: Solution) -> None:
        self.solution, self.multipliers = solution, self.near.on_defects(solution.costates, solution.outputs)
        self._penalties.hold_above(self.multipliers, self.current, self.units)

    def _merit(self, iterate: Iterate) -> float:
        return self._penalties.merit(iterate, self.units)

    def _iterate(self, solution: Solution) -> Iterate:
        return self.goal.rate(stepped(self.near, solution), solution.g[: self.goal.own])

    def _absorbed(self, trial: Iterate) -> Iterate:
        return self.goal.rate(absorbed(self.stack, trial.point, self.units, self.near.by_w))

    def _tidied(self, trial: Iterate) -> Iterate:
        return min(trial, self._absorbed(trial), key=self._merit) if is_finite(trial.point) else trial

    def _move_to(self, iterate: Iterate) -> None:
        self.current = iterate
        self._note(iterate)

    def _note(self, iterate: Iterate, allowed: float = FEASIBLE) -> None:
        better = iterate.value < (np.inf if self.best is None else self.best.value)
        if better and self.units.violation(iterate.point) <= allowed:
            self.best = iterate
