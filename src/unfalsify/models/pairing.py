"""A model and its data, each read in the light of the other."""

from typing import Any

from .._util.arrays import Array
from .._util.caution import caution
from ..alignment.labels import Labels, Side, model_labels
from ..alignment.records import Records, aligned_traces, records_of
from ..alignment.sources import Trace, is_response, traces
from ..data import LABELS, Data
from .base import Model
from .linear import LinearModel
from .ramps import is_ramped
from .systems import as_model, is_continuous, require_fitting_step
from .tuples import unpacked


def model_and_data(given: Any, data: Any, theta: Array | None = None) -> tuple[Model, Records]:
    """Each may need the other: a continuous system the data's sample time, and a frame the model's names."""
    if type(data) is Data and isinstance(given, Model) and (not data._is_labelled or _agree(given, data)):
        return given, data
    parts = data if isinstance(data, list | tuple) else [data]
    system = unpacked(given, getattr(parts[0], "dt", None) if parts else None)
    continuous = not isinstance(system, Model) and is_continuous(system)
    dt = None
    if continuous:
        inputs, outputs = (Side(tuple(getattr(system, name, ())) or None) for name in ("input_labels", "output_labels"))
        if (dt := traces(data, [Labels("the model", inputs, outputs)], needs_dt=True)[0].record.dt) is not None:
            require_fitting_step(system, dt)
    model = system if isinstance(system, Model) else as_model(system, dt)
    labels = model_labels(model._labelled(theta))
    if isinstance(model, LinearModel) and all(map(is_response, parts)):
        labels = labels._replace(
            input=_numbered(labels.input, "u", model.nu), output=_numbered(labels.output, "y", model.ny)
        )
    found = aligned_traces(data, [labels], needs_dt=continuous)
    if isinstance(model, LinearModel) and any(_was_not_held(trace, model, continuous) for trace in found):
        caution(
            "python-control ramps the input of a continuous system between samples, but the model holds it. If the "
            "data were simulated so, the difference counts as a disturbance. Simulate system.sample(dt) instead, or "
            "pass system.sample(dt, 'foh') as the model."
        )
    return model, records_of(data, found)


def _agree(model: Model, data: Data) -> bool:
    """Whether a linear model has just the labels of a record, or none, which leaves nothing to align."""
    own, logged = vars(model), vars(data)
    return isinstance(model, LinearModel) and all(own.get(name) in (None, logged.get(name)) for name in LABELS)


def _numbered(side: Side, symbol: str, count: int) -> Side:
    """python-control numbers the signals that nobody named, which places those of a response that has only some."""
    return side._replace(names=side.names or tuple(f"{symbol}[{i}]" for i in range(count)))


def _was_not_held(trace: Trace, model: LinearModel, continuous: bool) -> bool:
    """A discrete model with feedthrough may have been sampled for ramps."""
    if trace.x is None or (not continuous and model.D.any()) or not model.B.any():
        return False
    ramped = is_ramped(trace.record.u, trace.x)
    return ramped if ramped is not None else continuous and trace.record._params is not None
