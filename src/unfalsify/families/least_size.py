"""The least size at which a family's support values add up to a demand: the last step of a dual bound."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array
from ..sets.conic import Conic
from .small_program import NotSolved, balance, least_cost

_CANCELLED = 1e-6  # of the directions' total: a smaller sum is what a solver leaves of zero
_NEGLIGIBLE = 1e-9  # of the longest direction: a shorter one is summed with the rest
_MOST_DIRECTIONS = 1_000  # each adds a copy of the rows; summing the rest only weakens the bound
_FARTHEST = 100.0  # times the demand: the most that one coordinate of the points may contribute


def cancel(directions: Array, extent: Array) -> bool:
    """Whether moving a set with these half-widths leaves the sum of its support values alone."""
    extent = np.where(extent > 0, extent, extent.max())
    return bool(np.abs(directions.sum(axis=0)) @ extent <= _CANCELLED * (np.abs(directions) @ extent).sum())


def cheapest_supply(gains: Array, demand: float, cost: Array, low: Array, high: Array) -> float:
    """The least cost'g with gains'g >= demand and low <= g <= high: buy the best value first."""
    total, demand = float(cost @ low), demand - float(gains @ low)
    for j in np.argsort(-gains / cost):
        if demand <= 0 or gains[j] <= 0:
            break
        room = high[j] - low[j]
        if gains[j] * room >= demand:
            return float(total + cost[j] * demand / gains[j])
        total, demand = total + cost[j] * room, demand - gains[j] * room
    return np.inf if demand > 0 else total


def least_size_by_program(
    rows: Conic, cost: Array, domain: Conic | None, directions: Array, demand: float, drift: Array
) -> float:
    """For any family: choose g and one point of W(g) a direction. Minus infinity if that cannot be solved.

    Moving a member by t adds drift't to its size. Directions whose sum misses `drift` only by a solver's tolerance
    are corrected, since the difference would pay for a move.
    """
    directions = _merged(directions)
    least = _least_size(rows, cost, domain, directions, demand)
    if cancel(np.vstack([directions, -drift]), np.ones(len(drift))):
        directions[0] -= directions.sum(axis=0) - drift
        least = max(least, _least_size(rows, cost, domain, directions, demand))
    return least


def _least_size(rows: Conic, cost: Array, domain: Conic | None, directions: Array, demand: float) -> float:
    lifted = np.hstack([rows.point, np.empty((len(rows.point), 0)) if rows.lifted is None else rows.lifted])
    assert rows.shared is not None
    # Directions that cancel only to a solver's tolerance would reward moving the set without end.
    units = balance(rows, np.hstack([rows.shared, lifted]), cost)[1][len(cost) :][: directions.shape[1]]
    box = np.eye(len(units), lifted.shape[1]) * (np.abs(directions).sum(axis=0) * units).max() / units[:, None]
    box = np.vstack([box, -box])
    cut = rows.zero
    offset = np.insert(rows.offset, cut, np.full(len(box), _FARTHEST * abs(demand)))
    shared = np.insert(rows.shared, [cut] * len(box), 0.0, axis=0)
    bounded = rows._replace(offset=offset, lifted=np.insert(lifted, [cut] * len(box), box, axis=0), shared=shared)
    gains = np.pad(directions, ((0, 0), (0, lifted.shape[1] - directions.shape[1])))
    try:
        fit = least_cost(bounded, np.tile(offset, (len(directions), 1)), cost, domain, (gains, demand))
    except NotSolved:
        return -np.inf
    if fit is None:
        return np.inf
    return float(max(fit.lower, float(cost @ fit.g)) if np.isfinite(fit.lower) else fit.lower)


def _merged(directions: Array) -> Array:
    """The long directions, and the sum of the others."""
    scales = np.abs(directions).max(axis=0)
    lengths = (np.abs(directions) / np.where(scales > 0, scales, 1.0)).max(axis=1)
    order = np.argsort(-lengths)
    count = min(np.count_nonzero(lengths > _NEGLIGIBLE), _MOST_DIRECTIONS)
    return np.vstack([directions[order[:count]], directions[order[count:]].sum(axis=0)])
