"""Other starts for the samples that decide a descent's size: the other side of a jump, or another path of a record."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask
from ...families.sizing import Sizing
from .descent import Descent
from .jumps import jumps_near, mended, replaced
from .starts import Start

_ROWS = 12  # with the largest multipliers
_DECIDING = 1e-3  # of the largest multiplier
_PLAUSIBLE = 3.0  # times what the noise allows: the other side is not tried if it misses the outputs by more
_USUAL, _ISOLATED = 0.9, 8.0  # a step with this many times that quantile of the disturbances is an isolated jump
_SHRINKS = 3.0  # the least factor by which a set must shrink without them
_FEWEST_STEPS = 12  # with fewer, no size is usual


class Spare(NamedTuple):
    """Another (x, w) along one of several records."""

    rows: range
    signals: Array


def repairs(descent: Descent, spares: list[Spare]) -> Iterator[Start]:
    """Starts that differ from the descent's best in one place. A spare is used up by its start."""
    stack, units = descent.stack, descent.units
    if descent.best is None or descent.multipliers is None:
        return
    point, weights = descent.best.point, np.abs(descent.multipliers) @ units.equations
    rows = np.argsort(-weights)[: min(_ROWS, np.count_nonzero(weights > _DECIDING * weights.max()))]
    while len(rows) and (places := [i for i, spare in enumerate(spares) if rows[0] in spare.rows]):
        record, signals = spares.pop(places[0])
        yield Start(mended(stack, replaced(stack, point, np.array(record), signals), units), units)
    jumps = jumps_near(stack, point, units, rows)
    allowed, sides = stack.noise_reach(point.theta), {}
    for row, after in zip(jumps.rows.tolist(), jumps.after, strict=True):
        if row not in sides:
            missed = np.abs(replaced(stack, point, np.array([row]), after[None]).defects[row, stack.nx :])
            if (missed <= _PLAUSIBLE * allowed + _DECIDING * units.equations[stack.nx :]).all():
                sides[row] = after
    # Where friction chatters, two neighbours can each be on the other's side.
    for moved in [(row,) for row in sides] + [(row, row + 1) for row in sides if row + 1 in sides]:
        yield Start(replaced(stack, point, np.array(moved), np.array([sides[row] for row in moved])), units)


def isolated_steps(sizing: Sizing, w: Array, chosen: Mask) -> Mask:
    """The rows at which an entry of w is far above its usual size, if the set would be much smaller without them."""
    none = np.zeros(len(w), dtype=bool)
    if np.count_nonzero(chosen) < _FEWEST_STEPS:
        return none
    sizes = np.abs(w - np.median(w[chosen], axis=0))
    standing_out = sizes > _ISOLATED * np.quantile(sizes[chosen], _USUAL, axis=0, method="lower")
    rows = chosen & standing_out.any(axis=1)
    if not rows.any() or not (chosen & ~rows).any():
        return none
    whole, rest = (sizing.enclosing(w[steps]) for steps in (chosen, chosen & ~rows))
    if whole is None or rest is None or sizing.size(rest) * _SHRINKS**sizing.degree >= sizing.size(whole):
        return none
    extent = sizing.member(whole).bounding_box().half_widths
    return chosen & (standing_out & (sizes > np.minimum(extent, sizes[chosen].max()) / _SHRINKS)).any(axis=1)
