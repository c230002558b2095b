"""Every feasible w[k] of one record of a model that can be inverted, through its support function.

With v measured from the centre of the noise set, and x[0] from that of its own,

    w[k] = middle[k] + sum_{i <= k} taps[i] v[k+r-i] + sum_{j < r} head[k, j] v[j] + powers[k] x[0].

Only the first r samples tie v to x[0]. Any multipliers on that tie give a bound, and a small program finds the best.
"""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array, Mask, quotient
from .._util.clock import Clock
from ..assumptions import wide_start
from ..claim import Claim
from ..filter_form import filtered, gap_effect, start_effect
from ..models.inverse import Inverse
from ..models.linear import LinearModel
from ..sets import Box, ConvexSet
from ..sets.clarabel_calls import ClarabelProgram, cones_of, run_clarabel

_MOST_PROGRAMS = 2000  # for one record, which is about a second
_CLOSELY = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


class FilteredSteps:
    """One row for each selected step. The first `early` rows feel a set on x[0].

    `unknown` is what an x[0] without a set, and missing outputs, may add to each row within their wide bounds.
    """

    def __init__(self, result: Claim, model: LinearModel, inverse: Inverse, index: int) -> None:
        problem, record = result.problem, result.problem._records[index]
        self.noise, self.start = problem.noise or Box(np.zeros(model.nv)), problem.initial_state or problem.states
        self.steps, count = np.flatnonzero(result._selected(index)), problem._step_count(index)
        center = np.zeros(model.nx) if self.start is None else self.start.center
        middles, pinned = filtered(inverse, model, record, self.noise.center, center)
        taps, head = inverse.impulse_response(count)
        self.middles, self.taps, self.head = middles[self.steps], -taps @ model.F, -head @ model.F
        powers = inverse.free_response(count)
        self.powers = np.zeros((len(head), model.nw, model.nx))
        self.powers[: len(powers), :, inverse.free] = powers
        self.early = 0 if self.start is None else int(self.steps.searchsorted(len(head)))
        unknown = gap_effect(inverse, model, record, count) if record._has_gaps else np.zeros((count, model.nw))
        if self.start is None and len(inverse.free):
            bound = wide_start(problem) if result.initial_bound is None else result.initial_bound
            unknown[: len(powers)] += start_effect(inverse, count, bound)
        unknown[max(len(record) - inverse.delay, 0) :] = np.inf
        self.unknown = unknown[self.steps]
        # The tie is L x[0] + sum_j on_noise[j] v[j] = miss.
        self._L, self._on_noise = inverse.pinning.L, inverse.pinning.by_outputs @ model.F
        self._miss = pinned - self._L @ center
        self.tied, self._programs = self.start is not None and len(self._L) > 0, 0
        self._solvable = self.tied and not np.isnan(record.y[: inverse.delay]).any()

    def heights(self, normals: Array, rows: Mask | slice = slice(None)) -> Array:
        """The largest normal'w for each of these rows and each normal, as if there were no tie."""
        places = np.arange(len(self.steps))[rows]
        sums = np.cumsum(_beyond_centre(self.noise, normals @ self.taps), axis=0)
        heights, early = self.middles[rows] @ normals.T, places < self.early
        heights[~early] += sums[-1]
        if early.any():
            assert self.start is not None
            steps = self.steps[places[early]]
            heights[early] += sums[steps] + _beyond_centre(self.start, normals @ self.powers[steps])
            heights[early] += _beyond_centre(self.noise, normals @ self.head[steps]).sum(axis=1)
        return heights

    def tie(self, normal: Array, row: int) -> tuple[float, float]:
        """The least and the most that the tie takes from a height."""
        if row >= self.early or not self.tied:
            return 0.0, 0.0
        if not self._solvable or self._programs == _MOST_PROGRAMS:
            return 0.0, np.inf
        assert self.start is not None
        self._programs += 1
        start, step = self.start, self.steps[row]
        on_start, on_noise = normal @ self.powers[step], normal @ self.head[step]

        def bound(multipliers: Array) -> float:
            total = _beyond_centre(start, on_start - multipliers @ self._L) + multipliers @ self._miss
            return float(total + _beyond_centre(self.noise, on_noise - multipliers @ self._on_noise).sum())

        if not (loose := bound(np.zeros(len(self._L)))) > 0:
            return 0.0, 0.0
        sets, gains = [start, *[self.noise] * len(on_noise)], [on_start / loose, *on_noise / loose]
        multipliers, solved = _multipliers(sets, gains, [self._L, *self._on_noise], self._miss)
        taken = max(loose - bound(loose * multipliers), 0.0)
        return taken, taken if solved else np.inf


def _beyond_centre(region: ConvexSet, directions: Array) -> Array:
    rows = directions.reshape(-1, directions.shape[-1])
    return (region._support(rows) - rows @ region.center).reshape(directions.shape[:-1])


def _multipliers(sets: list[ConvexSet], gains: list[Array], ties: list[Array], miss: Array) -> tuple[Array, bool]:
    """Of the tie, in: maximise sum gain'p such that sum tie @ p = miss, with each p in its set less its centre."""
    from scipy.linalg import block_diag
    from scipy.sparse import csc_matrix

    blocks, offsets, costs, columns, cones = [], [], [], [], []
    for region, gain, tie in zip(sets, gains, ties, strict=True):
        rows, units = region._conic(), region.bounding_box().half_widths
        lifted = np.empty((len(rows.point), 0)) if rows.lifted is None else rows.lifted
        blocks.append(-np.hstack([rows.point * units, lifted]))
        offsets.append(rows.offset + rows.point @ region.center)
        costs.append(np.pad(-gain * units, (0, lifted.shape[1])))
        columns.append(np.pad(tie * units, ((0, 0), (0, lifted.shape[1]))))
        cones += [cone[:2] for cone in cones_of(rows)]
    weights, cost = quotient(1.0, np.abs(np.hstack(columns)).max(axis=1)), np.concatenate(costs)
    matrix = csc_matrix(np.vstack([weights[:, None] * np.hstack(columns), block_diag(*blocks)]))
    right = np.concatenate([weights * miss, *offsets])
    program = ClarabelProgram(csc_matrix((len(cost), len(cost))), cost, matrix, right, [("Zero", len(miss)), *cones])
    found = run_clarabel(program, _CLOSELY, Clock(np.inf))
    return np.nan_to_num(weights * found.z[: len(miss)]), str(found.status) == "Solved"
