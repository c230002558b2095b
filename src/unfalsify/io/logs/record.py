"""The record that the columns of a log make."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...data import Data
from ...errors import InputError
from ..text import quoted
from .cells import Kind, kind, numbers
from .request import Column, Log, ReadOptions
from .sampling import RESAMPLE, Samples, evenly_spaced, joined, question_overwritten, require_forward, resampled
from .timestamps import Times, times_of


def as_record(log: Log, options: ReadOptions) -> Data:
    signals, nu = _signals(log), len(log.inputs)
    values = [_values(column, index < nu, options, bool(log.time)) for index, column in enumerate(signals)]
    clocks = [signal.clock for signal in signals if signal.clock] or log.time
    if not clocks and (options.resample or options.time_unit):
        raise InputError(f"The {'resample' if options.resample else 'time_unit'} option needs the time option too.")
    if clocks:
        times = times_of(clocks, options, None if signals[0].clock else log.dt)
        table, dt, grid = (_from_own_times if signals[0].clock else _from_one_time)(
            log, signals, values, times, options
        )
        stamps = times.stamps(grid)
    else:
        table, dt, stamps = np.column_stack(values), log.dt, None  # type: ignore[assignment]
    labels: dict[str, Any] = {"dt": dt}
    for noun, columns in (("input", log.inputs), ("output", log.outputs)):
        labels[f"{noun}_names"] = _names(columns)
        labels[f"{noun}_units"] = [column.unit or None for column in columns]
    return Data(table[:, :nu] if nu else None, table[:, nu:], **labels)._with(_stamps=stamps)


def _signals(log: Log) -> list[Column]:
    """The inputs and then the outputs. Each has its `clock`, or else all have the same rows."""
    signals = [*log.inputs, *log.outputs]
    if len(log.time) not in (0, 1, len(signals)):
        raise InputError(f"time must be one column, or one for each signal, but it gives {len(log.time)}.")
    labels = [column.label for column in signals] + list({column.label for column in log.time})
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"The inputs, outputs and time take {label} twice. Give each column once.")
    if len(log.time) > 1 and not signals[0].clock:
        signals = list(map(_with_clock, signals, log.time))
    elif not signals[0].clock:
        for column in [*signals, *log.time]:
            _require_same_length(column, log.outputs[0])
    for column in signals[len(log.inputs) :]:
        if len(column.cells) < 2:
            raise InputError(f"A log needs at least 2 samples, but {column.label} holds {len(column.cells)}.")
    return signals


def _require_same_length(column: Column, other: Column) -> None:
    if len(column.cells) != len(other.cells):
        raise InputError(
            f"{column.name} has {len(column.cells)} samples, but {other.name} has {len(other.cells)}. Cut them to the "
            "same samples. If their rates differ, give one time for each signal, and set the resample option."
        )


def _with_clock(signal: Column, clock: Column) -> Column:
    """A pair of columns may end above the others."""
    _require_same_length(signal, clock)
    pairs = zip(signal.cells, clock.cells, strict=True)
    rows = [index for index, pair in enumerate(pairs) if not all(map(_is_blank, pair))]
    return replace(signal, clock=clock).part(rows)


def _is_blank(cell: object) -> bool:
    return kind(cell) in (Kind.EMPTY, Kind.MISSING) if isinstance(cell, str) else cell != cell


def _values(column: Column, is_input: bool, options: ReadOptions, is_timed: bool) -> Array:
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "Mm":
        raise column.refusal(0, "holds a date or a duration, not a signal. Give it as the time column.")
    values = numbers(column, options.decimal)
    if np.isinf(values).any():
        index = int(np.isinf(values).argmax())
        raise column.refusal(index, f"holds {quoted(column.cells[index])}, which is not finite. Correct it.")
    missing = np.isnan(values)
    # Beside a time of its own, an empty cell is a value that failed. In a shared row, it is one that was not due.
    if is_input and missing.any() and (column.clock or not options.resample):
        remedy = f" If each signal has rows of its own, {'' if is_timed else 'give the time and '}{RESAMPLE}."
        complaint = "has no value, and an input cannot be missing. Fill it in, or split the log there."
        raise column.refusal(int(missing.argmax()), complaint + remedy * (not column.clock))
    if missing.all():
        role = "input" if is_input else "output"
        raise InputError(f"The {role} in {column.label} has no values. Choose another column.")
    return values


def _from_one_time(log: Log, signals: list[Column], values: list[Array], found: Times, options: ReadOptions) -> Samples:
    (times,), nu = found.values, len(log.inputs)
    if not options.resample:
        return evenly_spaced(np.column_stack(values), nu, times, log.time[0], log.simulated)
    require_forward(times, log.time[0])
    if not log.simulated:
        question_overwritten(np.column_stack(values), nu, times, log.time[0])
    return resampled(values, nu, [times] * len(values), _step(options))


def _from_own_times(
    log: Log, signals: list[Column], values: list[Array], found: Times, options: ReadOptions
) -> Samples:
    times, nu = found.values, len(log.inputs)
    if all(own[0] >= own[-1] and (np.diff(own) <= 0).all() for own in times):  # the newest first
        signals = [signal.part(range(len(signal.cells))[::-1]) for signal in signals]
        values, times = [logged[::-1] for logged in values], [own[::-1] for own in times]
    for signal, own in zip(signals, times, strict=True):
        require_forward(own, signal.clock or signal)
    return resampled(values, nu, times, _step(options)) if options.resample else joined(signals, values, nu, times)


def _step(options: ReadOptions) -> float | None:
    return None if options.resample == "auto" else options.resample


def _names(columns: list[Column]) -> list[str] | None:
    if not any(column.name for column in columns):
        return None
    return [column.name or column.label for column in columns]
