"""The coordinates in which a linear problem is solved, and the way back to the user's.

A model whose outputs show every state clearly keeps its own. Any other is turned into its graded basis, with its
dynamics whole. Only modes that are hidden up to rounding are removed, since rounding would grow in them unchecked.

A free start along a weak direction could grow without end to fit the data, until rounding is all that is left of y.
So the start of each window is held within a wide bound. A proof that leans on it says so in `Result.state_bound`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import kernels
from ..._util.arrays import Array, quotient
from ...certificate import Certificate, Multipliers
from ...data import Data
from ...models.base import Trajectory
from ...models.linear import LinearModel, apply
from ...observability_basis import GradedBasis, StateRegion, graded_basis, horizon, observability_factor
from ...problem import Problem
from ...sets import Box, ConvexSet
from ..audit import WEAK, ResultT
from ..conic.assembly import record_program
from .projection import Projection

_HIDDEN = 1e-12  # of the largest: a strength that may be zero
_CANCELLED = 1e-13  # of the largest balanced entry that went into a sum
# The bound on a free start, by its effect on y: over the noise, of which rounding then takes 1e-10, and over y itself.
_OVER_NOISE, _OVER_SIGNAL = 1e6, 1e3
_NO_COST = np.empty(0)


def shows_every_state(problem: Problem) -> bool:
    """Whether the problem is solved in its own coordinates. So is any whose A or C varies in time."""
    model, records = problem.model, problem._records
    assert isinstance(model, LinearModel)
    if model.A.ndim == 3 or model.C.ndim == 3 or (not records[0]._has_gaps and model._measures_every_state):
        return True
    program = record_program(problem, 0, (), _NO_COST)
    return kernels.weakest_mode(program, horizon(min(map(len, records)), model.nx)) > WEAK


class Coordinates:
    """x = seen_basis @ (seen @ x) + hidden_basis @ (hidden @ x), where the hidden part affects nothing else.

    `part` is the problem on the rest. With `careful`, it is graded and bounded however strong its modes are.
    """

    def __init__(self, problem: Problem, careful: bool = False) -> None:
        model = problem.model
        assert isinstance(model, LinearModel)
        self.problem, self.part, self.model = problem, problem, model
        self.basis = basis = graded_basis(problem)
        self.state_bound: Array | None = None
        self._strengths: Array | None = None  # of the states of `part`, if they are graded
        if model.A.ndim == 3 or model.C.ndim == 3:
            return
        forward, backward, strengths = _without_hidden_modes(problem, model, basis)
        count, weak = (
            len(strengths),
            bool(len(strengths)) and (careful or strengths[-1] <= WEAK * max(strengths[0], 1.0)),
        )
        turned = weak or count < np.count_nonzero(basis.units)
        if not turned and count == model.nx:
            return
        if turned and count:
            self._strengths = strengths
        if not turned:
            forward = np.eye(model.nx)[np.argsort(basis.units == 0, kind="stable")]
            backward = forward.T
        self.hidden, self.hidden_basis = forward[count:], backward[:, count:]
        # A model needs one state, even if nothing is observable. That one stays at zero.
        self.seen = forward[:count] if count else np.zeros((1, model.nx))
        self.seen_basis = backward[:, :count] if count else self.seen.T
        self.initial = self._image(problem.initial_state) if count else None
        reduced = self._model(cancelled=bool(turned) and count < model.nx)
        self.part = problem.replace(model=reduced, initial_state=self.initial, states=self._image(problem.states))
        vars(self.part).update(_given=problem, _start_bound=self._start_bound() if weak else None)

    def _image(self, prior: ConvexSet | None) -> Projection | None:
        return None if prior is None else Projection(prior, self.seen, self.seen_basis, self.hidden_basis)

    def _model(self, cancelled: bool) -> LinearModel:
        model, seen, units = self.model, self.seen, self.basis.units
        A, C, E = seen @ model.A @ self.seen_basis, model.C @ self.seen_basis, seen @ model.E
        if cancelled:
            lengths = quotient(1.0, units)[:, None]
            C, E = _cleaned(C, model.C * units, -1), _cleaned(E, lengths * model.E, -2)
        return model._with(A=A, B=seen @ model.B, C=C, E=E, offset_x=model.offset_x @ seen.T, state_names=None)

    def _start_bound(self) -> Box | None:
        """Also sets `state_bound`, a box in the user's coordinates that lies within it."""
        priors = [prior for prior in (self.problem.initial_state, self.problem.states) if prior is not None]
        middles = [_OVER_SIGNAL * np.abs(self.seen @ prior.center).max() for prior in priors]
        width, units = max([_OVER_NOISE, _OVER_SIGNAL * self.basis.signal_to_noise, *middles]), self.basis.units
        inner = np.where(units > 0, units * width / np.sqrt(np.count_nonzero(units)), np.inf)
        if (states := self.problem.states) is not None:
            widths, middle = states._extent()
            if (widths + np.abs(middle) <= inner).all():
                return None
        self.state_bound = inner
        return Box(np.full(len(self.seen), width))

    def region_of_part(self) -> StateRegion | None:
        """What the audit of a claim about `part` needs to know of its states."""
        if self._strengths is None:
            return None
        axes, bound = np.eye(len(self._strengths)), self.part._start_bound
        widths = np.full(len(axes), np.inf) if bound is None else bound._extent()[0]
        return StateRegion(
            axes, axes, 1 / np.maximum(self._strengths, np.finfo(float).tiny), widths, np.ones(len(axes))
        )

    def lift(self, result: ResultT) -> ResultT:
        """A result of `part` as one of the user's problem."""
        if self.part is self.problem:
            return result
        changes: dict[str, Any] = {"problem": self.problem}
        if result.certificate is not None:
            changes["certificate"] = Certificate(tuple(map(self._multipliers, result.certificate.windows)))
        if result.x is not None:
            states = list(map(self._states, self.problem._records, result._trajectories()))
            changes["x"] = self.problem._per_record(states)
        return replace(result, **changes)

    def _multipliers(self, window: Multipliers) -> Multipliers:
        initial = None if window.initial is None else window.initial @ self.seen
        return window._replace(costates=window.costates @ self.seen, initial=initial)

    def _states(self, record: Data, trajectory: Trajectory) -> Array:
        model, x = self.model, trajectory.x @ self.seen_basis.T
        if not len(self.hidden):
            return x
        drive = (
            x[:-1] @ model.A.T + model._drive(record.u) + apply(model.E, trajectory.w[: len(x) - 1])
        ) @ self.hidden.T
        transition = self.hidden @ model.A @ self.hidden_basis
        if self.problem.initial_state is None:
            return x + _bounded_run(transition, drive) @ self.hidden_basis.T
        start = self.problem.initial_state.center if self.initial is None else self.initial.preimage(trajectory.x[0])
        with np.errstate(over="ignore", invalid="ignore"):
            return x + _run(transition, drive, self.hidden @ start) @ self.hidden_basis.T


def _without_hidden_modes(problem: Problem, model: LinearModel, basis: GradedBasis) -> tuple[Array, Array, Array]:
    """The basis with the hidden modes last, and the strengths of the others."""
    forward, backward, count = basis.forward.copy(), basis.backward.copy(), np.count_nonzero(basis.units)
    strengths, samples = basis.strengths[:count], min(map(len, problem._records))
    if problem.states is not None or count == 0 or strengths[-1] > _HIDDEN * strengths[0]:
        return forward, backward, strengths
    A, C = forward[:count] @ model.A @ backward[:, :count], basis.sensors[:, None] * model.C @ backward[:, :count]
    turn, kept = _hidden_last(A, C, strengths, samples)
    if kept < count:
        seen = turn[:, :kept]
        _, strengths, graded = np.linalg.svd(observability_factor(seen.T @ A @ seen, C @ seen, basis.horizon))
        turn[:, :kept] = seen @ graded.T
        forward[:count], backward[:, :count] = turn.T @ forward[:count], backward[:, :count] @ turn
    return forward, backward, strengths


def _hidden_last(A: Array, C: Array, strengths: Array, samples: int) -> tuple[Array, int]:
    """An orthogonal matrix whose columns from some count on neither reach the outputs nor feed the others.

    Where the strengths fade with no gap, no such split exists. Modes that do not decay are then tried on their own.
    """
    from scipy.linalg import schur

    _, vectors, lasting = schur(A, sort=lambda real, imaginary: np.hypot(real, imaginary) > 1 - 1 / samples)
    for span in (np.eye(len(A)), vectors[:, :lasting]):
        _, shown, directions = np.linalg.svd(strengths[:, None] * span)
        hidden = span @ directions[shown <= _HIDDEN * strengths[0]].T
        turn, kept = np.linalg.qr(hidden, mode="complete")[0][:, ::-1].copy(), len(A) - hidden.shape[1]
        couplings = (turn[:, :kept].T @ A @ hidden, A), (C @ hidden, C)
        if hidden.size and all(
            np.abs(left).max(initial=0.0) <= _CANCELLED * np.abs(whole).max() for left, whole in couplings
        ):
            return turn, kept
    return np.eye(len(A)), len(A)


def _cleaned(turned: Array, original: Array, axis: int) -> Array:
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
