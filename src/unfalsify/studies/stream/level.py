"""The least level of a growing record. Its old trajectory stays, and its old lower bound still holds."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, Indices
from ..._core import kernels
from ...solvers.level import Level
from ...solvers.program import Program
from ...solvers.settings import Settings
from .rows import Rows


class GrowingLevel:
    def __init__(self, program: Program, enough: float = 0.0) -> None:
        plant = program.plant
        self._arrays = (Rows(plant.A.shape[-1]), Rows(plant.E.shape[-1]), Rows(plant.F.shape[-1]), Rows())
        self._enough = enough
        self._origin = self._done = 0  # the sample in the arrays' first row, and how many rows hold a trajectory
        self._scale = self._earlier = 0.0  # the kernel's scale of w, and the level that suffices before the origin
        self.lower = self.upper = 0.0
        self.deciding: Indices = np.empty(0, dtype=np.intp)

    def adopt(self, x: Array, w: Array, v: Array, scale: float) -> None:
        """Start from a trajectory that needs no more than the level that is enough, and the kernel's scale of w."""
        for rows, values in zip(self._arrays, (x, w, v), strict=False):
            target = rows.upto(len(values))
            target[:] = values[:, : target.shape[1]]
        self._done, self._scale = len(x), scale

    def restart(self, sample: int) -> None:
        """Forget what precedes a sample of a square model. The steps since the last solve must fit for any noise."""
        self._origin, self._done, self._earlier = sample, 0, self.upper

    def extend(self, program: Program, changed: int, settings: Settings) -> Level:
        """Solve the longer record, whose constraints are as before up to the step `changed`."""
        if origin := self._origin:
            scaled, *priors = program.constraints
            scaled = scaled._replace(where=scaled.where[origin:] if isinstance(scaled.where, np.ndarray) else None)
            program = program._replace(u=program.u[origin:], y=program.y[origin:], constraints=(scaled, *priors))
        count = len(program.y)
        arrays = tuple(rows.upto(count) for rows in self._arrays)
        # The kernel solves the sample before `done` again in any case.
        done = min(self._done, max(changed - origin, 0) + 1, count - 1) if self._scale > 0 else 0
        options = settings.tol, self._enough, settings.threads, np.inf, None, done, self.lower, self._scale, True
        self._done = 0  # in case of Ctrl-C
        level = Level.of(kernels.least_level(program, arrays, *options), arrays[:3])
        self.upper = max(level.upper, self.upper if done else self._earlier)
        self.lower, self._scale = max(level.lower, self.lower), level.scale
        self._done = count if self.upper < np.inf else 0
        if level.proof is not None:
            self.deciding = origin + level.proof.deciding_steps()
        return level._replace(lower=self.lower, upper=self.upper)
