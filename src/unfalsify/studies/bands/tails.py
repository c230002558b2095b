"""How far the state at the end of a record can move, with every w in a given set.

The unknowns are the deviations from one permissible trajectory, the base. A tail of the record with a free start
bounds each extreme from outside. A tail that starts on the base reaches a permissible point. The tails double until
the two agree, so the work follows the plant's memory and not the length of the record.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, Mask
from ...models.base import Trajectory
from ...models.linear import LinearModel, apply, magnitudes, path_gains
from ...problem import Problem
from ...sets import Box, ConvexSet
from ...sets.base import PLACEMENT
from ...solvers.conic.assembly import record_program
from ...solvers.conic.program import Constraint, Program, take_rows
from ...solvers.conic.staged import solve_program
from ...solvers.settings import Settings

_SHARE = 0.3  # of the tolerance, for each of the two solves that make a bracket
_NO_RANGE = 1e-9  # of what one disturbance can do: a smaller range is zero, as that of a state with an exact sensor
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
        self._end = np.r_[base.x[-1], base.w[-1] * (model.G is not None)]
        steps = W._extent()[0] + np.abs(W.center)
        moves = path_gains(magnitudes(model.A).T, (magnitudes(model.E) @ steps)[None])[0]
        self._rounding = _NO_RANGE * np.r_[moves, steps] + PLACEMENT * np.abs(self._end)
        self._reached = np.zeros((1, len(self._end)))  # deviations of permissible trajectories
        self._tails: dict[tuple[int, bool], Program] = {}
        self._inner = settings.inner(_SHARE * settings.tol)
        self.fallback: str | None = None

    def ranges(self, rows: Array, margins: Array, shortest: int) -> Ranges:
        """Of each row times (x, w). The tolerance is a share of its range plus its margin.

        The last `shortest` samples bound them all. A row starts from the tail that the one before it needed.
        """
        found, samples = np.empty((len(rows), 3)), shortest
        floors = self._settings.tol * margins + np.abs(rows) @ self._rounding
        for place, (row, floor) in enumerate(zip(rows, floors, strict=True)):
            found[place], samples = self._range(row, floor, samples)
        return Ranges(found[:, 0] + rows @ self._end, found[:, 1] + rows @ self._end, found[:, 2] > 0)

    def _range(self, row: Array, floor: float, samples: int) -> tuple[tuple[float, float, bool], int]:
        low, high = (-np.inf, np.inf) if row.any() else (0.0, 0.0)

        def closed() -> bool:
            reached = self._reached @ row
            return bool(high - low <= (1 + self._settings.tol) * (reached.max() - reached.min()) + floor)

        while not closed() and self._settings.remaining:
            whole = 3 * samples > self._samples  # two tails would cost more
            below, above = self._solve(row, floor, self._samples if whole else samples, pinned=False)
            low, high = max(low, below), min(high, above)
            if whole:
                break
            if high < np.inf and not closed():
                self._solve(row, floor, 2 * samples, pinned=True)
            samples *= 1 if closed() else 2
        return (low, high, closed()), samples

    def _solve(self, row: Array, floor: float, samples: int, pinned: bool) -> tuple[float, float]:
        """Bounds on the row over a tail. Two copies of it, one for each end, make the objective the range itself."""
        if (program := self._tails.get((samples, pinned))) is None:
            program = self._tails[samples, pinned] = self._two_tails(samples, pinned)
        assert program.stage_cost is not None
        ends = slice(samples - 1, None, samples)
        program.stage_cost[ends] = row, -row
        found = solve_program(program, self._inner, _SHARE * floor)
        if found.upper == np.inf:
            return -np.inf, np.inf
        self.fallback = self.fallback or found.fallback
        points = np.concatenate([found.x[ends], found.w[ends] - self._end[found.x.shape[1] :]], axis=1)
        if pinned or samples == self._samples:
            self._reached = np.concatenate([self._reached, points])
        (low, high), gap = points @ row, max(found.upper - found.lower, 0.0)
        return low - gap, high + gap

    def _two_tails(self, samples: int, pinned: bool) -> Program:
        """x is the deviation from the base, while w and v keep their own values. So the logged values drop out."""
        rows = np.tile(np.arange(self._samples - samples, self._samples), 2)
        program = take_rows(self._program, rows)
        (x, w, v), plant = (part.take(rows, axis=0, mode="clip") for part in self._base), program.plant
        y = np.zeros(program.y.shape) if plant.G is None else apply(plant.G, w)
        y = np.where(np.isnan(program.y), np.nan, y + apply(plant.F, v[:, : plant.F.shape[-1]]))
        constraints = [
            one._replace(rows=one.rows._replace(offset=one.rows.offset + x @ one.rows.point.T))
            if one.signal == "x"
            else one
            for one in program.constraints
            if one.where is None or (isinstance(one.where, np.ndarray) and one.where.any())
        ]
        if pinned or self._start_bound is not None:  # the bound on weak states is widened, to hold the base too
            widths = np.zeros(x.shape[1]) if pinned else self._start_bound._extent()[0] + np.abs(x[0])
            constraints.append(Constraint("x", Box(widths)._conic(), "start"))
        plant = plant._replace(B=None, D=None, offset_x=-apply(plant.E, w), offset_y=None)
        costs = np.zeros((len(rows), len(self._end)))
        return Program(plant, y[:, :0], y, tuple(constraints), _NO_COST, (0, samples), costs)
