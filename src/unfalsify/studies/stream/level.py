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
        self._done = 0
        self._scale = 0.0
        self.lower = self.upper = 0.0
        self.deciding: Indices = np.empty(0, dtype=np.intp)

    def adopt(self, x: Array, w: Array, v: Array, scale: float) -> None:
        """Start from a trajectory that needs no more than the level that is enough, and the kernel's scale of w."""
        for rows, values in zip(self._arrays, (x, w, v), strict=False):
            target = rows.upto(len(values))
            target[:] = values[:, : target.shape[1]]
        self._done, self._scale = len(x), scale

    def extend(self, program: Program, changed: int, settings: Settings) -> Level:
        """Solve the longer record, whose constraints are as before up to the step `changed`."""
        arrays = tuple(rows.upto(len(program.y)) for rows in self._arrays)
        # The kernel solves the sample before `done` again in any case.
        done = min(self._done, changed + 1, len(program.y) - 1) if self._scale > 0 else 0
        options = settings.tol, self._enough, settings.threads, np.inf, None
        self._done = 0  # in case of Ctrl-C
        level = Level.of(
            kernels.least_level(program, arrays, *options, done, self.lower, self._scale, True), arrays[:3]
        )
        self.upper = max(level.upper, self.upper if done else 0.0)
        self.lower, self._scale = level.lower, level.scale
        self._done = len(program.y) if self.upper < np.inf else 0
        if level.proof is not None:
            self.deciding = level.proof.deciding_steps()
        return level._replace(upper=self.upper)
