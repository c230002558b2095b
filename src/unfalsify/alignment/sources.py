"""Whatever users pass as data, turned into records with the labels that came with it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._columns import is_named_series, is_table
from .._indexes import even_step, index_stamps, index_step, restarts
from .._util.arrays import Array, real_array
from .._util.caution import caution
from ..data import Data
from ..errors import InputError
from .labels import Labels, Names
from .names import located


class Trace(NamedTuple):
    """A record, with the states that a simulation logged beside it."""

    record: Data
    x: Array | None = None


def traces(data: Any, references: Sequence[Labels], needs_dt: bool = False, may_be_a_row: bool = False) -> list[Trace]:
    """The names of the references pick a frame's columns.

    `needs_dt` lets a frame's time column give the sample time, whatever its unit. `may_be_a_row` allows one sample.
    """
    parts = data if isinstance(data, list | tuple) else [data]
    if not parts:
        raise InputError("data must hold at least one record, but the list is empty.")
    return [trace for part in parts for trace in _traces(part, references, needs_dt, may_be_a_row)]


def is_response(data: Any) -> bool:
    return hasattr(data, "ntraces") and hasattr(data, "output_labels")


def is_row(value: Any, references: Sequence[Labels], width: int | None = None) -> bool:
    """Whether it is a series that runs over signals, as those of `iterrows` do, and not over time."""
    if not is_named_series(value):
        return False
    names = (side.names or () for labels in references for side in (labels.input, labels.output))
    known = any(place is not None for own in names for place in located(own, list(value.index)))
    return known or len(value) == width


def _traces(data: Any, references: Sequence[Labels], needs_dt: bool, may_be_a_row: bool) -> list[Trace]:
    if isinstance(data, Data):
        return [Trace(data)]
    if is_table(data):
        frame = data if data.ndim == 2 else data.to_frame()
        if may_be_a_row and is_row(data, references):
            frame = frame.T
        if may_be_a_row and len(frame) == 1:
            return [Trace(_from_row(frame, references))]
        return _from_frame(frame, references, needs_dt)
    if is_response(data):
        names = [(labels.input.names, labels.output.names) for labels in references]
        return list(_from_response(data, *(names[0] if names else (None, None))))
    raise InputError(
        "data must be Data(u=u, y=y), a python-control time response, a pandas frame or a list of them, "
        f"not {type(data).__name__}."
    )


def _from_row(frame: Any, references: Sequence[Labels]) -> Data:
    """A record has at least two samples, so the row is read twice over."""
    twice = _from_frame(frame.iloc[[0, 0]].reset_index(drop=True), references, None)[0].record
    stamps = index_stamps(frame.index) if twice._stamps is None else twice._stamps[:1]
    return twice._with(u=twice.u[:1], y=twice.y[:1], _stamps=stamps)


def _from_frame(frame: Any, references: Sequence[Labels], needs_dt: bool | None) -> list[Trace]:
    """With None for `needs_dt`, the time column is not checked."""
    inputs, outputs = _signal_columns(list(frame.columns), references)
    others = [name for name in frame.columns[~frame.columns.duplicated(keep=False)] if name not in (*inputs, *outputs)]
    clock = next((name for name in others if str(name).lower() == "time"), None)
    # python-control's frames begin with the time, and hold the states as well.
    states = [name for name in others if name != clock and frame[name].dtype == float]
    is_simulated = frame.columns[0] == clock == "time" and states
    found = []
    for part in _unstacked(frame, clock):
        record = Data(u=part[inputs] if inputs else None, y=part[outputs])
        if clock is not None and record.dt is None:
            step = None if needs_dt is None else _clock_step(part, clock, needs_dt)
            stamps = index_stamps(part.set_index(clock).index, counts=True) if record._stamps is None else None
            record = record._with(dt=step, **({} if stamps is None else {"_stamps": stamps}))
        found.append(Trace(record, part[states].to_numpy() if is_simulated else None))
    return found


def _signal_columns(present: list[Any], references: Sequence[Labels]) -> tuple[list[Any], list[Any]]:
    """By the first reference whose names are all there."""
    named = [labels for labels in references if labels.output.names]
    if not named:
        if len(present) == 1 and not any(labels.input.names for labels in references):
            return [], present
        raise InputError(
            "data is a frame, but no names say which of its columns are the inputs and the outputs. Give the model "
            "input_names and output_names, or pass Data(u=frame[inputs], y=frame[outputs])."
        )
    lacking = []
    for labels in named:
        inputs = labels.input.names or ()
        wanted = list(dict.fromkeys((*inputs, *(labels.output.names or ()))))
        places = dict(zip(wanted, located(wanted, list(map(str, present))), strict=True))
        columns = {name: present[place] for name, place in places.items() if place is not None}
        if len(columns) == len(wanted):
            return [columns[name] for name in inputs], [columns[name] for name in labels.output.names or ()]
        lacking.append(next(name for name in wanted if name not in columns))
    raise InputError(
        f"data must have one column named {lacking[0]!r}, as in {named[0].owner}, but its columns are {present}. "
        "Rename them, or pass Data(u=frame[inputs], y=frame[outputs]) for each trace."
    )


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
        yield Trace(record, np.asarray(x[:, trace].T, float))


def _widened(signals: Any, names: list[str], wanted: Names, fill: float) -> tuple[Any, list[str]]:
    """All the wanted signals, if these are some of them."""
    if wanted is None or len(names) != len(signals) or not set(names) < set(wanted):
        return signals, names
    whole = np.full((len(wanted), *signals.shape[1:]), fill)
    whole[[wanted.index(name) for name in names]] = real_array(signals, "The response", allow_nan=True)
    return whole, list(wanted)
