"""Pictures of results. Each function draws on `ax`, or on a new pyplot figure, and returns the axes."""

from ._curves import bracket, growth, tradeoff
from ._disturbances import disturbances
from ._model import candidates, poles, simulation
from ._new_data import bands, prediction, scores
from ._parameters import parameters
from ._signal_bound import signal_bound
from ._time import over_time

__all__ = [
    "bands",
    "bracket",
    "candidates",
    "disturbances",
    "growth",
    "over_time",
    "parameters",
    "poles",
    "prediction",
    "scores",
    "signal_bound",
    "simulation",
    "tradeoff",
]
