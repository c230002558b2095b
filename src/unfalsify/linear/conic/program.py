"""A conic program over the trajectories of a linear plant: what the staged kernel and Clarabel both read.

    minimise    cost'g + sum_k stage_cost[k]'z[k] + 1/2 (z[k], g)' hessian[k] (z[k], g),      z[k] = (x[k], w[k])
    subject to  x[k+1] = A x[k] + B u[k] + E w[k] + Tx g + offset_x       unless a record starts at k+1
                y[k]   = C x[k] + D u[k] + G w[k] + F v[k] + Ty g + offset_y      where y is not NaN
                conic rows on w[k], v[k], x[k] or g

The few variables g are shared by all samples: sizes, a centre, parameters. Records lie end to end along the N rows.
w always has N rows here. Without G, the last w of each record is zero and nothing applies to it.
"""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np

from ..._core.records import Ending, Proof
from ..._util.arrays import Array, Indices, Mask, new
from ...certificate import Multipliers
from ...sets.conic import Conic


class Plant(NamedTuple):
    """Each part is constant, or has a leading axis of N (N-1 will do in the state equation). None is zero.

    Without noise, F has no columns.
    """

    A: Array
    B: Array | None
    C: Array
    D: Array | None
    E: Array
    F: Array
    G: Array | None = None
    offset_x: Array | None = None
    offset_y: Array | None = None
    Tx: Array | None = None
    Ty: Array | None = None

    def at(self, rows: Indices) -> Plant:
        return Plant._make(_taken(part, 2 - name.startswith("offset"), rows) for name, part in self._asdict().items())


class Constraint(NamedTuple):
    """Rows that a signal obeys. Their offset may have a leading axis of N, and in a program that is solved in one
    piece, so may `shared`.

    `where` picks the samples: None is all, "start" the first of each record, "free start" also the first of each
    window that is not pinned, or N booleans. The signal "g" has no samples, and takes `rows.point` as its matrix.
    `sized` says that the rows are scaled so that every inequality has a slack of about 1 at the centre of the set, as
    those of `ConvexSet._conic` are. The kernel sizes other rows itself.
    """

    signal: Literal["w", "v", "x", "g"]
    rows: Conic
    where: Mask | Literal["start", "free start"] | None = None
    sized: bool = True

    @property
    def is_initial(self) -> bool:
        return isinstance(self.where, str) and self.where == "start"


class Program(NamedTuple):
    plant: Plant
    u: Array  # N by nu
    y: Array  # N by ny
    constraints: tuple[Constraint, ...]
    cost: Array  # one entry for each of g
    starts: tuple[int, ...] = (0,)  # the first row of each record
    stage_cost: Array | None = None  # N by nx + nw
    hessian: Array | None = None  # of order nx + nw + len(g), semidefinite, constant or with a leading axis of N


class Solution(NamedTuple):
    """The last iterate. The multipliers have the signs of `Multipliers`, and prove infeasibility when that is found.

    The Lagrangian is the objective, plus the sum that `Multipliers` states, minus duals' (rows of each constraint).
    """

    status: Ending
    lower: float  # the dual bound, or minus infinity
    upper: float  # the objective at a feasible point, or infinity
    x: Array  # N by nx
    w: Array  # N by nw
    v: Array  # N by nv
    g: Array
    costates: Array  # N by nx; zero in the last row of each record
    outputs: Array  # N by ny
    duals: tuple[Array, ...]  # for each constraint, N by its rows (one row for "g")
    iterations: int
    fallback: str | None = None


def _taken(part: Any, axes: int, rows: Indices) -> Any:
    """Some samples of a part that has `axes` when it is constant."""
    return part if part is None or part.ndim == axes else part.take(rows, axis=0, mode="clip")


def take_rows(program: Program, rows: Indices) -> Program:
    """The program on some of its samples, in rising order. Each run of them is a record with free ends."""

    first = np.isin(rows, program.starts)
    constraints = []
    for one in program.constraints:
        where = first if one.is_initial else one.where[rows] if isinstance(one.where, np.ndarray) else one.where
        constraints.append(one._replace(rows=one.rows._replace(offset=_taken(one.rows.offset, 1, rows)), where=where))
    starts = tuple(np.flatnonzero((np.diff(rows, prepend=-2) > 1) | first).tolist())
    objective = _taken(program.stage_cost, 1, rows), _taken(program.hessian, 2, rows)
    return Program(
        program.plant.at(rows), program.u[rows], program.y[rows], tuple(constraints), program.cost, starts, *objective
    )


def multipliers(program: Program, record: int, proof: Proof) -> Multipliers:
    """A window of a record as part of a certificate. The set on x[0], if `program` has one, comes last."""
    initial = None
    if proof.start == 0 and program.constraints and program.constraints[-1].is_initial:
        initial = proof.duals[-1][0] @ program.constraints[-1].rows.point
    return new(Multipliers, (record, proof.start, proof.costates[:-1], proof.outputs, initial))


def empty_trajectory(program: Program) -> tuple[Array, Array, Array]:
    """Zeroed arrays x, w and v for a kernel to fill."""
    plant, rows = program.plant, len(program.y)
    return np.zeros((rows, plant.A.shape[-1])), np.zeros((rows, plant.E.shape[-1])), np.zeros((rows, plant.F.shape[-1]))


def not_started(program: Program) -> Solution:
    """The solution that claims nothing, with every array zero."""
    x, w, v = empty_trajectory(program)
    duals = tuple(np.zeros((1 if c.signal == "g" else len(x), len(c.rows.point))) for c in program.constraints)
    g, costates, outputs = np.zeros(len(program.cost)), np.zeros(x.shape), np.zeros(program.y.shape)
    return Solution("stopped", -np.inf, np.inf, x, w, v, g, costates, outputs, duals, 0)
