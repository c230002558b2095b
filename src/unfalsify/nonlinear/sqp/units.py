"""The size of every variable and equation, found from the data and the model so that no answer depends on units."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices
from ...models.derivatives import moved
from ...models.functions import Function, Signals
from .stack import Point, Stack
from .tolerances import ZERO

_OF_MAGNITUDE = 1e-2  # the least unit of a signal that hardly varies
_OF_FIRST_UNIT = 1e-4  # the least that the unit of a state shrinks to, in one update
_OF_DRIVE = 1e-3  # of what the other states add to one: a smaller unit comes from a poor guess
_NOTICED = 1e-4  # of an equation's unit: a change that is clear of rounding
_FIRST_PROBE, _LAST_PROBE, _PROBE_FACTOR = 1e-12, 1e12, 1e4  # span any sensible physical unit in a few calls
_OVERSHOOT = 10  # a probe aims this far above a noticed effect, in case the effect grows more slowly than the move
_NO_EFFECT = 1e-300  # keeps a quotient finite
_ROWS_PROBED = 7


class Units(NamedTuple):
    x: Array
    w: Array  # moves a state, or an output, by its unit
    theta: Array  # for trust regions
    equations: Array  # of the columns of `Point.defects`
    ahead: Array | None = None  # for an implicit model, the size of each residual's slope for each next state
    blur: float = 0.0  # the stack's

    @property
    def zero(self) -> float:
        """The share of its unit below which a disturbance is lost among the defects."""
        return max(ZERO, self.blur)

    def violation(self, point: Point) -> float:
        """The largest defect, in units, beyond the model's rounding."""
        return max(float((np.abs(point.defects) / self.equations).max()) - self.blur, 0.0)

    def following(self, stack: Stack, point: Point) -> Units:
        """The units once the states have moved to `point`."""
        own = spread(point.x)
        return self.with_states(stack, np.where(own > _OF_FIRST_UNIT * self.x, own, self.x))

    def grown(self, stack: Stack, point: Point) -> Units:
        """The same, for states that have outgrown their units only."""
        return self.with_states(stack, np.maximum(self.x, _OF_MAGNITUDE * np.abs(point.x).max(axis=0)))

    def coupled(self, stack: Stack, A: Array, E: Array) -> Units:
        """These units, unless a state's is far below what the other states add to it in one step."""
        A, E = (np.abs(part[probed(len(part))]).max(axis=0) if part.ndim == 3 else np.abs(part) for part in (A, E))
        driven = (A - np.diag(A.diagonal())) @ self.x
        if (self.x >= _OF_DRIVE * driven).all():
            return self
        x = np.maximum(self.x, _OF_MAGNITUDE * driven)
        before, after = ((E / units[:, None]).max(axis=0) for units in (self.x, x))
        w = self.w * np.where(after > 0, before / (after + (after == 0)), 1.0)
        return self.with_states(stack, x)._replace(w=w)

    def with_states(self, stack: Stack, x: Array) -> Units:
        dynamics = x if self.ahead is None else _filled(np.max(self.ahead * x, axis=1))
        return self._replace(x=x, equations=np.concatenate([dynamics, self.equations[stack.nx :]]))

    def theta_steps(self, stack: Stack, theta: Array) -> Array:
        """The sizes by which to difference theta: none if it is fixed."""
        return np.maximum(np.abs(theta), _OF_MAGNITUDE * self.theta) if stack.free_theta else np.empty(0)


def spread(signal: Array) -> Array:
    """Half the range of each column, or a share of its magnitude if that is more. NaN is skipped."""
    high, low = np.nan_to_num(np.fmax.reduce(signal)), np.nan_to_num(np.fmin.reduce(signal))
    return np.maximum((high - low) / 2, _OF_MAGNITUDE * np.maximum(high, -low))


def output_units(stack: Stack, theta: Array) -> Array:
    return _filled(np.fmax(spread(stack.y_or_ends), stack.noise_reach(theta)))


def state_units(stack: Stack, x: Array, theta: Array) -> Array:
    """The unit of each state: its own size, or if that is zero the move that the outputs notice, or else zero."""
    units = spread(x)
    if units.all():
        return units
    rows = probed(len(stack))
    signals = [signal[rows] for signal in stack.output_signals(x, np.zeros((len(x), stack.nw)))]
    effect = partial(_effect, stack.model._output, signals, theta, output_units(stack, theta), 0)
    return _probe(effect, units)


def initial_units(stack: Stack, x: Array, theta: Array) -> Units:
    """Units near the states `x`. A variable that is zero throughout takes its unit from its effect on the others."""
    model, nx, w = stack.model, stack.nx, np.zeros((len(x), stack.nw))
    rows = stack.moving[probed(len(stack.moving))]
    signals = stack.dynamics_signals(x, w, rows)

    def residual_changes(states: Array) -> Array:
        return _changes(model._dynamics, signals, theta, nx, 0, np.diag(_NOTICED * states)).T / _NOTICED

    def equation_units(states: Array) -> Array:
        return residual_changes(states).max(axis=1) if model._implicit else states

    def on_dynamics(states: Array, *which: int) -> Callable[[Array], Array]:
        units = equation_units(states)
        return lambda moves: np.max([_effect(model._dynamics, signals, theta, units, i, moves) for i in which], axis=0)

    states, known = state_units(stack, x, theta), 0
    while known < (known := int(np.count_nonzero(states))) < nx:
        states = _probe(on_dynamics(states, *range(len(signals) - 2)), states)
    states, outputs = _filled(states), output_units(stack, theta)

    pushes = _probe(on_dynamics(states, len(signals) - 2), np.zeros(stack.nw))
    if stack.feedthrough:
        fed = [signal[rows] for signal in stack.output_signals(x, w)]
        seen = _probe(partial(_effect, model._output, fed, theta, outputs, 1), np.zeros(stack.nw))
        pushes = np.where(pushes * seen > 0, np.minimum(pushes, seen), pushes + seen)
    widths = np.abs(theta) if stack.parameters is None else stack.parameters.half_widths
    widths = _filled(np.where((widths > 0) & (widths < np.inf), widths, np.abs(theta)))
    equations = np.concatenate([_filled(equation_units(states)), outputs])
    ahead = residual_changes(states) / states if model._implicit else None
    return Units(states, _filled(pushes), widths, equations, ahead, stack.blur)


def probed(count: int) -> Indices:
    return np.linspace(0, count - 1, min(count, _ROWS_PROBED)).astype(np.intp)


def _filled(units: Array) -> Array:
    return np.where(units > 0, units, units.max(initial=0) or 1.0)


def _changes(function: Function, signals: Signals, theta: Array, size: int, which: int, moves: Array) -> Array:
    """For each move, the largest finite change of each equation."""
    values = moved(function, signals, theta, size, which, np.vstack([np.zeros(moves.shape[1]), moves]))
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0).max(axis=1)


def _effect(function: Function, signals: Signals, theta: Array, units: Array, which: int, moves: Array) -> Array:
    """For each move, the largest change of an equation whose unit is known, in that unit."""
    changes = _changes(function, signals, theta, len(units), which, moves)
    return (changes / np.where(units > 0, units, np.inf)).max(axis=1)


def _probe(effect: Callable[[Array], Array], units: Array) -> Array:
    """Replace each zero by the move that has an effect of 1, approached from below to stay in the model's domain."""
    units, moves = units.copy(), np.full(len(units), _FIRST_PROBE)
    while len(open_ := np.flatnonzero((units == 0) & (moves <= _LAST_PROBE))):
        effects = effect(np.diag(moves)[open_])
        noticed = effects >= _NOTICED
        units[open_[noticed]] = moves[open_[noticed]] / effects[noticed]
        aimed = np.minimum(_OVERSHOOT * _NOTICED / np.maximum(effects, _NO_EFFECT), _PROBE_FACTOR**2)
        moves[open_] *= np.where(effects > 0, aimed, _PROBE_FACTOR)
    return units
