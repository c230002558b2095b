"""What the public solvers share: the choice of driver, and what surrounds a linear solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..graded_basis import StateRegion
from ..models.linear import LinearModel
from ..problem import Problem
from ..result import Info, Status
from .audit import ResultT, confirmed, passes, what_holds
from .conic.assembly import Selection
from .settings import Settings
from .structure.coordinates import Coordinates, shows_every_state

SAFEST_FALLBACK = "one solve of the whole record in graded coordinates, since the first answer failed its audit"
_OVERFLOW = " An unobservable, unstable state outgrows floating point from `initial_state`, so x is NaN from there on."
_BOUNDED = (
    " The outputs barely show some states, so the proof assumes that they stay within `state_bound`, which is far "
    "beyond the size at which each alone would move the outputs by their whole range."
)


def is_linear(problem: Problem, guess: Any, starts: int | None) -> bool:
    linear = isinstance(problem.model, LinearModel)
    if linear and (guess is not None or starts is not None):
        raise InputError("guess and starts are for nonlinear models. A LinearModel is solved globally without them.")
    return linear


def solve_linear(problem: Problem, settings: Settings, solve: Callable[[Problem, Settings], ResultT]) -> ResultT:
    """Solve, and audit. What rounding has spoiled is solved again by the safest route, and only then cut down."""
    first, sound = _attempt(problem, settings, solve)
    spoiled = not sound or (first.status == Status.LIMIT and first.info.fallback is not None)
    if not spoiled or settings.remaining == 0:
        return first if sound else what_holds(first)
    second, second_sound = _attempt(problem, settings.safest(), solve)
    fallback = "; ".join(filter(None, [SAFEST_FALLBACK, second.info.fallback]))
    second = replace(
        second,
        info=Info(second.info.method, first.info.iterations + second.info.iterations, settings.elapsed, fallback),
    )
    results = (first if sound else what_holds(first), second if second_sound else what_holds(second))
    return min(results, key=lambda result: (result.status == Status.LIMIT, result.upper - result.lower, -result.lower))


def audited(result: ResultT, settings: Settings) -> ResultT:
    """For a result that has no safer route. One that came from a linear solve has had its audit."""
    if result.tol is not None:
        return result
    result = replace(result, tol=settings.tol)
    return result if passes(result) else what_holds(result)


def _attempt(
    problem: Problem, settings: Settings, solve: Callable[[Problem, Settings], ResultT]
) -> tuple[ResultT, bool]:
    if not settings.careful and shows_every_state(problem):
        result = replace(solve(problem, settings), tol=settings.tol)
        return result, passes(result, None, settings.threads)
    coordinates = Coordinates(problem, settings.careful)
    found = replace(solve(coordinates.part, settings), tol=settings.tol)
    result, basis, bound = coordinates.lift(found), coordinates.basis, coordinates.state_bound
    if any(np.isnan(x[-1]).any() for x, _, _ in result._trajectories()):
        return replace(result, message=result.message + _OVERFLOW), passes(found)
    # A worst case leans on the bound at every step. Any other proof is first tried without it.
    unleaning = result.certificate is None or confirmed(result, StateRegion.of(basis, None), settings.threads)
    if bound is not None and (not unleaning or (result.kind == "pessimistic" and result.set is not None)):
        result = replace(result, state_bound=bound, message=result.message + _BOUNDED)
    return result, passes(result, StateRegion.of(basis, result.state_bound), settings.threads)


def steps_field(problem: Problem, selection: Selection) -> Any:
    """A selection as the `steps` of a result."""
    if all(mask is None for mask in selection):
        return None
    every = [
        np.arange(problem._step_count(i)) if mask is None else np.flatnonzero(mask) for i, mask in enumerate(selection)
    ]
    return problem._per_record(every)
