"""How far the state at the end of a record can move, with every w in a given set.

The unknowns are the deviations from one permissible trajectory, the base. A tail of the record with a free start
bounds each extreme from outside. A tail that starts on the base reaches a permissible point, which serves every
direction. The tails double until the two agree, so the work follows the plant's memory and not the record's length.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array, Indices, Mask
from ..linear.conic.assembly import record_program
from ..linear.conic.program import Constraint, Program
from ..linear.conic.staged import solve_program
from ..linear.settings import Settings
from ..models.base import Trajectory
from ..models.linear import LinearModel, apply, magnitudes, path_gains
from ..problem import Problem
from ..sets import Box, ConvexSet
from ..sets.axes import balanced, both_ways
from ..sets.base import PLACEMENT

_SHARE = 0.3  # of the tolerance, for each of the two solves that make a bracket
_NO_RANGE = 1e-9  # of what one disturbance can do: a smaller range is zero, as that of a state with an exact sensor
_UNMOVED = 1e-2  # of its own size: what stands in for that, in a state that no disturbance reaches
_LIKELY = 0.1  # of its outer bounds: the range that a row is taken to have, until points show a larger one
_SPREAD = 7  # rows share their extreme points, so those of one row in this many are sought first
_SHORTEST = 3  # samples
_STAGES_AT_ONCE = 256  # about here the fixed cost of a solve stops to matter
_NO_COST = np.empty(0)


class Ranges(NamedTuple):
    """Bounds on linear functions, and whether permissible trajectories reach both to the tolerance."""

    low: Array
    high: Array
    closed: Mask


class Tails:
    """The last x and w of a problem with one record, whose w lie in W where they are `held`."""

    def __init__(self, problem: Problem, W: ConvexSet, held: Mask, base: Trajectory, settings: Settings) -> None:
        model, disturbances = problem.model, Constraint("w", W._conic(), None if held.all() else held)
        assert isinstance(model, LinearModel)
        self._program, self._settings = record_program(problem, 0, (disturbances,), _NO_COST), settings
        self._base, self._samples = base, len(base.x)
        self._start_bound: Any = problem._start_bound
        self._pin = Constraint("x", Box(np.zeros(model.nx))._conic(), "start")
        self._end = np.concatenate([base.x[-1], base.w[-1] * (model.G is not None)])
        steps = W._extent()[0] + np.abs(W.center)
        moves = path_gains(magnitudes(model.A).T, (magnitudes(model.E) @ steps)[None])[0]
        moves = np.where(moves > 0, moves, _UNMOVED * balanced(np.abs(base.x).max(axis=0)))
        self._rounding = _NO_RANGE * np.concatenate([moves, steps]) + PLACEMENT * np.abs(self._end)
        self._reached = np.zeros((1, len(self._end)))  # deviations of permissible trajectories
        self._programs: dict[tuple[int, bool, int], Program] = {}
        self._enough = _SHORTEST  # samples, for the latest rows
        self.fallback: str | None = None

    def ranges(self, rows: Array, margins: Array, known: Array, shortest: int) -> Ranges:
        """Of each row times (x, w), which the last `shortest` samples bound. `known` has a pair of bounds for each.

        The tolerance is a share of a row's range plus its margin.
        """
        tol, offsets, samples = self._settings.tol, rows @ self._end, max(shortest, self._enough)
        low, high = np.where(rows.any(axis=1), known - offsets, 0.0)
        margins, widths = margins + np.abs(rows) @ self._rounding / tol, np.zeros(len(rows))
        most, untried = len(rows), np.ones(len(rows), dtype=bool)

        def still_open() -> Mask:
            points = self._reached @ rows.T
            reached = points.max(axis=0) - points.min(axis=0)
            widths[:] = np.maximum(reached + margins, _LIKELY * (high - low))
            return high - low > reached + tol * (reached + margins)

        def narrow(batch: Indices, length: int) -> None:
            below, above = self._solve(rows[batch], widths[batch], margins[batch], length, pinned=False)
            low[batch], high[batch] = np.maximum(low[batch], below), np.minimum(high[batch], above)

        is_open = still_open()
        while len(waiting := np.flatnonzero(is_open & untried)) and self._settings.remaining:
            whole = 3 * samples >= 2 * self._samples
            batch = waiting[: min(most, max(_STAGES_AT_ONCE // (2 * samples), 1))]
            narrow(batch, self._samples if whole else samples)
            is_open = still_open()
            for stride in () if whole else (_SPREAD, 1) if len(batch) > _SPREAD else (1,):
                if not len(left := batch[is_open[batch] & (widths[batch] < np.inf)][::stride]):
                    break
                if 2 * samples < self._samples:
                    self._solve(rows[left], widths[left], margins[left], 2 * samples, pinned=True)
                else:
                    narrow(left, self._samples)
                if (is_open := still_open())[left].any():  # the tail is too short, so it will be for others too
                    break
            if is_open[batch].any() and not whole:
                samples *= 2
            elif is_open[batch].any():  # a last try, alone and by its own range
                untried[batch], most = most > 1, 1
        self._enough = samples
        return Ranges(low + offsets, high + offsets, ~is_open)

    def _solve(self, rows: Array, widths: Array, margins: Array, samples: int, pinned: bool) -> Array:
        """Bounds on the rows over a tail, from one program with a copy of it for each bound.

        The objective is the sum of the ranges over their likely `widths`, so its gap bounds that of each.
        """
        if (program := self._programs.get(key := (samples, pinned, 2 * len(rows)))) is None:
            program = self._programs[key] = self._copies(*key)
        assert program.stage_cost is not None
        tol, relative = _SHARE * self._settings.tol, len(rows) == 1 or widths.max() == np.inf
        units = np.where(margins > 0, margins, 1.0) if relative else widths
        ends, directions, units = slice(samples - 1, None, samples), both_ways(rows), np.concatenate([units, units])
        program.stage_cost[ends] = directions / units[:, None]
        found = solve_program(program, self._settings.inner(tol * relative), tol * margins.any())
        if found.upper == np.inf:
            return np.array([[-np.inf], [np.inf]])
        self.fallback = self.fallback or found.fallback
        points = np.concatenate([found.x[ends], found.w[ends] - self._end[found.x.shape[1] :]], axis=1)
        if pinned or samples == self._samples:
            self._reached = np.concatenate([self._reached, points])
        least = (points * directions).sum(axis=1) - units * max(found.upper - found.lower, 0.0)
        return least.reshape(2, -1) * [[1], [-1]]

    def _copies(self, samples: int, pinned: bool, count: int) -> Program:
        """x is the deviation from the base, while w and v keep their own values. So the logged values drop out."""
        rows = np.arange(count * samples) % samples + (self._samples - samples)
        (x, w, v), plant = (part.take(rows, axis=0, mode="clip") for part in self._base), self._program.plant.at(rows)
        y = apply(plant.F, v[:, : plant.F.shape[-1]]) + (0.0 if plant.G is None else apply(plant.G, w))
        y[np.isnan(self._program.y[rows])] = np.nan
        constraints = []
        for one in self._program.constraints:
            if isinstance(one.where, np.ndarray):
                constraints.append(one._replace(where=one.where[rows]))
            elif one.signal != "x":
                constraints.append(one)
            elif one.where is None or (one.is_initial and samples == self._samples):
                constraints.append(one._replace(rows=one.rows._replace(offset=one.rows.offset + x @ one.rows.point.T)))
        if pinned:
            constraints.append(self._pin)
        elif self._start_bound is not None:  # the bound on weak states is widened, to hold the base too
            constraints.append(Constraint("x", Box(self._start_bound._extent()[0] + np.abs(x[0]))._conic(), "start"))
        plant = plant._replace(B=None, D=None, offset_x=-apply(plant.E, w), offset_y=None)
        starts, costs = tuple(range(0, len(rows), samples)), np.zeros((len(rows), len(self._end)))
        return Program(plant, y[:, :0], y, tuple(constraints), _NO_COST, starts, costs)
