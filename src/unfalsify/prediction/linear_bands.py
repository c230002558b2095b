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
_WEAK = " The outputs barely show some states, so the bounds assume that they stay within `state_bound`."
_SAME = 10  # times `tol`, of a band's width: two bounds that differ by less are one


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
    sentences = [_BAND if closed else f"These bounds are safe, but some may not be tight. {why_stopped(settings)}"]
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

    A bound that keeps moving is infinite.
    """
    assert checked.set is not None
    best: Fields = without_band(checked, len(inputs)) | {"status": Status.LIMIT, "message": why_stopped(settings)}
    earlier = None
    for reach in REACHES:
        saturation = Saturation(checked.problem, reach)
        if not (own := check(saturation.problem, checked.set, **settings.options())):
            continue
        found = _plain(own, saturation.extended(model), inputs, settings, judge)
        found |= {side: found[side][:, : model.ny] for side in ("lower", "upper")}
        found = within_the_range(found, checked.problem, Status.OPTIMAL)
        later = (found["lower"], found["upper"]), sides_of(found["states"], model.nx)
        if earlier is not None:
            (lower, upper, same), (low, high, same_states) = (
                _unmoved(*pair, settings.tol) for pair in zip(earlier, later, strict=True)
            )
            if same and same_states:
                return found
            best = found | {"lower": lower, "upper": upper, "states": box_between(low, high)}
            best["message"] += ONE_SIDED
            best["status"] = found["status"] if same or found["status"] == Status.LIMIT else Status.UNBOUNDED
            best = within_the_range(best, checked.problem, Status.LIMIT)
        earlier = later
    return best | {"info": concluded(best["info"], best["status"], settings)}


def _unmoved(earlier: tuple[Array, Array], later: tuple[Array, Array], tol: float) -> tuple[Array, Array, bool]:
    """The `later` bounds, but infinite where they lie beyond the `earlier` ones, and whether none does."""
    low, high = later
    with np.errstate(invalid="ignore"):
        sizes = np.nan_to_num(np.abs(earlier), posinf=0.0).max(axis=0)
        slack = _SAME * tol * (np.nan_to_num(earlier[1] - earlier[0], posinf=0.0) + tol * sizes)
    fell, rose = low < earlier[0] - slack, high > earlier[1] + slack
    return np.where(fell, -np.inf, low), np.where(rose, np.inf, high), not (fell | rose).any()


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
