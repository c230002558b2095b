"""Whatever users pass as data, turned into records."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ._columns import is_table
from ._indexes import even_step, index_step, restarts
from ._util.arrays import Array, real_array
from ._util.caution import caution
from .data import Data
from .errors import InputError

Names = Sequence[str] | None


class Trace(NamedTuple):
    """A record, with the states that a simulation logged beside it."""

    record: Data
    x: Array | None = None


def as_records(data: Any, input_names: Names = None, output_names: Names = None) -> Data | tuple[Data, ...]:
    """One record or several, from `Data`, a python-control time response, a pandas frame, or a list of those.

    The names are the model's. They pick a frame's columns, and put in order signals that bear the same names.
    """
    return records_of(data, traces(data, input_names, output_names))


def traces(data: Any, input_names: Names, output_names: Names, needs_dt: bool = False) -> list[Trace]:
    """`needs_dt` lets a frame's time column give the sample time, whatever its unit."""
    parts = data if isinstance(data, list | tuple) else [data]
    if not parts:
        raise InputError("data must hold at least one record, but the list is empty.")
    return [trace for part in parts for trace in _traces(part, input_names, output_names, needs_dt)]


def records_of(data: Any, found: list[Trace]) -> Data | tuple[Data, ...]:
    """A list gives a tuple, even of one record."""
    return tuple(trace.record for trace in found) if len(found) > 1 or isinstance(data, list | tuple) else found[0][0]


def is_response(data: Any) -> bool:
    return hasattr(data, "ntraces") and hasattr(data, "output_labels")


def _traces(data: Any, input_names: Names, output_names: Names, needs_dt: bool) -> list[Trace]:
    if isinstance(data, Data):
        return [Trace(_in_order(data, input_names, output_names))]
    if is_table(data):
        return _from_frame(data if data.ndim == 2 else data.to_frame(), input_names, output_names, needs_dt)
    if is_response(data):
        return list(_from_response(data, input_names, output_names))
    raise InputError(
        "data must be Data(u=u, y=y), a python-control time response, a pandas frame or a list of them, "
        f"not {type(data).__name__}."
    )


def _from_frame(frame: Any, input_names: Names, output_names: Names, needs_dt: bool) -> list[Trace]:
    inputs, outputs = _signal_columns(list(frame.columns), input_names, output_names)
    others = [name for name in frame.columns[~frame.columns.duplicated(keep=False)] if name not in (*inputs, *outputs)]
    clock = next((name for name in others if str(name).lower() == "time"), None)
    # python-control's frames begin with the time, and hold the states as well.
    states = [name for name in others if name != clock and frame[name].dtype == float]
    is_simulated = frame.columns[0] == clock == "time" and states
    found = []
    for part in _unstacked(frame, clock):
        record = Data(u=part[inputs] if inputs else None, y=part[outputs])
        if clock is not None and record.dt is None and (step := _clock_step(part, clock, needs_dt)):
            record = replace(record, dt=step)
        found.append(Trace(record, part[states].to_numpy() if is_simulated else None))
    return found


def _signal_columns(present: list[Any], input_names: Names, output_names: Names) -> tuple[list[Any], list[Any]]:
    if output_names is None:
        if len(present) == 1 and not input_names:
            return [], present
        raise InputError(
            "data is a frame, but no names say which of its columns are the inputs and the outputs. Give the model "
            "input_names and output_names, or pass Data(u=frame[inputs], y=frame[outputs])."
        )
    for name in [*(input_names or ()), *output_names]:
        if present.count(name) != 1:
            raise InputError(
                f"data must have one column named {name!r}, as the model has, but its columns are {present}. Rename "
                "them, or pass Data(u=frame[inputs], y=frame[outputs]) for each trace."
            )
    return list(input_names or ()), list(output_names)


def _unstacked(frame: Any, clock: Any) -> list[Any]:
    """One frame a record. A new one begins where the time column, or the inner level of the index, starts again."""
    starts = set(restarts(frame.index)) if frame.index.nlevels > 1 and len(frame) > 1 else set()
    if clock is not None and len(frame) > 1:
        starts |= set(restarts(frame.set_index(clock).index))
    bounds = [0, *sorted(starts), len(frame)]
    if starts and np.diff(bounds).min() < 2:
        raise InputError(f"The frame's time goes back at row {bounds[1]}. Sort it by time, or pass a list of records.")
    return [frame.iloc[start:stop] for start, stop in pairwise(bounds)]


def _clock_step(frame: Any, clock: str, needs_dt: bool) -> float | None:
    """Nobody named this column as the time, so it stops only a model that depends on it."""
    remedy = "Split the frame into records there, or drop the column if the samples are consecutive."
    try:
        index = frame.set_index(clock).index
        step, in_seconds = index_step(index, f"The frame's column {clock!r}", remedy)
    except InputError as error:
        if needs_dt:
            raise
        caution(str(error))
        return None
    return step if needs_dt and (in_seconds or index.dtype.kind in "iuf") else None


def _from_response(response: Any, input_names: Names, output_names: Names) -> Iterator[Trace]:
    """One record a trace. The signals run over signal, trace and time, whatever `squeeze` and `transpose` say."""
    if not getattr(response, "success", True):
        raise InputError(f"data is a simulation that failed: {response.message}")
    times = real_array(response.t, "The response's time")
    count, stacked = len(times), max(response.ntraces, 1)
    dt = even_step(times, "The response's time", "Simulate on an even grid.") if count > 1 else None
    u, y, x = (
        np.zeros((0, stacked, count)) if signal is None else np.reshape(signal, (rows, stacked, count))
        for signal, rows in zip(
            (response.u, response.y, response.x), (response.ninputs, response.noutputs, response.nstates), strict=True
        )
    )
    inputs, outputs = list(response.input_labels or ()), list(response.output_labels or ())
    # These responses may leave out inputs, which were then zero, and outputs.
    if response.u is None or set(response.trace_types or ["forced"]) <= {"step", "impulse"}:
        u, inputs = _widened(u, inputs, input_names, 0.0)
        y, outputs = _widened(y, outputs, output_names, np.nan)
    for trace in range(stacked):
        record = Data(u[:, trace].T, y[:, trace].T, dt=dt, input_names=inputs or None, output_names=outputs or None)
        vars(record).update(_start=float(times[0]), _times=times, _params=dict(getattr(response, "params", None) or {}))
        yield Trace(_in_order(record, input_names, output_names), np.asarray(x[:, trace].T, float))


def _widened(signals: Any, names: list[str], wanted: Names, fill: float) -> tuple[Any, list[str]]:
    """All the wanted signals, if these are some of them."""
    if wanted is None or len(names) != len(signals) or not set(names) < set(wanted):
        return signals, names
    whole = np.full((len(wanted), *signals.shape[1:]), fill)
    whole[[wanted.index(name) for name in names]] = real_array(signals, "The response", allow_nan=True)
    return whole, list(wanted)


def _in_order(given: Data, input_names: Names, output_names: Names) -> Data:
    record = given
    if (order := signal_order(record.input_names, input_names)) is not None:
        record = replace(record, u=record.u[:, order], input_names=tuple(input_names or ()))
    if (order := signal_order(record.output_names, output_names)) is not None:
        record = replace(record, y=record.y[:, order], output_names=tuple(output_names or ()))
    if record is not given:
        vars(record).update(_start=given._start, _times=given._times, _params=given._params)
    return record


def signal_order(given: Names, wanted: Names) -> list[int] | None:
    """Where each wanted signal is, if the same distinct names were given in another order."""
    if given is None or wanted is None or given == wanted:
        return None
    if not len(given) == len(wanted) == len(set(given) & set(wanted)):
        return None
    return [given.index(name) for name in wanted]
