"""A lower bound at once, where a zero outside the unit circle makes the worst case too large to search for.

The zero has a trajectory that no output sees, and that grows like its powers. Any feasible trajectory stays so when
a little of that is added, either from a slightly different x[0] or after a pulse that the noise hides.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask, quotient
from ...models.base import Trajectory
from ...models.linear import LinearModel
from ...models.structure import Prior
from ...models.zeros import Zero, largest_zeros
from ...observability_basis import noise_sizes
from ...problem import Problem
from ...sets import ConvexSet
from ...verification.ledger import gains, noticeable
from ..presolve.diagnosis import prior_of
from .separator import Answer, Extreme

_TOO_MANY_DIGITS = 6  # of growth up to the last step: a window solve loses them twice
_SHOWN = 1e8  # times the reference's w: the outputs of a larger trajectory would be lost in its rounding
_DECISIVE = 1e4  # times the reference's w: with less, the zero is only nearly one, and a search may do better
_HALVINGS = 40
_EXACT = 1e-9  # of the states that a pulse must reach


class Growth(NamedTuple):
    """The zero, and the selected step that lies farthest from its start."""

    zero: Zero
    record: int
    step: int

    @property
    def digits(self) -> float:
        return self.step * float(np.log10(abs(self.zero.value)))


class OnePoint:
    """A `Separator` that knows one feasible disturbance, and no bound."""

    def __init__(self, record: int, step: int, w: Array) -> None:
        self._extreme = Extreme(record, step, w, w)

    def support(self, directions: Array, tol: float) -> list[Answer]:
        return [Answer(float(score), np.inf, [self._extreme]) for score in directions @ self._extreme.w]

    def farthest(self, transform: Array, center: Array, tol: float, count: int = 1) -> Answer:
        return Answer(float(np.linalg.norm(transform @ (self._extreme.w - center))), np.inf, [self._extreme])


def runaway(problem: Problem, chosen: Sequence[Mask | None]) -> Growth | None:
    """None unless only x[0] is bounded, and a zero grows too far by the last selected step."""
    assert isinstance(problem.model, LinearModel)
    if prior_of(problem) != Prior.INITIAL_STATE or not (zeros := largest_zeros(problem.model)):
        return None
    lasts = [
        problem._step_count(record) - 1 if mask is None else int(np.flatnonzero(mask).max(initial=0))
        for record, mask in enumerate(chosen)
    ]
    growth = Growth(zeros[0], int(np.argmax(lasts)), max(lasts))
    return growth if growth.digits > _TOO_MANY_DIGITS else None


def excited(problem: Problem, growth: Growth, reference: Trajectory) -> Trajectory | None:
    """The reference with as much of the zero's trajectory as the sets allow. None if that changes little."""
    assert isinstance(problem.model, LinearModel) and problem.initial_state is not None
    # Where noise alone explains the data the reference has no w, so the w that the noise could hide stands in.
    hidden = noticeable(gains(problem.model, len(reference.x))[1], noise_sizes(problem))
    usual = max(float(np.abs(reference.w).max()), float(hidden.min())) or 1.0
    for added in _additions(problem, growth, len(reference.x)):
        room = _room(problem.initial_state, reference.x[:1], added.x[:1], _SHOWN * usual)
        if problem.noise is not None:
            room = _room(problem.noise, reference.v, added.v, room)
        if room * np.abs(added.w[growth.step]).max() > _DECISIVE * usual:
            return Trajectory(
                *(signal + room * part[: len(signal)] for signal, part in zip(reference, added, strict=True))
            )
    return None


def _additions(problem: Problem, growth: Growth, count: int) -> Iterator[Trajectory]:
    """Trajectories without inputs or outputs whose last w is about 1. The noise takes up what the outputs would see."""
    model, (value, x, w) = problem.model, growth.zero
    assert isinstance(model, LinearModel) and problem.initial_state is not None
    rate = np.log(complex(value))
    turned = np.exp(1j * rate.imag * (growth.step - count + 1)) * w[np.abs(w).argmax()]
    powers = np.exp(rate * np.arange(1 - count, 1))[:, None] / turned
    x, w = (powers * x).real, (powers * w).real
    flat = not problem.initial_state.bounding_box().half_widths.all()  # then it may have no room, however little
    if flat and (problem.noise is None or count <= model.nx + 1 or not _lead_in(model, x, w)):
        return
    shown = x @ model.C.T + (0.0 if model.G is None else w @ model.G.T)
    v = -(np.linalg.pinv(model.F) @ shown[..., None])[..., 0] if problem.noise is not None else shown[:, :0]
    for sign in (1, -1):
        yield Trajectory(sign * x, sign * w, sign * v)


def _lead_in(model: LinearModel, x: Array, w: Array) -> bool:
    """Replace the first nx samples by a pulse from x[0] = 0. False if none reaches the sample after them."""
    reached = [model.E]
    for _ in range(model.nx - 1):
        reached.insert(0, model.A @ reached[0])
    rows, target = quotient(1.0, np.abs(np.hstack(reached)).max(axis=1)), x[model.nx].copy()
    w[: model.nx] = np.linalg.lstsq(rows[:, None] * np.hstack(reached), rows * target)[0].reshape(model.nx, -1)
    x[0] = 0
    for k in range(model.nx):
        x[k + 1] = model.A @ x[k] + model.E @ w[k]
    return bool(np.abs(x[model.nx] - target).max() <= _EXACT * np.abs(target).max())


def _room(region: ConvexSet, points: Array, moves: Array, most: float) -> float:
    """Within a factor of two, the largest multiple of the moves that keeps the points in the set."""
    widths = region.bounding_box().half_widths
    moving = np.abs(quotient(moves, widths)).max(axis=1)
    room, felt = 2 / max(float(moving.max()), 2 / most) if most > 0 else 0.0, moving * most > np.finfo(float).eps
    for _ in range(_HALVINGS):
        if not felt.any() or region.contains(points[felt] + room * moves[felt] * (widths > 0), 0).all():
            return room
        room /= 2
    return 0.0
