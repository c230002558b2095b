"""Outputs at the end of their range, in the subproblem of a step.

Each end that the log reaches is one more output, which is logged only there and has one more noise term:

    end = output + C dx + G dw + Ty dtheta + F v - side * excess,      0 <= excess <= reach

The reach lies some units beyond the present excess. So it limits a step, as a trust region does, and never an answer.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array
from ...linear.conic.program import Constraint, Program, Solution
from ...models.linear import apply, joined
from ...sets import Box
from ...sets.product import product
from .linearisation import Linearisation

_ROOM = 4.0  # in units of an output


class OneSided:
    """For the programs of one linearisation, whose stack has `sides`."""

    def __init__(self, near: Linearisation) -> None:
        stack, self._near = near.stack, near
        assert stack.sides is not None
        upper, self._outputs = np.nonzero([(stack.sides == side).any(axis=0) for side in (-1, 1)])
        self._sides, self._rows = 2 * upper - 1, np.r_[: stack.ny, self._outputs]
        self._logged = stack.sides[:, self._outputs] == self._sides

    def program(self, program: Program, defects: Array) -> Program:
        """`program` takes those outputs as missing, and its step cancels `defects`."""
        near, plant, rows, outputs = self._near, program.plant, self._rows, self._outputs
        stack, point, nx = near.stack, near.point, near.stack.nx
        ends = np.where(self._logged, stack.y_or_ends[:, outputs], np.nan)
        excess = self._sides * ((point.output + apply(near.F, point.v))[:, outputs] - ends)
        half = (np.fmax.reduce(excess, initial=0.0) + _ROOM * near.units.equations[nx + outputs]) / 2
        noise = product([*filter(None, [stack.problem.noise]), Box(half, half)])
        others = (one for one in program.constraints if one.signal != "v")

        known = point.output - (defects - point.defects)[:, nx:] - (0 if near.G is None else apply(near.G, point.w))
        assert plant.offset_y is not None
        plant = plant._replace(
            C=plant.C[..., rows, :],
            F=joined(-1, plant.F[..., rows, :], -self._sides * np.eye(len(rows))[:, stack.ny :]),
            G=None if plant.G is None else plant.G[..., rows, :],
            Ty=None if plant.Ty is None else plant.Ty[..., rows, :],
            offset_y=np.hstack([plant.offset_y, np.where(self._logged, known[:, outputs], 0.0)]),
        )
        constraints = (*others, Constraint("v", noise._conic()))
        return program._replace(plant=plant, y=np.hstack([program.y, ends]), constraints=constraints)

    def solution(self, found: Solution) -> Solution:
        folded = found.outputs @ np.eye(self._near.stack.ny)[self._rows]
        return found._replace(v=found.v[:, : -len(self._outputs)], outputs=folded)
