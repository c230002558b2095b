"""Bounds on the next outputs, from a record and a set of disturbances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import kernels
from .._signal_rows import signal_rows
from .._util.arrays import Array, Indices, Mask, whole_number
from .._util.caution import caution
from .._util.limits import MAX_BAND_ENTRIES, require_at_most, require_short
from ..errors import InputError
from ..linear.conic.duality import judge_records
from ..linear.presolve.exact_sensors import has_exact_sensors
from ..linear.results import combined, concluded, why_stopped
from ..linear.settings import DEFAULT_TOL, Settings
from ..models.excitation import beyond_range
from ..models.linear import LinearModel
from ..models.trajectories import linear_model
from ..problem import Problem, require_problem, with_fixed_theta, with_plain_steps
from ..result import NO_INFO, Info, Result, Status, assumed_lines, describe_steps
from ..sets import ConvexSet
from ..sets.bounds import Bounds
from ..solve import check
from ..verification import Verification
from ..verification.bands import Bands, verify_bands
from .last_state import LastState, box_between
from .local_bands import local_bands
from .new_samples import new_samples
from .tail_programs import Judge

_BAND = (
    "If w stays in this set and the noise in its bound, the next outputs lie within these bounds. No narrower ones "
    "would do."
)
_EXPLODES = (
    "These bounds are safe, but take no account of `initial_state`: a hidden, unstable mode outgrows the digits of "
    "floating point from there. Remove that mode from the model, or predict from fewer samples."
)
_PATIENCE = 10  # times as long as a prediction that its time limit stopped, its verification may take
_WEAK = " The outputs barely show some states, so the bounds assume that they stay within `state_bound`."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction:
    """Bounds on the measured outputs that follow a record. Printing it gives a table.

    Attributes
    ----------
    status : Status
        ``optimal`` if every bound is tight to `tol` of its band's width, and ``limit`` if some are only safe.
        ``unbounded`` if a band is infinite, and ``falsified`` if the data rule the candidate out.
    lower, upper : ndarray
        One row for each row of u, and one column an output. They are NaN where the candidate is falsified.
    states : Box, Bounds or None
        Around the state at the record's last sample. It is `Bounds`, with open sides, if the record leaves a state
        free. It is None where the candidate is falsified, and for a calibrated band.
    message : str
    state_bound : ndarray or None
        As in `Result`.
    info : Info
    problem : Problem
    candidate : set or Band
    u : ndarray
    model : LinearModel or None
    tol : float
        These five are what was asked.
    """

    status: Status
    lower: Array
    upper: Array
    states: ConvexSet | None
    message: str
    state_bound: Array | None = None
    info: Info = NO_INFO
    problem: Problem
    candidate: Any
    u: Array
    model: LinearModel | None = None
    tol: float = DEFAULT_TOL

    def verify(self) -> Verification:
        """Prove the bounds again. The outcome is true when every check holds.

        A prediction stores no proof. So the solvers propose trajectories and multipliers afresh, NumPy tests those, and
        the bounds must be what they prove.
        """
        if not isinstance(self.candidate, ConvexSet):
            verification: Verification = self.candidate._verification(self)
            return verification
        seconds = _PATIENCE * self.info.seconds + 1 if self.info.stopped_by == "time" else None
        try:
            proved, checked = _predicted(
                self.problem, self.candidate, self.u, self.model, Settings(self.tol, seconds), judge_records
            )
        except InputError as error:  # an old file does not hold the model of the new samples
            return Verification(unchecked=(f"anything, since the question is incomplete: {error}",))
        known = with_fixed_theta(self.problem)
        exact = isinstance(known.model, LinearModel) and has_exact_sensors(known)
        return verify_bands(self._bands(), proved._bands(), checked, self.tol, exact)

    def _bands(self) -> Bands:
        low, high = np.multiply.outer([-np.inf, np.inf], np.ones(self.problem._dimensions.nx))
        if isinstance(self.states, Bounds):
            low, high = self.states.lower, self.states.upper
        elif self.states is not None:
            widths, middle = self.states._extent()
            low, high = middle - widths, middle + widths
        return Bands(self.status, (self.lower, self.upper), (low, high), self.state_bound)

    def __repr__(self) -> str:
        return f"Prediction(status={str(self.status)!r}, {len(self.lower)} samples, {self.lower.shape[1]} outputs)"

    def __str__(self) -> str:
        names = ["lower", "upper"] * (self.status != Status.FALSIFIED) + ["states"] * (self.states is not None)
        shown = {name: getattr(self, name) for name in names}
        texts = {
            name: np.array2string(value, precision=6, threshold=24, prefix=" " * 10) if name != "states" else value
            for name, value in shown.items()
        }
        body = "".join(
            f"\n  {name:<7} {text}" for name, text in (texts | assumed_lines(self.info, self.state_bound)).items()
        )
        return f"prediction: {self.status}{body}\n  {self.message}"


def predict(
    problem: Problem,
    candidate: ConvexSet,
    u: Any,
    *,
    model: LinearModel | None = None,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Prediction:
    """The tightest bounds on the next measured outputs, noise included, given the record and every w in `candidate`.

    Parameters
    ----------
    problem : Problem
        With a linear model. The last record is the one that goes on. `states` is taken to hold during it, and not
        afterwards. Only `steps` that are given as indices exempt a w[k], and never that of the last sample.
    candidate : set
    u : array_like or int
        The next inputs: u[0] belongs to the first new sample. For a model without inputs, the number of new samples.
    model : LinearModel, optional
        Where the problem's model varies in time: the same one, over the last record and the new samples.
    tol : float
        Of the width of each band.
    time_limit, threads
        As for `optimistic`. A bound that the time limit leaves open is safe, or infinite.

    Returns
    -------
    Prediction

    Examples
    --------
    >>> problem = uf.Problem(uf.LinearModel(A=0.5, B=1, C=1), uf.Data(u=[0, 1], y=[0, 0]), noise=uf.Box(0.1))
    >>> band = uf.predict(problem, uf.Box(0.2), u=[0, 0])
    >>> band.lower.ravel().round(4), band.upper.ravel().round(4)
    (array([0.65 , 0.075]), array([1.35 , 0.925]))
    """
    found = _predicted(require_problem(problem), candidate, u, model, Settings(tol, time_limit, threads))[0]
    if (fitted := getattr(problem.model, "_input_range", None)) is None:
        return found
    warnings, unknown = beyond_range(found.u, fitted, problem.input_names, "the log that the model was fitted to")
    for warning in warnings:
        caution(warning)
    if len(unknown) and found.status != Status.FALSIFIED:  # the model's gain of zero was never measured
        later = np.arange(len(found.u))[:, None] >= unknown[0]
        lower, upper = np.where(later, -np.inf, found.lower), np.where(later, np.inf, found.upper)
        found = replace(found, status=Status.UNBOUNDED, lower=lower, upper=upper)
    return replace(found, message=" ".join([found.message, *(f"Warning: {warning}" for warning in warnings)]))


def _predicted(
    problem: Problem,
    candidate: ConvexSet,
    u: Any,
    model: LinearModel | None,
    settings: Settings,
    judge: Judge = kernels.judge_records,
) -> tuple[Prediction, Result]:
    """With the check of the candidate that the bounds rest on."""
    known = with_fixed_theta(problem)
    if model is None and not isinstance(known.model, LinearModel):
        return _locally(problem, candidate, new_inputs(u, known), settings)
    continued = linear_model(known.model if model is None else model)
    data, inputs = known._records[-1], new_inputs(u, known)
    known = _with_last_step(with_plain_steps(known))
    if model is not None:
        known = known.replace(model=continued._window(0, max(map(len, known._records))))
    continued = _reaching(continued, len(data) + len(inputs))
    checked = check(known, candidate, **settings.options())
    assert checked.set is not None
    asked: dict[str, Any] = {"problem": problem, "candidate": checked.set, "u": inputs, "tol": settings.tol}
    asked["model"] = None if model is None else continued
    if not checked:
        return _without_band(checked, (len(inputs), continued.ny), asked), checked
    last = LastState(checked, continued, settings, judge)
    if last.explodes:
        looser, _ = _predicted(known.replace(initial_state=None), candidate, inputs, model, settings, judge)
        info = concluded(looser.info, Status.LIMIT, settings)
        return replace(looser, status=Status.LIMIT, message=_EXPLODES, info=info, problem=problem), checked
    states, states_bounded = last.states()
    ahead = continued._window(len(data) - 1, len(data) + len(inputs))
    new = new_samples(ahead, np.vstack([data.u[-1:], inputs]), checked.set, known.noise, settings.clock)
    outputs, bounded = last.outputs(new.rows, new.high - new.low, states)

    lower, upper = (np.full((len(inputs), continued.ny), side) for side in (-np.inf, np.inf))
    lower[: len(new.rows)], upper[: len(new.rows)] = outputs.low + new.low, outputs.high + new.high
    closed = outputs.closed[bounded].all() and states.closed[states_bounded].all() and len(new.rows) == len(inputs)
    status = Status.LIMIT if not closed else Status.OPTIMAL if bounded.all() else Status.UNBOUNDED
    sentences = [_BAND if closed else f"These bounds are safe, but some may not be tight. {why_stopped(settings)}"]
    if not (bounded.all() and states_bounded.all()):
        sentences.append(_why_open(last, bounded, states_bounded[0]))
    info = combined([checked.info, last.info])
    sentences += [f"Some were found by {info.fallback}."] * (info.fallback is not None)
    found = Prediction(
        status=status,
        lower=lower,
        upper=upper,
        states=box_between(states.low[0], states.high[0]),
        message=" ".join(sentences) + _WEAK * (last.state_bound is not None),
        state_bound=last.state_bound,
        info=concluded(info, status, settings),
        **asked,
    )
    return found, checked


def _locally(problem: Problem, candidate: ConvexSet, inputs: Array, settings: Settings) -> tuple[Prediction, Result]:
    checked = check(problem, candidate, **settings.options())
    asked: dict[str, Any] = {"problem": problem, "candidate": checked.set, "u": inputs, "tol": settings.tol}
    if not checked:
        return _without_band(checked, (len(inputs), problem._records[-1].y.shape[1]), asked), checked
    return Prediction(**local_bands(problem, checked, inputs, settings), **asked), checked


def new_inputs(u: Any, problem: Problem) -> Array:
    record, sizes = problem._records[-1], problem._dimensions
    width, most = record.u.shape[1], MAX_BAND_ENTRIES // (record.y.shape[1] * (sizes.nx + sizes.nw))
    require_short(u, most, "The number of new samples")
    if not width and np.shape(u)[1:] != (0,):
        count = whole_number(u, "The model has no inputs, so u counts the new samples. It", minimum=1)
        require_at_most(count, most, "The number of new samples")
        return np.empty((count, 0))
    if np.ndim(u) == 0:
        raise InputError(f"u must hold the next inputs, one row a sample, such as np.zeros((10, {width})), not {u}.")
    inputs = signal_rows(u, "u", problem.input_names, width)
    if not len(inputs):
        raise InputError("u must have one row for each new sample, but it has none.")
    return inputs


def _with_last_step(problem: Problem) -> Problem:
    """The w of the last sample leads to the first new one. Only with feedthrough is it a step of the record."""
    if isinstance(problem.steps, str) or not problem._dimensions.feedthrough:
        return problem
    *earlier, last = map(problem._listed_steps, range(len(problem._records)))
    return problem.replace(steps=[*earlier, np.r_[last, -1]])


def _reaching(model: LinearModel, samples: int) -> LinearModel:
    model = model._window(0, samples)
    try:
        model._check_length(samples)
    except InputError as error:
        raise InputError(f"{error} Pass model=, the same model over the record and the new samples.") from error
    return model


def _without_band(checked: Result, shape: tuple[int, int], asked: dict[str, Any]) -> Prediction:
    falsified = checked.status == Status.FALSIFIED
    edge = np.full(shape, np.nan if falsified else np.inf)
    message = f"{'The data falsify the candidate' if falsified else 'No band was found'}. {checked.message}"
    fields = {"status": checked.status, "message": message, "state_bound": checked.state_bound, **asked}
    fields["info"] = checked.info
    return Prediction(lower=-edge, upper=edge, states=None, **fields)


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
