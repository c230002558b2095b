"""What a log lets a model that was fitted to it be trusted for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.arrays import Array, Indices, Mask, frozen
from ..data import Data

_CONSTANT = 1e-13  # of a signal's size: one that varies less is constant
_FAR = 0.5  # of an input's range: a value this far beyond it is far outside
_TOGETHER = 1e-4  # of the largest singular value of the standardised inputs
_GROWTH = 1.5  # over half a record, and times what the outputs grow: a fit that grows more is unstable


def moves(signals: Array) -> Mask:
    """Whether each column varies by more than its rounding. Missing values do not count."""
    low, high = np.fmin.reduce(signals), np.fmax.reduce(signals)
    return np.asarray(high / 2 - low / 2 > _CONSTANT / 2 * np.abs(high))


def input_range(records: Sequence[Data]) -> Array:
    """The least values of the inputs, and below them the largest."""
    ends = np.concatenate([[record.u.min(axis=0), record.u.max(axis=0)] for record in records])
    return frozen(np.array([ends.min(axis=0), ends.max(axis=0)]))


def signal_name(noun: str, index: int | np.integer, names: Sequence[str] | None) -> str:
    return f"{noun} {index if names is None else repr(names[int(index)])}"


def unexcited(records: Sequence[Data]) -> list[str]:
    """A warning for each input that never moves, and one for inputs that only move together."""
    ends, names = input_range(records), records[0].input_names
    moving = moves(ends)
    found = [
        f"{signal_name('Input', i, names)} stays at {ends[0, i]:.6g} throughout, so the log says nothing of its "
        "effect, and the model gives it none. Predict only with that value, or log a test that moves it."
        for i in np.flatnonzero(~moving)
    ]
    if np.count_nonzero(moving) > 1:
        u = np.concatenate([record.u[:, moving] for record in records]) / (ends[1] - ends[0])[moving]
        strengths, directions = np.linalg.eigh(np.corrcoef(u.T))
        if strengths[0] < _TOGETHER**2 * strengths[-1]:
            tied = (signal_name("input", i, names) for i in np.flatnonzero(moving)[np.abs(directions[:, 0]) > 0.01])
            found.append(
                f"The log cannot tell the effects of {' and '.join(tied)} apart, since they only move together. "
                "Predict only for inputs that move in the same way, or log a test that moves each on its own."
            )
    return found


def beyond_range(u: Array, ends: Array, names: Sequence[str] | None, source: str) -> tuple[list[str], Indices]:
    """A warning for each input that lies far outside the range of the `source`, and the rows that move a still one."""
    moving = moves(ends)
    excess = np.maximum(ends[0] - u, u - ends[1]) - np.where(moving, _FAR * (ends[1] - ends[0]), 0.0)
    outside = excess > 4 * _CONSTANT * np.abs(ends).max(axis=0)
    found = [
        f"{signal_name('Input', i, names)} goes to {u[excess[:, i].argmax(), i]:.6g}, but in {source} it "
        + (f"stays from {ends[0, i]:.6g} to {ends[1, i]:.6g}" if moving[i] else f"never leaves {ends[0, i]:.6g}")
        + ". The log cannot support a band there."
        for i in np.flatnonzero(outside.any(axis=0))
    ]
    return found, np.flatnonzero((outside & ~moving).any(axis=1))


def unstable(radius: float, records: Sequence[Data]) -> list[str]:
    """A warning if a model with this largest pole would grow over the log far more than the log does."""
    longest = max(records, key=len)
    first, second = (np.fmax.reduce(half) - np.fmin.reduce(half) for half in np.array_split(longest.y, 2))
    with np.errstate(all="ignore"):
        shown = np.fmax.reduce(second / first, initial=1.0)
        if not np.float64(radius) ** (len(longest) / 2) > _GROWTH * shown:
            return []
    return [
        f"The fit is unstable, with a pole of magnitude {radius:.6g}, but the log does not grow like that. Unless a "
        "controller held an unstable plant, try another order or a longer log."
    ]
