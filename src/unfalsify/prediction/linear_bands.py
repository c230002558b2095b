"""The extremes of the next outputs of a linear model, as the fields of a `Prediction`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Array, Indices, Mask
from ..linear.presolve.saturation import REACHES, Saturation
from ..linear.results import combined, concluded, why_stopped
from ..linear.saturated import ONE_SIDED
from ..linear.settings import Settings
from ..models.linear import LinearModel
from ..problem import Problem
from ..result import Result, Status, describe_steps
from ..sets import ConvexSet, SignalScaledSet
from ..sets.bounds import Bounds
from ..solve import check
from .known_signals import with_fixed_set
from .last_state import LastState, box_between
from .new_samples import new_samples
from .tail_programs import Judge

Fields = dict[str, Any]

_BAND = (
    "If w stays in this set and the noise in its bound, the next outputs lie within these bounds. No narrower ones "
    "would do."
)
_EXPLODES = (
    "These bounds are safe, but take no account of `initial_state`: a hidden, unstable mode outgrows the digits of "
    "floating point from there. Remove that mode from the model, or predict from fewer samples."
)
_LOOSE = "These bounds are safe, but some may not be tight."
_WEAK = " The outputs barely show some states, so the bounds assume that they stay within `state_bound`."
_SAME = 10  # times `tol`, of a band's width: two bounds that differ by less are one
_ENOUGH_COMPARISONS = 2  # of reaches: a bound that has moved in so many is taken to be infinite


def linear_bands(checked: Result, model: LinearModel, inputs: Array, settings: Settings, judge: Judge) -> Fields:
    """`checked` is a `check` of the candidate, and `model` covers its last record and the new samples."""
    if isinstance(checked.set, SignalScaledSet):
        problem, fixed, model = with_fixed_set(checked.problem, checked.set, inputs, model)
        checked = check(problem, fixed, **settings.options()) if checked else checked
    bands = _with_saturated_sensors if checked and checked.problem._is_censored else _plain
    return bands(checked, model, inputs, settings, judge)


def _plain(checked: Result, model: LinearModel, inputs: Array, settings: Settings, judge: Judge) -> Fields:
    if not checked:
        return without_band(checked, len(inputs))
    assert checked.set is not None
    problem, data, last = checked.problem, checked.problem._records[-1], LastState(checked, model, settings, judge)
    if last.explodes:
        free = check(problem.replace(initial_state=None), checked.set, **settings.options())
        looser = _plain(free, model, inputs, settings, judge)
        info = concluded(looser["info"], Status.LIMIT, settings)
        return looser | {"status": Status.LIMIT, "message": _EXPLODES, "info": info}
    states, states_bounded = last.states()
    ahead = model._window(len(data) - 1, len(data) + len(inputs))
    new = new_samples(ahead, np.vstack([data.u[-1:], inputs]), checked.set, problem.noise, settings.clock)
    outputs, bounded = last.outputs(new.rows, new.high - new.low, states)

    lower, upper = (np.full((len(inputs), model.ny), side) for side in (-np.inf, np.inf))
    lower[: len(new.rows)], upper[: len(new.rows)] = outputs.low + new.low, outputs.high + new.high
    closed = outputs.closed[bounded].all() and states.closed[states_bounded].all() and len(new.rows) == len(inputs)
    status = Status.LIMIT if not closed else Status.OPTIMAL if bounded.all() else Status.UNBOUNDED
    sentences = [_BAND if closed else f"{_LOOSE} {why_stopped(settings)}"]
    if not (bounded.all() and states_bounded.all()):
        sentences.append(_why_open(last, bounded, states_bounded[0]))
    info = combined([checked.info, last.info])
    sentences += [f"Some were found by {info.fallback}."] * (info.fallback is not None)
    return {
        "status": status,
        "lower": lower,
        "upper": upper,
        "states": box_between(states.low[0], states.high[0]),
        "message": " ".join(sentences) + _WEAK * (last.state_bound is not None),
        "state_bound": last.state_bound,
        "info": concluded(info, status, settings),
    }


def _with_saturated_sensors(
    checked: Result, model: LinearModel, inputs: Array, settings: Settings, judge: Judge
) -> Fields:
    """A bound is concave in the reach of those sensors. So if two reaches give the same, every longer one does too.

    A bound that keeps moving is infinite. Each is held as a height: a lower one is negated.
    """
    assert checked.set is not None
    problem, shape, closer = checked.problem, (2, len(inputs), model.ny), settings.inner(settings.tol / REACHES[0])
    assert problem.output_range is not None
    low, high = (
        np.r_[np.tile(end, len(inputs)), np.full(model.nx, side)]
        for end, side in zip(problem.output_range, (-np.inf, np.inf), strict=True)
    )
    heights, earlier, comparisons = np.array([-low, high]), None, 0
    settled, fields = np.zeros(heights.shape, dtype=bool), without_band(checked, len(inputs))
    for reach in REACHES:
        saturation = Saturation(problem, reach)
        if not (own := check(saturation.problem, checked.set, **settings.options())):
            continue
        found = _plain(own, saturation.extended(model), inputs, closer, judge)
        if found["status"] == Status.LIMIT:
            break
        sides = zip((found["lower"], found["upper"]), sides_of(found["states"], model.nx), strict=True)
        later = np.array([np.r_[band[:, : model.ny].ravel(), states] for band, states in sides]) * [[-1], [1]]
        settled |= later >= heights
        if earlier is not None:
            unmoved = ~settled & (later <= earlier + _SAME * closer.tol * _widths(later, closer.tol))
            heights[unmoved], settled, comparisons = earlier[unmoved], settled | unmoved, comparisons + 1
        earlier, fields = later, found if earlier is None else fields
        if settled.all():
            break
    (lower, upper), states = (heights[:, : -model.nx] * [[-1], [1]]).reshape(shape), heights[:, -model.nx :]
    status = Status.OPTIMAL if np.isfinite(upper - lower).all() else Status.UNBOUNDED
    message = fields["message"] + ONE_SIDED * bool(np.isinf(heights).any())
    if not settled.all() and comparisons < _ENOUGH_COMPARISONS:
        status, message = Status.LIMIT, f"{_LOOSE} {why_stopped(settings)}"
    fields |= {"lower": lower, "upper": upper, "states": box_between(-states[0], states[1]), "message": message}
    return fields | {"status": status, "info": concluded(fields["info"], status, settings)}


def _widths(heights: Array, tol: float) -> Array:
    """What the tolerance of each pair of bounds is a share of."""
    finite = np.nan_to_num(heights, posinf=0.0)
    return np.where(
        np.isfinite(heights).all(axis=0), finite.sum(axis=0) + tol * np.abs(finite).max(axis=0), np.abs(finite)
    )


def within_the_range(fields: Fields, problem: Problem, settled: Status) -> Fields:
    """A sensor reads no more than the end of its range. An open band that this closes gets the status `settled`."""
    if (ends := problem.output_range) is None or fields["status"] == Status.FALSIFIED:
        return fields
    lower, upper = fields["lower"].clip(*ends), fields["upper"].clip(*ends)
    closed = fields["status"] == Status.UNBOUNDED and np.isfinite(upper - lower).all()
    return fields | {"lower": lower, "upper": upper, "status": settled if closed else fields["status"]}


def sides_of(states: ConvexSet | None, count: int) -> tuple[Array, Array]:
    """The least and the largest value of each state."""
    if isinstance(states, Bounds):
        return states.lower, states.upper
    widths, middle = (np.inf, np.zeros(count)) if states is None else states._extent()
    return middle - widths, middle + widths


def without_band(checked: Result, samples: int) -> Fields:
    falsified = checked.status == Status.FALSIFIED
    edge = np.full((samples, checked.problem._records[-1].y.shape[1]), np.nan if falsified else np.inf)
    message = f"{'The data falsify the candidate' if falsified else 'No band was found'}. {checked.message}"
    fields = {"status": checked.status, "message": message, "state_bound": checked.state_bound, "info": checked.info}
    return fields | {"lower": -edge, "upper": edge, "states": None}


def _why_open(last: LastState, bounded: Mask, states_bounded: Mask) -> str:
    problem, y = last.problem, last.problem._records[0].y
    nx, logged = problem._dimensions.nx, ~np.isnan(y)
    if not last.held.all():
        cause = "`steps` exempts disturbances that the outputs do not show in full. Include those steps"
    elif len(silent := np.flatnonzero(~logged.any(axis=0))):
        cause = f"it has no value of {_named('output', silent, problem.output_names)}. Log some"
    elif logged.all(axis=1).sum() < nx:
        cause = f"its {logged.sum()} values of y are too few to fix the {nx} states. Log more samples"
    else:
        cause = "the outputs do not show every mode of the model. Add a sensor"
    free = [_named("state", np.flatnonzero(~states_bounded), problem.state_names)] * (not states_bounded.all())
    free += [f"the next {_named('output', np.flatnonzero(~bounded.all(axis=0)), problem.output_names)}"] * (
        not bounded.all()
    )
    remedy = "`states`" if problem.initial_state is not None else "`initial_state`"
    return f"The record does not bound {' or '.join(free)}, since {cause}, or give {remedy}."


def _named(noun: str, indices: Indices, names: tuple[str, ...] | None) -> str:
    listed = describe_steps(indices) if names is None else ", ".join(repr(names[index]) for index in indices)
    return f"{noun}{'s' * (len(indices) > 1)} {listed}"
