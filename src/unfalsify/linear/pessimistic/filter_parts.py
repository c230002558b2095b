"""Where w is one fixed filter of y - v, and the kernels that then answer for each record."""

from __future__ import annotations

from collections.abc import Sequence
from math import log
from operator import attrgetter

import numpy as np

from ..._core import kernels
from ..._util.arrays import Array, Mask, new
from ...filter_form import filled
from ...models.inverse import Inverse, inverse_of
from ...models.linear import LinearModel
from ...models.zeros import nonzero_zeros
from ...problem import Problem
from ..conic.assembly import NO_COST, record_program
from ..conic.program import Program
from ..settings import Settings
from .linear_separator import Part, is_ellipsoidal

_MOST_GROWTH = log(1e60)  # over a record: the squares of w must not overflow
_UNAIDED_GROWTH = log(1e4)  # the same where neither noise nor start outweighs the rounding of y, which grows as well
_SAME_ZERO = 1e-3  # of a zero's size


def is_two_taps(problem: Problem) -> bool:
    """Whether each w[k] feels only v[k] and v[k+1], whatever the rest of the record, and every step is bounded."""
    model = problem.model
    assert isinstance(model, LinearModel)
    if not model._is_square or problem.initial_state is not None or not _has_filter_sets(problem):
        return False
    return not any(map(attrgetter("_has_gaps"), problem._records))


def _has_filter_sets(problem: Problem) -> bool:
    return problem.states is None and is_ellipsoidal(problem.noise)


def filter_of(problem: Problem) -> Inverse | None:
    """The inverse of the model, if the problem can be solved by it."""
    model, start = problem.model, problem.initial_state
    assert isinstance(model, LinearModel)
    if not _has_filter_sets(problem) or (inverse := inverse_of(model)) is None:
        return None
    if start is not None and any(np.isnan(record.y[: inverse.delay]).any() for record in problem._records):
        return None  # the bound on x[0] may stand in for those outputs
    growth = max(map(len, problem._records)) * log(max(inverse.radius, 1.0))
    if growth <= _UNAIDED_GROWTH:
        return inverse
    aided = any(prior is not None and prior.bounding_box().half_widths.all() for prior in (problem.noise, start))
    # A mode that grows but is hidden from y is no zero. Rounding would carry it into w.
    shown = np.abs(nonzero_zeros(model)).max(initial=0.0) >= (1 - _SAME_ZERO) * inverse.radius
    return inverse if aided and shown and growth <= _MOST_GROWTH else None


def two_tap_part(record: int, program: Program, mask: Mask | None, settings: Settings) -> Part:
    part = _part(record, program, mask, settings)
    part.kernel.start_filter(None, None, None, settings.threads)
    return part


def filter_parts(
    problem: Problem,
    inverse: Inverse,
    chosen: Sequence[Mask | None],
    margins: Sequence[Array] | None,
    settings: Settings,
) -> list[Part] | None:
    """The kernels write the reference trajectories. None if they find no initial state."""
    start, outer = problem.initial_state, problem
    if start is not None and not is_ellipsoidal(start):
        outer = problem.replace(initial_state=start.bounding_box())
    parts = []
    for record, mask in enumerate(chosen):
        beyond = max(len(problem._records[record]) - inverse.delay, 0)
        if beyond < problem._step_count(record) and (mask is None or mask[beyond:].any()):
            return None  # the filter needs later samples where inferability sees no delay: they differ on a rank
        parts.append(_part(record, _filter_program(problem, record), mask, settings))
        around, margin = record_program(outer, record, (), NO_COST), margins and margins[record]
        if not parts[-1].kernel.start_filter(around, inverse.pinning, margin, settings.threads):
            return None
    return parts


def _part(record: int, program: Program, mask: Mask | None, settings: Settings) -> Part:
    plant, count = program.plant, len(program.y)
    reference = (
        np.empty((count, len(plant.A))),
        np.empty((count, plant.E.shape[1])),
        np.zeros((count, plant.F.shape[1])),
    )
    reference[1][-1], steps = 0, count - (plant.G is None)
    kernel = kernels.Separator(program, reference, 0, steps, mask, settings.clock.remaining)
    return new(Part, (record, kernel, program, reference, True))


def _filter_program(problem: Problem, record: int) -> Program:
    """The record without gaps, and with known terms that vary in time as inputs."""
    model, data, program = problem.model, problem._records[record], record_program(problem, record, (), NO_COST)
    assert isinstance(model, LinearModel)
    if data._has_gaps:
        program = program._replace(y=filled(data))
    if not model._varying():
        return program
    known, both = np.hstack([np.pad(model._drive(data.u), ((0, 1), (0, 0))), model._feed(data.u)]), model.nx + model.ny
    B, D = np.eye(model.nx, both), np.eye(model.ny, both, model.nx)
    return program._replace(plant=program.plant._replace(B=B, D=D, offset_x=None, offset_y=None), u=known)
