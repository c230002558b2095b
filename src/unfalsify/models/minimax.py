"""Regression that minimises the largest residual plus a weighted sum of the slopes' magnitudes.

Few equations decide such a fit. So the linear program starts on those with the largest residuals, and takes in the
ones that its answer violates until there are none.
"""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array
from .._util.threads import linprog_alone

_VIOLATED = 1e-7  # of the objective: a residual that passes the largest one by less is within the solver's accuracy
_ROWS_A_COLUMN = 2  # equations that a round takes in


def least_peak(regressors: Array, target: Array, penalties: Array, start: Array, rcond: float) -> tuple[Array, float]:
    """The slopes s and the constant c of least ``max |target - regressors @ s - c| + penalties @ |s|``.

    The regressors are centred and scaled. `start` is a fit that is nearly as good, such as that of least squares, and
    directions below `rcond` of the strongest count as undetermined.
    """
    residuals = target - regressors @ start
    unit = np.ptp(residuals) / 2 + penalties @ np.abs(start)
    constant = (residuals.max() + residuals.min()) / 2
    if unit == 0:
        return start, constant
    # The unknown is the change from `start`, in coordinates in which the columns are orthogonal and of order one.
    _, strengths, directions = np.linalg.svd(np.linalg.qr(regressors, mode="r") / np.sqrt(len(target)))
    determined = strengths > rcond * strengths.max(initial=0.0)
    reach = np.linalg.norm(directions * penalties, axis=1)
    lengths = np.hypot(strengths * determined, reach * (reach > np.sqrt(rcond) * reach.max(initial=0.0)))
    basis = directions[lengths > 0].T / lengths[lengths > 0]
    columns = np.column_stack([regressors @ basis * determined[lengths > 0], np.ones(len(target))])
    weighted = np.pad(penalties[:, None] * basis, ((0, 0), (0, 1)))[penalties > 0]
    residuals, charged = (residuals - constant) / unit, (penalties * start / unit)[penalties > 0]

    rows, change, peak = np.empty(0, dtype=np.intp), np.zeros(columns.shape[1]), 0.0
    while True:
        excess = np.abs(residuals - columns @ change) - peak
        excess[rows] = 0
        if not len(violated := np.flatnonzero(excess > _VIOLATED)) and len(rows):
            return start + unit * basis @ change[:-1], constant + unit * change[-1]
        pool = violated if len(rows) else np.arange(len(target))
        rows = np.r_[rows, pool[np.argsort(-excess[pool])[: _ROWS_A_COLUMN * (len(change) + 1)]]]
        change, peak = _solve(columns[rows], residuals[rows], weighted, charged)


def _solve(columns: Array, residuals: Array, weighted: Array, charged: Array) -> tuple[Array, float]:
    """The t of least ``max |residuals - columns @ t| + sum |charged + weighted @ t|``, and that maximum.

    The dual program has one equation for each entry of t, however many rows there are. t is its multipliers.
    """
    count, balance = 2 * len(columns), np.vstack([columns, -columns, weighted]).T
    total = np.r_[np.ones(count), np.zeros(len(weighted))]
    found = linprog_alone(
        np.r_[-residuals, residuals, charged],
        A_eq=np.vstack([balance, total]),
        b_eq=np.r_[np.zeros(len(balance)), 1.0],
        bounds=[(0, None)] * count + [(-1, 1)] * len(weighted),
        options={"presolve": False},
    )
    if not found.success:
        raise RuntimeError(f"The linear program of the pessimistic fit was not solved: {found.message}")
    return -found.eqlin.marginals[:-1], -found.eqlin.marginals[-1]
