"""A model and its data, each read in the light of the other."""

from typing import Any

from .._data_sources import Names, Trace, is_response, records_of, traces
from .._ramps import is_ramped
from .._util.caution import caution
from ..data import Data
from .base import Model
from .linear import LinearModel
from .systems import as_model, is_continuous, require_fitting_step
from .tuples import unpacked


def model_and_data(given: Any, data: Any) -> tuple[Model, Data | tuple[Data, ...]]:
    """Each may need the other: a continuous system the data's sample time, and a frame the model's names."""
    parts = data if isinstance(data, list | tuple) else [data]
    system = unpacked(given, getattr(parts[0], "dt", None) if parts else None)
    continuous = not isinstance(system, Model) and is_continuous(system)
    dt = None
    if continuous:
        labels = getattr(system, "input_labels", None), getattr(system, "output_labels", None)
        if (dt := traces(data, *labels, needs_dt=True)[0].record.dt) is not None:
            require_fitting_step(system, dt)
    model = system if isinstance(system, Model) else as_model(system, dt)
    found = traces(data, *_names(model, all(map(is_response, parts))), needs_dt=continuous)
    if isinstance(model, LinearModel) and any(_was_not_held(trace, model, continuous) for trace in found):
        caution(
            "python-control ramps the input of a continuous system between samples, but the model holds it. If the "
            "data were simulated so, the difference counts as a disturbance. Simulate system.sample(dt) instead, or "
            "pass system.sample(dt, 'foh') as the model."
        )
    return model, records_of(data, found)


def _names(model: Model, for_responses: bool) -> tuple[Names, Names]:
    """python-control numbers the signals that nobody named, which places those of a response that has only some."""
    inputs, outputs = getattr(model, "input_names", None), getattr(model, "output_names", None)
    if for_responses and isinstance(model, LinearModel):
        return inputs or [f"u[{i}]" for i in range(model.nu)], outputs or [f"y[{i}]" for i in range(model.ny)]
    return inputs, outputs


def _was_not_held(trace: Trace, model: LinearModel, continuous: bool) -> bool:
    """A discrete model with feedthrough may have been sampled for ramps."""
    if trace.x is None or (not continuous and model.D.any()) or not model.B.any():
        return False
    ramped = is_ramped(trace.record.u, trace.x)
    return ramped if ramped is not None else continuous and trace.record._params is not None
