"""Starts for a `ParametricModel`. At any one theta its problem is linear, so the best trajectory there is at hand."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...._util.arrays import Array
from ...._util.clock import running_clock
from ....families import Family
from ....linear.pipeline import solve_linear
from ....linear.settings import Settings
from ....models.parametric import ParametricModel
from ....problem import with_plain_steps
from ....questions import OPTIMISTIC, Question
from ....result import Result, by_record
from ....sets.bounds import is_open
from ..stack import Stack, is_finite
from ..starts import Start, drawn_thetas
from ..units import initial_units

_DRAWS, _MOST_DRAWS = 12, 48  # for each parameter, and in all
_SAMPLES, _RANKING_TOL = 500, 1e-2  # on which the draws compete, and how closely
_STARTS = 2


class LinearSolves(NamedTuple):
    """`stack` has a parametric model, and `family` sizes its trajectories."""

    stack: Stack
    settings: Settings
    family: Family

    def answer(self, question: Question, theta: Array, tol: float | None = None, **changes: Any) -> Result | None:
        """With some `changes` to the problem. None where the model is undefined, or the problem is no linear one."""
        model, problem = self.stack.model, self.stack.problem
        assert isinstance(model, ParametricModel)
        if is_open(problem.states) or is_open(problem.initial_state):
            return None
        if not np.isfinite(self.stack.noise_matrix(theta)).all():
            return None
        fixed = with_plain_steps(problem).replace(model=model.at(theta), theta=None, parameters=None, **changes)
        return solve_linear(question, fixed, self.settings.inner(tol))

    def least(self, theta: Array, tol: float | None = None, **changes: Any) -> Result | None:
        return self.answer(OPTIMISTIC, theta, tol, uncertainty=self.family, **changes)

    def drawn(self, first: Start, random: np.random.Generator) -> list[Start]:
        """The starts at those few of many draws that need the smallest sets, if they beat the theta of `first`."""
        guess, excerpt = first.point.theta, max(self.stack.problem._records, key=len)[:_SAMPLES]
        thetas = [guess, *drawn_thetas(self.stack, first.units, min(_DRAWS * len(guess), _MOST_DRAWS), random)]
        ranked = (self.least(theta, _RANKING_TOL, data=excerpt, steps="all") for theta in running_clock().paced(thetas))
        sizes = np.array([np.inf if result is None else result.upper for result in ranked])
        best = [thetas[i] for i in np.argsort(sizes)[:_STARTS] if sizes[i] < sizes[0]]
        return [start for theta in best if (start := start_of(self.stack, self.least(theta), theta)) is not None]


def start_of(stack: Stack, result: Result | None, theta: Array) -> Start | None:
    """The trajectory of a result, if it has one, along the stack of its problem."""
    if result is None or result.x is None:
        return None
    x, v = np.concatenate(by_record(result.x)), np.concatenate(by_record(result.v))
    w = np.zeros((len(x), stack.nw))
    w[stack.has_w] = np.concatenate(by_record(result.w))
    point = stack.point(x, w, v[:, : 0 if stack.problem.noise is None else None], theta)
    return Start(point, initial_units(stack, x, theta)) if is_finite(point) else None
