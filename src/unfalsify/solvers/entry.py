"""What the public solvers share: the choice of driver, and what surrounds a linear solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..models.linear import LinearModel
from ..problem import Problem
from ..result import Result, Status
from .assembly import Selection
from .observable import observable_part

ResultT = TypeVar("ResultT", bound=Result)

_UNPROVED = (
    "The problem is too ill-conditioned for a proof in floating point: the bracket is what could be verified. "
    "Check that the noise bound is not lost in the rounding of y, and shorten a record that grows without bound."
)


def is_linear(problem: Problem, guess: Any, starts: int | None) -> bool:
    linear = isinstance(problem.model, LinearModel)
    if linear and (guess is not None or starts is not None):
        raise InputError("guess and starts are for nonlinear models. A LinearModel is solved globally without them.")
    return linear


def on_observable_part(problem: Problem, solve: Callable[[Problem], ResultT]) -> ResultT:
    """Solve without the states that never reach the output, and then put them back."""
    reduced = observable_part(problem)
    if reduced is None:
        return _audited(solve(problem))
    part, lift = reduced
    return _audited(lift(solve(part)))


def _audited(result: ResultT) -> ResultT:
    """Where double precision has failed, any tolerance may mean little, so only what can be verified is kept."""
    if result.info.fallback is None or result.verify():
        return result
    unproved = replace(result, status=Status.LIMIT, lower=0.0, certificate=None, message=_UNPROVED)
    if unproved.x is not None and unproved.verify():
        return replace(unproved, status=result.status, message=result.message) if _is_a_yes(result) else unproved
    candidate = result.set if result.kind == "check" else None
    return replace(unproved, value=np.inf, upper=np.inf, set=candidate, x=None, w=None, v=None, scenarios=())


def _is_a_yes(result: Result) -> bool:
    return result.kind == "check" and result.status == Status.OPTIMAL


def steps_field(problem: Problem, selection: Selection) -> Any:
    """A selection as the `steps` of a result."""
    if all(mask is None for mask in selection):
        return None
    every = [
        np.arange(problem._step_count(i)) if mask is None else np.flatnonzero(mask) for i, mask in enumerate(selection)
    ]
    return problem._per_record(every)
