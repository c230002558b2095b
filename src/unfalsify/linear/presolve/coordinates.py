"""The coordinates in which a linear problem is solved, and the way back to the user's.

A model whose outputs show every state clearly keeps its own. Any other is turned into its observability basis, with its
dynamics whole. Only modes that are hidden up to rounding are removed, since rounding would grow in them unchecked.
"""

from __future__ import annotations

import numpy as np

from ..._core import kernels
from ..._util.arrays import Array, quotient
from ...assumptions import state_bound
from ...certificate import Multipliers
from ...models.base import Trajectory
from ...models.linear import LinearModel, apply
from ...models.runs import bounded_run, run
from ...models.structure import Prior
from ...observability_basis import (
    Magnitudes,
    ObservabilityBasis,
    StateRegion,
    horizon,
    observability_basis,
    observability_factor,
)
from ...problem import Problem
from ...sets import Ball, Conic, ConvexSet
from ..conic.assembly import NO_COST, record_program
from .diagnosis import prior_of
from .projection import Projection

WEAK = 1e-4  # a mode's strength whose square is lost in the Riccati recursion, once the weights of the rows have spread
_HIDDEN = 1e-12  # of the largest: a strength that may be zero
_CANCELLED = 1e-13  # of the largest balanced entry that went into a sum


def shows_every_state(problem: Problem) -> bool:
    """A quick test that is sure of a clear case. A model that varies in time is judged by its first sample."""
    model, records = problem.model, problem._records
    assert isinstance(model, LinearModel)
    gappy = [place for place, record in enumerate(records) if record._has_gaps]
    if not gappy and model._measures_every_state:
        return True
    steps = horizon(min(map(len, records)), model.nx)
    return all(kernels.weakest_mode(record_program(problem, one, (), NO_COST), steps) > WEAK for one in gappy or [0])


class Coordinates:
    """x = seen_basis @ (seen @ x) + hidden_basis @ (hidden @ x), where the hidden part affects nothing else.

    They serve every problem with the same model and sets whose `log` has the same orders of magnitude. Where some
    states are weak, `bound` holds every free start. Then, or with `careful`, they are the observability basis.
    """

    def __init__(self, problem: Problem, log: Magnitudes | None = None, careful: bool = False) -> None:
        model, log = problem.model, log or Magnitudes.of(problem)
        assert isinstance(model, LinearModel)
        self.basis = basis = observability_basis(problem, log)
        felt, varies = int(np.count_nonzero(basis.units)), model.A.ndim == 3 or model.C.ndim == 3
        forward, backward, strengths = basis.forward, basis.backward, basis.strengths[:felt]
        if not varies and problem.states is None:
            forward, backward, strengths = _without_hidden_modes(model, basis, log.samples)
        count = len(strengths)
        clear = careful and shows_every_state(problem)
        weak = count > 0 and not clear and strengths[-1] <= WEAK * max(strengths[0], 1.0)
        doubtful = bool(log.gaps) and count > 0 and not clear and prior_of(problem) == Prior.NONE
        turns = weak or careful or doubtful or count < felt
        self._strengths = strengths if turns and count else None
        self._cancelled, self._own = turns and count < model.nx, not turns and count == model.nx
        if not turns:
            forward = np.eye(model.nx)[np.argsort(basis.units == 0, kind="stable")]
            backward = forward.T
        self.hidden, self.hidden_basis = forward[count:], backward[:, count:]
        # A model needs one state, even if nothing is observable. That one stays at zero.
        self.seen = forward[:count] if count else np.zeros((1, model.nx))
        self.seen_basis = backward[:, :count] if count else self.seen.T
        self._initial = self._image(problem.initial_state) if count else None
        self._states = self._image(problem.states)
        self._models = model, self._turned_model(model)
        # A start can fade before the log shows it. The basis knows no gaps, so an audit cannot tell if that matters.
        self.hides_start = doubtful and not shows_every_state(self.turned(problem))
        self.bound = state_bound(problem, basis) if weak or self.hides_start else None
        self.assumed: Conic | None = self.bound and Ball(self.bound.radius, np.zeros(count))._conic()

    def turned(self, problem: Problem) -> Problem:
        """The problem on the states that are seen."""
        if self._own:
            return problem
        assert isinstance(problem.model, LinearModel)
        model = self._models[1] if problem.model is self._models[0] else self._turned_model(problem.model)
        dimensions = problem._dimensions._replace(nx=len(self.seen))
        return problem._with(model=model, initial_state=self._initial, states=self._states, _dimensions=dimensions)

    def equals(self, other: Coordinates) -> bool:
        radii = [one.bound and one.bound.radius for one in (self, other)]
        return radii[0] == radii[1] and np.array_equal(self.seen, other.seen)

    def _image(self, prior: ConvexSet | None) -> Projection | None:
        return None if prior is None else Projection(prior, self.seen, self.seen_basis, self.hidden_basis)

    def _turned_model(self, model: LinearModel) -> LinearModel:
        seen, units = self.seen, self.basis.units
        A, C, E = seen @ model.A @ self.seen_basis, model.C @ self.seen_basis, seen @ model.E
        if self._cancelled:
            lengths = quotient(1.0, units)[:, None]
            C, E = _cleaned(C, model.C * units, -1), _cleaned(E, lengths * model.E, -2)
        return model._with(A=A, B=seen @ model.B, C=C, E=E, offset_x=model.offset_x @ seen.T, state_names=None)

    def region(self) -> StateRegion | None:
        """What an audit in these coordinates needs to know of the states."""
        if self._strengths is None:
            return None
        axes, ones = np.eye(len(self._strengths)), np.ones(len(self._strengths))
        radius = 1 / np.maximum(self._strengths, np.finfo(float).tiny)
        return StateRegion(axes, axes, radius, ones * (np.inf if self.bound is None else self.bound.radius), ones)

    def reduced(self, given: Trajectory) -> Trajectory:
        return given._replace(x=given.x @ self.seen.T)

    def multipliers(self, window: Multipliers) -> Multipliers:
        initial = None if window.initial is None else window.initial @ self.seen
        return window._replace(costates=window.costates @ self.seen, initial=initial)

    def trajectory(self, problem: Problem, record: int, found: Trajectory) -> Trajectory:
        """The hidden modes are simulated."""
        model, x = problem.model, found.x @ self.seen_basis.T
        assert isinstance(model, LinearModel)
        if not len(self.hidden):
            return found._replace(x=x)
        drive = (
            apply(model.A, x[:-1]) + model._drive(problem._records[record].u) + apply(model.E, found.w[: len(x) - 1])
        )
        transition, drive = self.hidden @ model.A @ self.hidden_basis, drive @ self.hidden.T
        if problem.initial_state is None:
            return found._replace(x=x + bounded_run(transition, drive) @ self.hidden_basis.T)
        start = problem.initial_state.center if self._initial is None else self._initial.preimage(found.x[0])
        with np.errstate(over="ignore", invalid="ignore"):
            return found._replace(x=x + run(transition, drive, self.hidden @ start) @ self.hidden_basis.T)


def _without_hidden_modes(model: LinearModel, basis: ObservabilityBasis, samples: int) -> tuple[Array, Array, Array]:
    """The basis with the hidden modes last, and the strengths of the others."""
    forward, backward, count = basis.forward.copy(), basis.backward.copy(), np.count_nonzero(basis.units)
    strengths = basis.strengths[:count]
    if count == 0 or strengths[-1] > _HIDDEN * strengths[0]:
        return forward, backward, strengths
    A, C = forward[:count] @ model.A @ backward[:, :count], basis.sensors[:, None] * model.C @ backward[:, :count]
    turn, kept = _hidden_last(A, C, strengths, samples)
    if kept < count:
        seen = turn[:, :kept]
        _, strengths, sorted_axes = np.linalg.svd(observability_factor(seen.T @ A @ seen, C @ seen, basis.horizon))
        turn[:, :kept] = seen @ sorted_axes.T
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
