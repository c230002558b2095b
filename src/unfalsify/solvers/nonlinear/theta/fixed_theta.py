"""A `ParametricModel` at one theta is a linear problem, whose answers are global."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...._arrays import Array
from ....errors import InputError
from ....models.parametric import ParametricModel
from ....problem import Problem
from ...entry import ResultT
from ...settings import Settings


def is_linear_at_heart(problem: Problem, guess: Any, starts: int | None) -> bool:
    linear = isinstance(problem.model, ParametricModel) and problem.parameters is None
    if linear and (guess is not None or starts is not None):
        raise InputError("guess and starts need free parameters. With theta fixed, this model is solved globally.")
    return linear


def solve_at(
    problem: Problem, theta: Array | None, solve: Callable[..., ResultT], settings: Settings, *arguments: Any
) -> ResultT:
    """The answer of a public linear solver, as an answer to `problem`."""
    assert isinstance(problem.model, ParametricModel) and theta is not None
    linear = problem.replace(model=problem.model.at(theta), theta=None, parameters=None)
    options = {"tol": settings.tol, "time_limit": settings.remaining, "threads": settings.threads}
    return replace(solve(linear, *arguments, progress=settings.progress, **options), problem=problem, theta=theta)
