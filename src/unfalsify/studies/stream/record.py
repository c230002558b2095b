"""A growing record of a linear model, in the form that the trackers read."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Mask
from ...data import Data
from ...models.linear import LinearModel
from ...problem import Problem
from ...sets import Conic
from ...solvers.assembly import record_program
from ...solvers.level_results import level_programs
from ...solvers.linear_separation import has_closed_form
from ...solvers.observable import observable_part
from ...solvers.program import Program
from ...solvers.settings import Settings
from .rows import Rows
from .square import Harbour, SquareStretch
from .steps import InferableSteps


class Snapshot(NamedTuple):
    """The record so far, for a linear model without unobservable states."""

    problem: Problem
    steps: int
    settings: Settings
    stretch: Callable[[int, int], SquareStretch] | None = None  # while the worst case has a closed form
    chosen: Mask | None = None  # one flag a sample
    reach: str = "local"
    bounded: bool = True  # some steps are chosen, and the data bound them all

    def program(self, rows: Conic) -> Program:
        program = level_programs(self.problem, rows, [None])[0]
        scaled, *priors = program.constraints
        return program._replace(constraints=(scaled._replace(where=self.chosen), *priors))

    def is_within(self, harbour: Harbour | None, start: int) -> bool:
        """Whether the steps from `start` on are known to lie in a set whatever the noise."""
        return harbour is not None and self.stretch is not None and harbour.holds(self.stretch(start, self.steps))


class LinearRecord:
    """`trial` is the problem of two samples without gaps: a sensor that has not reported yet may do so later."""

    def __init__(self, trial: Problem, model: LinearModel, settings: Settings) -> None:
        self.varies, self._settings = bool(model._varying()), settings
        if self.varies:
            count = max(2, *map(len, model._varying().values()))
            trial = trial.replace(model=model, data=Data(np.zeros((count, model.nu)), np.zeros((count, model.ny))))
        reduced = observable_part(trial)
        self._template = trial if reduced is None else reduced[0]
        self._square = record_program(self._template, 0, (), np.empty(0)) if has_closed_form(self._template) else None
        self._inferable, self._chosen, self._steps = InferableSteps(), Rows(dtype=bool), 0

    def extend(self, data: Data) -> tuple[Snapshot, int]:
        """The longer record, and its first step that is new or newly chosen."""
        problem, model = object.__new__(Problem), self._template.model._window(0, len(data))
        vars(problem).update(vars(self._template), model=model, data=data, _records=(data,))
        steps, changed = problem._step_count(0), self._steps
        if self._square is not None and not data._has_gaps:
            snapshot = Snapshot(problem, steps, self._settings, self._stretches(self._square, data))
        else:
            bounded, first = self._inferable.extend(problem)
            chosen, count = self._chosen.upto(len(data)), self._inferable.count
            chosen[first:steps], changed = bounded[first:], min(changed, first)
            mask, enough = (chosen, count > 0) if problem.steps == "inferable" else (None, count == steps)
            snapshot = Snapshot(problem, steps, self._settings, None, mask, self._inferable.reach, enough)
        self._steps = steps
        return snapshot, changed

    def _stretches(self, square: Program, data: Data) -> Callable[[int, int], SquareStretch]:
        made: dict[tuple[int, int], SquareStretch] = {}

        def stretch(start: int, stop: int) -> SquareStretch:
            if (start, stop) not in made:
                part = Program(square.plant, data.u[start : stop + 1], data.y[start : stop + 1], *square[3:])
                made[start, stop] = SquareStretch(part, start, self._settings.threads)
            return made[start, stop]

        return stretch
