"""Pictures of results. Each function draws on `ax`, or on a new pyplot figure, and returns the axes."""

from ._curves import bracket, growth, tradeoff
from ._disturbances import disturbances
from ._new_data import bands, prediction, scores
from ._time import over_time

__all__ = ["bands", "bracket", "disturbances", "growth", "over_time", "prediction", "scores", "tradeoff"]
