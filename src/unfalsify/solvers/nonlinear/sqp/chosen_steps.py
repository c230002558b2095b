"""Which steps must lie in W, and which the data bound, judged on a linearisation."""

from __future__ import annotations

import numpy as np

from ...._arrays import Indices, Mask
from ...._clock import Clock, running_clock
from ....data import Data
from ....models.structure import Prior, bounded_steps
from ....problem import Problem
from ...conic.assembly import joined_mask
from ...structure.inferability import selection, unbounded_cause
from .linearisation import Linearisation, NoLinearisation
from .multistart import MultiStart
from .outcomes import OUT_OF_TIME, NoSet, Unbounded

_TIMED_ROWS = 1000  # enough to tell how long a whole stack will take, and too few to matter


def chosen_rows(search: MultiStart) -> Mask:
    """The rows whose w must lie in the set."""
    stack, problem = search.stack, search.problem
    if not (isinstance(problem.steps, str) and problem.steps == "inferable"):
        listed = joined_mask(problem, selection(problem))
        return stack.has_w if listed is None else listed
    try:
        bounded = bounded_rows(near := Linearisation(stack, *search.permissible()))
    except NoLinearisation as error:
        raise NoSet(f"{error}, so no step can be judged.") from None
    if not bounded.any():
        cause = diagnosis(near, stack.has_w)
        raise Unbounded(f"No step is inferable, so there is nothing to size. Use steps='all' here. {cause}")
    return bounded


def _bounded_within(near: Linearisation, first: int, end: int) -> Mask:
    """For each row of a stretch with free ends, whether its data bound w there."""
    stack, problem = near.stack, near.stack.problem
    prior = Prior.INITIAL_STATE if problem.initial_state is not None and stack.initial[first] else Prior.NONE
    missing = stack.missing[first:end] if stack.missing[first:end].any() else None
    model = near.linear_model._window(first, end)
    bounded = bounded_steps(model, end - first, missing, Prior.STATES if problem.states else prior)
    return bounded if stack.feedthrough else np.append(bounded, False)


def bounded_rows(near: Linearisation) -> Mask:
    stack, clock = near.stack, running_clock()
    if clock.deadline < np.inf:  # the analysis of a record cannot be interrupted
        started, rows = Clock.now(), min(int(stack.ends[0]), _TIMED_ROWS)
        _bounded_within(near, 0, rows)
        if not clock.affords((Clock.now() - started) * len(stack) / rows):
            raise NoSet(OUT_OF_TIME)
    return np.concatenate([_bounded_within(near, part.start, part.stop) for part in stack.slices])


def first_reaches(near: Linearisation, rows: Indices) -> Indices:
    """For each row, about the least reach at which a window bounds its w, or else one that spans its record."""
    stack, clock = near.stack, running_clock()
    reaches, pending, reach = np.zeros(len(rows), dtype=np.intp), np.arange(len(rows)), 0
    while len(pending):
        reaches[pending] = reach
        windows = stack.around(rows[pending], reach)
        verdicts: dict[tuple[int, bool, bytes], bool] = {}  # windows with one pattern of gaps share a verdict
        done = stack.spans_record(rows[pending], reach)
        for i, (row, first, end) in enumerate(zip(rows[pending], *windows, strict=True)):
            if not clock.remaining:
                raise NoSet(OUT_OF_TIME)
            if not done[i]:
                if (key := (row - first, stack.initial[first], stack.missing[first:end].tobytes())) not in verdicts:
                    verdicts[key] = _bounded_within(near, first, end)[row - first]
                done[i] = verdicts[key]
        pending, reach = pending[~done], 2 * reach or 1
    return reaches


def diagnosis(near: Linearisation, rows: Mask) -> str:
    """Why some of these rows are unbounded, in the first record that has any."""
    stack, problem = near.stack, near.stack.problem
    for record, (first, end) in enumerate(zip(stack.starts, stack.ends, strict=True)):
        model, data = near.linear_model._window(first, end), Data(y=stack.y[first:end])
        linear = Problem(model, data, states=problem.states, initial_state=problem.initial_state)
        mask = rows[first : first + problem._step_count(record)]
        if mask.any() and (cause := unbounded_cause(linear, [mask])):
            where = f" of record {record}" if len(stack.starts) > 1 else ""
            return f"{cause[1]} This is judged on the linearisation along a permissible trajectory{where}."
    return (
        "No set covers every disturbance that the data allow: a search for the worst case ran away. "
        "Bound the states with `states`."
    )
