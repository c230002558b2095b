"""Which steps of a growing record are inferable."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array, Indices, Mask
from ..linear.presolve.diagnosis import prior_of
from ..models.linear import LinearModel
from ..models.structure import Prior, Span, bounded_steps, structure_varies, window_reach
from ..problem import Problem
from .rows import Rows


class InferableSteps:
    """More data can only add to them.

    At a sample whose state the data bound, the analysis splits in two: the steps before it are settled, and those after
    it behave as in a record that starts there with a bounded state. Only the part after the latest such anchor is read.
    """

    def __init__(self) -> None:
        self._bounded = Rows(dtype=bool)
        self._steps = self._anchor = 0
        self._exhausted = False  # no later step can be bounded
        self.count = 0  # of the inferable steps
        self.reach = "local"

    def extend(self, problem: Problem) -> tuple[Mask, int]:
        """The mask for the longer record, and the first step in it that has changed."""
        steps, changed = problem._step_count(0), self._steps
        bounded, self._steps = self._bounded.upto(steps), steps
        if self._exhausted:
            return bounded, changed
        start = self._anchor
        found = _analyse(problem, start, Span.WHOLE, anchored=True)
        if len(gained := start + np.flatnonzero(found & ~bounded[start:])):
            bounded[gained], changed = True, min(changed, int(gained[0]))
            self.count += len(gained)
            self._widen_reach(problem, gained)
        if len(found) > 4 * window_reach(_model_of(problem)):
            self._move_anchor(problem, found)
        return bounded, changed

    def _widen_reach(self, problem: Problem, gained: Indices) -> None:
        if self.reach == "local":
            start = max(int(gained[0]) - window_reach(_model_of(problem)), 0)
            if not _analyse(problem, start, Span.LOCAL, anchored=False)[gained - start].all():
                self.reach = "past"
        if self.reach == "past":
            found = _analyse(problem, self._anchor, Span.PAST, anchored=True)
            self.reach = "past" if found[gained - self._anchor].all() else "whole"

    def _move_anchor(self, problem: Problem, found: Mask) -> None:
        model, start = _model_of(problem), self._anchor
        part, missing, prior = _tail(problem, start, anchored=True)
        if missing is not None:
            missing = np.pad(missing, ((0, 0), (0, model.nx)))
        count = len(problem._records[0]) - start
        known = np.flatnonzero(
            (bounded_steps(_exposing_states(part), count, missing, prior)[: len(found)] & found)[:-1]
        )
        self._anchor += int(known.max(initial=0))
        if self._anchor == start and not structure_varies(model):
            # A record without gaps bounds all that can be. If it bounds nothing past its first steps, those may be in.
            head = 2 * window_reach(model)
            most = bounded_steps(model, 2 * head, None, prior)
            self._exhausted = not most[head:].any() and np.array_equal(most[:head], found[:head])


def _model_of(problem: Problem) -> LinearModel:
    assert isinstance(problem.model, LinearModel)
    return problem.model


def _tail(problem: Problem, start: int, anchored: bool) -> tuple[LinearModel, Mask | None, Prior]:
    """The record from `start` on, where its state is bounded if `anchored`, and otherwise free."""
    data, prior = problem._records[0], prior_of(problem)
    if start > 0 and prior != Prior.STATES:
        prior = Prior.INITIAL_STATE if anchored else Prior.NONE
    return _model_of(problem)._window(start, len(data)), np.isnan(data.y[start:]) if data._has_gaps else None, prior


def _analyse(problem: Problem, start: int, span: Span, anchored: bool) -> Mask:
    model, missing, prior = _tail(problem, start, anchored)
    return bounded_steps(model, len(problem._records[0]) - start, missing, prior, span)


def _exposing_states(model: LinearModel) -> LinearModel:
    """The model with further outputs x + e, where e joins w. A step of it is bounded when both w[k] and x[k] are."""

    def padded(matrix: Array, rows: int, columns: int) -> Array:
        return np.pad(matrix, [(0, 0)] * (matrix.ndim - 2) + [(0, rows), (0, columns)])

    nx = model.nx
    C, G = padded(model.C, nx, 0), padded(model._G, nx, nx)
    C[..., -nx:, :] = G[..., -nx:, -nx:] = np.eye(nx)
    return LinearModel(A=model.A, C=C, E=padded(model.E, 0, nx), G=G)
