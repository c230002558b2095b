"""A growing choice of windows from a long program. With free ends, their optimum bounds the whole from below."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.records import Proof
from ..._util.arrays import Array, Indices, Mask
from ...certificate import Certificate
from ...problem import Problem
from ...sets import Conic
from .assembly import Selection, joined_mask, linear_program
from .program import Constraint, Program, Solution, multipliers, take_rows

_LEAST_MARGIN = 3  # samples around a step, to which come those that w takes to reach every state and show
_IDLE = 1e-7  # of the largest multiplier: a window with none above this plays no part in the bound


class Excerpt:
    """The samples that are `kept`, and the steps among them that are `held` in the set. Records lie end to end."""

    def __init__(self, whole: Program, chosen: Mask, margin: int) -> None:
        self.whole, self.chosen, self._margin = whole, chosen, margin
        self.kept, self.held = np.zeros((2, len(chosen)), dtype=bool)

    @classmethod
    def of(cls, problem: Problem, selection: Selection, assumed: Conic | None) -> Excerpt:
        """Of a linear problem under its prior sets alone."""
        masks = [np.ones(problem._step_count(i), dtype=bool) if m is None else m for i, m in enumerate(selection)]
        whole, chosen, (nx, nw, *_) = linear_program(problem, assumed), joined_mask(problem, masks), problem._dimensions
        assert chosen is not None
        return cls(whole, chosen, _LEAST_MARGIN + 2 * ((nx - 1) // min(nw, whole.y.shape[1])))

    @property
    def extent(self) -> int:
        """It grows whenever anything is added."""
        return int(np.count_nonzero(self.kept) + np.count_nonzero(self.held))

    def look_around(self, samples: float) -> None:
        """From now on, keep at least this many samples on each side of a step."""
        self._margin = int(min(max(self._margin, samples), len(self.kept)))

    def hold(self, steps: Indices) -> None:
        steps = steps[self.chosen[steps]]
        self.held[steps] = True
        self._keep(steps, self._margin)

    def hold_all(self) -> None:
        self.kept[:], self.held[:] = True, self.chosen

    def hold_kept(self) -> None:
        self.held |= self.kept & self.chosen

    def widen(self) -> None:
        """Look twice as far around, and hold every step that is then kept."""
        self._margin = min(2 * self._margin, len(self.kept))
        self.hold(np.flatnonzero(self.kept))
        self.hold_kept()

    def program(self, constraints: Sequence[Constraint], cost: Array) -> Program:
        """Each run of kept samples is a record. The first constraint applies to the held steps."""
        first, *others = constraints
        every = (first._replace(where=self.held), *others, *self.whole.constraints)
        return take_rows(self.whole._replace(constraints=every, cost=cost), np.flatnonzero(self.kept))

    def certificate(self, program: Program, solution: Solution) -> Certificate:
        """For the latest `program`."""
        rows, windows = np.flatnonzero(self.kept), []
        weights = np.abs(solution.duals[0]).max(axis=1)
        for start, stop in zip(program.starts, (*program.starts[1:], len(rows)), strict=True):
            if weights[start:stop].max() < _IDLE * weights.max():
                continue
            record = int(np.searchsorted(self.whole.starts, rows[start], side="right")) - 1
            first, part = int(rows[start]) - self.whole.starts[record], slice(start, stop)
            duals = tuple(one[part] for one in solution.duals)
            proof = Proof(first, solution.costates[part], solution.outputs[part], duals)
            windows.append(multipliers(self.whole, record, proof))
        return Certificate(tuple(windows))

    def _keep(self, steps: Indices, margin: int) -> None:
        """The samples from `margin` before each step to `margin` after it."""
        count = len(self.kept)
        if 2 * margin * len(steps) < count:
            self.kept[np.add.outer(steps, np.arange(1 - margin, margin + 1)).clip(0, count - 1)] = True
            return
        edges = np.bincount(np.maximum(steps - margin + 1, 0), minlength=count + 1)
        edges -= np.bincount(np.minimum(steps + margin + 1, count), minlength=count + 1)
        self.kept |= edges.cumsum()[:-1] > 0
