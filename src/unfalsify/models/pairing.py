"""A model and its data, each read in the light of the other."""

from typing import Any

from .._data_sources import as_records
from ..data import Data
from .base import Model
from .systems import as_model, is_continuous


def model_and_data(model: Any, data: Any) -> tuple[Model, Data | tuple[Data, ...]]:
    """Each may need the other: a continuous system the data's sample time, and a frame the model's names."""
    if not isinstance(model, Model):
        dt = None
        if is_continuous(model):
            logged = as_records(data, getattr(model, "input_labels", None), getattr(model, "output_labels", None))
            dt = (logged[0] if isinstance(logged, tuple) else logged).dt
        model = as_model(model, dt)
    return model, as_records(data, getattr(model, "input_names", None), getattr(model, "output_names", None))
