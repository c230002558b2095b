"""Units for the filter. Those of a plain start can be far off for what the outputs do not show."""

from __future__ import annotations

import numpy as np

from ...._util.arrays import Array
from ..jumps import equations_near
from ..stack import Stack
from ..starts import Start
from ..units import Units, probed

_FIRST_MOVE, _LONGER, _MOST_MOVES = 4.0**-7, 4.0, 45  # in units, and how the moves that are tried grow
_BENT = 0.7  # of an equation's change over a move: it changes by this much more or less over the next such move
_CLEAR = 1e-7  # of an equation's value, or of its unit: a smaller change may be rounding
_FELT = 1e-4  # of another equation's unit: a unit that has less effect than this on all of them is too small
_SWEEPS = 3  # since one unit that is mended can show another to be too small


def filter_units(stack: Stack, first: Start, random: np.random.Generator) -> Units:
    """No unit is longer than the move over which the model bends, such as a radian, or too short to be felt."""
    units = first.units
    for _ in range(_SWEEPS):
        scale = np.concatenate(units[:2])
        found = scale * _factors(stack, first._replace(units=units), random)
        units = units.with_states(stack, found[: stack.nx])._replace(w=found[stack.nx :])
        if (np.abs(np.log(found / scale)) < 2 * np.log(_LONGER)).all():
            break
    return units


def _factors(stack: Stack, start: Start, random: np.random.Generator) -> Array:
    """For each entry of (x, w), by ever longer moves from a few scattered points."""
    (point, units), rows = start, stack.moving[probed(len(stack.moving))]
    equations, scale = equations_near(stack, point, units), np.concatenate(units[:2])
    x = point.x[rows] + units.x * random.uniform(-1, 1, (len(rows), stack.nx))
    origins = np.hstack([x if stack.states is None else stack.states.reflected(x), point.w[rows]])
    others = 1 - np.eye(len(scale), len(units.equations)) * (np.arange(len(scale)) < stack.nx)[:, None]
    factors, pending, move = np.ones(len(scale)), np.arange(len(scale)), _FIRST_MOVE
    with np.errstate(all="ignore"):
        value = equations(rows, origins)
        clear = max(_CLEAR, 10 * units.blur) * (1 + np.abs(value))
        for _ in range(_MOST_MOVES):
            points = origins + move * np.diag(scale)[pending, None] * np.array([1, 2])[:, None, None, None]
            near, far = equations(np.tile(rows, 2 * len(pending)), points.reshape(-1, len(scale))).reshape(
                2, len(pending), *value.shape
            )
            change = np.abs(near - value)
            bent = (np.abs(far - 2 * near + value) > _BENT * change + clear).any(axis=2).mean(axis=1) > 1 / 2
            effect = np.nan_to_num(change * others[pending, None]).max(axis=(1, 2))
            ended = bent | ((effect >= _FELT) & (move >= 1))
            factors[pending[ended]] = move
            pending, move = pending[~ended & ((effect > 0) | (move < 1))], move * _LONGER
            if not len(pending):
                break
    return factors
