"""A question about a candidate that grows with the signals, as questions about one fixed set."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..families import Scaled
from ..linear.presolve.inferability import selection
from ..models.linear import LinearModel
from ..problem import Problem, with_fixed_theta
from ..sets import Ball, ConvexSet, SignalScaledSet
from ..step_signals import NEEDS_A_LINEAR_MODEL, StepSignals, folded_model, folded_record


def with_fixed_set(problem: Problem, candidate: ConvexSet) -> tuple[list[Problem], ConvexSet]:
    """The set explains all these problems just if the candidate explains the given one."""
    problem = with_fixed_theta(problem)
    if problem._sizing.follows_signals:
        problem = problem.replace(uncertainty=Scaled(Ball()))
    if not isinstance(candidate, SignalScaledSet):
        return [problem], candidate
    if not isinstance(problem.model, LinearModel):
        raise InputError(NEEDS_A_LINEAR_MODEL)
    chosen = selection(problem)
    fixed, weights = StepSignals(candidate.signals, problem, chosen).folded(candidate)
    parts = (folded_record(problem, i, folded_model(problem.model, own)) for i, own in enumerate(weights))
    pairs = zip(parts, chosen, strict=True)
    return [one if held is None else one._with(steps=np.flatnonzero(held)) for one, held in pairs], fixed
