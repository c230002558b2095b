"""The disjoint windows of a problem's records, and the optimistic size of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array, Indices, Mask, whole_number
from ..data import Data
from ..errors import InputError
from ..linear.optimistic.window_levels import window_levels
from ..linear.settings import Settings
from ..models.linear import LinearModel
from ..models.parametric import ParametricModel
from ..problem import Problem
from ..solve import optimistic


class Scores(NamedTuple):
    """Bounds on each window's optimistic size. `closed` says that the search for it ended, which may be locally."""

    lower: Array
    upper: Array
    closed: Mask


@dataclass(frozen=True, eq=False)
class Windows:
    """Some windows of `length` samples, in the order of the log. Indexing picks among them."""

    length: int
    records: Indices
    starts: Indices

    @classmethod
    def of(cls, records: Sequence[Data], length: Any) -> Windows:
        """All that fit, from the first sample of each record."""
        length, longest = whole_number(length, "window", minimum=2), max(map(len, records))
        if length > longest:
            raise InputError(f"window must be at most {longest:,}, the number of samples in a record, not {length:,}.")
        counts = [len(record) // length for record in records]
        starts = np.concatenate([length * np.arange(count) for count in counts])
        return cls(length, np.repeat(np.arange(len(counts)), counts), starts)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Any) -> Windows:
        return Windows(self.length, self.records[chosen], self.starts[chosen])

    def with_steps_of(self, problem: Problem) -> Windows:
        """Without those in which `steps` lists none, since any set would pass there."""
        if isinstance(problem.steps, str):
            return self
        kept, rows = np.zeros(len(self), dtype=bool), self.length - (not problem._dimensions.feedthrough)
        for record in np.unique(self.records):
            steps, starts = problem._listed_steps(record), self.starts[own := self.records == record]
            assert steps is not None
            kept[own] = steps.searchsorted(starts + rows) > steps.searchsorted(starts)
        if not kept.any():
            raise InputError(f"steps lists no step within a whole window of {self.length:,} samples.")
        return self[kept]

    def spans(self) -> list[tuple[int, int, int]]:
        """The record, the first sample and the end of each run of adjacent windows."""
        breaks = np.flatnonzero((np.diff(self.records) > 0) | (np.diff(self.starts) > self.length))
        firsts, lasts = np.r_[0, breaks + 1], np.r_[breaks, -1]
        columns = self.records[firsts], self.starts[firsts], self.starts[lasts] + self.length
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def data(self, records: Sequence[Data]) -> list[Data]:
        """One record for each of the spans."""
        return [records[record][first:end] for record, first, end in self.spans()]


def with_plain_steps(problem: Problem) -> Problem:
    """A set for new data must hold every w[k], whether or not the data bound it. Listed steps are the user's choice."""
    return problem.replace(steps="all") if isinstance(problem.steps, str) and problem.steps != "all" else problem


def with_fixed_theta(problem: Problem) -> Problem:
    """A parametric model whose theta is not free is a linear one."""
    if not isinstance(problem.model, ParametricModel) or problem.parameters is not None:
        return problem
    assert problem.theta is not None
    return problem.replace(model=problem.model.at(problem.theta), theta=None)


def stretches(problem: Problem, spans: Sequence[tuple[int, int, int]]) -> Iterator[Problem]:
    """The spans as records with a free start. They share one problem, unless the model varies in time."""
    model = problem.model
    varies = isinstance(model, LinearModel) and bool(model._varying())
    for group in [[span] for span in spans] if varies else [spans]:
        steps: Any = "all"
        if not isinstance(problem.steps, str):
            dropped, steps = not problem._dimensions.feedthrough, []
            for record, first, end in group:
                listed: Any = problem._listed_steps(record)
                steps.append(listed[slice(*listed.searchsorted([first, end - dropped]))] - first)
        data = [problem._records[record][first:end] for record, first, end in group]
        yield problem.replace(model=model._window(*group[0][1:]), data=data, steps=steps, initial_state=None)


def scores_of(problem: Problem, windows: Windows, settings: Settings, search: dict[str, Any]) -> Scores:
    """In the problem's family. `search` holds the options of a nonlinear search."""
    if isinstance(problem.model, LinearModel) and problem._sizing.gauge is not None:
        if any(search.get(name) is not None for name in ("guess", "starts")):
            raise InputError("guess and starts are for nonlinear models. A linear one is solved globally without them.")
        levels = [window_levels(part, windows.length, settings) for part in stretches(problem, windows.spans())]
        lower, upper, closed = (np.concatenate([getattr(one, name) for one in levels]) for name in Scores._fields)
        return Scores(lower, np.where(closed & (lower <= 0), 0.0, upper), closed)  # what is left of zero is rounding
    found = Scores(np.zeros(len(windows)), np.full(len(windows), np.inf), np.zeros(len(windows), dtype=bool))
    for place in range(len(windows)):
        if not settings.remaining:
            break
        (part,) = stretches(problem, windows[place : place + 1].spans())
        result = optimistic(part, **solver_options(settings), **search)
        found.lower[place], found.upper[place], found.closed[place] = (
            result.lower,
            result.value,
            result.status != "limit",
        )
    return found


def solver_options(settings: Settings, share: float = 1.0) -> dict[str, Any]:
    """For a public solver, which may use this share of the time that is left."""
    return {"tol": settings.tol, "threads": settings.threads, "time_limit": share * settings.remaining}
