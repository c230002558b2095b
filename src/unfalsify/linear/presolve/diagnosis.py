"""Why a step is unbounded: its cause is the first change to the problem that would bound it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Mask
from ...data import Data
from ...models.inverse import inverse_of
from ...models.linear import LinearModel
from ...models.structure import Prior, bounded_steps, structure_varies
from ...models.zeros import nonzero_zeros
from ...problem import Problem
from ...result import describe_steps

_ON_THE_CIRCLE = 1e-6  # a zero this near the unit circle is not outside it
_ZEROS_NAMED = 4

_EXPLANATIONS = {
    "start": "the first outputs cannot tell it from the unknown initial state",
    "zero": (
        "the model has {zeros} from w to y, so some initial state and a disturbance that never ends cancel in every "
        "output, however small that disturbance becomes"
    ),
    "delay": "it reaches the outputs after a delay, and the record ends before it shows",
    "gap": "values of y that would show it are missing",
    "short": (
        "the outputs cannot tell the disturbances apart, since the model has more of them than independent outputs "
        "that they reach"
    ),
    "redundant": "some combination of the disturbances moves neither a state nor a measured output",
}
_BOUND_STATES = "bound the states with `states`"
_SETTLED = 'steps="settled"'
_REMEDIES = {
    "start": "bound the initial state with `initial_state`",
    "zero": "bound the initial state with `initial_state`",
    "delay": _BOUND_STATES,
    "gap": _BOUND_STATES,
    "short": f"{_BOUND_STATES}, measure more, or keep fewer columns of E",
    "redundant": "keep only independent columns of E",
}


class Reason(NamedTuple):
    """Why some steps are unbounded. `cause` is "start", "zero", "delay", "gap", "short" or "redundant"."""

    cause: str
    steps: Any
    explanation: str
    remedy: str


def prior_of(problem: Problem) -> Prior:
    if problem.states is not None:
        return Prior.STATES
    return Prior.NONE if problem.initial_state is None else Prior.INITIAL_STATE


def missing_values(record: Data) -> Mask | None:
    return np.isnan(record.y) if record._has_gaps else None


def reasons(problem: Problem, unbounded: Sequence[Mask]) -> tuple[Reason, ...]:
    """Sort the unbounded steps of each record by cause."""
    model, prior = problem.model, prior_of(problem)
    assert isinstance(model, LinearModel)
    if not any(mask.any() for mask in unbounded):
        return ()
    causes = [_causes(model, record, prior, mask) for record, mask in zip(problem._records, unbounded, strict=True)]
    found = []
    for cause, explanation in _EXPLANATIONS.items():
        steps = [np.flatnonzero(masks[cause]) for masks in causes]
        if not any(map(len, steps)):
            continue
        remedy = _REMEDIES[cause]
        if cause == "zero":
            zeros = nonzero_zeros(model)
            explanation = explanation.format(zeros=name_zeros(zeros))
            if _any_outside(zeros):
                remedy = f"{_BOUND_STATES} (with `initial_state` alone, a zero outside the unit circle makes the bound "
                remedy += "grow exponentially along the record)"
            elif forgets(np.abs(zeros).max(initial=0.0)) and len(zeros):
                remedy += f", or keep only the steps at which it is forgotten, with {_SETTLED}"
                if model.G is not None and model.ny == model.nw:
                    remedy += " (the usual choice for a model from `LinearModel.from_innovations`)"
        elif cause == "short" and model.G is None and model.nw == model.nx and prior != Prior.STATES:
            remedy += f" (for an identified model, use its gain K, with `LinearModel.from_innovations` and {_SETTLED})"
        elif cause == "gap" and _settles_after_gaps(problem, model):
            remedy = f"{remedy}, or keep only the steps at which the gaps are forgotten, with {_SETTLED}"
        elif remedy == _BOUND_STATES and not _states_would_help(problem, model, [masks[cause] for masks in causes]):
            remedy = "log more samples" if cause == "delay" else "fill the gap"
        found.append(Reason(cause, problem._per_record(steps), explanation, remedy))
    return tuple(found)


def describe(found: Sequence[Reason], some_bounded: bool) -> str:
    sentences = [
        f"At k = {describe_steps(reason.steps)}, w is unbounded: {reason.explanation}. To bound it, {reason.remedy}"
        for reason in found
    ]
    if some_bounded:
        sentences.append('To leave these steps out, use steps="inferable"')
    if any(reason.cause in ("zero", "short", "redundant") for reason in found):
        sentences.append("For a set that new data will seldom falsify, which every model has, use `calibrate`")
    return " ".join(f"{sentence}." for sentence in sentences)


def growth_warning(problem: Problem) -> str:
    """A sentence to append if the bounds, though finite, grow exponentially with k."""
    model = problem.model
    assert isinstance(model, LinearModel)
    if prior_of(problem) != Prior.INITIAL_STATE or model._is_square or not _any_outside(zeros := nonzero_zeros(model)):
        return ""
    return (
        f" The model has {name_zeros(zeros[:1])} from w to y, outside the unit circle, so the bound on w grows "
        f"exponentially along the record. To prevent that, {_BOUND_STATES}."
    )


def _causes(model: LinearModel, record: Data, prior: Prior, unbounded: Mask) -> dict[str, Mask]:
    count, steps, left = len(record), len(unbounded), unbounded.copy()

    def take(bounded: Mask) -> Mask:
        taken = left & bounded[:steps]
        left[taken] = False
        return taken

    known_start = max(prior, Prior.INITIAL_STATE)
    gap = take(bounded_steps(model, count, None, prior))
    initial = take(bounded_steps(model, count, None, known_start))
    if structure_varies(model):
        # Nothing is known of the model beyond the record, so only where the steps lie tells the causes apart.
        lasting = bool(initial[model.nx :].any())
        throughout = steps > model.nx and left[: -model.nx].all()
        delay = take((np.arange(steps) >= steps - model.nx) & (not throughout))
    else:
        longer = count + model.nx + 1
        lasting = not bounded_steps(model, 3 * model.nx + 3, None, prior)[model.nx]
        delay = take(bounded_steps(model, longer, None, known_start))
    independent = bounded_steps(model, count, None, Prior.STATES)
    short = take(np.append(independent[:-1], independent[-2:].any()))  # with G, the last w moves no state
    start, zero = initial & (not lasting), initial & lasting
    return {"start": start, "zero": zero, "delay": delay, "gap": gap, "short": short, "redundant": left}


def _settles_after_gaps(problem: Problem, model: LinearModel) -> bool:
    inverse = inverse_of(model) if problem.states is None else None
    return inverse is not None and forgets(inverse.radius) and len(nonzero_zeros(model)) > 0


def _states_would_help(problem: Problem, model: LinearModel, masks: Sequence[Mask]) -> bool:
    return all(
        bounded_steps(model, len(record), missing_values(record), Prior.STATES)[mask].all()
        for record, mask in zip(problem._records, masks, strict=True)
    )


def forgets(radius: float) -> bool:
    """Whether zeros of up to this size are inside the unit circle."""
    return bool(radius < 1 - _ON_THE_CIRCLE)


def _any_outside(zeros: Any) -> bool:
    return bool((np.abs(zeros) > 1 + _ON_THE_CIRCLE).any())


def name_zeros(zeros: Any) -> str:
    if len(zeros) == 0:
        return "zero dynamics"
    names = [f"{zero.real:.4g}" if zero.imag == 0 else f"{zero:.4g}" for zero in zeros[:_ZEROS_NAMED]]
    if len(zeros) == 1:
        return f"a transmission zero at {names[0]}"
    return f"transmission zeros at {', '.join(names)}{', ...' if len(zeros) > _ZEROS_NAMED else ''}"
