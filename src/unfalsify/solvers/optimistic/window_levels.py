"""The optimistic size of each of the many windows of a problem's records."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Indices
from ...models.linear import LinearModel
from ...problem import Problem
from ..bracket import Bracket
from ..conic.assembly import level_programs
from ..conic.least_level import least_levels
from ..settings import Settings
from ..structure.coordinates import Coordinates, shows_every_state
from ..structure.inferability import selection


class WindowLevels(NamedTuple):
    """One entry a window, record after record. Both bounds are infinite where the window falsifies the model.

    A window that the time limit or rounding left open has a gap, and without a trajectory an infinite `upper`.
    """

    lower: Array
    upper: Array
    record: Indices
    start: Indices  # the first sample, within its record


def window_levels(problem: Problem, window: int, settings: Settings) -> WindowLevels:
    """For a linear model and a family with a gauge: the disjoint windows of each record, from its first sample.

    Every start is free, so `initial_state` plays no part. The problem's `steps` are those of the whole record.
    """
    sizing, counts = problem._sizing, [len(record) // window for record in problem._records]
    assert sizing.gauge is not None
    records = np.repeat(np.arange(len(counts)), counts)
    starts = np.concatenate([window * np.arange(count) for count in counts])
    lower, upper, chosen = np.zeros(len(starts)), np.full(len(starts), np.inf), selection(problem)
    for place, (record, start) in enumerate(zip(records.tolist(), starts.tolist(), strict=True)):
        if settings.remaining == 0:
            break
        model, mask = problem.model, chosen[record]
        assert isinstance(model, LinearModel)
        data = problem._records[record][start : start + window]
        one = problem.replace(model=model._window(start, start + window), data=data, initial_state=None, steps="all")
        mask = None if mask is None else mask[start : start + one._step_count(0)]
        for attempt in (settings.inner(), settings.inner().safest()):
            part = one if shows_every_state(one) and not attempt.careful else Coordinates(one, attempt.careful).part
            levels = least_levels(level_programs(part, sizing.gauge, [mask]), attempt, sizing.least)
            lower[place], upper[place] = Bracket.reported_lower(levels.bracket, settings.tol), levels.upper
            if levels.infeasible or levels.upper <= sizing.least or levels.bracket.closed(settings.tol):
                break
    lower[lower > sizing.most], upper[upper > sizing.most * (1 + settings.tol)] = np.inf, np.inf
    return WindowLevels(np.maximum(lower, sizing.least), np.maximum(upper, sizing.least), records, starts)
