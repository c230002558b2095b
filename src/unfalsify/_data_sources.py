"""Whatever users pass as data, turned into records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._columns import even_step, is_table
from .data import Data
from .errors import InputError

Names = Sequence[str] | None


def as_records(data: Any, input_names: Names = None, output_names: Names = None) -> Data | tuple[Data, ...]:
    """One record or several, from `Data`, a python-control time response, a pandas frame, or a list of those.

    The names are the model's. They pick a frame's columns, and put in order signals that bear the same names.
    """
    if not isinstance(data, list | tuple):
        records = _records(data, input_names, output_names)
        return records[0] if len(records) == 1 else tuple(records)
    if not data:
        raise InputError("data must hold at least one record, but the list is empty.")
    return tuple(record for part in data for record in _records(part, input_names, output_names))


def _records(data: Any, input_names: Names, output_names: Names) -> list[Data]:
    if isinstance(data, Data):
        return [_in_order(data, input_names, output_names)]
    if is_table(data):
        return [_from_frame(data, input_names, output_names)]
    if hasattr(data, "ntraces") and hasattr(data, "output_labels"):
        return [_in_order(record, input_names, output_names) for record in _from_response(data, input_names)]
    raise InputError(
        "data must be Data(u=u, y=y), a python-control time response, a pandas frame or a list of them, "
        f"not {type(data).__name__}."
    )


def _from_frame(table: Any, input_names: Names, output_names: Names) -> Data:
    frame = table if table.ndim == 2 else table.to_frame()
    if output_names is None:
        if frame.shape[1] == 1 and not input_names:
            return Data(y=frame)
        raise InputError(
            "data is a frame, but no names say which of its columns are the inputs and the outputs. Give the model "
            "input_names and output_names, or pass Data(u=frame[inputs], y=frame[outputs])."
        )
    present = list(frame.columns)
    for name in [*(input_names or ()), *output_names]:
        if present.count(name) != 1:
            raise InputError(
                f"data must have one column named {name!r}, as the model has, but its columns are {present}. Rename "
                "them, or pass Data(u=frame[inputs], y=frame[outputs])."
            )
    return Data(u=frame[list(input_names)] if input_names else None, y=frame[list(output_names)])


def _from_response(response: Any, input_names: Names) -> list[Data]:
    """One record a trace. `y` and `u` run over signal, trace and time, whatever `squeeze` and `transpose` say."""
    if not getattr(response, "success", True):
        raise InputError(f"data is a simulation that failed: {response.message}")
    count, traces = len(response.t), max(response.ntraces, 1)
    dt = even_step(response.t, "The response's time", "Simulate on an even grid.") if count > 1 else None
    y = np.reshape(response.y, (response.noutputs, traces, count))
    if response.u is None:  # a response to the initial state alone
        u, names = np.zeros((len(input_names or ()), traces, count)), input_names
    else:
        u, names = np.reshape(response.u, (response.ninputs, traces, count)), response.input_labels
    return [
        Data(u[:, trace].T, y[:, trace].T, dt=dt, input_names=names or None, output_names=response.output_labels)
        for trace in range(traces)
    ]


def _in_order(record: Data, input_names: Names, output_names: Names) -> Data:
    if (order := signal_order(record.input_names, input_names)) is not None:
        record = replace(record, u=record.u[:, order], input_names=tuple(input_names or ()))
    if (order := signal_order(record.output_names, output_names)) is not None:
        record = replace(record, y=record.y[:, order], output_names=tuple(output_names or ()))
    return record


def signal_order(given: Names, wanted: Names) -> list[int] | None:
    """Where each wanted signal is, if the same distinct names were given in another order."""
    if given is None or wanted is None or given == wanted:
        return None
    if not len(given) == len(wanted) == len(set(given) & set(wanted)):
        return None
    return [given.index(name) for name in wanted]
