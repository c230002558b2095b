"""Derivatives of a model's equations by differences, taken for all samples in a few calls."""

from __future__ import annotations

from collections.abc import Container, Sequence
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from .._util.arrays import Array
from ..errors import InputError
from .functions import Confined, Differentiated, Function, Signals, variable_names, variables

# Of each variable's unit. The first is longer than the square root of the rounding error, so that a function with
# an integrator inside it can be differenced too.
FIRST_STEP = 1e-6
_SECOND_STEP = 3e-4  # near the fourth root of the rounding error, as second differences need
_LONG_STEP = 1e-3  # long enough for any curvature to show
_STRAIGHT = 1e-9  # of the effect of a long step: a smaller departure from a line is none
_ROUNDING = 16 * np.finfo(float).eps  # of the terms of an equation
_WRONG_JACOBIAN = 1e-2  # of the change that a unit of all variables makes
_STEEP = 30.0  # times the usual slope, and that on the other side: such a difference has met a jump
_SCATTER_STEP, _SCATTER_POINTS = 4e-5, 14  # the step is longer than the spacing of single precision
_COARSE = 3e-10  # of a value and of its unit: more scatter than this is not that of double precision
_ROWS_AT_ONCE = 1 << 18


def jacobians(
    function: Function,
    signals: Signals,
    theta: Array,
    value: Array,
    units: Sequence[Array],
    curved: Container[int] = (),
) -> list[Array]:
    """The Jacobians for each signal but u, and for theta. One that is the same at every sample may be a plain matrix.

    `value` is the function's value, and `units` holds the size of each of those variables; no sizes, no columns. The
    signals that are not listed as `curved` are first tested for a constant Jacobian, which saves most of the calls.
    """
    found = []
    for which, given in enumerate(_exact_jacobians(function, signals, theta, value.shape[1])):
        unit = units[which]
        if len(unit) == 0:
            given = np.empty((value.shape[1], 0))
        elif given is not None and np.isfinite(given).all():
            given = given[0] if given.ndim == 3 and (given == given[0]).all() else given
        elif which in curved or which == len(signals) - 1 or function.rounding:
            given = None
        else:
            given = _if_constant(function, signals, theta, value, which, _LONG_STEP * unit)
        if given is None:
            given = _slopes(function, signals, theta, value, which, unit)
        found.append(given)
    return found


def _exact_jacobians(function: Function, signals: Signals, theta: Array, size: int) -> list[Array | None]:
    try:
        return function.exact_jacobians(signals, theta, size)
    except Exception as error:
        if not function.excuses(error):
            raise
    return [None] * len(signals)


def moved(function: Function, signals: Signals, theta: Array, size: int, which: int, moves: Array) -> Array:
    """The function with each row of `moves` added, in turn, to variable `which`: moves by samples by `size`."""
    count = len(signals[0])
    if which == len(signals) - 1:
        return np.array([function(signals, theta + move, size) for move in moves]).reshape(len(moves), count, size)
    place, parts = _place(signals, which), []
    for group in np.array_split(moves, min(1 + len(moves) * count // _ROWS_AT_ONCE, len(moves))):
        tiled = [np.tile(signal, (len(group), 1)) for signal in signals]
        tiled[place] += np.repeat(group, count, axis=0)
        parts.append(function(tiled, theta, size).reshape(len(group), count, size))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def first_step(function: Function) -> float:
    """In units. A longer one outgrows the rounding of a function in single precision."""
    return max(FIRST_STEP, function.rounding ** (1 / 2))


def _slopes(function: Function, signals: Signals, theta: Array, value: Array, which: int, unit: Array) -> Array:
    """Differences that suit the function's rounding, and that look away from a jump."""
    differences = partial(_differences, function, signals, theta, value, which)
    if function.rounding:
        steps = function.rounding ** (1 / 3) * unit
        return (differences(steps) + differences(-steps)) / 2
    ahead = differences(FIRST_STEP * unit)
    if not ahead.size:
        return ahead
    sizes = np.abs(ahead)
    usual = np.ptp(value, axis=0)[:, None] / unit if len(signals) == 3 else sizes.mean(axis=0)
    if not (steep := sizes > _STEEP * usual).any():
        return ahead
    behind = differences(-FIRST_STEP * unit)
    return np.where(steep & (_STEEP * np.abs(behind) < sizes), behind, ahead)


def _differences(function: Function, signals: Signals, theta: Array, value: Array, which: int, steps: Array) -> Array:
    """Forward differences, and backward ones where a step forward leaves the function's domain."""
    steps = np.copysign(np.exp2(np.round(np.log2(np.abs(steps)))), steps)  # so that adding a step seldom rounds

    def slopes(by: Array) -> Array:
        with np.errstate(all="ignore"):
            return (moved(function, signals, theta, value.shape[1], which, np.diag(by)) - value) / by[:, None, None]

    found = slopes(steps)
    if not np.isfinite(found).all():
        found = np.where(np.isfinite(found), found, slopes(-steps))
    return np.ascontiguousarray(found.transpose(1, 2, 0))


def _if_constant(
    function: Function, signals: Signals, theta: Array, value: Array, which: int, steps: Array
) -> Array | None:
    """The Jacobian at the first sample, if it predicts the effect of a different, long move at every sample."""
    matrix = _differences(function, [signal[:1] for signal in signals], theta, value[:1], which, steps)[0]
    shifted, place = list(signals), _place(signals, which)
    moves = np.abs(np.sin(np.arange(1.0, 1 + signals[place].size) ** 2)).reshape(signals[place].shape) * steps
    shifted[place] = signals[place] + moves
    with np.errstate(all="ignore"):
        miss = function(shifted, theta, value.shape[1]) - value - moves @ matrix.T
        allowed = _ROUNDING * np.abs(value) + _STRAIGHT * (np.abs(matrix) @ steps)
        return matrix if (np.abs(miss) <= allowed).all() else None


def _place(signals: Signals, which: int) -> int:
    """Where a variable stands among the signals, of which u is no variable."""
    return which + (which == len(signals) - 2)


def curvature(
    function: Function,
    signals: Signals,
    theta: Array,
    weights: Array,
    tangents: Sequence[Array],
    units: Array,
    free: int,
) -> Array:
    """At each sample, the Hessian of weights'function along coordinates whose last `free` are theta, if any.

    tangents[i][k, :, j] is how signal i, not counting u, moves with coordinate j at sample k. `units` holds the size
    of each coordinate. The Hessian is zero at a sample that is too near the edge of the function's domain.
    """
    order, count = len(units), len(weights)
    pairs = np.array(list(combinations_with_replacement(range(order), 2)))
    steps = max(_SECOND_STEP, function.rounding ** (1 / 4)) * units
    single = np.diag(steps)
    moves = np.concatenate([np.zeros((1, order)), single, single[pairs].sum(axis=1)])
    values = np.empty((len(moves), count))
    shifts, groups = np.unique(moves[:, order - free :], axis=0, return_inverse=True)
    for group, shift in enumerate(shifts):
        chosen = groups.reshape(-1) == group
        shifted = [
            (signal + np.moveaxis(tangent @ moves[chosen].T, -1, 0)).reshape(-1, signal.shape[1])
            for signal, tangent in zip(variables(signals, theta)[:-1], tangents, strict=True)
        ]
        shifted.insert(-1, np.tile(signals[-2], (int(chosen.sum()), 1)))
        found = function(shifted, theta + shift if free else theta, weights.shape[1]).reshape(-1, *weights.shape)
        values[chosen] = np.einsum("mki,ki->mk", found, weights)
    i, j = pairs.T
    hessian = np.empty((count, order, order))
    with np.errstate(all="ignore"):
        second = (values[1 + order :] - values[1 + i]) - (values[1 + j] - values[0])
    hessian[:, i, j] = hessian[:, j, i] = second.T / (steps[i] * steps[j])
    hessian[~np.isfinite(hessian).all(axis=(1, 2))] = 0
    return hessian


def rounding_of(function: Function, signals: Signals, theta: Array, units: Array, of_values: Array) -> float:
    """How far the values scatter about a smooth curve, in `of_values`. Zero for a function in double precision.

    A cubic fits a smooth function along a short line in x, so what it leaves is rounding, unless that grows with the
    line's length. A kink shows at few samples, and the median passes over it. `units` are those of x.
    """
    line = np.sin(np.arange(1.0, 1 + len(units)) ** 2) * units
    places = np.arange(_SCATTER_POINTS) + np.sin(np.arange(_SCATTER_POINTS) ** 2) / 3  # uneven, to meet no grid in step
    beyond_cubic = np.linalg.svd(np.vander(places / _SCATTER_POINTS, 4))[0][:, 4:].T

    def scatter(step: float) -> float:
        moves = (_LONG_STEP + step * places)[:, None] * line
        values = moved(function, signals, theta, len(of_values), len(signals) - 3, moves)
        with np.errstate(all="ignore"):
            found = np.sqrt(np.mean(np.tensordot(beyond_cubic, values - values[0], 1) ** 2, axis=0))
            found = np.where(found > _COARSE * np.abs(values).max(axis=0), found / of_values, 0.0)
        return float(np.median(found, axis=0).max())

    found = scatter(_SCATTER_STEP)
    return found if _COARSE < found < _SCATTER_STEP and scatter(3 * _SCATTER_STEP) < 5 * found else 0.0


def check_jacobians(function: Function, signals: Signals, theta: Array, size: int, units: Sequence[Array]) -> None:
    """Refuse a user's Jacobian that the differences on both sides contradict, since it would give a wrong optimum."""
    source = function.function if isinstance(function, Confined) else function
    if not isinstance(source, Differentiated):
        return
    value, step = function(signals, theta, size), first_step(function)
    sides = [
        [_differences(function, signals, theta, value, which, sign * step * unit) for sign in (1, -1)]
        for which, unit in enumerate(units)
    ]
    change = sum(np.nan_to_num(np.abs(pair[0])) @ unit for pair, unit in zip(sides, units, strict=True))
    given = function.exact_jacobians(signals, theta, size)
    for name, part, (ahead, behind), unit in zip(variable_names(len(signals)), given, sides, units, strict=True):
        if part is None:
            continue
        outside = np.maximum(part - np.maximum(ahead, behind), np.minimum(ahead, behind) - part)
        noise = (step * change + _ROUNDING / step * np.abs(value))[..., None] / unit
        wrong = np.argwhere(outside > _WRONG_JACOBIAN * np.abs(ahead).max(axis=0) + 10 * noise)
        if len(wrong):
            k, i, j = wrong[0]
            raise InputError(
                f"{source.argument} does not match {function.name}: it gives {part[k, i, j]:.6g} for the derivative "
                f"of entry {i} by {name}[{j}], where differences give {ahead[k, i, j]:.6g}. "
                "Correct it, or leave it out."
            )
