"""The windows of a log against a set that grows with the signals."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..assumptions import tightest
from ..errors import InputError
from ..families import Scaled
from ..linear.presolve.inferability import selection
from ..linear.results import combined
from ..linear.settings import Settings
from ..models.linear import LinearModel
from ..problem import Problem
from ..sets.signal_scaled import SignalScaledSet
from ..step_signals import NEEDS_A_LINEAR_MODEL, StepSignals, folded_model, folded_record
from .windows import Scores, Windows, scores_of, stretches


class FoldedLog:
    """Each record as a problem about the `fixed` set. A signal is worked out on the whole record, and then cut."""

    def __init__(self, problem: Problem, candidate: SignalScaledSet) -> None:
        if not isinstance(problem.model, LinearModel):
            raise InputError(NEEDS_A_LINEAR_MODEL)
        signals = StepSignals(candidate.signals, problem, selection(problem))
        self.size, (self.fixed, weights) = signals.size(candidate), signals.folded(candidate)
        scaled = problem.replace(uncertainty=Scaled(self.fixed if self.size else candidate.shape))
        self._problems = [folded_record(scaled, i, folded_model(problem.model, own)) for i, own in enumerate(weights)]

    def scores(self, windows: Windows, settings: Settings, search: dict[str, Any]) -> Scores:
        """The least factor on the gains that explains each window."""
        parts = []
        for record in np.unique(windows.records):
            starts = windows.starts[windows.records == record]
            own = Windows(windows.length, np.zeros_like(starts), starts)
            parts.append(scores_of(self._problems[record], own, settings, search))
        *arrays, bounds, infos = zip(*parts, strict=True)
        lower, upper, closed = map(np.concatenate, arrays)
        if not self.size:  # no multiple of a point holds more
            lower, upper = (np.where(part > 0, np.inf, 0.0) for part in (lower, upper))
        return Scores(lower, upper, closed, tightest(list(bounds)), combined(infos))

    def window(self, record: int, first: int, end: int) -> Problem:
        return next(stretches(self._problems[record], [(0, first, end)]))
