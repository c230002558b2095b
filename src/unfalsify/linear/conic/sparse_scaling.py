"""Shift and scale a sparse conic program, so that a general solver meets numbers near 1 whatever the units.

The shift is a least-squares trajectory, which takes out offsets and the response to the inputs. The outputs are then
scaled by what remains of them, each state and disturbance by how much of it the outputs would notice, and each cone by
its rows' values at the shift.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._util.arrays import Array, Mask
from ...models.linear import path_gains
from .sparse_form import Block, SparseForm

_ROUNDING = 2e-13  # of an equation's terms: a smaller residual is taken for zero
_SMALLEST_SCALE = 1e-9  # of an output's terms: a smaller scale would magnify rounding
_SMALLEST_CONE = 1e-2  # of the change in a cone's rows that the outputs would notice
_RIDGE, _SOFTNESS = 1e-10, 1e-11  # regularise the scaled least-squares system, on its variables and its equalities
_REFINEMENTS = 4  # each takes out more of what the softness left of the equalities


class ScaledProgram(NamedTuple):
    """The program in d, where z = center + columns * d. Rows are divided by `rows`, the objective by `objective`."""

    center: Array
    columns: Array
    rows: Array
    objective: float
    constant: float  # the objective at the centre
    matrix: Any
    rhs: Array
    cost: Array
    hessian: Any


class Scaler:
    def __init__(self, form: SparseForm) -> None:
        self.form = form
        self._absolute = abs(form.matrix)
        entries = self._absolute.tocoo()
        self._gains = np.zeros((form.row_kind_count, form.column_kind_count))
        np.maximum.at(self._gains, (form.row_kind[entries.row], form.column_kind[entries.col]), entries.data)
        nx, nw = form.x.shape[1], form.w.shape[1]
        self._x, self._w = slice(nx), slice(nx, nx + nw)
        self._dynamics, self._outputs = form.blocks[0].kinds, form.blocks[1].kinds
        self._sized = self._kinds([block for block in form.blocks if _is_sized(block)])
        self._equality = self._kinds([block for block in form.blocks if block.cone == "Zero"])
        self._visibility = self._visibilities()
        self._logged = self._largest(np.abs(form.rhs))[self._outputs]

    def first_center(self) -> Array:
        """A point that meets the equalities, if any does, near the middle of the cones."""
        center = np.zeros(len(self.form.cost))
        for rough in (True, False):
            center = self._least_squares(self.scaled(center, rough))
        return center

    def scaled(self, center: Array, rough: bool = False) -> ScaledProgram:
        """The program around `center`. `rough` says that this is not yet near a trajectory."""
        form = self.form
        residual = form.rhs - form.matrix @ center
        terms = self._largest(np.abs(form.rhs) + self._absolute @ np.abs(center))
        residual[self._equality[form.row_kind] & (np.abs(residual) <= _ROUNDING * terms[form.row_kind])] = 0.0
        row_scales, column_scales = self._scales(center, self._largest(np.abs(residual)), terms, rough)
        rows, columns = row_scales[form.row_kind], column_scales[form.column_kind]
        stretch = sparse.diags(columns)
        curvature = form.hessian @ center
        cost, hessian = columns * (form.cost + curvature), stretch @ form.hessian @ stretch
        objective = max(np.abs(cost).max(), np.abs(hessian.data).max(initial=0.0)) or 1.0
        constant = float(center @ (form.cost + curvature / 2))
        matrix = (sparse.diags(1 / rows) @ form.matrix @ stretch).tocsr()
        return ScaledProgram(
            center, columns, rows, objective, constant, matrix, residual / rows, cost / objective, hessian / objective
        )

    def _kinds(self, blocks: list[Block]) -> Mask:
        mask = np.zeros(self.form.row_kind_count, dtype=bool)
        for block in blocks:
            mask[block.kinds] = True
        return mask

    def _largest(self, values: Array) -> Array:
        largest = np.zeros(self.form.row_kind_count)
        np.maximum.at(largest, self.form.row_kind, values)
        return largest

    def _visibilities(self) -> Array:
        """The gain from each variable to each output, at once or through the states."""
        dynamics, direct = self._gains[self._dynamics], self._gains[self._outputs]
        states = path_gains(dynamics[:, self._x], direct[:, self._x])
        visibility = np.maximum(direct, states @ dynamics)
        visibility[:, self._x] = states
        return visibility

    def _scales(self, center: Array, residuals: Array, terms: Array, rough: bool) -> tuple[Array, Array]:
        """One scale for each kind of row and of column. On the way, an unknown row is 0 and an unknown column inf."""
        gains, rows = self._gains, np.where(self._sized, 1.0, 0.0)
        allowed = _room(gains, rows)
        spread = np.zeros(gains.shape[1])
        np.maximum.at(spread, self.form.column_kind, np.abs(center))
        spread[: self._w.start] = spread[self._w.stop :] = 0.0
        noise = slice(self._w.stop, self._w.stop + self.form.v.shape[1])
        spread[noise] = _known(allowed[noise])
        # Path gains ignore cancellation and may far exceed the true ones, so the logged outputs cap the estimate.
        logged = np.where(self._logged > 0, self._logged + self._visibility[:, noise] @ spread[noise], np.inf)
        outputs = self._visibility @ spread + self._visibility[:, self._x] @ residuals[self._dynamics]
        outputs = np.maximum(np.minimum(outputs, logged), residuals[self._outputs])
        outputs = np.maximum(outputs, _SMALLEST_SCALE * terms[self._outputs])
        if not outputs.any():
            outputs = self._visibility @ _known(allowed)
        columns = np.minimum(_room(self._visibility, outputs), allowed)
        columns = np.where(np.isinf(columns) & (spread > 0), spread, columns)
        columns[self._x] = self._state_scales(columns, residuals)

        for _ in self.form.blocks:  # each pass reaches the variables that the last one's rows brought in
            if not self._size_cones(rows, columns, residuals, 1.0 if rough else _SMALLEST_CONE):
                break
            room = _room(gains, np.where(self._equality, 0.0, rows))
            columns = np.where(np.isinf(columns), _room(gains, rows), columns)
            columns[self._w] = np.minimum(columns, room)[self._w]
        columns[np.isinf(columns)] = 1.0
        self._size_cones(rows, columns, residuals, 1.0)
        rows = np.where(self._equality, (gains * columns).max(axis=1), rows)
        rows = np.where(rows > 0, rows, residuals)
        return np.where(rows > 0, rows, 1.0), columns

    def _state_scales(self, columns: Array, residuals: Array) -> Array:
        """States that no output notices take their scale from what drives them."""
        columns = columns.copy()
        for _ in self._dynamics:
            driven = np.maximum(self._gains[self._dynamics] @ _known(columns), residuals[self._dynamics])
            found = np.flatnonzero(np.isinf(columns[self._x]) & (driven > 0))
            if not len(found):
                break
            columns[found] = driven[found]
        return columns[self._x]

    def _size_cones(self, rows: Array, columns: Array, residuals: Array, share: float) -> bool:
        """Size the rows that touch a variable with a scale, those on signals first. False if there were none."""
        reach = (self._gains * _known(columns)).max(axis=1)
        before = np.count_nonzero(rows)
        for shared in (False, True):
            for block in self.form.blocks[2:]:
                kinds = block.kinds
                if _is_shared(block) == shared and not rows[kinds].all() and reach[kinds].any():
                    sizes = _cone_sizes(block, reach[kinds] * (1.0 if shared else share), residuals[kinds])
                    rows[kinds] = np.where(rows[kinds] > 0, rows[kinds], sizes)
            if np.count_nonzero(rows) > before and np.isinf(columns).any():
                break
        return bool(np.count_nonzero(rows) > before)

    def _least_squares(self, scaled: ScaledProgram) -> Array:
        kind = self.form.row_kind
        limits = self._kinds([block for block in self.form.blocks if _is_shared(block) and not _is_sized(block)])
        hard, soft = self._equality[kind], ~(self._equality | limits)[kind]
        equations, cones, count = scaled.matrix[hard], scaled.matrix[soft], len(scaled.cost)
        normal = cones.T @ cones + _RIDGE * sparse.identity(count)
        slack = -_SOFTNESS * sparse.identity(equations.shape[0])
        system = sparse.bmat([[normal, equations.T], [equations, slack]], format="csc")
        # Strict pivoting would pull the dense rows of the shared variables forward, and fill the factors.
        factors = splu(system, diag_pivot_thresh=1e-4)
        step = factors.solve(np.r_[cones.T @ scaled.rhs[soft], scaled.rhs[hard]])[:count]
        for _ in range(_REFINEMENTS):
            step += factors.solve(np.r_[np.zeros(count), scaled.rhs[hard] - equations @ step])[:count]
        return scaled.center + scaled.columns * step


def _is_shared(block: Block) -> bool:
    return block.constraint is not None and block.constraint.signal == "g"


def _is_sized(block: Block) -> bool:
    constraint = block.constraint
    return constraint is not None and constraint.sized and constraint.rows.shared is None and block.cone != "Zero"


def _known(columns: Array) -> Array:
    return np.where(np.isinf(columns), 0.0, columns)


def _room(gains: Array, rows: Array) -> Array:
    """The largest step in each variable that moves no sized row by more than its size."""
    use = (gains[rows > 0] / rows[rows > 0, None]).max(axis=0, initial=0.0)
    return np.divide(1.0, use, out=np.full(len(use), np.inf), where=use > 0)


def _cone_sizes(block: Block, reach: Array, residuals: Array) -> Array:
    """Row sizes that leave the cone as it is."""
    if block.cone == "SecondOrder":
        return np.full(len(reach), max(residuals.max(), reach[reach > 0].min()))
    sizes = np.maximum(reach, residuals)
    if block.cone != "PSDTriangle":
        return np.where(reach > 0, sizes, 0.0)
    j, i = np.tril_indices(block.order)
    entries = np.zeros((block.order, block.order))
    entries[i, j] = entries[j, i] = sizes
    roots = np.sqrt(entries.diagonal())
    implied = (entries[:, roots > 0] / roots[roots > 0]).max(axis=1, initial=0.0)
    roots = np.maximum(roots, implied)
    roots[roots == 0] = np.sqrt(sizes.max())
    return roots[i] * roots[j]
