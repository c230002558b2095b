"""Which steps must lie in W, and which the data bound, judged on a linearisation."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Indices, Mask
from ..._util.clock import Clock, running_clock
from ...data import Data
from ...linear.conic.assembly import joined_mask
from ...linear.presolve.diagnosis import Reason, describe, reasons
from ...linear.presolve.inferability import selection
from ...models.structure import Prior, bounded_steps
from ...problem import Problem
from ...sets.bounds import is_open
from .linearisation import Linearisation, NoLinearisation
from .multistart import MultiStart
from .outcomes import OUT_OF_TIME, NoSet, Unbounded

_TIMED_ROWS = 1000  # enough to tell how long a whole stack will take, and too few to matter
_NO_SET = "No set covers every disturbance that the data allow."
_REMEDIES = {
    "zero": "measure a state that w acts on directly, or bound the states with `states`",
    "short": "bound the states with `states`, measure more, or give the model fewer disturbances",
    "redundant": "give the model only disturbances that act independently",
}


def chosen_rows(search: MultiStart) -> Mask:
    """The rows whose w must lie in the set."""
    stack, problem = search.stack, search.problem
    if not (isinstance(problem.steps, str) and problem.steps == "inferable"):
        listed = joined_mask(problem, selection(problem))
        return stack.has_w if listed is None else listed
    try:
        bounded = bounded_rows(near := Linearisation(stack, *search.feasible()))
    except NoLinearisation as error:
        raise NoSet(f"{error}, so no step can be judged.") from None
    if not bounded.any():
        cause = diagnosis(near, stack.has_w).message
        raise Unbounded(f"No step is inferable, so there is nothing to size. Use steps='all' here. {cause}")
    return bounded


def _bounded_priors(problem: Problem) -> dict[str, Any]:
    """An open prior is not counted on to bound anything."""
    priors = {"states": problem.states, "initial_state": problem.initial_state}
    return {name: prior for name, prior in priors.items() if prior is not None and not is_open(prior)}


def _bounded_within(near: Linearisation, first: int, end: int) -> Mask:
    """For each row of a stretch with free ends, whether its data bound w there."""
    stack, priors = near.stack, _bounded_priors(near.stack.problem)
    prior = Prior.INITIAL_STATE if "initial_state" in priors and stack.initial[first] else Prior.NONE
    missing = stack.missing[first:end] if stack.missing[first:end].any() else None
    model = near.linear_model._window(first, end)
    bounded = bounded_steps(model, end - first, missing, Prior.STATES if "states" in priors else prior)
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


class Diagnosis(NamedTuple):
    message: str
    zero_dynamics: bool = False


def diagnosis(near: Linearisation, rows: Mask) -> Diagnosis:
    """Why some of these rows are unbounded, in the first record that has any."""
    stack, problem = near.stack, near.stack.problem
    for record, (first, end) in enumerate(zip(stack.starts, stack.ends, strict=True)):
        model, data = near.linear_model._window(first, end), Data(y=stack.y[first:end])
        count, bounded = problem._step_count(record), _bounded_within(near, first, end)
        found = reasons(Problem(model, data, **_bounded_priors(problem)), [(rows[first:end] & ~bounded)[:count]])
        if found:
            causes = describe([_for_functions(reason) for reason in found], bool(bounded.any()))
            where = f" of record {record}" if len(stack.starts) > 1 else ""
            message = f"{_NO_SET} {causes} This is judged on the linearisation along a feasible trajectory{where}."
            return Diagnosis(message, any(reason.cause == "zero" for reason in found))
    return Diagnosis(f"{_NO_SET} A search for the worst case ran away. Bound the states with `states`.")


def _for_functions(reason: Reason) -> Reason:
    """A reason in the words of a model that has no matrices."""
    return reason._replace(remedy=_REMEDIES.get(reason.cause, reason.remedy))
