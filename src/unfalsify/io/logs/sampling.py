"""Signals with their times, put on the even grid that a record needs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._indexes import out_of_step
from ..._util.arrays import Array, Indices
from ..._util.caution import caution
from ...errors import InputError
from ..text import quoted
from .request import Column

_NEAR = 0.25  # of a step: how far from a time of the grid a value may have been logged
_SAME_TIME = 1e-6  # of the mean step: the rows before and after an event are at most this far apart
_FEW_EVENTS = 0.2  # of the times; a coarse clock repeats more of them
_ONE_STEP = 1.01  # steps between the samples on either side of an event that is no sample
_MOST_SAMPLES_A_VALUE = 1000
RESAMPLE = "set the resample option, which holds inputs and invents no outputs"


class Samples(NamedTuple):
    """One row a sample, with the inputs in the first columns."""

    values: Array
    dt: float
    times: Array


def usual_step(times: Array) -> float:
    steps = np.diff(times)
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 0.0


def evenly_spaced(values: Array, nu: int, times: Array, clock: Column, simulated: bool = False) -> Samples:
    """The rows of a log with one time column. Those that a simulator repeats are taken once."""
    rows = _without_events(values, nu, times, clock, simulated)
    if rows is not None:
        values, times, clock = values[rows], times[rows], clock.part(rows)
    if len(times) < 2:
        raise InputError(f"A log needs at least 2 samples, but {clock.label} holds one time only.")
    steps, usual = np.diff(times), usual_step(times)
    if (uneven := out_of_step(steps, usual)).any():
        raise _out_of_step(clock, steps, int((steps < 0).argmax() if (steps < 0).any() else uneven.argmax()), usual)
    return Samples(values, float(f"{steps.mean():.12g}"), times)


def joined(signals: Sequence[Column], values: Sequence[Array], nu: int, times: Sequence[Array]) -> Samples:
    """Signals with time columns of their own. Every input needs a value whenever any signal has one."""
    grid, firsts = np.unique(np.concatenate(times), return_index=True)
    is_new = np.diff(grid, prepend=-np.inf) > _SAME_TIME * np.ptp(grid) / len(grid)  # 3 * 0.1 is 0.3 too
    grid, firsts = grid[is_new], firsts[is_new]
    table = np.full((len(grid), len(signals)), np.nan)
    for index, (signal, logged, own) in enumerate(zip(signals, values, times, strict=True)):
        rows = np.searchsorted(grid, own, "right") - 1
        if (twice := (np.diff(rows) == 0) & (np.abs(np.diff(logged)) > 0)).any():
            raise signal.refusal(int(twice.argmax()) + 1, "holds a second value for one time. Keep one of them.")
        table[rows, index] = logged
    clocks = [signal.clock for signal in signals if signal.clock]
    clock = clocks[0]
    if not np.array_equal(firsts, np.arange(len(clock.cells))):
        cells, places = [cell for one in clocks for cell in one.cells], [row for one in clocks for row in one.rows]
        clock = replace(clock, cells=cells, rows=places).part(firsts)
    if (lacking := np.argwhere(np.isnan(table[:, :nu]))).size:
        row, index = lacking[0]
        owner = next(one for one, own in zip(clocks, times, strict=True) if grid[row] in own)
        raise replace(owner, rows=clock.rows).refusal(
            row, f"holds a time at which the input {signals[index].name} has no value. To merge signals that have "
            f"their own times, {RESAMPLE}.",
        )  # fmt: skip
    return evenly_spaced(table, nu, grid, clock)


def resampled(values: Sequence[Array], nu: int, times: Sequence[Array], step: float | None) -> Samples:
    """On a grid from the first output's first time at which every input is known. No value is interpolated."""
    known = [_last_at_each_time(own, logged) for own, logged in zip(times, values, strict=True)]
    leading = known[nu][0]
    step = step or _typical_step(leading)
    begun = max((own[0] for own, _ in known[:nu]), default=-np.inf)
    starts, end = leading[leading >= begun - _NEAR * step], max(own[-1] for own, _ in known[nu:])
    count = np.floor((end - starts[0]) / step + _NEAR) + 1 if len(starts) else 0
    if count < 2:
        raise InputError(
            f"Resampling every {step:g} leaves fewer than 2 samples at which every input has begun. Give a shorter "
            "step, or a log in which the inputs and outputs overlap."
        )
    if count > _MOST_SAMPLES_A_VALUE * sum(len(own) for own, _ in known[nu:]):
        raise InputError(
            f"Resampling every {step:g} gives {count:,.0f} samples, nearly all with no output. Give the step in the "
            "unit of dt, or split the log at its long pauses."
        )
    grid = starts[0] + step * np.arange(count)
    table = np.empty((len(grid), len(known)))
    for index, (own, logged) in enumerate(known):
        before = np.maximum(np.searchsorted(own, grid, "right") - 1, 0)
        after = np.minimum(before + 1, len(own) - 1)
        nearest = np.where(own[after] - grid < grid - own[before], after, before)
        is_near = np.abs(own[nearest] - grid) <= _NEAR * step
        table[:, index] = np.where(is_near, logged[nearest], logged[before] if index < nu else np.nan)
    return Samples(table, step, grid)


def question_overwritten(values: Array, nu: int, times: Array, clock: Column) -> None:
    """Resampling takes the last of the rows that share a time. Unless they are an event, that loses measurements."""
    if len(_ends_of_instants(times)) == len(times) or _without_events(values, nu, times, clock, False) is not None:
        return
    if (differs := (np.diff(times) == 0) & (np.abs(np.diff(values[:, nu:], axis=0)) > 0).any(axis=1)).any():
        complaint = (
            "repeats a time with other outputs, and only the last are kept. That is right for a simulator's event, "
            "but not for a coarse clock or for the rows of several tags."
        )
        caution(str(clock.refusal(int(differs.argmax()) + 1, complaint)))


def require_forward(times: Array, clock: Column) -> None:
    if ((steps := np.diff(times)) < 0).any():
        raise _out_of_step(clock, steps, int((steps < 0).argmax()), 0.0)


def _last_at_each_time(times: Array, values: Array) -> tuple[Array, Array]:
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    last = _ends_of_instants(times)
    return times[last], values[last]


def _ends_of_instants(times: Array) -> Indices:
    """The last row at each time."""
    return np.flatnonzero(np.diff(times, append=np.inf) > _SAME_TIME * np.ptp(times) / len(times))


def _typical_step(times: Array) -> float:
    """The step that fits the whole span best, so that the grid does not drift off a steady clock."""
    if len(times) < 2:
        raise InputError("The first output has one value only, so it shows no step. Give the resample option one.")
    steps = np.diff(times)
    usual = steps[np.abs(steps / usual_step(times) - 1) < 2 * _NEAR].mean()
    counts = np.round(steps / usual)
    is_steady = (np.abs(steps / usual - counts) < 2 * _NEAR).all() and counts.all()
    return float(f"{steps.sum() / counts.sum() if is_steady else usual:.12g}")


def _without_events(values: Array, nu: int, times: Array, clock: Column, simulated: bool) -> Indices | None:
    """The rows that are samples, or None if all are.

    At an event a simulator writes the values before and after it, whether or not a sample is due, and it may write
    its last row twice. The values after are those that hold. A coarse clock repeats times too, but its outputs move.
    """
    last = _ends_of_instants(times)
    if len(last) in (1, len(times)) or (np.diff(times) < 0).any():
        return None
    first = np.r_[0, last[:-1] + 1]
    is_event, moves = last > first, np.fmax.reduceat(values, first) > np.fmin.reduceat(values, first)
    ends_twice = is_event[-1] and not moves[-1].any() and is_event.mean() <= _FEW_EVENTS
    if moves[:, nu:].any() and not (simulated or ends_twice):
        return None
    if (np.isnan(values[last]) & ~np.isnan(np.fmax.reduceat(values, first))).any():
        return None  # the rows of one time hold different signals
    instants, kept, previous = times[last], np.ones(len(last), bool), 0
    step = np.quantile(np.diff(instants), 0.9, method="higher")
    for index in (np.flatnonzero(is_event[1:-1]) + 1).tolist():
        previous = index - 1 if kept[index - 1] else previous
        kept[index] = instants[index + 1] - instants[previous] > _ONE_STEP * step
    kept[-1] = not (simulated or ends_twice) or _ONE_STEP * (instants[-1] - instants[kept][-2]) > step
    if (jumps := ~kept & moves[:, :nu].any(axis=1))[:-1].any():
        caution(
            f"An input jumps between two samples, at row {clock.rows[last[jumps.argmax()]]}. The model holds it until "
            "the next sample, so the difference counts as a disturbance."
        )
    return last[kept]


def _out_of_step(clock: Column, steps: Array, index: int, usual: float) -> InputError:
    step, what = steps[index], "is out of step"
    if step < 0:
        fault, remedy = f"goes back by {-step:g}", "Split the log there if a new run begins, or else sort it by time."
    elif step == 0:
        fault = "stands still"
        remedy = (
            "If a simulator wrote these rows at an event, or each signal has rows of its own, "
            f"{RESAMPLE}. If the rows belong to several tags, set the tag option and name the tags. If the clock is "
            "coarser than the samples, give a count of samples as the time, with its step as the time_unit option."
        )
    else:
        fault = f"moves by {step:g} where {usual:g} is usual"
        what = "has a gap" if step > usual else what
        remedy = f"Split the log there. Or, if the inputs changed only when they were logged, {RESAMPLE}."
    before, after = (quoted(cell) for cell in clock.cells[index : index + 2])
    return clock.refusal(index + 1, f"{what}: from {before} to {after} the time {fault}. {remedy}")
