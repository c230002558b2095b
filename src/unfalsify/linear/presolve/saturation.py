"""Saturated sensors, as the solvers get to see them.

Each end of a range that the log reaches becomes one more output, which is logged only there:

    end = C[i] x + D[i] u + G[i] w + F[i] v + offset_y[i] - side * excess,      0 <= excess <= reach

The excess is one more noise term, so the rewritten problem is a plain one with gaps. The solvers need its bound, but
an answer is audited without it, and is sought again with a longer reach if it leans on that bound.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...censoring import CensoredRecord, as_logged
from ...certificate import Multipliers
from ...data import Data
from ...models.base import Trajectory
from ...models.linear import LinearModel, apply, joined
from ...observability_basis import noise_sizes
from ...problem import Problem
from ...result import Result
from ...sets import Box
from ...sets.product import product

REACHES = (16, 128, 4096, 131072)  # times the span of an output in the log
_DECIDING = 10  # times `tol`: an interior point leaves less than that on the bound of an excess that has room


class Saturation:
    """`problem` is the given one with its censored values as outputs of their own."""

    def __init__(self, given: Problem, reach: float) -> None:
        model, noise = given.model, given.noise
        assert isinstance(model, LinearModel)
        records = [record for record in given._records if isinstance(record, CensoredRecord)]
        reached = [np.any([(record.sides == side).any(axis=0) for record in records], axis=0) for side in (-1, 1)]
        ends, self._outputs = np.nonzero(reached)
        self._given, self._sides = given, 2 * ends - 1
        self._excess = reach * _spans(given, records)[self._outputs]
        box = Box(self._excess / 2, self._excess / 2)
        extended = self.extended(model)
        logs = tuple(map(self._record, given._records))
        self.problem = given._with(
            model=extended,
            data=logs if isinstance(given.data, tuple) else logs[0],
            noise=box if noise is None else product([noise, box]),
            output_range=None,
            _is_censored=False,
            _records=logs,
            _dimensions=given._dimensions._replace(nv=extended.nv),
        )

    def extended(self, model: LinearModel) -> LinearModel:
        """The problem's model, over any samples, with the new outputs and their excesses."""
        rows = np.r_[: model.ny, self._outputs]
        F = model.F[..., rows, : 0 if self._given.noise is None else None]
        return model._with(
            C=model.C[..., rows, :],
            D=model.D[..., rows, :],
            F=joined(-1, F, np.eye(len(rows))[:, model.ny :] * -self._sides),
            G=None if model.G is None else model.G[..., rows, :],
            offset_y=model.offset_y[..., rows],
            output_names=None,
        )

    def _record(self, record: Data) -> Data:
        ends = np.full((len(record), len(self._outputs)), np.nan)
        if isinstance(record, CensoredRecord):
            ends = np.where(record.sides[:, self._outputs] == self._sides, record.ends[:, self._outputs], ends)
        return Data(record.u, np.hstack([record.y, ends]))._with(logged=as_logged(record))

    def trajectory(self, found: Trajectory) -> Trajectory:
        return found._replace(v=found.v[:, : -len(self._outputs)].copy())

    def multipliers(self, window: Multipliers) -> Multipliers:
        ny = window.outputs.shape[1] - len(self._outputs)
        return window._replace(outputs=window.outputs @ np.eye(ny)[np.r_[:ny, self._outputs]])

    def decides(self, found: Result) -> bool:
        """Whether the size that was found for `problem` would change with the reach, as its multipliers say."""
        if found.certificate is None or found.x is None or not found._question.sizes_family:
            return False
        worth, whole, sizes = 0.0, 0.0, np.abs(found._held_disturbances()).max(axis=0, initial=0.0)
        for _, start, costates, outputs, _ in found.certificate.windows:
            model: Any = self.problem.model._window(start, start + len(outputs))
            on_w = apply(model._G.swapaxes(-1, -2), outputs)
            on_w[:-1] += apply(model.E.swapaxes(-1, -2), costates)
            whole += np.abs(on_w).sum(axis=0) @ sizes
            worth += np.maximum(-self._sides * outputs[:, -len(self._sides) :], 0.0).sum(axis=0) @ self._excess
        return bool(worth > _DECIDING * (found.tol or 0.0) * whole > 0)


def _spans(problem: Problem, records: list[CensoredRecord]) -> Array:
    """How far each output varies. One that never leaves its end is judged by the size of that."""
    values = np.concatenate([record.ends for record in records])
    high, low = np.fmax.reduce(values), np.fmin.reduce(values)
    spans = np.where(high > low, high - low, np.abs(high)) + noise_sizes(problem)
    return np.where(spans > 0, spans, 1.0)
