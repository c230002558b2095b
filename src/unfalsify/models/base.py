"""What a problem asks of any model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from .._util.arrays import Array
from ..data import Data
from ..display import Shown, Summary, listed
from ..sets import ConvexSet


class Dimensions(NamedTuple):
    nx: int
    nw: int
    nv: int
    feedthrough: bool  # w feeds the output, so it has N rows instead of N-1


class Trajectory(NamedTuple):
    """States, disturbances and noise along one record."""

    x: Array
    w: Array
    v: Array


class Residuals(NamedTuple):
    """By how much a trajectory misses the model's equations, and the size of the terms that were summed."""

    dynamics: Array  # N-1 by nx
    dynamics_scale: Array  # nx
    outputs: Array  # N by ny, zero where y is missing
    outputs_scale: Array  # ny


class Model(Shown, ABC):
    @abstractmethod
    def _dimensions(self, records: Sequence[Data], theta: Array | None) -> Dimensions:
        """Check that the records and theta suit the model, and return its sizes."""

    @abstractmethod
    def _residuals(self, record: Data, trajectory: Trajectory, theta: Array | None) -> Residuals:
        """Evaluate the model's equations in plain NumPy."""

    def _summary(self) -> Summary:
        """What the model knows of itself. One that is made of functions may learn its sizes only from data."""
        facts = {}
        for kind, size in (("state", "nx"), ("input", "nu"), ("output", "ny")):
            names, units = (getattr(self, f"{kind}_{part}", None) for part in ("names", "units"))
            if (count := len(names or units or ()) or getattr(self, size, None)) is not None:
                facts[f"{kind}s"] = listed(names, count, units)
        sizes = {"disturbances": "nw", "parameters": "ntheta", "sample time": "dt"}
        facts |= {name: value for name, size in sizes.items() if (value := getattr(self, size, None))}
        return Summary(type(self).__name__ if facts else repr(self), facts)

    def _labelled(self, theta: Array | None) -> Model:
        """The model that holds this one's names, units and sample time."""
        return self

    def _within(self, states: ConvexSet | None, parameters: ConvexSet | None) -> Model:
        """The same model, whose functions are never called outside these sets."""
        return self

    def _window(self, start: int, stop: int) -> Model:
        """The model of the samples start .. stop-1."""
        return self
