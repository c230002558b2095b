"""Why a pessimistic set is far larger than the disturbances need be, and what would shrink it."""

from __future__ import annotations

from typing import NamedTuple

from ...models.inverse import inverse_of
from ...models.linear import LinearModel
from ...models.zeros import nonzero_zeros
from ...problem import Problem
from ..presolve.diagnosis import forgets, name_zeros

# The noise that was there can add to the worst case as much as the noise that could have been. So a set with less
# than this share of doubt is under three times the optimistic one.
_DOUBT = 1 / 3
_WORTH_NAMING = 0.05  # of the worst case
_SLOW_ZERO = 0.75  # it adds up the noise of four samples or more
_DIFFERENCES = 0.25  # of what the noise can do: with constant noise it would do less


class Shares(NamedTuple):
    """What the sets add to a worst case along its direction, and what the noise would add if it were constant."""

    noise: float = 0.0
    start: float = 0.0
    steady: float = 0.0
    states: float = 0.0


def explanation(problem: Problem, shares: Shares, reach: float) -> str:
    """Sentences for a worst case that lies `reach` from the centre of the set. Empty if it is mostly disturbance."""
    noise, start, steady, states = shares
    if not noise + start + states > _DOUBT * reach > 0:
        return ""
    model, whole = problem.model, max(reach, noise + start + states)
    assert isinstance(model, LinearModel)
    inverse = None if model._is_square else inverse_of(model)
    quick = model._is_square or (inverse is not None and inverse.radius < _SLOW_ZERO)
    zeros = [] if quick else nonzero_zeros(model)[:1].tolist()
    radius, found = abs(zeros[0]) if len(zeros) else 0.0, []
    if noise > _WORTH_NAMING * whole:
        by, remedy = [], "tighten the noise bound"
        if radius >= _SLOW_ZERO:
            by.append(f"{name_zeros(zeros)} from w to y")
            remedy += ", add a sensor that does not share the zero" + ", bound `states`" * (problem.states is None)
        if steady < _DIFFERENCES * noise:
            by.append("fast sampling, as w is found from differences of nearby samples")
            remedy += ", filter the log and sample it more slowly"
        found.append((noise, "noise" + (f", amplified by {' and by '.join(by)}" if by else ""), remedy))
    if start > _WORTH_NAMING * whole:
        remedy = "tighten `initial_state`" + ', leave the first steps out with steps="settled"' * forgets(radius)
        found.append((start, "the unknown start", remedy))
    if states > _WORTH_NAMING * whole:
        remedy = "tighten `states`" if problem.states is not None else "bound `states`"
        found.append((states, "the bound on the states, which stands in for sensors", remedy + ", measure more"))
    found.sort(reverse=True)
    parts = "; ".join([f"{part / whole:.0%} is {cause}" for part, cause, _ in found])
    remedies = ", ".join([remedy for _, _, remedy in found])
    return f" Of its worst case, about {parts}. To shrink the set, {remedies}, or use `calibrate` instead."
