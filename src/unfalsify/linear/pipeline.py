"""The one way through a linear solve: choose coordinates, run the driver, lift its result, and audit it."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..observability_basis import StateRegion
from ..problem import Problem
from ..result import Info, Result, Status
from ..sets import Box
from ..verification import holds
from .audit import confirmed, passes, what_holds
from .optimistic.check import check_candidate
from .optimistic.least_set import least_noise, least_set
from .optimistic.short_records import short_result
from .presolve.coordinates import Coordinates, shows_every_state
from .presolve.inferability import inferability
from .presolve.settling import settled_steps, why_none
from .settings import Settings


@cache
def _pessimistic() -> Any:
    """Loaded on first use, since that takes as long as a whole optimistic solve."""
    from .pessimistic import covering_set

    return covering_set


_DRIVERS: dict[str, Any] = {
    "optimistic": least_set,
    "pessimistic": lambda problem, settings: _pessimistic().covering_set(problem, settings),
    "check": check_candidate,
    "minimal_noise": least_noise,
}
_SAFEST = "one solve of the whole record in graded coordinates, since the first answer failed its audit or stayed open"
_OVERFLOW = " An unobservable, unstable state outgrows floating point from `initial_state`, so x is NaN from there on."
_BOUNDED = (
    " The outputs barely show some states, so the proof assumes that they stay within `state_bound`, which is far "
    "beyond the size at which each alone would move the outputs by their whole range."
)


def solve_linear(kind: str, problem: Problem, settings: Settings, *given: Any) -> Result:
    """What rounding has spoiled is solved again by the safest route, and only then cut down to what holds.

    `given` goes to the driver: the candidate of a check.
    """
    if is_settled(problem) and kind != "minimal_noise":
        return _on_settled_steps(kind, problem, settings, given)
    if kind == "optimistic" and (audited := short_result(problem, settings)) is not None:
        return audited
    result = _audited(kind, problem, settings, given)
    if kind != "pessimistic" or result.set is not None or result.status != Status.LIMIT:
        return result
    from .pessimistic.rough_cover import with_rough_cover

    return with_rough_cover(result, settings)


def _audited(kind: str, problem: Problem, settings: Settings, given: tuple[Any, ...]) -> Result:
    first = _pessimistic().filtered_set(problem, settings) if kind == "pessimistic" else None
    if first is not None or shows_every_state(problem):
        first = _DRIVERS[kind](problem, settings, *given) if first is None else first
        sound = confirmed(first, None, settings.threads) or holds(first)
    else:
        first, sound = _in_graded_coordinates(kind, problem, settings, given)
    spoiled = not sound or (first.info.fallback is not None and first.status == Status.LIMIT)
    if not spoiled or settings.remaining == 0:
        return first if sound else what_holds(first)
    second, second_sound = _in_graded_coordinates(kind, problem, settings.safest(), given)
    method, iterations, seconds, fallback = second.info
    info = Info(method, first.info.iterations + iterations, seconds, f"{_SAFEST}; {fallback}" if fallback else _SAFEST)
    second = replace(second, info=info)
    results = (first if sound else what_holds(first), second if second_sound else what_holds(second))
    return min(results, key=lambda result: (result.status == Status.LIMIT, result.upper - result.lower, -result.lower))


def is_settled(problem: Problem) -> bool:
    return isinstance(problem.steps, str) and problem.steps == "settled"


def _on_settled_steps(kind: str, problem: Problem, settings: Settings, given: tuple[Any, ...]) -> Result:
    """Only a worst case needs the start bounded. A filter allows for it by margins, and any other route as a prior."""
    settled = settled_steps(problem, settings.tol)
    steps = tuple(map(np.flatnonzero, settled.masks))
    if not any(map(len, steps)):
        why = why_none(problem)
        if kind == "pessimistic" and problem.states is None and problem.initial_state is None:
            every = solve_linear(kind, problem._with(steps="all"), settings)
            if every.status in (Status.UNBOUNDED, Status.FALSIFIED):
                return replace(every, problem=problem, message=f"{why} {every.message}".strip())
        raise InputError(why or f"No step settles. {inferability(problem).message}")
    listed = problem._with(steps=steps if len(steps) > 1 else steps[0])
    if kind != "pessimistic":
        return replace(solve_linear(kind, listed, settings, *given), problem=problem)
    result = _pessimistic().filtered_set(listed, settings, settled.margins) if settled.margins else None
    if result is None or not passes(result, None, settings.threads):
        start = problem.initial_state if settled.initial_bound is None else Box(settled.initial_bound)
        result = solve_linear(kind, listed._with(initial_state=start), settings)
    message = result.message + settled.assumption()
    return replace(result, problem=problem, initial_bound=settled.initial_bound, message=message)


def _in_graded_coordinates(
    kind: str, problem: Problem, settings: Settings, given: tuple[Any, ...]
) -> tuple[Result, bool]:
    coordinates = Coordinates(problem, settings.careful)
    found = _DRIVERS[kind](coordinates.part, settings, *given)
    result, basis, bound = coordinates.lift(found), coordinates.basis, coordinates.state_bound
    if any(np.isnan(x[-1]).any() for x, _, _ in result._trajectories()):
        return replace(result, message=result.message + _OVERFLOW), passes(found)
    # A worst case leans on the bound at every step. Any other proof is first tried without it.
    leans = bound is not None and kind == "pessimistic" and result.set is not None
    if bound is not None and not leans and result.certificate is not None:
        if confirmed(result, StateRegion.of(basis, None), settings.threads):
            return result, True
        leans = True
    if leans:
        result = replace(result, state_bound=bound, message=result.message + _BOUNDED)
    return result, passes(result, StateRegion.of(basis, result.state_bound), settings.threads)
