"""Records, or windows of them, laid end to end, and a trajectory along them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, Mask
from ..._util.cached import cached_property
from ...censoring import CensoredRecord
from ...linear.conic.assembly import record_starts, split_indices
from ...models.domain import Domain, domain_of
from ...models.general import GeneralModel
from ...models.linear import apply
from ...problem import Problem

_BY_ROW = ("u", "y", "initial", "new", "sides")
_DEVIATIONS = 12.0  # of a function's usual rounding: the largest along a record, where the values are largest


class Point(NamedTuple):
    """A trajectory that keeps to every prior set, but need not obey the model. Each array has one row a sample."""

    x: Array
    w: Array
    v: Array
    theta: Array
    dynamics: Array  # the value of `step` or `residual`, at the rows that have a successor
    output: Array
    defects: Array  # x[k+1] - step, or the residual; then y - output - F v. Zero where nothing is violated


@dataclass(frozen=True, eq=False)
class Stack:
    problem: Problem
    model: GeneralModel
    u: Array
    y: Array
    starts: Indices  # the first row of each record or window
    initial: Mask  # the rows that are the first of a record
    free_theta: bool
    nx: int
    nw: int
    ny: int
    feedthrough: bool
    states: Domain | None
    parameters: Domain | None
    curved: set[int] = field(default_factory=set)  # the variables for which the dynamics' Jacobian was seen to vary
    new: Mask | None = None  # the rows that follow the data. A state that would leave `states` there stays at its edge
    sides: Array | None = None  # as in a `CensoredRecord`, if the problem has one. y is NaN where they are not zero

    @classmethod
    def of(cls, problem: Problem) -> Stack:
        assert isinstance(problem.model, GeneralModel)
        model, records = problem.model._within(problem.states, problem.parameters)._noting([]), problem._records
        u, y = np.concatenate([model._inputs(r) for r in records]), np.concatenate([r.y for r in records])
        starts, initial = np.array(record_starts(problem)), np.zeros(len(y), dtype=bool)
        initial[starts] = True
        (nx, nw, _, feedthrough), free_theta = problem._dimensions, problem.parameters is not None
        domains = domain_of(problem.states), domain_of(problem.parameters)
        stack = cls(problem, model, u, y, starts, initial, free_theta, nx, nw, y.shape[1], feedthrough, *domains)
        if not problem._is_censored:
            return stack
        sides = [one.sides if isinstance(one, CensoredRecord) else np.zeros(one.y.shape) for one in records]
        return replace(stack, sides=np.concatenate(sides, dtype=float))

    def windows(self, firsts: Indices, ends: Indices) -> Stack:
        """The stack of some stretches, with free ends and fixed theta."""
        lengths = ends - firsts
        starts, rows = np.cumsum(lengths) - lengths, ranges(firsts, lengths)
        parts = {name: part[rows] for name in _BY_ROW if (part := getattr(self, name)) is not None}
        return replace(self, starts=starts, free_theta=False, **parts)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def blur(self) -> float:
        """In units, the defect that a model in single precision leaves however exact the trajectory is."""
        return _DEVIATIONS * max(self.model._dynamics.rounding, self.model._output.rounding)

    @property
    def failures(self) -> list[str]:
        """The first exception that the model raised at a trial point, in words."""
        assert self.model._dynamics.failures is not None
        return self.model._dynamics.failures

    @cached_property
    def ends(self) -> Indices:
        return np.append(self.starts[1:], len(self))

    @property
    def slices(self) -> list[slice]:
        """The rows of each record or window."""
        return list(map(slice, self.starts, self.ends))

    @cached_property
    def moving(self) -> Indices:
        """The rows that have a successor."""
        return np.delete(np.arange(len(self)), self.ends - 1)

    @cached_property
    def has_w(self) -> Mask:
        mask = np.ones(len(self), dtype=bool)
        mask[self.ends - 1] = self.feedthrough
        return mask

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.y)

    @cached_property
    def y_or_ends(self) -> Array:
        """y, with the end of its range in place of each value that has reached it."""
        if self.sides is None:
            return self.y
        assert self.problem.output_range is not None
        low, high = self.problem.output_range
        return np.where(self.sides > 0, high, np.where(self.sides < 0, low, self.y))

    @cached_property
    def unlogged(self) -> Mask:
        """Where an output is neither known nor limited on one side."""
        return self.missing if self.sides is None else self.missing & (self.sides == 0)

    def around(self, rows: Indices, reaches: Indices | int) -> tuple[Indices, Indices]:
        """The first and end rows of the windows that hold each step and `reaches` more samples on both sides."""
        records = self.starts.searchsorted(rows, side="right") - 1
        ends = np.minimum(rows + 2 + reaches, self.ends[records])
        return np.maximum(np.minimum(rows - reaches, ends - 2), self.starts[records]), ends

    def spans_record(self, rows: Indices, reaches: Indices | int) -> Mask:
        (firsts, ends), (starts, stops) = self.around(rows, reaches), self.around(rows, len(self))
        return (firsts == starts) & (ends == stops)

    def place(self, row: int) -> tuple[int, int]:
        """The record of a row, and its sample there."""
        record = int(self.starts.searchsorted(row, side="right")) - 1
        return record, int(row - self.starts[record])

    def describe(self, row: int) -> str:
        record, sample = self.place(row)
        return f"sample {sample}" + (f" of record {record}" if len(self.starts) > 1 else "")

    def as_steps(self, rows: Mask) -> Any:
        """Rows as the `critical_steps` of a result."""
        return self.problem._per_record(split_indices(self.problem, np.flatnonzero(rows)))

    def selection(self, rows: Mask) -> list[Mask | None]:
        """Rows as one mask a record, where None is all of its steps."""
        return [None if (rows[part] == self.has_w[part]).all() else rows[part] for part in self.slices]

    def on_all_rows(self, jacobian: Array) -> Array:
        """A Jacobian of the dynamics, in which the last row of each record repeats the row before."""
        if jacobian.ndim == 2:
            return jacobian
        return jacobian.take(self.moving.searchsorted(np.arange(len(self)), side="right") - 1, axis=0)

    def dynamics_signals(self, x: Array, w: Array, rows: Indices | None = None) -> list[Array]:
        rows = self.moving if rows is None else rows
        ahead = [x.take(rows + 1, axis=0)] if self.model._implicit else []
        return ahead + [signal.take(rows, axis=0) for signal in (x, self.u, w)]

    def output_signals(self, x: Array, w: Array) -> list[Array]:
        return [x, self.u, w if self.feedthrough else np.zeros_like(w)]

    def noise_matrix(self, theta: Array) -> Array:
        """F, which has no columns when there is no noise."""
        if self.problem.noise is None:
            return np.empty((self.ny, 0))
        F = self.model._noise_matrix(self.u, self.held_theta(theta), self.ny)
        return np.full((self.ny, self.problem._dimensions.nv), np.nan) if F is None else F

    def noise_reach(self, theta: Array) -> Array:
        """How far the noise can move each output from its middle."""
        if (noise := self.problem.noise) is None:
            return np.zeros(self.ny)
        F = np.abs(self.noise_matrix(theta))
        return (F if F.ndim == 2 else F.max(axis=0)) @ noise.bounding_box().half_widths

    def held_theta(self, theta: Array) -> Array:
        return theta if self.parameters is None else self.parameters.holding(theta[None])[0]

    def nudged_theta(self, theta: Array, entry: int, move: Array) -> Array:
        """For a difference in one entry: forwards, or backwards if its prior is in the way."""
        ahead = self.held_theta(theta + move)
        return ahead if ahead[entry] - theta[entry] > move[entry] / 2 else self.held_theta(theta - move)

    def next_states(self, dynamics: Array) -> Array:
        """From the values of `step`."""
        if self.new is None or self.states is None or self.model._implicit:
            return dynamics
        ahead, rows = dynamics.copy(), self.new[self.moving + 1]
        ahead[rows] = self.states.holding(dynamics[rows])
        return ahead

    def point(self, x: Array, w: Array, v: Array, theta: Array) -> Point:
        """Evaluate the model along a trajectory. What a solver left just outside a prior set is moved in first."""
        nx, moving = self.nx, self.moving
        x, theta = x if self.states is None else self.states.holding(x), self.held_theta(theta)
        dynamics = self.model._dynamics(self.dynamics_signals(x, w), theta, nx)
        output = self.model._output(self.output_signals(x, w), theta, self.ny)
        defects = np.zeros((len(self), nx + self.ny), order="F")  # NumPy is slow along a few columns
        with np.errstate(all="ignore"):
            ahead = self.next_states(dynamics)
            rows = moving if len(self.starts) > 1 else slice(-1)
            defects[rows, :nx] = dynamics if self.model._implicit else x.take(moving + 1, axis=0) - ahead
            misses = self.y_or_ends - output - apply(self.noise_matrix(theta), v)
            met = self.missing if self.sides is None else self.unlogged | (self.sides * misses < 0)
            defects[:, nx:] = np.where(met, 0.0, misses)
        return Point(x, w, v, theta, dynamics, output, defects)


def is_finite(point: Point) -> bool:
    return bool(np.isfinite(point.defects).all())


def ranges(firsts: Indices, lengths: Indices) -> Indices:
    """Runs of consecutive indices, end to end."""
    return np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
