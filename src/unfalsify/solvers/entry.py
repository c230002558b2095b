"""What the public solvers share: the choice of driver, and what surrounds a linear solve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..models.linear import LinearModel
from ..problem import Problem
from .assembly import Selection
from .audit import ResultT, audited
from .observable import observable_part


def is_linear(problem: Problem, guess: Any, starts: int | None) -> bool:
    linear = isinstance(problem.model, LinearModel)
    if linear and (guess is not None or starts is not None):
        raise InputError("guess and starts are for nonlinear models. A LinearModel is solved globally without them.")
    return linear


def on_observable_part(problem: Problem, solve: Callable[[Problem], ResultT]) -> ResultT:
    """Solve without the states that never reach the output, and then put them back."""
    if (reduced := observable_part(problem)) is None:
        result = solve(problem)
    else:
        part, lift = reduced
        result = lift(solve(part))
    # Where double precision has failed, any tolerance may mean little.
    return result if result.info.fallback is None else audited(result)


def steps_field(problem: Problem, selection: Selection) -> Any:
    """A selection as the `steps` of a result."""
    if all(mask is None for mask in selection):
        return None
    every = [
        np.arange(problem._step_count(i)) if mask is None else np.flatnonzero(mask) for i, mask in enumerate(selection)
    ]
    return problem._per_record(every)
