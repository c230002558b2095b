"""The half of a proof that a trajectory gives."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array, Indices, Mask
from ..censoring import CensoredRecord
from ..claim import Claim
from ..families import SignalScaled
from ..models.base import Trajectory
from ..models.linear import LinearModel, magnitudes
from ..sets import ConvexSet
from ..sets.signal_scaled import SignalScaledSet, needed_factors
from ..step_signals import StepSignals
from .ledger import (
    BOUND_TOL,
    EQUATION_TOL,
    NEGLIGIBLE,
    ROUNDING,
    SET_TOL,
    Ledger,
    at_most,
    gap_is_closed,
    late_gains,
    negligible_w,
    noticeable,
)

_CANCELLING = 10  # times y: terms of the output equation up to this size count in full
_ROUGHEST = 1e4  # and larger ones by this much less


def check_bracket(result: Claim, ledger: Ledger) -> None:
    """The numbers of a result against each other and against its set."""
    lower, value, upper, question = result.lower, result.value, result.upper, result._question
    if result.status in ("falsified", "unbounded") and question.candidate is None:
        ledger.require(value == np.inf and result.set is None, "no set or size is claimed")
        return
    ordered = at_most(lower, value) and (at_most(value, upper) or value == np.inf)
    ledger.require(ordered, "the value lies in the bracket", f"{value:.9g} and [{lower:.9g}, {upper:.9g}]")
    if result.status in ("optimal", "local"):
        ledger.require(result.set is not None and value < np.inf, "there is a set of finite size")
        ledger.require(_has_the_problems_steps(result), "the steps are those that the problem names")
    if result.status == "optimal" and question.candidate is None:
        _check_gap(result, ledger)
    if result.set is None or question.candidate is not None:
        return
    if not question.limits_w:
        noise = result.problem.noise
        assert noise is not None
        axes = np.vstack([np.eye(len(noise.center)), -np.eye(len(noise.center))])
        middle = axes @ noise.center
        expected = middle + value * (noise.support(axes) - middle)
        same = np.abs(result.set.support(axes) - expected) <= BOUND_TOL * (np.abs(expected) + np.abs(middle))
        ledger.require(same.all(), "the set is the noise set times the value")
    elif (size := _size_of(result, result.set)) is not None:
        ledger.require(
            at_most(size, value) and at_most(value, size), "the value is the size of the set", f"that is {size:.9g}"
        )
    else:
        ledger.skip("that the value is the size of the set")


def _size_of(result: Claim, region: ConvexSet) -> float | None:
    """None if the family cannot tell, and infinite for a set that is of another kind."""
    family, signals = result.problem.uncertainty, result._step_signals()
    if signals is None or not isinstance(region, SignalScaledSet):
        return np.inf if signals or isinstance(region, SignalScaledSet) else result.problem._sizing.size_of(region)
    if not isinstance(family, SignalScaled) or family.signals != region.signals:
        return np.inf
    return signals.size(region) * float(np.max(region.shape._extent()[0]) / np.max(family.shape._extent()[0]))


def _check_gap(result: Claim, ledger: Ledger) -> None:
    closed = gap_is_closed(result)
    if result.tol is None and not closed and result.upper - result.lower < abs(result.upper) / 2:
        ledger.skip("that the gap is closed, since the result does not say to which `tol`")
    else:
        ledger.require(closed, "the gap is closed", f"the bracket is [{result.lower:.9g}, {result.upper:.9g}]")


def check_trajectory(result: Claim, ledger: Ledger) -> bool:
    """Whether the result has a trajectory of the right shape, on which the checks could be run."""
    problem = result.problem
    if result.x is None:
        ledger.require(result.status not in ("optimal", "local"), "a settled answer comes with a trajectory")
        return False
    nx, nw, nv, _ = problem._dimensions
    counts = [(len(record), problem._step_count(index)) for index, record in enumerate(problem._records)]
    trajectories = result._trajectories()
    shapes = [[np.shape(signal) for signal in trajectory] for trajectory in trajectories]
    whole = shapes == [[(count, nx), (steps, nw), (count, nv)] for count, steps in counts]
    whole = whole and all(np.isfinite(signal).all() for trajectory in trajectories for signal in trajectory)
    if not ledger.require(whole, "the trajectory is finite and covers every sample"):
        return False
    if problem.parameters is not None:
        theta = np.array(result.theta, dtype=float, ndmin=2)
        _require_inside(problem.parameters, theta, NEGLIGIBLE * np.abs(theta[0]), "theta is in `parameters`", ledger)
    elif problem.theta is not None:
        ledger.require(np.array_equal(result.theta, problem.theta), "theta is the problem's")  # type: ignore[arg-type]
    signals = result._step_signals() if result.set is not None else None
    for index, trajectory in enumerate(trajectories):
        _check_record(result, index, trajectory, ledger)
        _check_disturbances(result, signals, index, np.flatnonzero(result._selected(index)), trajectory.w, ledger)
    if result._question.is_worst_case and result.lower > result._question.least(problem):
        _check_attainment(result, signals, trajectories, ledger)
    return True


def _has_the_problems_steps(result: Claim) -> bool:
    problem = result.problem
    if not result._question.limits_w or (isinstance(problem.steps, str) and problem.steps != "all"):
        return True
    listed = map(problem._listed_steps, range(len(problem._records)))
    return all(result._selected(i)[slice(None) if steps is None else steps].all() for i, steps in enumerate(listed))


def _check_record(result: Claim, index: int, trajectory: Trajectory, ledger: Ledger) -> None:
    problem, question, (x, _, v) = result.problem, result._question, trajectory
    model = problem.model._within(problem.states, problem.parameters)
    record, sides = problem._records[index], None
    if isinstance(record, CensoredRecord):
        sides = record.sides
        record = record.at_ends()
    residuals = model._residuals(record, trajectory, result.theta)
    if sides is not None:  # an output may pass the end of its range
        residuals = residuals._replace(outputs=np.where(sides * residuals.outputs < 0, 0.0, residuals.outputs))
    state_scale, output_scale = residuals.dynamics_scale, residuals.outputs_scale
    if isinstance(problem.model, LinearModel):
        # Terms that cancel excuse only their rounding. A state that stays near zero is judged by its effect on y.
        logged = np.fmax.reduce(np.abs(record.y), initial=0.0)
        output_scale = np.clip(
            np.where(logged > 0, _CANCELLING * logged, np.inf), output_scale / _ROUGHEST, output_scale
        )
        state_scale = np.maximum(state_scale, noticeable(late_gains(result)[0], residuals.outputs_scale))
    for claim, misses, scale in (
        ("the trajectory obeys the state equation", residuals.dynamics, state_scale),
        ("the trajectory reproduces y", residuals.outputs, output_scale),
    ):
        excess = np.nan_to_num(np.abs(misses) / np.maximum(scale, np.finfo(float).tiny), nan=np.inf).max(axis=1)
        evidence = f"it misses by {excess.max():.2g} of the terms at sample {excess.argmax()}"
        ledger.require(excess.max() <= EQUATION_TOL, claim, evidence)

    noise = problem.noise if question.limits_w else result.set
    if problem.noise is None:
        ledger.require(not v.any(), "v is zero")
    elif noise is not None:
        widths = problem.noise.bounding_box().half_widths
        slack = NEGLIGIBLE * widths.max()
        if isinstance(problem.model, LinearModel):  # v is known to the rounding of y, and a pinned v is an equation
            share = np.where(widths > 0, 10 * ROUNDING, EQUATION_TOL)
            slack += share * noticeable(magnitudes(problem.model.F), residuals.outputs_scale)
        _require_inside(noise, v, slack, "v is in the noise set", ledger)
    slack = NEGLIGIBLE * np.maximum(np.abs(x).max(axis=0), state_scale)
    if problem.initial_state is not None:
        _require_inside(problem.initial_state, x[:1], slack, "x[0] is in `initial_state`", ledger)
    if problem.states is not None:
        _require_inside(problem.states, x, slack, "x is in `states`", ledger)


def _check_disturbances(
    result: Claim, signals: StepSignals | None, record: int, steps: Indices, w: Array, ledger: Ledger
) -> None:
    question, region, claim = result._question, result.set, "w is in the set"
    undecided = question.candidate is not None and result.status not in ("optimal", "local")
    if region is None or not question.limits_w or undecided:
        return
    if signals is None or not isinstance(region, SignalScaledSet):
        _require_inside(region, w[steps], negligible_w(result), claim, ledger, steps)
    else:
        inside = _within_their_sets(result, signals, record, steps, w[steps])
        ledger.require(inside.all(), claim, f"row {steps[~inside][:1].sum()} is outside")


def _within_their_sets(result: Claim, signals: StepSignals, record: int, steps: Indices, points: Array) -> Mask:
    region, slack = result.set, negligible_w(result)
    assert isinstance(region, SignalScaledSet)
    needs = needed_factors(region.shape, points - points.clip(-slack, slack))
    return needs <= (1 + SET_TOL) * region._factors(signals.values[record][:, steps])


def _require_inside(
    region: ConvexSet, points: Array, slack: Array | float, claim: str, ledger: Ledger, rows: Indices | None = None
) -> None:
    """Each point may first move by `slack` towards the centre, which a flat set needs."""
    inside = np.zeros(len(points), dtype=bool)
    if len(points) and np.isfinite(points).all():
        inside = region.contains(points, SET_TOL)
        if not inside.all():
            outside = points[~inside]
            inside[~inside] = region.contains(outside - np.clip(outside - region.center, -slack, slack), SET_TOL)
    first = 0 if inside.all() else int(inside.argmin() if rows is None else rows[inside.argmin()])
    ledger.require(inside.all(), claim, f"row {first} is outside")


def _check_attainment(
    result: Claim, signals: StepSignals | None, trajectories: list[Trajectory], ledger: Ledger
) -> None:
    """The pessimistic lower bound: no smaller set holds the disturbances that were found."""
    sizing = result.problem._sizing
    points = np.vstack([trajectory.w[result._selected(i)] for i, trajectory in enumerate(trajectories)])
    if sizing.gauge is None:
        ledger.skip("the lower bound, which rests on the trajectories of several scenarios")
        if signals is not None and isinstance(result.set, SignalScaledSet):
            inside = [_within_their_sets(result, signals, i, np.array([k]), w[None]) for i, k, w in result.scenarios]
            ledger.require(np.all(inside), "the scenarios are in the set")
        elif result.set is not None and result.scenarios:
            scenarios = np.array([scenario.w for scenario in result.scenarios])
            _require_inside(result.set, scenarios, negligible_w(result), "the scenarios are in the set", ledger)
        return
    size = min(result.lower, sizing.most) * (1 - BOUND_TOL - SET_TOL)  # an infinite bound has passed the limit
    pushed = points + np.sign(points) * negligible_w(result)
    smaller = sizing.scaled(size)
    attained = not (smaller.contains(points, 0).all() and smaller.contains(pushed, 0).all())
    ledger.require(attained, "the worst case attains the lower bound")
