"""A growing record of a linear model, in the form that the trackers read."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Mask
from ..data import Data
from ..linear.conic.assembly import level_programs, record_program
from ..linear.conic.program import Program
from ..linear.pessimistic.filter_parts import is_two_taps
from ..linear.presolve.coordinates import Coordinates, shows_every_state
from ..linear.settings import Settings
from ..models.linear import LinearModel
from ..observability_basis import LONGEST_HORIZON, StateRegion
from ..problem import Problem
from ..sets import Conic
from .rows import Rows
from .square import Containment, SquareStretch
from .steps import InferableSteps

_GROWTH = 10  # of an output, after which the bound on weak states is drawn again


class Snapshot(NamedTuple):
    """The record so far, in the coordinates in which it is solved."""

    problem: Problem
    steps: int
    settings: Settings
    stretch: Callable[[int, int], SquareStretch] | None = None  # while the worst case has a closed form
    chosen: Mask | None = None  # one flag a sample
    reach: str = "local"
    bounded: bool = True  # some steps are chosen, and the data bound them all
    region: StateRegion | None = None  # for the audit, where the outputs barely show some states

    def program(self, rows: Conic) -> Program:
        program = level_programs(self.problem, rows, [None])[0]
        scaled, *priors = program.constraints
        return program._replace(constraints=(scaled._replace(where=self.chosen), *priors))

    def is_within(self, containment: Containment | None, start: int) -> bool:
        """Whether the steps from `start` on are known to lie in a set whatever the noise."""
        return (
            containment is not None and self.stretch is not None and containment.holds(self.stretch(start, self.steps))
        )


class LinearRecord:
    """`trial` is a problem of two samples. The coordinates depend on the magnitudes of the `data` so far."""

    def __init__(self, trial: Problem, model: LinearModel, data: Data, settings: Settings) -> None:
        self._settings = settings
        inputs, sizes = (np.fmax.reduce(np.abs(signal), initial=0.0) for signal in (data.u, data.y))
        count = max([2, *map(len, model._varying().values())]) if model._varying() else LONGEST_HORIZON
        # It has no gaps, since a sensor that has not reported yet may do so later.
        self._given = trial.replace(model=model, data=Data(np.tile(inputs, (count, 1)), np.tile(sizes, (count, 1))))
        self._template, self._region, self.state_bound, self._seen = self._given, None, None, None
        if not shows_every_state(self._given):
            coordinates = Coordinates(self._given)
            self._template, self._region = coordinates.part, coordinates.region_of_part()
            self.state_bound = coordinates.state_bound
            self._seen = None if coordinates.part is self._given else coordinates.seen
        self.room = np.full(len(sizes), np.inf) if self.state_bound is None else _GROWTH * sizes
        self._square = record_program(self._template, 0, (), np.empty(0)) if is_two_taps(self._template) else None
        self._inferable, self._chosen, self._steps = InferableSteps(), Rows(dtype=bool), 0

    def states_of(self, x: Array | None) -> Array | None:
        """The user's states in the coordinates of the snapshots."""
        return x if x is None or self._seen is None else x @ self._seen.T

    def extend(self, data: Data) -> tuple[Snapshot, int]:
        """The longer record, and its first step that is new or newly chosen."""
        given = _with_data(self._given, data, None)
        problem = given if self._template is self._given else _with_data(self._template, data, given)
        steps, changed = problem._step_count(0), self._steps
        if self._square is not None and not data._has_gaps:
            snapshot = Snapshot(problem, steps, self._settings, self._stretches(self._square, data))
        else:
            # Hidden states are never bounded, which would leave the analysis no sample to restart from.
            whole = problem._dimensions.nx == given._dimensions.nx
            bounded, first = self._inferable.extend(given if whole else problem)
            chosen, count = self._chosen.upto(len(data)), self._inferable.count
            chosen[first:steps], changed = bounded[first:], min(changed, first)
            mask, enough = (chosen, count > 0) if problem.steps == "inferable" else (None, count == steps)
            snapshot = Snapshot(problem, steps, self._settings, None, mask, self._inferable.reach, enough, self._region)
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


def _with_data(template: Problem, data: Data, given: Problem | None) -> Problem:
    return template._with(model=template.model._window(0, len(data)), data=data, _records=(data,), _given=given)
