"""Solve without the unobservable states, in which rounding would grow unchecked, and put them back afterwards."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._core import kernels
from ..certificate import Certificate, Multipliers
from ..data import Data
from ..models.base import Trajectory
from ..models.linear import LinearModel, apply
from ..problem import Problem
from .audit import ResultT
from .inferability import share_analysis
from .projection import Projection

_CANCELLED = 1e-13  # of the largest balanced entry that went into a sum
_OVERFLOW = " An unobservable, unstable state outgrows floating point from `initial_state`, so x is NaN from there on."


def is_observable(problem: Problem) -> bool:
    """Whether there is nothing to remove: every state is observable or bounded, or A or C varies in time."""
    model = problem.model
    assert isinstance(model, LinearModel)
    if problem.states is not None or model.A.ndim == 3 or model.C.ndim == 3:
        return True
    sensed = _without_dead_sensors(model, problem._records) if problem._records[0]._has_gaps else model
    return sensed._measures_every_state or sensed._observable_split[0] == model.nx


def observable_part(problem: Problem) -> tuple[Problem, Callable[[ResultT], ResultT]] | None:
    """The problem on the observable states, and a function that turns its result into one of `problem`."""
    if is_observable(problem):
        return None
    model = problem.model
    assert isinstance(model, LinearModel)
    quotient = _Quotient(problem, model, *_without_dead_sensors(model, problem._records)._observable_split)
    return quotient.part, quotient.lift


def _without_dead_sensors(model: LinearModel, records: tuple[Data, ...]) -> LinearModel:
    """An output that was never logged observes nothing."""
    dead = np.all([np.isnan(record.y).all(axis=0) for record in records], axis=0)
    return model._with(C=np.where(dead[:, None], 0.0, model.C)) if dead.any() else model


class _Quotient:
    """x = seen_basis @ (seen @ x) + hidden_basis @ (hidden @ x), where the hidden part affects nothing else."""

    def __init__(self, problem: Problem, model: LinearModel, count: int, forward: Array, backward: Array) -> None:
        self.problem, self.model, self.blind = problem, model, count == 0
        self.hidden, self.hidden_basis = forward[count:], backward[:, count:]
        # A model needs one state, even if nothing is observable. That one stays at zero.
        self.seen = np.zeros((1, model.nx)) if self.blind else forward[:count]
        self.seen_basis = self.seen.T if self.blind else backward[:, :count]
        # In the kernel's units the coordinates are orthogonal. States with no path to y have no part in `seen`.
        units = np.where(self.seen.any(axis=0), np.linalg.norm(forward, axis=0), 0.0)
        inverse = np.divide(1.0, units, out=np.zeros(model.nx), where=units > 0)
        reduced = model._with(
            A=_cleaned(self.seen @ model.A @ self.seen_basis, units[:, None] * model.A * inverse, (0, 1)),
            B=self.seen @ model.B,
            C=_cleaned(model.C @ self.seen_basis, model.C * inverse, -1),
            E=_cleaned(self.seen @ model.E, units[:, None] * model.E, -2),
            offset_x=model.offset_x @ self.seen.T,
            state_names=None,
        )
        prior = problem.initial_state
        self.initial = (
            None if prior is None or self.blind else Projection(prior, self.seen, self.seen_basis, self.hidden_basis)
        )
        self.part = problem.replace(model=reduced, initial_state=self.initial)
        share_analysis(problem, self.part)

    def lift(self, result: ResultT) -> ResultT:
        changes: dict[str, Any] = {"problem": self.problem}
        if result.certificate is not None:
            changes["certificate"] = Certificate(tuple(map(self._multipliers, result.certificate.windows)))
        if result.x is not None:
            states = list(map(self._states, self.problem._records, result._trajectories()))
            changes["x"] = self.problem._per_record(states)
            if any(np.isnan(x[-1]).any() for x in states):
                changes["message"] = result.message + _OVERFLOW
        return replace(result, **changes)

    def _multipliers(self, window: Multipliers) -> Multipliers:
        initial = None if window.initial is None else window.initial @ self.seen
        return window._replace(costates=window.costates @ self.seen, initial=initial)

    def _states(self, record: Data, trajectory: Trajectory) -> Array:
        model, x = self.model, trajectory.x @ self.seen_basis.T
        drive = (
            x[:-1] @ model.A.T + model._drive(record.u) + apply(model.E, trajectory.w[: len(x) - 1])
        ) @ self.hidden.T
        transition = self.hidden @ model.A @ self.hidden_basis
        if self.problem.initial_state is None:
            return x + _bounded_run(transition, drive) @ self.hidden_basis.T
        start = self.problem.initial_state.center if self.initial is None else self.initial.preimage(trajectory.x[0])
        with np.errstate(over="ignore", invalid="ignore"):
            return x + _run(transition, drive, self.hidden @ start) @ self.hidden_basis.T


def _cleaned(turned: Array, original: Array, axis: int | tuple[int, int]) -> Array:
    """Put exact zeros where a change of coordinates left only rounding, since a lone tiny entry counts as a path."""
    return np.where(np.abs(turned) <= _CANCELLED * np.abs(original).max(axis=axis, keepdims=True), 0.0, turned)


def _run(transition: Array, drive: Array, start: Array | None = None) -> Array:
    """z[k+1] = transition z[k] + drive[k]. It is NaN after an overflow."""
    order = len(transition)
    if order == 0:
        return np.empty((len(drive) + 1, 0))
    matrices = (transition, np.empty((order, 0)), np.empty((0, order)), None)
    first = np.zeros(order) if start is None else start
    overflow, (z,), _ = kernels.simulate(matrices, len(drive) + 1, first[None], None, drive)
    if overflow >= 0:
        z[overflow:] = np.nan
    return z


def _bounded_run(transition: Array, drive: Array) -> Array:
    """A run from a free start. Growing modes are run backward in time, where they decay."""
    growing = 1 + 1 / len(drive)
    if np.abs(np.linalg.eigvals(transition)).max() <= growing:
        return _run(transition, drive)
    from scipy.linalg import matrix_balance, schur

    balanced, (units, _) = matrix_balance(transition, permute=False, separate=True)
    T, Q, count = schur(balanced, sort=lambda real, imaginary: np.hypot(real, imaginary) <= growing)
    drive, inverse = drive / units @ Q, np.linalg.inv(T[count:, count:]).astype(float)
    fast = _run(inverse, -drive[::-1, count:] @ inverse.T)[::-1]
    slow = _run(T[:count, :count], drive[:, :count] + fast[:-1] @ T[:count, count:].T)
    return np.hstack([slow, fast]) @ Q.T * units
