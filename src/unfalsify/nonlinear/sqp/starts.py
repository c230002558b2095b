"""First guesses of the states, and the checks of a model that need a trajectory to run on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, real_array
from ..._util.clock import running_clock
from ...errors import InputError
from ...models.derivatives import check_jacobians, jacobians
from ...models.domain import Domain
from ...models.general import NO_THETA
from ...models.linear import apply
from ...problem import Problem
from ...sets import ConvexSet
from .absorption import least_squares_inverse
from .linearisation import Linearisation, NoLinearisation
from .rounding import noting_rounding
from .stack import Point, Stack, is_finite
from .units import Units, initial_units, output_units, spread, state_units

_INSIDE = 0.999  # of a prior set: a guess keeps clear of its edge, where a model is often undefined
_INVERSION_STEPS, _BACKTRACKS = 30, 20
_INVERTED = 1e-6  # of an output's unit: more than a first guess needs
_LONGEST_INVERSION = 1e3  # in units: caps a step where an output is nearly flat
_LEAST_PROGRESS = 1e-3  # of a sample's miss: a step that gains less has stalled
_NUDGE = 1e-3  # of a unit: moves w off zero, where a product would hide a wrong Jacobian or a feedthrough
HIDDEN = 1e-3  # the share of a state that the outputs must leave open for a roll-out to be worth its time
_STEPS_ROLLED = 500  # between looks at the clock: some 10 ms of a model in Python
_SCATTER = 0.5  # in units: how far the hidden states of a random start stray
_FAR = 3.0  # of the states' magnitude: how far every other random start strays
_DRAWS = 5  # for each random start, in case the model is undefined at one


class Start(NamedTuple):
    point: Point
    units: Units


def given_theta(problem: Problem) -> Array:
    return pulled_into(problem.parameters, (NO_THETA if problem.theta is None else problem.theta)[None], 1.0)[0]


def first_start(stack: Stack, guess: Any) -> tuple[Stack, Start]:
    """From the user's guess, or else from the outputs, with the stack as it suits the model's rounding there.

    A model that cannot be used raises an error here.
    """
    theta = given_theta(stack.problem)
    x = _resting_states(stack, theta) if guess is None else within_priors(stack, _read_guess(stack, guess))
    _check_functions(stack, x + _SCATTER * np.abs(x) * np.random.default_rng(0).random(x.shape) / 100, theta)
    start = start_at(stack, x, theta) if guess is not None else _from_outputs(stack, x, theta, None)
    stack = noting_rounding(stack, *start)
    _check_start(stack, start, guess is not None)
    stack.failures.clear()
    return stack, start._replace(units=start.units._replace(blur=stack.blur))


def random_starts(stack: Stack, first: Start, seed: int) -> Iterator[Start]:
    """Starts with theta drawn from its set, and other values of the states that the outputs leave open."""
    random = np.random.default_rng(seed)
    while True:
        for _ in range(_DRAWS):
            theta = first.point.theta
            if stack.free_theta:
                theta = drawn_thetas(stack, first.units, 1, random)[0]
            # A far start can reach another branch of the output equation, such as the other sign under a square.
            far = _FAR * np.abs(first.point.x).max(axis=0) * random.integers(2)
            x = first.point.x + (_SCATTER * first.units.x + far) * random.standard_normal(stack.nx)
            start = _from_outputs(stack, within_priors(stack, x), theta, random)
            if is_finite(start.point):
                break
        else:
            start = first
        yield start


def drawn_thetas(stack: Stack, units: Units, count: int, random: np.random.Generator) -> Array:
    """A Latin hypercube over `parameters`. An open axis gets a range about the first guess."""
    domain, guess = stack.parameters, stack.problem.theta
    assert domain is not None and guess is not None
    shares = (random.random((count, len(guess))).argsort(axis=0) + random.random((count, len(guess)))) / count
    closed = np.isfinite(domain.half_widths)
    low = np.where(closed, domain.low, np.maximum(domain.low, guess - _FAR * units.theta))
    high = np.where(closed, domain.high, np.minimum(domain.high, guess + _FAR * units.theta))
    return domain.well_within(low + shares * (high - low), _INSIDE)


def opposite_starts(near: Linearisation, base: Point, seed: int) -> list[Point]:
    """Two starts with the noise at opposite, random corners of its set, and the states moved to match the outputs.

    Between them they see both ends of each state's range, where a crest of the model can part two local maxima.
    """
    stack, units, noise = near.stack, near.units, near.stack.problem.noise
    if noise is None:
        return [base]
    box, inverse = noise.bounding_box(), least_squares_inverse(near.C, units.equations[stack.nx :], units.x)
    corner = box.half_widths * np.random.default_rng(seed).choice([-1.0, 1.0], base.v.shape)
    starts = []
    for v in (pulled_into(noise, box.center + corner), pulled_into(noise, box.center - corner)):
        x = base.x + apply(inverse, np.where(stack.missing, 0.0, apply(near.F, base.v - v)))
        start = stack.point(within_priors(stack, x), base.w, v, base.theta)
        starts.append(start if is_finite(start) else base)
    return starts


def pulled_into(prior: ConvexSet | None, points: Array, share: float = _INSIDE) -> Array:
    return points if prior is None else Domain(prior).well_within(points, share)


def within_priors(stack: Stack, x: Array) -> Array:
    x = np.array(pulled_into(stack.problem.states, x))
    x[stack.initial] = pulled_into(stack.problem.initial_state, x[stack.initial])
    return x


def _read_guess(stack: Stack, guess: Any) -> Array:
    lengths, several = stack.ends - stack.starts, isinstance(stack.problem.data, tuple)
    nested = several and isinstance(guess, list | tuple) and any(np.ndim(part) for part in guess)
    if nested and len(guess) != len(lengths):
        count = len(lengths)
        raise InputError(f"guess must hold one array for each of the {count} records, but it holds {len(guess)}.")
    parts = []
    for length, part in zip(lengths, guess if nested else [guess] * len(lengths), strict=True):
        states = real_array(part, "guess")
        if stack.nx == 1 and states.shape == (length,):
            states = states[:, None]
        if states.shape not in ((), (stack.nx,), (length, stack.nx)):
            raise InputError(
                f"guess must be the states, of shape ({length}, {stack.nx}), or one state for all samples, but its "
                f"shape is {states.shape}."
            )
        parts.append(np.broadcast_to(states, (length, stack.nx)))
    return np.concatenate(parts)


def _resting_states(stack: Stack, theta: Array) -> Array:
    """One state for all samples: the centre of a prior, or zero, or where the outputs are if zero is undefined."""
    problem = stack.problem
    prior = problem.states or problem.initial_state
    level = np.full(stack.nx, np.nan_to_num(np.fmax.reduce(np.abs(stack.y_or_ends), axis=None)))
    options = [np.zeros(stack.nx) if prior is None else prior.center, level, np.ones(stack.nx)]
    tiles = [within_priors(stack, np.tile(option, (len(stack), 1))) for option in options]
    ends = stack.windows(stack.starts[:1], stack.starts[:1] + 2)
    for x in tiles:
        with suppress(InputError):  # the caller's check of the functions gives the cause
            if is_finite(_undisturbed(ends, x[:2], theta)):
                return x
    return tiles[0]


def _undisturbed(stack: Stack, x: Array, theta: Array, w: Array | None = None) -> Point:
    noise = stack.problem.noise
    v = np.empty((len(x), 0)) if noise is None else np.tile(noise.center, (len(x), 1))
    return stack.point(x, np.zeros((len(x), stack.nw)) if w is None else w * stack.has_w[:, None], v, theta)


def start_at(stack: Stack, x: Array, theta: Array, w: Array | None = None) -> Start:
    return Start(_undisturbed(stack, x, theta, w), initial_units(stack, x, theta))


def _from_outputs(stack: Stack, x: Array, theta: Array, random: np.random.Generator | None) -> Start:
    """Invert the outputs sample by sample, and roll the model out for the states that they leave open."""
    x, hidden = invert_outputs(stack, x, theta)
    start = start_at(stack, within_priors(stack, x), theta)
    all_seen = np.abs(np.diagonal(hidden, axis1=-2, axis2=-1)).max() < HIDDEN
    if all_seen or (random is not None and random.random() < 0.5):  # half the random starts keep their scatter
        return start
    x, w = x.copy(), np.zeros((len(x), stack.nw))
    trust = np.ascontiguousarray(np.broadcast_to(hidden, (len(x), stack.nx, stack.nx)))
    for first, end in zip(stack.starts, stack.ends, strict=True):
        for at in range(first, end - 1, _STEPS_ROLLED):
            if not running_clock().remaining:
                return start
            rows = slice(at, min(at + _STEPS_ROLLED + 1, end))
            if not _rolled_out(stack, x[rows], stack.u[rows], w[rows], theta, start.units.x, trust[rows]):
                break
    rolled = _undisturbed(stack, within_priors(stack, x), theta)
    if not is_finite(rolled):
        return start
    with np.errstate(over="ignore"):
        misfits = [np.linalg.norm(point.defects / start.units.equations) for point in (rolled, start.point)]
    return start if misfits[0] > misfits[1] else start_at(stack, rolled.x, theta)


def _rolled_out(stack: Stack, x: Array, *arguments: Any) -> bool:
    """Whether the model was defined all along."""
    try:
        return stack.model._dynamics.roll_out(stack.model._implicit, x, *arguments) == len(x)
    except Exception as error:
        if not stack.model._dynamics.excuses(error):
            raise
    return False


def invert_outputs(stack: Stack, x: Array, theta: Array, known: Units | None = None) -> tuple[Array, Array]:
    """States that give the outputs, by damped Gauss-Newton steps, and the projection on what those do not see."""
    output, w, rows = stack.model._output, np.zeros((len(x), stack.nw)), output_units(stack, theta)
    target = _interpolated(stack)
    if stack.problem.noise is not None:
        target -= apply(stack.noise_matrix(theta), np.tile(stack.problem.noise.center, (len(x), 1)))
    units = state_units(stack, x, theta) if known is None else known.x
    units = np.where(units > 0, units, units.max() or 1.0)

    def misses(states: Array) -> tuple[Array, Array]:
        value = output([states, stack.u, w], theta, stack.ny)
        return value, np.where(np.isnan(target), 0.0, target - value)

    def sizes(miss: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.linalg.norm(miss / rows, axis=1), nan=np.inf)

    value, miss = misses(x)
    for _ in running_clock().paced(range(_INVERSION_STEPS)):
        C = jacobians(output, [x, stack.u, w], theta, value, [units, NO_THETA, NO_THETA])[0]
        C = np.nan_to_num(C, posinf=0, neginf=0) * ~np.isnan(target[:1].T if C.ndim == 2 else target[:, :, None])
        inverse, before = least_squares_inverse(C, rows, units), sizes(miss)
        step, pending = apply(inverse, np.nan_to_num(miss, posinf=0, neginf=0)), before > _INVERTED
        step /= np.maximum(np.abs(step / units).max(axis=1, keepdims=True) / _LONGEST_INVERSION, 1)
        for _ in running_clock().paced(range(_BACKTRACKS)):
            if not pending.any():
                break
            trial = pulled_into(stack.problem.states, x + step * pending[:, None])
            better = pending & (sizes(misses(trial)[1]) < before)
            x, pending = np.where(better[:, None], trial, x), pending & ~better
            pending &= (np.abs(step := step / 4) > _INVERTED * units).any(axis=1)
        value, miss = misses(x)
        if ((sizes(miss) <= _INVERTED) | (sizes(miss) >= (1 - _LEAST_PROGRESS) * before)).all():
            break
        units = np.maximum(units, spread(x))
    return x, np.eye(stack.nx) - inverse @ C


def _interpolated(stack: Stack) -> Array:
    """y with its gaps bridged. An output that a record never logs stays NaN."""
    y = stack.y_or_ends.copy()
    for rows in stack.slices if stack.missing.any() else ():
        for column in y[rows].T:
            if len(known := np.flatnonzero(~np.isnan(column))):
                column[:] = np.interp(np.arange(len(column)), known, column[known])
    return y


def _check_functions(stack: Stack, x: Array, theta: Array, w: Array | None = None) -> None:
    model, w = stack.model._noting(None), np.zeros((len(x), stack.nw)) if w is None else w
    model._dynamics.check(stack.dynamics_signals(x, w), theta, stack.nx)
    model._output.check(stack.output_signals(x, w), theta, stack.ny)


def _check_start(stack: Stack, start: Start, guessed: bool) -> None:
    (point, units), model = start, stack.model._noting(None)
    x, theta = point.x, point.theta
    remedy = "Check guess" if guessed else "Pass guess=, a first guess of the states,"
    remedy += " or keep them in the model's domain with states=."
    if not is_finite(point):
        replace(stack, model=model).point(*point[:4])  # an exception at the start arrives with its traceback
        row, column = np.argwhere(~np.isfinite(point.defects))[0]
        name = model._dynamics.name if column < stack.nx else "output"
        where = f"x = {x[row]}, u = {stack.u[row, : stack.problem._records[0].u.shape[1]]}"
        where += f", theta = {theta}" if len(theta) else ""
        raise InputError(f"{name} must be finite at the start, but is not at {stack.describe(row)}: {where}. {remedy}")

    w = _NUDGE * units.w * np.random.default_rng(0).random(point.w.shape)
    steps = np.maximum(np.abs(theta), _NUDGE * units.theta)
    signals = stack.dynamics_signals(x, w)
    _check_functions(stack, x, theta, w)
    if not (stack.feedthrough or np.array_equal(model._output([x, stack.u, w], theta, stack.ny), point.output, True)):
        raise InputError("output must not depend on w, but it does. If that is meant, pass feedthrough=True.")
    check_jacobians(model._dynamics, signals, theta, stack.nx, [units.x] * (len(signals) - 2) + [units.w, steps])
    check_jacobians(model._output, stack.output_signals(x, w), theta, stack.ny, [units.x, units.w, steps])
    if model._implicit:
        try:
            Linearisation(stack, point, units)
        except NoLinearisation as error:
            raise InputError(
                f"At {error.where} of the start, {error.cause}. Write every equation, algebraic ones "
                "too, in terms of x_next, or pass guess=."
            ) from None
