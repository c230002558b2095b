"""The fields of a result, apart from the `verify()` that reads them."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from ._util.arrays import Array, new
from .certificate import Certificate
from .models.base import Trajectory
from .problem import Problem
from .sets import Box, ConvexSet


class Status(StrEnum):
    """How far an answer can be trusted. Each equals its name.

    Examples
    --------
    >>> uf.Status.OPTIMAL == "optimal"
    True
    """

    OPTIMAL = "optimal"  # the gap is closed
    LOCAL = "local"  # a non-convex problem converged
    LIMIT = "limit"  # stopped early; the bracket still holds
    FALSIFIED = "falsified"  # no trajectory explains the data
    UNBOUNDED = "unbounded"  # no set of the family covers every trajectory


class Round(NamedTuple):
    """The bracket after one round of a solve."""

    lower: float
    upper: float
    seconds: float


class Scenario(NamedTuple):
    """A permissible disturbance that the pessimistic set was fitted around."""

    record: int
    step: int
    w: Array


class Info(NamedTuple):
    """How an answer was reached. `fallback` names what stood in for the usual method, if anything did."""

    method: str = ""
    iterations: int = 0
    seconds: float = 0.0
    fallback: str | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Claim:
    kind: str
    problem: Problem
    status: Status
    value: float = np.inf
    set: ConvexSet | None = None
    lower: float = 0.0
    upper: float = np.inf
    x: Any = None
    w: Any = None
    v: Any = None
    theta: Array | None = None
    critical_steps: Any = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    steps: Any = None
    message: str = ""
    rounds: tuple[Round, ...] = ()
    scenarios: tuple[Scenario, ...] = ()
    certificate: Certificate | None = None
    info: Info = field(default_factory=Info)
    tol: float | None = None
    state_bound: Array | None = None
    initial_bound: Array | None = None

    def _initial_state(self) -> ConvexSet | None:
        """The set on x[0], whether it was given or assumed."""
        return self.problem.initial_state if self.initial_bound is None else Box(self.initial_bound)

    def _trajectories(self) -> list[Trajectory]:
        if self.x is None:
            return []
        if isinstance(self.x, list):
            return list(map(Trajectory, self.x, self.w, self.v))
        return [new(Trajectory, (self.x, self.w, self.v))]


def by_record(value: Any) -> list[Any]:
    """A field of a result as a list with one entry a record."""
    return value if isinstance(value, list) else [value]


def least_size(kind: str, problem: Problem) -> float:
    """The lower bound that needs no proof."""
    return problem._sizing.least if kind in ("optimistic", "pessimistic") else 0.0
