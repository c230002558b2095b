"""The disjoint windows of a problem's records, and the optimistic size of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array, Indices, Mask, whole_number
from .._util.threads import in_threads
from ..assumptions import tightest
from ..data import Data
from ..errors import InputError
from ..linear.optimistic.usual_records import usual_windows
from ..linear.presolve.reduced import KnownCoordinates
from ..linear.presolve.saturation import REACHES, Saturation
from ..linear.results import combined
from ..linear.settings import Settings
from ..models.linear import LinearModel
from ..problem import Problem
from ..questions import OPTIMISTIC
from ..result import Info, Result, Status
from ..solve import solve

# Shares of the tolerance: the gap of a window's solve, and the room that its score leaves above the trajectory. With
# that room, `check` finds the set of a score unfalsified again without solving to the last digit.
_GAP, _ROOM = 0.8, 0.15
_SHORT = 10_000  # samples; only the calling thread sees Ctrl-C, so longer windows stay on it


class Scores(NamedTuple):
    """Bounds on each window's optimistic size. `closed` says that the search for it ended, which may be locally.

    Both bounds are infinite where a window falsifies the model. `state_bound` holds what any proof assumed.
    """

    lower: Array
    upper: Array
    closed: Mask
    state_bound: Array | None
    info: Info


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
        return cls.spaced(records, length, 0, length)

    @classmethod
    def spaced(cls, records: Sequence[Data], length: int, first: int, stride: int) -> Windows:
        """All that fit in each record, from its sample `first` on, and each `stride` after the last."""
        starts = [np.arange(first, len(record) - length + 1, stride) for record in records]
        return cls(length, np.repeat(np.arange(len(starts)), list(map(len, starts))), np.concatenate(starts))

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

    def after(self, others: Windows) -> Windows:
        """Those that start once the last of the others has ended."""
        record, end = others.records[-1], others.starts[-1] + others.length
        return self[(self.records > record) | ((self.records == record) & (self.starts >= end))]

    def spanning(self) -> Windows:
        """Windows of one sample, that cover these and the gaps between them."""
        own = [self.starts[self.records == record] for record in np.unique(self.records)]
        starts = [np.arange(part[0], part[-1] + self.length) for part in own]
        return Windows(1, np.unique(self.records).repeat(list(map(len, starts))), np.concatenate(starts))

    def spans(self) -> list[tuple[int, int, int]]:
        """The record, the first sample and the end of each run of adjacent windows."""
        breaks = np.flatnonzero((np.diff(self.records) > 0) | (np.diff(self.starts) > self.length))
        firsts, lasts = np.r_[0, breaks + 1], np.r_[breaks, -1]
        columns = self.records[firsts], self.starts[firsts], self.starts[lasts] + self.length
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def cut(self, signals: Sequence[Array]) -> Array:
        """From one array a record, one whose axes are window, sample and signal."""
        parts = [np.empty((0, self.length, signals[0].shape[1]))]
        for record in np.unique(self.records):
            views = np.lib.stride_tricks.sliding_window_view(signals[record], self.length, axis=0)
            parts.append(views.swapaxes(1, 2)[self.starts[self.records == record]])
        return parts[1] if len(parts) == 2 else np.concatenate(parts)

    def data(self, records: Sequence[Data]) -> list[Data]:
        """One record for each of the spans."""
        return [records[record][first:end] for record, first, end in self.spans()]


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
        data: Any = [problem._records[record][first:end] for record, first, end in group]
        data = data[0] if len(data) == 1 else data
        yield problem.replace(model=model._window(*group[0][1:]), data=data, steps=steps, initial_state=None)


def _compiled(problem: Problem, windows: Windows, settings: Settings) -> tuple[Array, Array, Mask]:
    """The bounds on each window's size, and which of them are confirmed."""
    parts = (usual_windows(one, windows.length, settings) for one in stretches(problem, windows.spans()))
    lower, upper, closed = map(np.concatenate, zip(*parts, strict=True))
    return lower, upper, closed


def _with_saturated_sensors(problem: Problem, windows: Windows, settings: Settings) -> tuple[Array, Array, Mask]:
    """The size is convex in the reach of those sensors. So if two reaches give the same, every longer one does too."""
    closer = settings.inner(settings.tol / 2)
    (least, _, first), (lower, upper, second) = (
        _compiled(Saturation(problem, reach).problem, windows, closer) for reach in REACHES[:2]
    )
    closed = first & second & (upper < np.inf) & (least <= upper)
    return np.where(closed, lower, 0.0), np.where(second, upper, np.inf), closed


def scores_of(problem: Problem, windows: Windows, settings: Settings, search: dict[str, Any]) -> Scores:
    """What `optimistic` gives for each window alone. `search` holds the options of a nonlinear search."""
    model, sizing, linear = problem.model, problem._sizing, isinstance(problem.model, LinearModel)
    if linear and any(search.get(name) is not None for name in ("guess", "starts")):
        raise InputError("guess and starts are for nonlinear models. A linear one is solved globally without them.")
    lower, upper, closed = np.zeros(len(windows)), np.full(len(windows), np.inf), np.zeros(len(windows), dtype=bool)
    varies, tol = isinstance(model, LinearModel) and bool(model._varying()), settings.tol * (_GAP if linear else 1)
    if linear and sizing.gauge is not None:
        compiled = _with_saturated_sensors if problem._is_censored else _compiled
        lower, upper, closed = compiled(problem, windows, settings.inner(tol))
    infos, bounds = [Info("compiled windows")] * int(closed.any()), []
    known: KnownCoordinates | None = None if varies else {}
    threads = settings.threads if linear and windows.length <= _SHORT else 1

    def alone(place: int) -> tuple[int, Result]:
        (part,), inner = stretches(problem, windows[place : place + 1].spans()), settings.inner(tol)
        inner.threads = settings.threads // threads
        return place, solve(OPTIMISTIC, part, inner, known=known, **search)

    waiting = takewhile(lambda _: settings.remaining, np.flatnonzero(~closed).tolist())
    for place, result in in_threads(alone, waiting, threads):
        lower[place], upper[place], closed[place] = result.lower, result.value, result.status != Status.LIMIT
        infos.append(result.info)
        bounds.append(result.state_bound)
    if linear:
        roomy = np.minimum(upper + _ROOM * settings.tol * np.abs(upper), np.maximum(upper, sizing.most))
        upper = np.where(upper > sizing.least, roomy, upper)
        if sizing.gauge is not None:  # what is left of zero is rounding
            upper[closed & (lower <= 0)] = 0.0
    return Scores(lower, upper, closed, tightest(bounds), combined(infos))
