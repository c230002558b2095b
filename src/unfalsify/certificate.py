"""Multipliers that prove a bound for a linear model."""

from __future__ import annotations

from typing import NamedTuple

from ._util.arrays import Array


class Multipliers(NamedTuple):
    """Weights on the equations of the L samples from `start` in one record.

    Every feasible trajectory makes this sum zero:

        sum_k costates[k]' (x[k+1] - A x - B u - E w - offset_x) + outputs[k]' (y - C x - D u - G w - F v - offset_y)

    Bounding its terms in v and x by their sets leaves an inequality on w alone. A censored y is at least the
    upper end of its range, which bounds its term if its weight is positive. At the lower end it must be negative.
    """

    record: int
    start: int
    costates: Array  # L-1 by nx
    outputs: Array  # L by ny, zero where y is missing
    initial: Array | None = None  # the part of x[0]'s coefficient that `initial_state` bounds, rather than `states`


class Certificate(NamedTuple):
    """The windows whose inequalities add up to the proof of a dual bound, or of falsification."""

    windows: tuple[Multipliers, ...]
