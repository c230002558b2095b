"""A growing record of a linear model, presolved as a solve of its own would be, in the form that the trackers read."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Mask
from ..data import Data
from ..linear.conic.program import Program
from ..linear.pessimistic.filter_parts import is_two_taps, two_tap_part
from ..linear.presolve.reduced import Reduced, coordinates_of
from ..linear.settings import Settings
from ..models.linear import LinearModel, magnitudes, path_gains
from ..observability_basis import Magnitudes, StateRegion, signal_peaks
from ..problem import Problem
from ..sets import Conic
from .containment import Containment
from .rows import Rows
from .steps import InferableSteps

# The separator kernel of the steps from one to before another, and the step that it counts from.
Kernels = Callable[[int, int], tuple[Any, int]]


class Snapshot(NamedTuple):
    """The record so far. Its selection has one flag a sample."""

    reduced: Reduced
    steps: int
    settings: Settings
    stretch: Kernels | None = None  # while each w[k] feels the noise of two samples only
    reach: str = "local"
    bounded: bool = True  # some steps are chosen, and the data bound them all

    @property
    def region(self) -> StateRegion | None:
        return None if self.reduced.coordinates is None else self.reduced.coordinates.region()

    def program(self, rows: Conic) -> Program:
        (program,) = self.reduced.level_programs(rows, [None])
        scaled, *priors = program.constraints
        return program._replace(constraints=(scaled._replace(where=self.reduced.selection[0]), *priors))

    def is_within(self, containment: Containment | None, start: int) -> bool:
        """Whether the steps from `start` on are known to lie in a set whatever the noise."""
        return bool(containment and self.stretch and containment.holds(self.stretch(start, self.steps)[0]))


class LinearRecord:
    """`trial` is a problem of two samples, and `model` covers the whole stream."""

    def __init__(self, trial: Problem, model: LinearModel, settings: Settings) -> None:
        self._settings, self._model = settings, model
        self._given = self._template = Reduced(trial._with(model=model), [None])
        felt = path_gains(magnitudes(model.A), magnitudes(model.C)).any(axis=0)
        self._felt = np.count_nonzero(felt) if model.A.ndim == 3 or model.C.ndim == 3 else 0
        self._log: Magnitudes | None = None
        self._peaks, self._measured = (np.full(model.ny, np.nan), np.zeros(model.nu)), 0
        self._two_taps = self._template.program(0) if is_two_taps(self._template.given) else None
        self._inferable, self._chosen, self._steps = InferableSteps(), Rows(dtype=bool), 0

    def turns(self, data: Data) -> bool:
        """Presolve again if the magnitudes have changed. True if that gives other coordinates or another bound."""
        if not data._has_gaps and self._model._measures_every_state:
            return False
        outputs, inputs = signal_peaks([data[min(self._measured, len(data) - 2) :]])
        self._peaks, self._measured = (np.fmax(outputs, self._peaks[0]), np.fmax(inputs, self._peaks[1])), len(data)
        problem = self._given.window(data, 0).given
        if (log := Magnitudes.of(problem, self._peaks)) == self._log:
            return False
        self._log, before, coordinates = log, self._template.coordinates, coordinates_of(problem, log)
        if coordinates is before or (coordinates and before and coordinates.equals(before)):
            return False
        self._template = Reduced(self._given.given, [None], None, coordinates)
        self._inferable, self._chosen, self._steps = InferableSteps(), Rows(dtype=bool), 0
        return True

    def extend(self, data: Data) -> tuple[Snapshot | None, int]:
        """The longer record, and its first step that is new or newly chosen."""
        reduced = self._template.window(data, 0)
        steps, changed = reduced.given._step_count(0), self._steps
        whole, self._steps = reduced.problem._dimensions.nx == self._model.nx, steps
        if reduced.problem._dimensions.nx < self._felt:  # a state that is hidden so far shows later in the model
            return None, 0
        if self._two_taps is not None and not data._has_gaps:
            return Snapshot(reduced, steps, self._settings, self._stretches(self._two_taps, data)), changed
        # Hidden states are never bounded, which would leave the analysis no sample to restart from.
        bounded, first = self._inferable.extend(reduced.given if whole else reduced.problem)
        chosen, count = self._chosen.upto(len(data)), self._inferable.count
        chosen[first:steps] = bounded[first:]
        mask: Mask | None = chosen if reduced.given._has_steps("inferable") else None
        reduced.selection, enough = [mask], count == steps if mask is None else count > 0
        return Snapshot(reduced, steps, self._settings, None, self._inferable.reach, enough), min(changed, first)

    def _stretches(self, whole: Program, data: Data) -> Kernels:
        @cache
        def stretch(start: int, stop: int) -> tuple[Any, int]:
            part = Program(whole.plant, data.u[start : stop + 1], data.y[start : stop + 1], *whole[3:])
            return two_tap_part(0, part, None, self._settings).kernel, start

        return stretch
