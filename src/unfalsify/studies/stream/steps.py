"""Which steps of a growing record are inferable."""

from __future__ import annotations

import numpy as np

from ..._arrays import Mask
from ...models.linear import LinearModel
from ...problem import Problem
from ...solvers.inferability import reach, selection, window_reach
from .rows import Rows


class InferableSteps:
    """More data can only add to them. Without a gap nearby, they add only near the end."""

    def __init__(self) -> None:
        self._bounded = Rows(dtype=bool)
        self._steps = 0
        self.count = 0  # of the inferable steps
        self.reach = "local"

    def extend(self, problem: Problem) -> tuple[Mask, int]:
        """The mask for the longer record, and the first step in it that has changed."""
        model, data, steps = problem.model, problem._records[0], problem._step_count(0)
        assert isinstance(model, LinearModel)
        margin = window_reach(model)
        start = self._steps - 2 * margin
        if self.reach != "local" or start < 2 * margin or model._varying() or data[start:]._has_gaps:
            part, start, margin = problem.replace(steps="inferable"), 0, 0
        else:
            part = Problem(model, data[start:], states=problem.states, steps="inferable")
        [found] = selection(part)
        if start == 0:
            self.reach = reach(part, [found])
        bounded = self._bounded.upto(steps)
        tail = bounded[start + margin :]
        gained = np.flatnonzero(~tail if found is None else found[margin:] & ~tail)
        tail[gained] = True
        self.count += len(gained)
        changed = min([self._steps, *(start + margin + gained[:1])])
        self._steps = steps
        return bounded, int(changed)
