"""A prediction with a set that grows with the inputs, as one with a fixed set."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array
from ..censoring import as_logged
from ..errors import InputError
from ..linear.presolve.inferability import selection
from ..models.linear import LinearModel
from ..problem import Problem
from ..sets import ConvexSet
from ..sets.signal_scaled import SignalScaledSet, evaluated
from ..step_signals import StepSignals, folded_model, folded_record


def with_fixed_set(
    problem: Problem, candidate: SignalScaledSet, inputs: Array, model: LinearModel
) -> tuple[Problem, ConvexSet, LinearModel]:
    """The last record, a fixed set, and the model that makes that the candidate, over the new samples too."""
    record = as_logged(problem._records[-1])
    whole = record._followed_by(inputs)
    _require_known_signals(candidate, whole.u, whole.y, len(record))
    longer = problem._with(data=whole, _records=(whole,))
    held = np.ones(longer._step_count(0), dtype=bool)
    if (chosen := selection(problem)[-1]) is not None:
        held[: len(chosen)] = chosen
    fixed, (weights,) = StepSignals(candidate.signals, longer, [held]).folded(candidate)
    folded = folded_model(model, weights)
    return folded_record(problem, len(problem._records) - 1, folded), fixed, folded


def _require_known_signals(candidate: SignalScaledSet, u: Array, y: Array, first: int) -> None:
    """A function is asked with several stand-ins for the new outputs, since it may not pass a NaN on."""
    unknown, size = evaluated(candidate.signals, u, y), 1 + np.nan_to_num(np.abs(y)).max()
    for stand_in in (-size, 2 * size):
        tried = y.copy()
        tried[first:] = stand_in
        with np.errstate(all="ignore"):
            if not np.array_equal(evaluated(candidate.signals, u, tried), unknown, equal_nan=True):
                raise InputError(
                    "predict needs the signals of the new samples, but this set grows with y, which is not known "
                    "there. Use signals of u alone, or the fixed set for the largest signals that you expect, at(s)."
                )
