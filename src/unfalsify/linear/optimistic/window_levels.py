"""The optimistic size of each of the many windows of a problem's records."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core import kernels
from ..._util.arrays import Array, Indices, Mask
from ...models.linear import LinearModel
from ...observability_basis import horizon
from ...problem import Problem
from ..audit import WEAK, auditor, is_product_of_balls, standard, suffices
from ..conic.assembly import level_programs
from ..conic.least_level import least_levels
from ..presolve.coordinates import Coordinates
from ..presolve.inferability import selection
from ..settings import Settings

_NO_PROOF = -1.0  # as the least strength: any window is solved, and its trajectory alone is audited


class WindowLevels(NamedTuple):
    """One entry a window, record after record. Both bounds are infinite where the window falsifies the model.

    One that the time limit or rounding left open is not `closed`, and without a trajectory its `upper` is infinite.
    """

    lower: Array
    upper: Array
    record: Indices
    start: Indices  # the first sample, within its record
    closed: Mask


def window_levels(problem: Problem, window: int, settings: Settings) -> WindowLevels:
    """For a linear model and a family with a gauge: the disjoint windows of each record, from its first sample.

    Every start is free, so `initial_state` plays no part. The problem's `steps` are those of the whole record.
    """
    sizing, chosen = problem._sizing, selection(problem)
    free, counts = problem._with(initial_state=None, steps="all"), [len(one) // window for one in problem._records]
    records = np.repeat(np.arange(len(counts)), counts)
    starts = np.concatenate([window * np.arange(count) for count in counts])
    lower, upper, closed = map(np.concatenate, zip(*_compiled(free, chosen, window, settings), strict=True))
    for place in np.flatnonzero(~closed):
        if settings.remaining == 0:
            break
        record, start = records[place], starts[place]
        lower[place], upper[place], closed[place] = _alone(free, chosen[record], record, start, window, settings)
    closed |= (upper <= sizing.least) | (lower > sizing.most)
    lower[lower > sizing.most], upper[upper > sizing.most * (1 + settings.tol)] = np.inf, np.inf
    return WindowLevels(np.maximum(lower, sizing.least), np.maximum(upper, sizing.least), records, starts, closed)


def _compiled(
    problem: Problem, chosen: list[Mask | None], window: int, settings: Settings
) -> list[tuple[Array, Array, Mask]]:
    """All windows in one set of coordinates: the model's own, if a window shows every state in them."""
    gauge = problem._sizing.gauge
    assert gauge is not None
    programs = level_programs(problem, gauge, chosen)
    plant = programs[0].plant
    varies = plant.A.ndim == 3 or plant.C.ndim == 3
    strong = not varies and kernels.weakest_mode(programs[0], horizon(window, plant.A.shape[-1])) > WEAK
    if not strong and not varies:
        # The basis is graded over the shortest record, so one window joins the records while it is made.
        records = (*problem._records, max(problem._records, key=len)[:window])
        programs = level_programs(Coordinates(problem._with(data=records, _records=records), True).part, gauge, chosen)
    strength = WEAK if strong and is_product_of_balls(programs[0]) else _NO_PROOF
    levels = [(np.empty(0), np.empty(0), np.empty(0, dtype=bool))]
    for program in programs:
        if len(program.y) >= window:
            wanted = standard(program, window, settings.tol, settings.remaining, strength)
            levels.append(kernels.least_level_of_windows(program, window, wanted, settings.threads))
    return levels


def _alone(
    problem: Problem, mask: Mask | None, record: int, start: int, window: int, settings: Settings
) -> tuple[float, float, bool]:
    """One window by the safest route, in coordinates of its own."""
    model, gauge = problem.model, problem._sizing.gauge
    assert isinstance(model, LinearModel)
    assert gauge is not None
    one = problem.replace(
        model=model._window(start, start + window), data=problem._records[record][start : start + window]
    )
    steps = None if mask is None else mask[start : start + one._step_count(0)]
    (program,) = level_programs(Coordinates(one, careful=True).part, gauge, [steps])
    levels = least_levels([program], settings.inner().safest())
    if levels.infeasible:
        return np.inf, np.inf, True
    if levels.upper == np.inf:
        return levels.lower, np.inf, False
    needed = auditor(program).needed_level(levels.records[0].arrays, 0, 1)
    bracket = levels.bracket if suffices(needed, levels.upper) else levels.bracket._replace(upper=needed)
    return bracket.reported_lower(settings.tol), bracket.upper, bracket.closed(settings.tol)
