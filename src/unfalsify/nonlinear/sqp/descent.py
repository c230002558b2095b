"""Sequential conic programming with a trust region, an exact penalty and second-order corrections."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ..._util.arrays import Array
from ...linear.bracket import Bracket
from ...linear.conic.program import Program, Solution
from ...linear.conic.staged import solve_program
from ...linear.settings import Settings
from . import subproblem
from .absorption import absorbed, meeting_outputs
from .goal import Goal, Iterate
from .linearisation import Linearisation, NoLinearisation
from .merit import Penalties, convex_model, quadratic_term, step_vector
from .one_sided import OneSided
from .sharp_bends import SharpBends
from .stack import Point, Stack, is_finite
from .subproblem import Quadratic, step_length, stepped
from .tolerances import FEASIBLE
from .trust_region import UNIT_RADIUS, RadiusRule, TrustRegion
from .units import Units
from .walls import Walls
from .working_set import working_set

_MOST_STEPS = 300
_MOST_FAILURES = 4  # subproblems in a row that no solver could solve
_TOLERABLE = 5e-9  # stands for FEASIBLE once steps no longer shrink the defects
_RUNAWAY = 1e7  # in units: a trajectory that moves this far has no bound, nor has its value if that followed
_SMALLEST_RADIUS = 1e-11  # in units: a shorter step cannot remove a defect that counts
_UNRESTRAINED = 1e5  # in units: so long a first step may have followed a direction that costs nothing
_LOOSEST = 1e-3  # the relative gap of a subproblem far from the end. It falls with the square of the relative gain
_CLEAR_GAIN = 4.0  # in gaps of its subproblem: a smaller gain may be the solver's error
_SUBPROBLEM_SHARE, _WINDOWS_SHARE = 1 / 4, 1 / 20  # of the tolerance, so that their gaps leave most of it to the steps
_LAST_GAIN, _LAST_STEP = 100.0, 1e-4  # in tolerances and units: such a step barely changes the linearisation
_SLOW, _FAST = 2, 10  # the factors by which a step cuts the defects: below the first they have met the solver's error
_BESIDE_A_BEND = 0.7  # of a refused step, where a few samples have taken the blame
_STALLED = 1e-3  # of the squared defects: an elastic step that promises less has found a local least
_ELASTIC_GAP = 1e-7  # of the squared defects: a gap far too small to blur that test

# The usual thresholds and factor. Beyond a few units, or at ten times the gain lost, a linearisation says nothing.
_ELASTIC = RadiusRule(accepted=0.1, trusted=0.7, shrink=1 / 4, shrink_misled=1 / 4, longest=4.0)
_SQP = _ELASTIC._replace(shrink_misled=1 / 8, misled=-10.0, doubtful=0.2, exact=0.99)

Ending = Literal["converged", "stopped", "infeasible", "stalled", "runaway"]


@dataclass
class SqpEffort:
    """What all the descents of one solve have spent."""

    steps: int = 0
    fallback: str | None = None


class Descent:
    """Minimises a goal over the trajectories of a stack, locally.

    After `run`, `ending` says why it ended, `current` is the last iterate, and `best` the best feasible one, if
    any. `solution`, `near` and `multipliers` belong to the last subproblem, and `before` is where its step began.
    """

    current: Iterate
    affine: Linearisation | None = None  # if the model is its own linearisation, so that one subproblem will do

    def __init__(self, stack: Stack, goal: Goal, units: Units, settings: Settings, effort: SqpEffort) -> None:
        self.stack, self.goal, self.units, self.settings, self.effort = stack, goal, units, settings, effort
        self.region = TrustRegion(np.inf, _SMALLEST_RADIUS)
        self.best: Iterate | None = None
        self.solution: Solution | None = None
        self._obstacle = ""  # why the model could not be linearised
        self._penalties = Penalties(stack.starts if goal.separable else stack.starts[:1], units)
        self.multipliers: Array | None = None
        self._last_step: Array | None = None
        self.working_set = working_set(stack, goal)  # which several descents of one kind may share
        self._walls, self._edges = Walls(), Walls()  # an edge moves with the other variables, so it serves one step
        self._bends = SharpBends()
        self.most_steps, self._looseness = _MOST_STEPS, _LOOSEST
        self._curved = False  # whether steps without curvature have stopped converging fast

    def run(self, point: Point, rescale: bool = False, report: Callable[[Array], None] | None = None) -> None:
        """With `rescale`, the units follow the states. `report` is told the g of the best iterate after each step."""
        self.ending = self._run(point, rescale, report)

    def rest_at(self, point: Point) -> bool:
        """In place of `run`, where no step could gain. It says whether the point is feasible."""
        self.ending = "converged"
        self._begin(point)
        return self.best is not None

    def _run(self, point: Point, rescale: bool, report: Callable[[Array], None] | None) -> Ending:
        origin, reach = np.hstack(point[:2]), _RUNAWAY * np.concatenate(self.units[:2])
        self._begin(point)
        for count in range(self.most_steps):
            if self.has_enough():
                return "converged"
            if not self.settings.remaining:
                return "stopped"
            if rescale and count:
                self.units = self.units.following(self.stack, self.current.point)
            elif count:
                self.units = self.units.grown(self.stack, self.current.point)
            self.before = self.current.point
            try:
                if self.affine is not None and self.affine.point is self.current.point:
                    self.near = self.affine
                else:
                    self.near = Linearisation(self.stack, self.current.point, self.units)
                if rescale and (units := self.units.coupled(self.stack, self.near.A, self.near.E)) is not self.units:
                    self.units, self.near = units, Linearisation(self.stack, self.current.point, units)
                self.effort.steps += 1
                ending = self._step()
            except NoLinearisation as error:
                self._obstacle = f" {error}."
                return "stalled"
            if report is not None and self.best is not None and self.best.g is not None:
                report(self.best.g)
            if ending is not None:
                return ending
            if self.goal.separable and (np.abs(np.hstack(self.current.point[:2]) - origin) > reach).any():
                return "runaway" if self.current.value < -np.sqrt(_RUNAWAY) * self.goal.unit else "stalled"
        return "converged" if self.has_enough() else "stalled"

    def _begin(self, point: Point) -> None:
        """Let w take up what it can of the first point's defects, so that its value means something."""
        if is_finite(point) and self.units.violation(point) > FEASIBLE:
            point = min(point, absorbed(self.stack, point, self.units), key=self.units.violation)
        self._move_to(self.goal.rate(point))

    def start_closely(self) -> None:
        """Solve even the first subproblem to the tolerance, where few steps are expected."""
        self._looseness = _WINDOWS_SHARE * self.settings.tol

    def has_enough(self) -> bool:
        return self.best is not None and self.best.value <= self.goal.enough

    def why_stopped(self) -> str:
        """Words for a descent that did not converge."""
        if self.ending == "stopped":
            found = "before any trajectory was found" if self.best is None else "before the search converged"
            return f"The time limit ran out {found}. Allow more time."
        if self.best is not None:
            return (
                f"The search stopped before it converged.{self._obstacle} The model may not be smooth there. Try a "
                "larger tol, another guess or more starts."
            )
        defects = np.abs(self.current.point.defects) / self.units.equations
        row, column = np.unravel_index(np.nan_to_num(defects, nan=np.inf).argmax(), defects.shape)
        equation = "the state equation" if column < self.stack.nx else "the output equation"
        limits = ", the family's limits" if self.goal.limited else ""
        return (
            f"No feasible trajectory was found, which does not prove that there is none.{self._obstacle} The "
            f"nearest misses {equation} most at {self.stack.describe(int(row))}. Try another guess or more starts, "
            f"or check the noise bound{limits} and the prior sets."
        )

    def _step(self) -> Ending | None:
        """Take one step, shortening it until it is acceptable. None means that there is more to gain."""
        quadratic, failures, self._edges = None, 0, Walls()
        self.goal.linearise(self.near)
        if self._curved and self.multipliers is not None:
            quadratic = convex_model(self.near, self.goal.with_own_weights(self.multipliers), self._last_step)
        while not self.region.collapsed and failures < _MOST_FAILURES:
            solution = self._solve_linearised(self.near.point.defects, quadratic)
            if solution.status == "stopped":
                return "stopped"
            if solution.status == "infeasible":
                return self._restore()
            if solution.status == "failed":
                failures, quadratic = failures + 1, None
                if self.units.violation(self.current.point) > FEASIBLE and failures > 1:
                    return self._restore()
                self.region.shrink(UNIT_RADIUS, 1 / 2)  # a tighter box conditions the subproblem better
                continue
            solution = self._restrained(solution, quadratic)
            self._take_multipliers(solution)
            trial = self._iterate(solution)
            if not is_finite(trial.point) and self._edges.add_edges(self.near, trial.point):
                continue
            length = step_length(self.near, trial.point, self._bends.shares)
            promised = self.goal.promised(trial) + quadratic_term(self.near, trial.point, quadratic)
            gain = self._merit(self.current) - promised
            gap, tolerance = solution.upper - solution.lower, self.goal.tolerance(trial)
            if self._looseness > 0 and gain < _CLEAR_GAIN * gap and not _closed(solution, tolerance / 2):
                self._looseness = 0
            elif gain > tolerance:
                short = length <= _LAST_STEP and not self.region.confines(length)
                exact = self.affine is not None and not self.region.confines(length)
                last = (short and gain <= _LAST_GAIN * tolerance) or exact
                last = last and _closed(solution, tolerance)
                if self._try(trial, gain, length, quadratic):
                    earned = self.current is self.best and self.best.value <= trial.value + tolerance
                    return "converged" if last and earned and not self._curved else None
            elif self.region.widen(length) or (
                self.region.untested and self._bends.widen(self.region.confines(length))
            ):
                continue
            elif (outcome := self._remove_defects(trial, length, tolerance)) != "shorter":
                return outcome
        return "stalled"

    def _restrained(self, solution: Solution, quadratic: Quadratic | None) -> Solution:
        """A huge step without a trust region gives way to one within, if there is one."""
        if self.region.radius < np.inf or np.abs(solution.x / self.units.x).max() <= _UNRESTRAINED:
            return solution
        self.region.radius = np.sqrt(_UNRESTRAINED)
        if (within := self._solve_linearised(self.near.point.defects, quadratic)).status == "solved":
            return within
        self.region.radius = np.inf
        return solution

    def _try(self, trial: Iterate, gain: float, length: float, quadratic: Quadratic | None) -> bool:
        """Accept a step or its correction if it earns enough of the predicted gain, and adjust the radius."""
        merit = self._merit(self.current)
        found = self._better_absorbed(trial)
        failed = not merit - self._merit(found) >= _SQP.trusted * gain
        if (failed or self.units.violation(found.point) > FEASIBLE) and self._walls.add(self.near, trial.point, failed):
            return False
        if is_finite(trial.point) and failed:
            if self._walls.add_for_goal(self.near, trial.point, self.goal):
                return False
            # The defects that the step made, cancelled with the same Jacobians.
            solution = self._solve_linearised(self.near.point.defects + trial.point.defects, quadratic)
            if solution.status == "solved":
                found = min(found, self._better_absorbed(self._iterate(solution)), key=self._merit)
        ratio = float(self._merit(found) < np.inf) if merit == np.inf else (merit - self._merit(found)) / gain
        self._curved = self._curved or ratio < _SQP.trusted
        if ratio >= _SQP.trusted:
            self._bends.relax(self.near, trial.point)
        elif self.goal.roams and self._bends.narrow(self.near, trial.point, length) and not ratio >= _SQP.accepted:
            self.region.shrink(length, _BESIDE_A_BEND)
            return False
        if not self.region.update(_SQP, length, ratio):
            return False
        share = gain / max(abs(found.value), self.goal.tolerance(found))
        self._looseness = min(_LOOSEST, _LOOSEST * share**2)
        self._last_step = step_vector(self.near, found.point)
        self._move_to(found)
        return True

    def _remove_defects(self, trial: Iterate, length: float, tolerance: float) -> Ending | Literal["shorter"] | None:
        """Nothing is left to gain, so ever shorter steps only have to remove the defects."""
        options = [trial, self._absorbed(trial)] if is_finite(trial.point) else []
        before = self.units.violation(self.current.point)
        after = self.units.violation(trial.point) if options else np.inf
        stuck = bool(options) and _SLOW * after > before
        if stuck and after > FEASIBLE and self._walls.add(self.near, trial.point, True):
            return "shorter"
        if stuck and after > FEASIBLE:
            moved = meeting_outputs(self.stack, trial.point, self.units, self.near.C)
            options.append(self._absorbed(trial._replace(point=moved)))
        for option in options:
            self._keep_if_best(option, _TOLERABLE if stuck else FEASIBLE)
        if self.best is not None and self.best.value <= max(trial.value + 2 * tolerance, self.goal.enough):
            self.current = self.best
            return "converged"
        # A step that did away with most of the defects was not too long, and the next may need as much room.
        self.region.shrink(length, 1.0 if _FAST * after < before else _SQP.shrink_misled)
        self.region.untested = False
        if not options or after >= before:
            return "shorter"
        self._move_to(trial)
        return None

    def _restore(self) -> Ending | None:
        """The elastic phase: Gauss-Newton steps on the defects, until a linearisation can be met in full."""
        self.multipliers, self.region.untested, self._walls, self._bends = None, True, Walls(), SharpBends()
        self.region.radius = max(self.region.radius, _SMALLEST_RADIUS / _ELASTIC.shrink)  # room for one refusal
        for _ in range(self.most_steps):
            point, units = self.current.point, self.units
            size = max(float(np.linalg.norm(point.defects / units.equations)), FEASIBLE)
            walls = self._walls.constraints(point, self.region.radius)
            program = subproblem.elastic_program(self.near, self.goal, self.current, self.region.radius, size, walls)
            solution = self._with_ranges(
                partial(self._solve, tol=_LOOSEST, abs_tol=_ELASTIC_GAP), program, point.defects
            )
            if solution.status != "solved":
                return "stopped" if solution.status == "stopped" else "stalled"
            trial = stepped(self.near, solution)
            length, left = step_length(self.near, trial), float(np.sum(solution.w[:, self.stack.nw :] ** 2))
            ratio = (1 - np.sum((trial.defects / (size * units.equations)) ** 2)) / max(1 - left, _STALLED)
            if 1 - left < _STALLED:
                if self.region.widen(length):
                    continue
                return "infeasible"
            if not ratio >= _ELASTIC.accepted and self._walls.add(self.near, trial, True):
                continue
            if not self.region.update(_ELASTIC, length, ratio):
                if self.region.collapsed:
                    return "infeasible"
                continue
            self._move_to(self.goal.rate(trial))
            if left < _STALLED:
                return None
            self.effort.steps += 1
            self.near = Linearisation(self.stack, trial, units)
        return "infeasible"

    def _solve_linearised(self, defects: Array, quadratic: Quadratic | None) -> Solution:
        at, own = self.current.point, self.goal.own
        walls = [
            *self._walls.constraints(at, self.region.radius),
            *self._edges.constraints(at, self.region.radius, own),
        ]
        program = subproblem.program(
            self.near, self.goal, self.current, defects, self.region.radius, quadratic, walls, self._bends.shares
        )
        value = self.current.value if self.solution is not None and self.current.value < np.inf else 0.0
        abs_tol = _SUBPROBLEM_SHARE * self.goal.tolerance(self.current._replace(value=value))
        separate = quadratic is None and not walls and (self.region.radius == np.inf or not self.near.is_curved_in_w)
        return self._with_ranges(partial(self._solve_step, abs_tol=abs_tol, on_windows=separate), program, defects)

    def _with_ranges(self, solve: Callable[[Program], Solution], program: Program, defects: Array) -> Solution:
        if self.stack.sides is None or not self.stack.sides.any():
            return solve(program)
        one_sided = OneSided(self.near)
        return one_sided.solution(solve(one_sided.program(program, defects)))

    def _solve_step(self, program: Program, abs_tol: float, on_windows: bool) -> Solution:
        if self.working_set is not None and on_windows:
            settings = self.settings.inner(_WINDOWS_SHARE * self.settings.tol)
            if solution := self.working_set.solve(program, self.current.point.w, settings, abs_tol):
                self.effort.fallback = self.effort.fallback or solution.fallback
                return solution
            self.working_set = None
        return self._solve(program, self._looseness, abs_tol)

    def _solve(self, program: Program, tol: float, abs_tol: float) -> Solution:
        solution = solve_program(program, self.settings.inner(tol), abs_tol)
        self.effort.fallback = self.effort.fallback or solution.fallback
        stopped = solution.status != "solved" and not self.settings.remaining
        return solution._replace(status="stopped") if stopped else solution

    def _take_multipliers(self, solution: Solution) -> None:
        self.solution, self.multipliers = solution, self.near.on_defects(solution.costates, solution.outputs)
        self._penalties.hold_above(self.multipliers, self.current, self.units)

    def _merit(self, iterate: Iterate) -> float:
        return self._penalties.merit(iterate, self.units)

    def _iterate(self, solution: Solution) -> Iterate:
        return self.goal.rate(stepped(self.near, solution), solution.g[: self.goal.own])

    def _absorbed(self, trial: Iterate) -> Iterate:
        return self.goal.rate(absorbed(self.stack, trial.point, self.units, self.near.by_w))

    def _better_absorbed(self, trial: Iterate) -> Iterate:
        """Where w enters through a curve, a long Newton step in it goes astray, however much a climb would gain."""
        if not is_finite(trial.point) or not self.goal.can_absorb(self.units.violation(trial.point)):
            return trial
        found = self._absorbed(trial)
        if self.near.is_curved_in_w and np.abs((found.point.w - trial.point.w) / self.units.w).max() > UNIT_RADIUS:
            return trial
        return min(trial, found, key=self._merit)

    def _move_to(self, iterate: Iterate) -> None:
        self.current = iterate
        self._keep_if_best(iterate)

    def _keep_if_best(self, iterate: Iterate, allowed: float = FEASIBLE) -> None:
        better = iterate.value < (np.inf if self.best is None else self.best.value)
        if better and self.units.violation(iterate.point) <= allowed:
            self.best = iterate


def _closed(solution: Solution, allowed: float) -> bool:
    """Whether a subproblem's gap is within `allowed`. Its bounds prove nothing, so it does no harm if they cross."""
    return Bracket(min(solution.lower, solution.upper), solution.upper, allowed).closed(0.0)
