"""The signals that a set grows with, at the steps of a problem.

With the gains fixed, W[k] is weights[k] times one set. The disturbances w[k] / weights[k] then lie in that set, and
enter through weights[k] E and weights[k] G. So the question becomes a plain one about a model that varies in time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._util.arrays import Array, Indices, Mask, quotient
from .censoring import as_logged
from .errors import InputError
from .families import SignalScaled
from .models.linear import LinearModel
from .problem import Problem
from .questions import Question
from .sets import ConvexSet
from .sets.signal_scaled import Signals, SignalScaledSet, evaluated, require_signals

Weighed = Sequence[tuple[int, Indices, Array]]  # records, steps of each, and a direction for each step

NEEDS_A_LINEAR_MODEL = (
    "A set that grows with the signals needs a linear model, or a parametric one with theta fixed. For any other, use "
    "a constant set, and let the model's own function multiply w by the signal."
)


class StepSignals:
    """`values` has an array for each record, with one row a signal and one column a sample.

    Only the steps that are `chosen` need a value. The other samples get the mean, so their factor is the set's size.
    """

    def __init__(self, signals: Signals, problem: Problem, chosen: Sequence[Mask | None]) -> None:
        self.values = [evaluated(signals, one.u, one.y) for one in map(as_logged, problem._records)]
        if len(counts := {len(values) for values in self.values}) > 1:
            raise InputError(f"signals(u, y) must give every record as many signals, but it gives {sorted(counts)}.")
        exempt, steps = [], 0
        for record, (values, held) in enumerate(zip(self.values, chosen, strict=True)):
            last = np.arange(problem._step_count(record), values.shape[1])
            exempt.append(last if held is None else np.r_[np.flatnonzero(~held), last])
            values[:, exempt[-1]] = 0
            require_signals(values, f" of record {record}" * (len(chosen) > 1))
            steps += values.shape[1] - len(exempt[-1])
        self.means = np.concatenate([[1.0], sum(values.sum(axis=1) for values in self.values) / max(steps, 1)])
        for values, samples in zip(self.values, exempt, strict=True):
            values[:, samples] = self.means[1:, None]

    def joined(self) -> Array:
        """The records end to end."""
        return self.values[0] if len(self.values) == 1 else np.hstack(self.values)

    def size(self, region: SignalScaledSet) -> float:
        return float(region._factors(self.means[1:, None])[0])

    def folded(self, region: SignalScaledSet) -> tuple[ConvexSet, list[Array]]:
        """A fixed set, and for each record the weights, of mean 1, at which it is the set of each step."""
        size = self.size(region)
        unit = region._with_gains(region.gains / size if size else np.eye(len(region.gains))[0])
        return region._times(size), [unit._factors(values) for values in self.values]

    def scaled(self, region: SignalScaledSet, weighed: Weighed) -> Array:
        """Each direction times the factor of its step."""
        return np.vstack([region._factors(self.values[i][:, steps])[:, None] * own for i, steps, own in weighed])

    def proved(
        self, question: Question, problem: Problem, found: ConvexSet | None, weighed: Weighed, demand: float
    ) -> float:
        """What `Question.proved` is for a fixed set. The cheapest gain supplies the demand."""
        if isinstance(found, SignalScaledSet) and question.candidate is not None:
            return question.proved(problem, found.shape, self.scaled(found, weighed), demand, 0.0)
        assert isinstance(problem.uncertainty, SignalScaled)
        shape, supplies = (
            problem.uncertainty.shape._with_dim(problem._dimensions.nw, "shape"),
            np.zeros(len(self.means)),
        )
        for record, steps, directions in weighed:
            heights = shape._support(directions)
            supplies += np.r_[heights.sum(), self.values[record][:, steps] @ heights]
        best = quotient(supplies, self.means).max()
        return 0.0 if demand <= 0 else float(demand / best) if best > 0 else np.inf


def weighted(part: Array, weights: Array) -> Array:
    """E or G for the disturbances w[k] / weights[k]."""
    count = len(weights) if part.ndim == 2 else min(len(weights), len(part))
    if part.ndim == 2:  # a product over so short an axis would take several times as long
        return (weights[:, None] @ part.reshape(1, -1)).reshape(count, *part.shape)
    return part[:count] * weights[:count, None, None]


def folded_model(model: LinearModel, weights: Array) -> LinearModel:
    """Over as many samples as there are weights."""
    model = model._window(0, len(weights))
    return model._with(E=weighted(model.E, weights), G=None if model.G is None else weighted(model.G, weights))


def folded_record(problem: Problem, record: int, model: LinearModel) -> Problem:
    """One record of a problem, with a model from `folded_model`."""
    data, listed = problem._records[record], problem._listed_steps(record)
    alone = problem.replace(model=model._window(0, len(data)), data=data, steps="all")
    return alone if listed is None else alone._with(steps=listed)
