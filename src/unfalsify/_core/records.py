"""What the kernels return. They check these names as they load."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

from .._util.arrays import Array

Ending = Literal["solved", "infeasible", "stopped", "failed", "too long"]  # for the time limit, and for memory


class Proof(NamedTuple):
    """The multipliers of the window from `start`, one row a sample. The last row of costates is zero."""

    start: int
    costates: Array
    outputs: Array
    duals: tuple[Array, ...]  # for each constraint
    deciding: Any = None  # of a level: where the scaled set's multipliers are more than rounding


class Level(NamedTuple):
    """The least level of one record. `upper` is finite only if `arrays` hold a whole trajectory."""

    status: Ending
    lower: float
    upper: float
    abs_tol: float  # a gap of this size is rounding
    scale: float  # of w, to start later solves from
    memory: float  # the samples in which the plant forgets a state, or zero if the search did not need to know
    proof: Proof | None
    first_changed: int
    iterations: int
    fallback: str | None
    arrays: tuple[Array, ...]  # x, w and v, of N rows each
    method: str


class ShortLevel(NamedTuple):
    """A closed and audited least level, in the shapes of a result. Without a proof, its parts are None."""

    lower: float
    upper: float
    iterations: int
    fallback: str | None
    x: Array
    w: Array
    v: Array
    start: int
    costates: Any
    outputs: Any
    deciding: Any
    method: str


class Effort(NamedTuple):
    iterations: int
    fallback: str | None


class Solved(NamedTuple):
    """A program that was solved in one piece, into the caller's arrays."""

    status: Ending
    lower: float
    upper: float
    proof: Proof | None
    effort: Effort


class WorstPoint(NamedTuple):
    """A feasible w[step] that maximises direction'w, with the rows from `start` in which its trajectory leaves the
    reference trajectory."""

    score: float
    step: int
    w: Array
    direction: Array
    half_width: int  # of the window that it was found in
    start: int
    patch: tuple[Array, ...]  # x, w and v


class WorstCase(NamedTuple):
    """No feasible w[k] scores above `upper`. The points come best first."""

    upper: float
    points: list[WorstPoint]
