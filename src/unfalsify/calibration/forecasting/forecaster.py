"""The forecast of a problem's outputs from the last few samples, and how it is tuned to a log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, quotient
from ..._util.limits import MAX_BAND_ENTRIES, require_at_most
from ...data import Data
from ...errors import InputError
from ...linear.settings import Settings
from ...models.general import NO_THETA, GeneralModel
from ...models.linear import LinearModel
from ...models.runs import free_runs
from ...problem import Problem
from ...result import Result
from ...sets import Box
from ...sets.axes import balanced
from ...sets.base import in_parts
from ...solve import optimistic
from ..windows import Windows
from .correction import LONGEST_PAST, Correction, fitted_correction
from .kalman import Filter, Linear, Nonlinear, forecasts

_PASTS = (100, 60, 35, 20, 12, 7, 4, 2)  # samples
_NONLINEAR_PAST = 20
_TRUST = ((1, 1e-4), (1, 0.3), (1, 1), (0.3, 1), (0.1, 1), (0.03, 1), (0.003, 1))  # w and v, in errors one step ahead
_VAGUE = 3.0  # times the size at which a state alone would move the outputs by their deviation
_AS_GOOD = 1.02  # a shorter past wins up to this factor on the errors
_STRETCHES, _TO_TUNE, _NONLINEAR_TO_TUNE = 3000, 500, 100  # for the correction, and for the filter
_FIRST_SAMPLES, _ROUGH_TOL = 200, 1e-2  # of the solve that shows where the states of a nonlinear model lie
_EXACT = 1e-9  # of an output's deviation


class Forecaster(NamedTuple):
    """`theta` is that of a nonlinear model."""

    sizes: Filter
    theta: Array | None = None
    correction: Correction | None = None

    @property
    def past(self) -> int:
        return max(self.sizes.past, 0 if self.correction is None else self.correction.past)

    def forecasts(self, problem: Problem, u: Array, y: Array) -> Array:
        """For stretches whose `y` is the past, and whose `u` goes on. The axes are stretch, sample and signal."""
        model, read = problem.model, [signal[:, y.shape[1] - self.sizes.past :] for signal in (u, y)]
        if isinstance(model, LinearModel):
            found = _by_taps(Linear(model, self.sizes), self.sizes, *read)
        else:
            assert isinstance(model, GeneralModel) and self.theta is not None
            found = forecasts(Nonlinear(model, self.theta, problem.states, self.sizes), self.sizes, *read)
        if self.correction is not None:
            found += self.correction.of(_signals(problem, u, y, found, self.correction.past), found.shape[1])
        return found

    def errors(self, problem: Problem, records: Sequence[Data], windows: Windows) -> Array:
        """NaN where an output is missing, and infinite where there is no forecast."""
        found, inputs = [], [model_inputs(problem, record) for record in records]
        width = (self.past + windows.length) * (inputs[0].shape[1] + records[0].y.shape[1]) // 4
        for part in in_parts(np.arange(len(windows)), width):
            u, y, later = _stretches(inputs, records, windows[part], self.past)
            found.append(_errors(later, self.forecasts(problem, u, y)))
        return np.concatenate(found)


def model_inputs(problem: Problem, record: Data) -> Array:
    """What the model takes as u. Some take the time with it."""
    return problem.model._inputs(record) if isinstance(problem.model, GeneralModel) else record.u


def tuned(problem: Problem, parts: Windows, settings: Settings, search: dict[str, Any]) -> tuple[Forecaster, Array]:
    """To these `parts` of the log, with its errors there. `search` holds the options of a nonlinear search."""
    records, horizon, linear = parts.data(problem._records), parts.length, isinstance(problem.model, LinearModel)
    outputs, longest = np.concatenate([record.y for record in records]), max(map(len, records))
    if len(silent := np.flatnonzero(np.isnan(outputs).all(axis=0))):
        raise InputError(f"Output {silent[0]} has no value in the first third of the log, which tunes the forecast.")
    spread = np.nanstd(outputs, axis=0)
    spread = np.where(spread > 0, spread, balanced(np.nanmax(np.abs(outputs), axis=0)))
    least = -(-problem._dimensions.nx // len(spread))
    most = max(_PASTS[0] if linear else _NONLINEAR_PAST, 2 * least)
    if (most := min(most, (longest - horizon) // 3 + 1, longest - horizon)) < 1:
        raise InputError("The log is too short to tune a forecast: its first third must hold two horizons. Log more.")
    require_at_most(_TO_TUNE * horizon * len(spread), MAX_BAND_ENTRIES // 8, "The number of errors to tune the band on")
    start = (
        _linear_start(problem, spread, most) if linear else _nonlinear_start(problem, records, most, settings, search)
    )
    few = _sliding(records, horizon, most, _TO_TUNE if linear else _NONLINEAR_TO_TUNE)

    def judged(sizes: Filter) -> tuple[float, Array]:
        errors = np.abs(start._replace(sizes=sizes).errors(problem, records, few)).clip(max=1e3 * spread) / spread
        rms = np.sqrt(np.nansum(errors**2, axis=0) / (~np.isnan(errors)).sum(axis=0).clip(1)).clip(_EXACT)
        return float(np.exp(np.log(rms.mean(axis=0)).mean())), rms[0] * spread

    def trusting(w: float, v: float, errors: Array) -> Filter:
        if isinstance(problem.model, LinearModel):
            return start.sizes._replace(w=w * _effects(problem.model, errors, most)[1], v=v * errors)
        return start.sizes._replace(w=w * start.sizes.w, v=v * errors)

    one_step = judged(trusting(1, 0.3, judged(trusting(1, 0.3, 0.03 * spread))[1]))[1]
    tried = [(judged(sizes := trusting(*pair, one_step))[0], sizes) for pair in settings.clock.paced(_TRUST)]
    best, sizes = min(tried, key=lambda pair: pair[0])
    for past in (past for past in _PASTS if past < most and settings.remaining):
        if (width := judged(shorter := sizes._replace(past=past))[0]) > _AS_GOOD * best:
            break
        best, sizes = min(best, width), shorter

    forecaster, many = start._replace(sizes=sizes), max(min(_STRETCHES, 10 * _STRETCHES // horizon), _TO_TUNE)
    past = max(sizes.past, min(most, LONGEST_PAST))
    windows = _sliding(records, horizon, past, many if linear else _TO_TUNE)
    u, y, later = _stretches([model_inputs(problem, record) for record in records], records, windows, past)
    centre, rows = forecaster.forecasts(problem, u, y), windows.starts + windows.records * 2 * longest
    errors = _errors(later, centre)
    if not np.fmax.reduce(np.abs(errors / spread), axis=None) > 10 * _EXACT:
        return forecaster, errors
    correction, errors = fitted_correction(_signals(problem, u, y, centre, past), errors, rows, settings.clock)
    return forecaster._replace(correction=correction), errors


def _linear_start(problem: Problem, spread: Array, past: int) -> Forecaster:
    assert isinstance(problem.model, LinearModel)
    states, w = _effects(problem.model, spread, past)
    return Forecaster(Filter(past, 0 * states, _VAGUE * states, w, spread))


def _effects(model: LinearModel, outputs: Array, samples: int) -> tuple[Array, Array]:
    """For each state and each disturbance, the size at which it moves some output that much within the samples."""
    rows = np.nan_to_num(free_runs(model.A.T, model.C / outputs[:, None], samples)).reshape(-1, model.nx)
    direct, late = np.abs(model._G / outputs[:, None]).max(axis=0), np.abs(rows @ model.E).max(axis=0)
    return quotient(1.0, np.abs(rows).max(axis=0)), quotient(1.0, np.where(direct > 0, direct, late))


def _nonlinear_start(
    problem: Problem, records: Sequence[Data], past: int, settings: Settings, search: dict[str, Any]
) -> Forecaster:
    """An optimistic trajectory shows where the states lie, and fixes any free theta."""
    record = max(records, key=len)[:_FIRST_SAMPLES]
    part, options = problem.replace(data=record, steps="all", initial_state=None), settings.inner(_ROUGH_TOL)
    found: Result = optimistic(part, **options.options(1 / 3), **search)
    for share in (0.03, 0.3):  # the noise bound may be missing, or too tight
        if found.x is None and problem._dimensions.nv == record.y.shape[1]:
            noise = Box(share * np.nan_to_num(np.nanstd(record.y, axis=0)))
            found = optimistic(part.replace(noise=noise), **options.options(1 / 3), **search)
    if found.x is None:
        raise InputError(f"No trajectory of the model was found for the start of the log. {found.message}")
    x, w, _ = found._trajectories()[0]
    deviations, pushes = balanced(x.std(axis=0)), np.sqrt((w**2).mean(axis=0))
    sizes = Filter(past, x.mean(axis=0), deviations, balanced(pushes), np.ones(record.y.shape[1]))
    return Forecaster(sizes, NO_THETA if found.theta is None else found.theta)


def _by_taps(equations: Linear, sizes: Filter, u: Array, y: Array) -> Array:
    """The forecast of a complete stretch is affine in its signals, which is quicker once there are many."""
    flat = np.hstack([u.reshape(len(u), -1), y.reshape(len(y), -1)])
    if len(flat) < 2 * flat.shape[1] or (gaps := np.isnan(flat).any(axis=1)).all():
        return forecasts(equations, sizes, u, y)
    origin = flat[np.argmin(gaps)].copy()
    steps, count = (
        balanced(np.fmax.reduce(np.abs(flat[:: max(len(flat) // 100, 1)] - origin), initial=0.0)),
        len(origin) + 1,
    )
    inputs, outputs = np.hsplit(origin + steps * np.eye(count, count - 1, -1), [u[0].size])
    probes = forecasts(equations, sizes, inputs.reshape(count, *u.shape[1:]), outputs.reshape(count, *y.shape[1:]))
    flat -= origin
    found = probes[0] + np.tensordot(flat, (probes[1:] - probes[0]) / steps[:, None, None], 1)
    found[gaps] = forecasts(equations, sizes, u[gaps], y[gaps])
    return np.asarray(found)


def _sliding(records: Sequence[Data], horizon: int, past: int, most: int) -> Windows:
    """Horizons that may overlap, spread evenly."""
    every = Windows.spaced(records, horizon, past, 1)
    return every[np.unique(np.linspace(0, len(every) - 1, most).astype(int))]


def _stretches(
    inputs: Sequence[Array], records: Sequence[Data], windows: Windows, past: int
) -> tuple[Array, Array, Array]:
    """The inputs of each window and of its past, the outputs of that past, and the window's own."""
    longer = Windows(windows.length + past, windows.records, windows.starts - past)
    y = longer.cut([record.y for record in records])
    return longer.cut(inputs), y[:, :past], y[:, past:]


def _signals(problem: Problem, u: Array, y: Array, centre: Array, past: int) -> Array:
    """The logged inputs and the outputs, with the forecast as the new ones."""
    logged: Indices = np.arange(problem._records[0].u.shape[1])
    outputs = np.concatenate([y[:, -past:], centre], axis=1)
    return np.concatenate([u[:, -outputs.shape[1] :, logged], outputs], axis=2)


def _errors(measured: Array, centre: Array) -> Array:
    return np.where(np.isfinite(centre) | np.isnan(measured), measured - centre, np.inf)
