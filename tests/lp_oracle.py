"""Signal-scaled boxes and saturated sensors as plain linear programs for HiGHS, which share nothing with the package.

The variables are the signals of every record, and then the gains. Every bound of a `Case` is taken as a box.
"""

from dataclasses import replace

import numpy as np
import pytest
from oracle import Equations
from random_models import random_case
from scipy import sparse
from scipy.optimize import linprog

import unfalsify as uf


def boxed_case(seed, count=None):
    """A random case whose sets are all boxes, and whose noise keeps to its bound."""
    case, _ = random_case(seed, count, honest=True, long_share=0.0)
    boxes = {name: getattr(case, name) for name in ("noise", "initial_state", "states")}
    return replace(case, family="box", **{name: one and one._replace(shape="box") for name, one in boxes.items()})


class Trajectories:
    """`signals(u, y)` gives the columns that the box grows with, and `steps` one list of indices a record."""

    def __init__(self, case, steps=None, signals=None, low=-np.inf, high=np.inf):
        equalities, inequalities, sides, ends, self.bounds, w, self.x, factors = [], [], [], [], [], [], [], []
        for record, (u, y) in enumerate(case.records):
            side = ((y >= high).astype(int) - (y <= low))[~np.isnan(y)]
            own, start = Equations(case, u, np.clip(y, low, high)), len(self.bounds)
            signs = np.zeros(len(own.rhs))
            signs[output_rows(y, own.x.shape[1])] = side
            equalities.append(own.matrix[signs == 0]), sides.append(own.rhs[signs == 0])
            inequalities.append((-signs[:, None] * own.matrix)[signs != 0]), ends.append((-signs * own.rhs)[signs != 0])
            bounds = np.tile([-np.inf, np.inf], (own.matrix.shape[1], 1))
            for bound, index in own.priors:
                bounds[index, 0] = np.maximum(bounds[index, 0], bound.center - bound.sizes)
                bounds[index, 1] = np.minimum(bounds[index, 1], bound.center + bound.sizes)
            held = np.arange(len(own.w)) if steps is None else np.asarray(steps[record], dtype=int)
            columns = np.empty((len(y), 0)) if signals is None else np.reshape(signals(u, y), (len(y), -1))
            factors.append(np.column_stack([np.ones(len(y)), columns])[held])
            w.append(start + own.w[held]), self.x.append(start + own.x)
            self.bounds += bounds.tolist()
        self.w, self.factors, self.last = np.vstack(w), np.vstack(factors), own
        self.equalities = sparse.block_diag(equalities, format="csr"), np.concatenate(sides)
        self.inequalities = sparse.block_diag(inequalities, format="csr"), np.concatenate(ends)

    def _solve(self, cost, factors=None, gains=None):
        """Infinity if it is infeasible, and minus infinity if it is unbounded. With `factors`, w lies in its boxes."""
        count = 0 if factors is None else factors.shape[1]
        (A, b), (G, h) = (
            (sparse.hstack([M, np.zeros((M.shape[0], count))]), v) for M, v in (self.equalities, self.inequalities)
        )
        if count:
            picks = sparse.eye(len(self.bounds), format="csr")[self.w.ravel()]
            widths = -factors.repeat(self.w.shape[1], axis=0)
            G = sparse.vstack([G, sparse.hstack([picks, widths]), sparse.hstack([-picks, widths])])
            h = np.r_[h, np.zeros(2 * self.w.size)]
        bounds = self.bounds + ([(0, None)] * count if gains is None else [(gain, gain) for gain in gains])
        return optimum(linprog(cost, G, h, A, b, bounds, options={"presolve": False}))

    def optimistic(self):
        return self._solve(np.r_[np.zeros(len(self.bounds)), self.factors.mean(axis=0)], self.factors)

    def factor_on(self, gains):
        return self._solve(np.r_[np.zeros(len(self.bounds)), 1], (self.factors @ gains)[:, None])

    def worst_cases(self):
        """The half-width that each step needs."""
        axes = np.eye(len(self.bounds))
        return np.array([max(-self._solve(sign * axes[i]) for i in step for sign in (1, -1)) for step in self.w])

    def pessimistic(self):
        if not np.isfinite(needs := self.worst_cases()).all():
            return np.inf
        return optimum(linprog(self.factors.mean(axis=0), -self.factors, -needs))

    def extremes(self, row, gains):
        """Of a linear function of the last record's signals."""
        cost = np.r_[np.zeros(len(self.bounds) - len(row)), row, np.zeros(len(gains))]
        return self._solve(cost, self.factors, gains), -self._solve(-cost, self.factors, gains)


def output_rows(y, nx):
    """Where `Equations` puts the values that were logged."""
    kinds = np.hstack([np.where(np.isnan(y), -1, 1), np.zeros((len(y), nx))]).ravel()[:-nx]
    return np.flatnonzero(kinds[kinds >= 0])


def optimum(solved):
    return {0: solved.fun, 2: np.inf, 3: -np.inf}.get(solved.status, np.nan)


def bands(case, inputs, gains, signals=None, low=-np.inf, high=np.inf):
    """The extremes of the next outputs of a constant model with one record and no bound on its states."""
    ((u, y),), count = case.records, len(inputs)
    longer = np.vstack([u, inputs]), np.pad(y, ((0, count), (0, 0)), constant_values=np.nan)
    feasible = Trajectories(replace(case, records=[longer]), None, signals, low, high)
    read = Equations(case, longer[0], np.zeros(longer[1].shape))
    rows = output_rows(np.zeros(longer[1].shape), read.x.shape[1])[y.size :]
    found = np.array([feasible.extremes(read.matrix[row], gains) - read.rhs[row] for row in rows])
    return np.clip(found.T.reshape(2, count, -1), low, high)


def steps_of(problem):
    """One list a record, None for all steps, and an empty list if there is no step at all."""
    if problem._has_steps("all"):
        return None
    steps = uf.inferability(problem).steps if problem._has_steps("inferable") else problem.steps
    steps = list(steps) if isinstance(steps, list | tuple) else [steps]
    return steps if sum(map(len, steps)) else []


def agrees(result, expected):
    """The result is settled, verified, and of this size."""
    assert result.status != "limit" and result.verify(), (result, result.verify())
    assert result.value == pytest.approx(expected, rel=1e-5, abs=1e-7)
    return True
