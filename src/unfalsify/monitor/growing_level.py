"""The least level of a growing record. Its old trajectory stays, and its old lower bound still holds."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.records import Level
from .._util.arrays import Array, Indices
from ..linear.audit import audited_extension
from ..linear.conic.least_level import least_level
from ..linear.conic.program import Program, take_rows
from ..sets import ConvexSet
from .record import Snapshot
from .rows import Rows


class _Earlier(NamedTuple):
    """What the kernel extends: the trajectory and the level that each sample needs, of which `done` rows are known."""

    arrays: tuple[Array, ...]
    needs: Array
    done: int
    lower: float
    scale: float


class GrowingLevel:
    """`member` gives the set that a level stands for."""

    def __init__(self, program: Program, member: Callable[[float], ConvexSet], enough: float = 0.0) -> None:
        plant, self._member = program.plant, member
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

    def extend(self, program: Program, changed: int, now: Snapshot, tol: float) -> Level:
        """Solve the longer record, whose constraints are as before up to the step `changed`, and audit what is new."""
        if origin := self._origin:
            program = take_rows(program, np.arange(origin, len(program.y)))
        count = len(program.y)
        arrays = tuple(rows.upto(count) for rows in self._arrays)
        # The kernel solves the sample before `done` again in any case.
        done = min(self._done, max(changed - origin, 0) + 1, count - 1) if self._scale > 0 else 0
        earlier = _Earlier(arrays[:3], arrays[3], done, self.lower, self._scale)
        self._done = 0  # in case of Ctrl-C
        level = least_level(program, now.settings.inner(tol), self._enough, None, earlier)
        level = audited_extension(level, program, now.region, self._member, now.reduced.given.noise)
        self.upper = max(level.upper, self.upper if done else self._earlier)
        self.lower, self._scale = max(level.lower, self.lower), level.scale
        self._done = count if self.upper < np.inf else 0
        if level.proof is not None:
            self.deciding = origin + level.proof.deciding
        return level._replace(lower=self.lower, upper=self.upper)
