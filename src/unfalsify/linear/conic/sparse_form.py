"""A staged program written out as one sparse conic program, for a general solver.

    minimise  cost'z + 1/2 z' hessian z   subject to   rhs - matrix @ z  in a product of cones

The variables are x, w, v and g, then the lifted variables of each constraint. Rows and columns that differ only in
their sample form a *kind*, and share one scale.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._util.arrays import Array, Indices, Mask
from ...models.linear import apply, offset_rows
from ...sets.clarabel_calls import Cone, cones_of
from .program import Constraint, Program


class Block(NamedTuple):
    """One cone, repeated over samples. `rows` has one line a sample, and -1 where the row is absent."""

    cone: Cone
    order: int
    rows: Indices
    kinds: Indices
    constraint: Constraint | None  # None for the plant's equations


class SparseForm:
    """The matrices, and where each signal and each constraint lies in them. An index of -1 is absent."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.blocks: list[Block] = []
        self._column_kinds: list[Indices] = []
        self._row_kinds: list[Indices] = []
        self._entries: list[tuple[Indices, Indices, Array]] = []
        self._rhs: list[Array] = []
        self._columns = self._rows = self.column_kind_count = self.row_kind_count = 0

        plant, count = program.plant, len(program.y)
        every, continues = np.ones(count, dtype=bool), np.ones(count, dtype=bool)
        continues[np.array([*program.starts[1:], count]) - 1] = False
        self._has_w = continues if plant.G is None else every
        self.x = self._variables(every, plant.A.shape[-1])
        self.w = self._variables(self._has_w, plant.E.shape[-1])
        self.v = self._variables(every, plant.F.shape[-1])
        self.g = self._variables(every[:1], len(program.cost))
        self.dynamics, self.outputs = self._state_equation(continues[:-1]), self._output_equation()
        self.constraint_rows = [self._constraint(constraint) for constraint in program.constraints]

        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        self.matrix = sparse.coo_matrix((values, (rows, columns)), shape=(self._rows, self._columns)).tocsr()
        self.rhs = np.concatenate(self._rhs)
        self.row_kind, self.column_kind = np.concatenate(self._row_kinds), np.concatenate(self._column_kinds)
        self.cost, self.hessian = self._objective()
        del self._entries, self._rhs, self._row_kinds, self._column_kinds

    def _variables(self, present: Mask, width: int) -> Indices:
        indices = _numbered(np.broadcast_to(present[:, None], (len(present), width)), self._columns)
        self._column_kinds.append(np.tile(self.column_kind_count + np.arange(width), int(present.sum())))
        self._columns += len(self._column_kinds[-1])
        self.column_kind_count += width
        return indices

    def _block(self, cone: Cone, order: int, present: Mask, rhs: Array, constraint: Constraint | None) -> Indices:
        rows, kinds = _numbered(present, self._rows), self.row_kind_count + np.arange(present.shape[1])
        self.blocks.append(Block(cone, order, rows, kinds, constraint))
        self._row_kinds.append(np.broadcast_to(kinds, present.shape)[present])
        self._rhs.append(np.broadcast_to(rhs, present.shape)[present])
        self._rows += len(self._rhs[-1])
        self.row_kind_count += len(kinds)
        return rows

    def _subtract(self, rows: Indices, matrix: Array | None, columns: Indices) -> None:
        if matrix is not None:
            self._entries.append(_entries(rows, -matrix, columns))

    def _known_terms(self, matrix: Array | None, offset: Array | None, count: int, width: int) -> Array:
        terms = np.zeros((count, width)) if matrix is None else apply(matrix, self.program.u[:count])
        return terms if offset is None else terms + offset_rows(offset, count)

    def _state_equation(self, present: Mask) -> Indices:
        plant, shape = self.program.plant, self.x[1:].shape
        rhs = self._known_terms(plant.B, plant.offset_x, *shape)
        rows = self._block("Zero", 0, np.broadcast_to(present[:, None], shape), rhs, None)
        self._subtract(rows, -np.eye(shape[1]), self.x[1:])
        for matrix, columns in ((plant.A, self.x[:-1]), (plant.E, self.w[:-1]), (plant.Tx, self.g)):
            self._subtract(rows, matrix, columns)
        return rows

    def _output_equation(self) -> Indices:
        plant, y = self.program.plant, self.program.y
        rows = self._block("Zero", 0, ~np.isnan(y), self._known_terms(plant.D, plant.offset_y, *y.shape) - y, None)
        for matrix, columns in ((plant.C, self.x), (plant.G, self.w), (plant.F, self.v), (plant.Ty, self.g)):
            self._subtract(rows, matrix, columns)
        return rows

    def _constraint(self, constraint: Constraint) -> Indices:
        conic, chosen = constraint.rows, self._samples(constraint)
        offset = conic.offset[: len(chosen)] if conic.offset.ndim == 2 else conic.offset
        parts, first = [np.empty((len(chosen), 0), dtype=np.intp)], 0
        for cone, order, height in cones_of(conic):
            present = np.broadcast_to(chosen[:, None], (len(chosen), height))
            parts.append(self._block(cone, order, present, offset[..., first : first + height], constraint))
            first += height
        rows = np.hstack(parts)
        self._subtract(rows, conic.point, getattr(self, constraint.signal))
        self._subtract(rows, conic.shared, self.g)
        if conic.lifted is not None:
            self._subtract(rows, conic.lifted, self._variables(chosen, conic.lifted.shape[-1]))
        return rows

    def _samples(self, constraint: Constraint) -> Mask:
        if constraint.signal == "g":
            return np.ones(1, dtype=bool)
        chosen = np.zeros(len(self.x), dtype=bool)
        if isinstance(constraint.where, str):
            chosen[list(self.program.starts)] = True
        else:
            chosen[:] = True if constraint.where is None else constraint.where
        return chosen & self._has_w if constraint.signal == "w" else chosen

    def _objective(self) -> tuple[Array, Any]:
        program, stage = self.program, np.hstack([self.x, self.w])
        cost = np.zeros(self._columns)
        cost[self.g[0]] = program.cost
        if program.stage_cost is not None:
            cost[stage[stage >= 0]] = program.stage_cost[stage >= 0]
        shape = (self._columns, self._columns)
        if program.hessian is None:
            return cost, sparse.csr_matrix(shape)
        stage = np.hstack([stage, np.repeat(self.g, len(stage), axis=0)])
        rows, columns, values = _entries(stage, program.hessian, stage)
        return cost, sparse.coo_matrix((values, (rows, columns)), shape=shape).tocsr()


def _numbered(present: Mask, first: int) -> Indices:
    indices = np.full(present.shape, -1, dtype=np.intp)
    indices[present] = first + np.arange(np.count_nonzero(present))
    return indices


def _entries(rows: Indices, matrix: Array, columns: Indices) -> tuple[Indices, Indices, Array]:
    """The nonzero entries that put matrix[k] at (rows[k], columns[k]) for every sample k."""
    stack = matrix[None] if matrix.ndim == 2 else matrix[: len(rows)]
    i, j = np.nonzero(stack.any(axis=0))
    at_row, at_column, values = np.broadcast_arrays(rows[:, i], columns[:, j], stack[:, i, j])
    kept = (at_row >= 0) & (at_column >= 0) & (values != 0)
    return at_row[kept], at_column[kept], values[kept]
