"""How far the state at the end of a record can move, with every w in a given set.

The unknowns are the deviations from one feasible trajectory, the reference. A tail of the record with a free start
bounds each extreme from outside. A tail that starts on the reference reaches a feasible point, which serves every
direction. The tails double until the two agree, so the work follows the plant's memory and not the record's length.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array, Indices, Mask
from ..linear.conic.assembly import NO_COST, record_program
from ..linear.conic.duality import feasible, proved_bounds
from ..linear.conic.program import Constraint, Program
from ..linear.conic.staged import solve_program
from ..linear.presolve.exact_sensors import KnownStates
from ..linear.presolve.reduced import Reduced
from ..linear.presolve.undisturbed import product
from ..linear.results import combined
from ..linear.settings import Settings
from ..models.base import Trajectory
from ..models.linear import LinearModel, apply, magnitudes, path_gains
from ..observability_basis import noise_sizes
from ..result import Info
from ..sets import Ball, Box, ConvexSet
from ..sets.axes import balanced, both_ways
from ..verification.ledger import EXACT_ROUNDING, SET_TOL, noticeable

_SHARE = 0.3  # of the tolerance, for each of the two solves that make a bracket
_NO_RANGE = 1e-9  # of what one disturbance can do: a smaller range is zero, as that of a state with an exact sensor
_UNMOVED = 1e-2  # of its own size: what stands in for that, in a state that no disturbance reaches
_LIKELY = 0.1  # of its outer bounds: the range that a row is taken to have, until points show a larger one
_SPREAD = 7  # rows share their extreme points, so those of one row in this many are sought first
_SHORTEST = 3  # samples
_STAGES_AT_ONCE = 256  # about here the fixed cost of a solve stops to matter


class Ranges(NamedTuple):
    """Bounds on linear functions, and whether feasible trajectories reach both to the tolerance."""

    low: Array
    high: Array
    closed: Mask


class Tails:
    """How far the last x and w can leave the `reference` trajectory of a record, whose w lie in W where `held`.

    The reference is in the user's coordinates, as are the rows that are asked about. Every bound is what the
    multipliers of its solve prove, and every point that is reached has been found feasible.
    """

    def __init__(self, reduced: Reduced, W: ConvexSet, held: Mask, reference: Trajectory, settings: Settings) -> None:
        model, noise = reduced.problem.model, reduced.problem.noise
        assert isinstance(model, LinearModel)
        disturbances = Constraint("w", W._conic(), None if held.all() else held)
        self._program = record_program(reduced.problem, 0, (disturbances,), NO_COST)
        self._reduced, self._settings, self._given_states = reduced, settings, reference.x
        for stage, _ in reversed(reduced.stages):
            reference = stage.reduced(reference)
        self._reference, self._samples = reference, len(reference.x)
        self._misses = _misses(reduced, reference)
        self._pin = Constraint("x", Box(np.zeros(model.nx))._conic(), "start")
        self._last_w = reference.w[-1] * (model.G is not None)
        steps, self._sizes = W._extent()[0] + np.abs(W.center), np.abs(reference.x).max(axis=0)
        moves = path_gains(magnitudes(model.A).T, (magnitudes(model.E) @ steps)[None])[0]
        moves = np.where(moves > 0, moves, _UNMOVED * balanced(self._sizes))
        widths = np.empty(0) if noise is None else noise._extent()[0]
        pinned = noticeable(magnitudes(self._program.plant.F), magnitudes(model.C) @ moves)  # such a v is an equation
        self._reach = {"x": moves, "w": steps, "v": np.where(widths > 0, widths, pinned)}
        self._rounding = _NO_RANGE * np.concatenate([moves, steps])
        self._reached = np.zeros((1, len(self._rounding)))  # deviations of feasible trajectories
        self._programs: dict[tuple[int, bool, int], Program] = {}
        self._enough = _SHORTEST  # samples, for the latest rows
        self.info = Info("staged interior point on the last samples")

    def ranges(self, rows: Array, margins: Array, known: Array, shortest: int) -> Ranges:
        """Of each row times (x, w), which the last `shortest` samples bound. `known` has a pair of bounds for each.

        The tolerance is a share of a row's range plus its margin.
        """
        tol, samples, nx = self._settings.tol, max(shortest, self._enough), self._given_states.shape[1]
        if (lifting := self._reduced.lifting) is not None:
            rows = np.hstack([product(rows[:, :nx], lifting), rows[:, nx:]])
        low, high = np.where(rows.any(axis=1), known, 0.0)
        margins, widths = margins + np.abs(rows) @ self._rounding / tol, np.zeros(len(rows))
        excused = np.zeros(
            len(rows)
        )  # what the rounding of the log adds to a range, if that is slight beside the states
        most, untried = len(rows), np.ones(len(rows), dtype=bool)

        def still_open() -> Mask:
            points = self._reached @ rows.T
            reached = points.max(axis=0) - points.min(axis=0)
            widths[:] = np.maximum(reached + margins, _LIKELY * (high - low))
            return high - low > reached + tol * (reached + margins) + excused

        def narrow(batch: Indices, length: int) -> None:
            (below, above), doubt = self._solve(rows[batch], widths[batch], margins[batch], length, pinned=False)
            low[batch], high[batch] = np.maximum(low[batch], below), np.minimum(high[batch], above)
            excused[batch] = np.maximum(
                excused[batch], np.minimum(doubt, tol * np.abs(rows[batch, : len(self._sizes)]) @ self._sizes)
            )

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
        return Ranges(np.minimum(low, 0.0), np.maximum(high, 0.0), ~is_open)

    def _solve(self, rows: Array, widths: Array, margins: Array, samples: int, pinned: bool) -> tuple[Array, Array]:
        """Bounds on the rows over a tail, from one program with a copy of it for each bound, and what rounding adds.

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
        self.info = combined([self.info, Info("", found.iterations, 0.0, found.fallback)])
        least, doubt = np.full(len(units), -np.inf), np.zeros(len(units))
        if found.upper < np.inf and (pinned or samples == self._samples):
            points = np.concatenate([found.x[ends], found.w[ends] - self._last_w], axis=1)
            kept = feasible(program, found, self._reach) & self._within_the_priors(found.x, samples)
            self._reached = np.concatenate([self._reached, points[kept]])
        if found.lower > -np.inf and found.status != "infeasible" and not pinned:
            least = units * proved_bounds(program, found, self._reach, np.maximum(self._sizes, self._reach["x"]))
            doubt = units * sum(
                np.abs(weights).reshape(len(units), -1) @ misses[-samples:].ravel()
                for weights, misses in zip((found.costates, found.outputs), self._misses, strict=True)
            )
            least -= directions[:, found.x.shape[1] :] @ self._last_w + doubt
        return least.reshape(2, -1) * [[1], [-1]], doubt.reshape(2, -1).sum(axis=0)

    def _within_the_priors(self, deviations: Array, samples: int) -> Any:
        """For each copy. Presolve may have forgotten how they tie the states to those that exact sensors fix."""
        given, lifting, inside = self._reduced.given, self._reduced.lifting, True
        if not isinstance(self._reduced.sensors, KnownStates) or lifting is None:
            return inside
        x = self._given_states[-samples:] + (deviations @ lifting.T).reshape(-1, samples, len(lifting))
        if given.states is not None:
            inside = given.states.contains(x, SET_TOL).all(axis=1)
        if given.initial_state is not None and samples == self._samples:
            inside = inside & given.initial_state.contains(x[:, 0], SET_TOL)
        return inside

    def _copies(self, samples: int, pinned: bool, count: int) -> Program:
        """x is the deviation from the reference, while w and v keep their own values. So the logged values drop out."""
        rows = np.arange(count * samples) % samples + (self._samples - samples)
        (x, w, v), plant = (
            (part.take(rows, axis=0, mode="clip") for part in self._reference),
            self._program.plant.at(rows),
        )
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
        elif (coordinates := self._reduced.coordinates) and coordinates.bound:  # widened, and around the reference
            ball = Ball(coordinates.bound.radius + np.linalg.norm(x[0]), np.zeros(x.shape[1]))
            constraints.append(Constraint("x", ball._conic(), "start"))
        plant = plant._replace(B=None, D=None, offset_x=-apply(plant.E, w), offset_y=None)
        starts, costs = tuple(range(0, len(rows), samples)), np.zeros((len(rows), len(self._rounding)))
        return Program(plant, y[:, :0], y, tuple(constraints), NO_COST, starts, costs)


def _misses(reduced: Reduced, reference: Trajectory) -> tuple[Array, Array]:
    """By how much the reference may miss each state equation and each output, which the deviations take for exact."""
    problem, (record,) = reduced.problem, reduced.problem._records
    dynamics, _, outputs, sizes = problem.model._residuals(record, reference, None)
    rounding = EXACT_ROUNDING * sizes * (noise_sizes(problem) == 0)
    return np.abs(np.concatenate([dynamics, np.zeros((1, dynamics.shape[1]))])), np.abs(outputs) + rounding
