"""Worst-case questions about all permissible disturbances of a linear model."""

from __future__ import annotations

from typing import NamedTuple

from .._arrays import Array


class Extreme(NamedTuple):
    """A permissible w[step] of one record, found by maximising direction'w[step]."""

    record: int
    step: int
    w: Array
    direction: Array


class Answer(NamedTuple):
    """No permissible w[k] scores above `upper`. The extremes come best first, and the first scores `lower`."""

    lower: float
    upper: float
    extremes: list[Extreme]
