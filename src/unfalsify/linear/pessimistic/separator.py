"""Worst-case questions about all feasible disturbances."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..._util.arrays import Array


class Extreme(NamedTuple):
    """A feasible w[step] of one record, found by maximising direction'w[step]."""

    record: int
    step: int
    w: Array
    direction: Array


class Answer(NamedTuple):
    """No feasible w[k] scores above `upper`. The extremes come best first, and the first scores `lower`."""

    lower: float
    upper: float
    extremes: list[Extreme]


class Separator(Protocol):
    """Maximises a score of w[k] over the chosen steps and all feasible trajectories, to a relative gap `tol`."""

    def support(self, directions: Array, tol: float) -> list[Answer]:
        """The largest d'w, for each row d of `directions`."""

    def farthest(self, transform: Array, center: Array, tol: float, count: int = 1) -> Answer:
        """The largest |transform (w - center)|, with up to `count` distinct far points."""
