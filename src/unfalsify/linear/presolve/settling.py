"""The steps at which the unknown start no longer matters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask
from ...assumptions import WIDE, output_range, wide_start
from ...errors import InputError
from ...filter_form import gap_effect, start_effect
from ...models.inverse import Inverse, inverse_of
from ...models.linear import LinearModel
from ...models.structure import Prior, bounded_steps
from ...models.zeros import nonzero_zeros
from ...observability_basis import observability_basis
from ...problem import Problem
from ...verification.ledger import NEGLIGIBLE
from .diagnosis import forgets, missing_values, name_zeros, prior_of

_SHARE = 0.1  # of tol: what the start may still add to a settled step, beside what the noise adds


class NothingSettled(InputError):
    """No step has settled. One may, as the record grows."""


class Settled(NamedTuple):
    """One mask a record. With a filter, `margins` bound what the start and the gaps can still add to their w."""

    masks: list[Mask]
    initial_bound: Array | None = None  # on x[0], where one has to be assumed
    margins: list[Array] | None = None
    gaps: bool = False  # whether the missing outputs are assumed to be bounded too

    def assumption(self) -> str:
        start = " It assumes that x[0] is within `initial_bound`, which holds every start that alone would move the "
        start += f"outputs by up to {WIDE} times their range."
        gaps = f" It assumes that the missing outputs are within {WIDE} times the range of the others."
        return start * (self.initial_bound is not None) + gaps * self.gaps


def settled_steps(problem: Problem, tol: float) -> Settled:
    model = problem.model
    assert isinstance(model, LinearModel)
    inverse = inverse_of(model) if problem.states is None else None
    if inverse is not None and forgets(inverse.radius):
        return _by_the_filter(problem, model, inverse, tol)
    radius = float(np.abs(nonzero_zeros(model)).max(initial=0.0))
    prior = prior_of(problem) if radius == 0 else max(prior_of(problem), Prior.INITIAL_STATE)
    masks = [bounded_steps(model, len(record), missing_values(record), prior) for record in problem._records]
    first: int | None = 0 if problem.initial_state is None else model.nx
    if radius > 0:
        decay = _SHARE * tol / (WIDE * observability_basis(problem).signal_to_noise)
        first = model.nx + int(np.log(decay) / np.log(radius)) if forgets(radius) else None
    for mask in masks:
        mask[:first] = False
    return Settled(masks, wide_start(problem) if prior != prior_of(problem) else None)


def _by_the_filter(problem: Problem, model: LinearModel, inverse: Inverse, tol: float) -> Settled:
    given, counts = problem.initial_state, list(map(problem._step_count, range(len(problem._records))))
    bound = wide_start(problem) if given is None else 2 * given.bounding_box().half_widths
    taps = inverse.impulse_response(max(counts))[0]
    sizes = np.zeros(model.nw)
    if problem.noise is not None:
        sizes = np.abs(taps @ model.F).sum(axis=0) @ problem.noise.bounding_box().half_widths
    if not sizes.all():
        ranges = np.max([output_range(model, record) for record in problem._records], axis=0)
        sizes = np.maximum(sizes, NEGLIGIBLE * np.abs(taps).sum(axis=0) @ ranges)
    masks, margins, assumed, gaps = [], [], False, False
    for record, count in zip(problem._records, counts, strict=True):
        mask, start = np.ones(count, dtype=bool), start_effect(inverse, count, bound)
        mask[max(len(record) - inverse.delay, 0) :] = False
        mask[: len(start)] &= (start <= _SHARE * tol * sizes).all(axis=1)
        margin = start[mask[: len(start)]].max(axis=0, initial=0.0) * (given is None)
        assumed = assumed or margin.any()
        if record._has_gaps:
            effect = gap_effect(inverse, model, record, count)
            mask &= (effect <= _SHARE * tol * sizes).all(axis=1)
            margin += (left := effect[mask].max(axis=0, initial=0.0))
            gaps = gaps or left.any()
        masks.append(mask)
        margins.append(margin)
    return Settled(masks, bound if assumed else None, margins, bool(gaps))


def why_none(problem: Problem) -> str:
    """Why no step has settled. Empty if the data would bound none even with a known start."""
    assert isinstance(problem.model, LinearModel)
    if not len(zeros := nonzero_zeros(problem.model)[:1]):
        return ""
    if not forgets(abs(zeros[0])):
        return (
            f"No step settles: the model has {name_zeros(zeros)} from w to y, which is not inside the unit circle, so "
            "the start is never forgotten."
        )
    return (
        f"No step settles: the model has {name_zeros(zeros)} from w to y, which takes about "
        f"{-np.log(10) / np.log(abs(zeros[0])):.3g} samples to forget each digit of the start or of a gap. Log for "
        "longer, or raise tol."
    )
