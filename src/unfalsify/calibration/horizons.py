"""What a calibrated band and a calibrated tube share: errors over disjoint horizons, and one factor on their scales."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._util.arrays import Array, Indices, quotient, whole_number
from .._util.words import counted, percent
from ..data import Data
from ..display import Summary, Table, Tabular, labels, signal_columns
from ..errors import InputError
from ..models.linear import LinearModel
from ..problem import Problem, require_problem, with_fixed_theta
from ..result import Status
from .doubts import dependence, sparseness
from .promise import Promise
from .windows import Windows

_OF_RANGE, _OF_SIZE = 1e-8, 1e-13  # of an output's range and of its magnitude: errors below their sum are rounding


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibrated(Tabular, ABC):
    """Half-widths that the errors of a whole horizon stay within, with a stated probability."""

    _NOUN: ClassVar[str]

    status: Status
    horizon: int
    half_widths: Array
    coverage: float
    confidence: float
    scores: Array
    message: str
    warnings: tuple[str, ...]
    records: Indices
    starts: Indices
    problem: Problem

    @property
    def window(self) -> int:
        """The horizon, by the name that a `Calibration` has for it."""
        return self.horizon

    @abstractmethod
    def _horizons(self, records: Sequence[Data]) -> Windows:
        """Those of another log that can be scored."""

    @abstractmethod
    def _errors(self, records: Sequence[Data], horizons: Windows) -> Array:
        """By horizon, sample and signal."""

    def _summary(self) -> Summary:
        facts = {"coverage": self._promised, "confidence": percent(self.confidence)}
        return Summary(f"half-widths of the {self._NOUN}: {self.status}", facts, self._tabulated(), self.message)

    def _tabulated(self) -> Table:
        """The half-widths: a row for each sample ahead, or if they hold throughout, for each output and input."""
        outputs, widths = self.problem.output_names, self.half_widths
        if widths.ndim == 2:
            return Table([("ahead", range(1, len(widths) + 1)), *signal_columns(outputs, "y", widths)])
        ny = self.problem._records[0].y.shape[1]
        names = labels(outputs, "y", ny) + labels(self.problem.input_names, "u", len(widths) - ny)
        kinds = ["output"] * ny + ["input"] * (len(widths) - ny)
        return Table([("kind", kinds), ("signal", names), ("half-width", widths)], keys=2)

    @property
    def _promised(self) -> str:
        return f"{percent(self.coverage)} of horizons of {counted(self.horizon, 'sample')}"

    def _table(self, rows: dict[str, Any]) -> str:
        rows = rows | {"coverage": self._promised}
        body = "".join(f"\n  {name:<15}{text}" for name, text in rows.items())
        return f"{self._NOUN}: {self.status}{body}\n  {self.message}"


def constant_problem(problem: Problem, horizon: Any, noun: str) -> tuple[Problem, int]:
    """With theta fixed where it can be, and the checked horizon."""
    plain, horizon = with_fixed_theta(require_problem(problem)), whole_number(horizon, "horizon", minimum=1)
    if isinstance(plain.model, LinearModel) and (varying := plain.model._varying()):
        raise InputError(
            f"{next(iter(varying))} varies in time, so one horizon says nothing of the next, and no {noun} can be "
            "calibrated. Use calibrate() and predict(), which take the model of the new samples."
        )
    if horizon > (longest := max(map(len, plain._records))):
        raise InputError(f"horizon must be at most {longest:,}, the number of samples in a record, not {horizon:,}.")
    return plain, horizon


def rounding(records: Sequence[Data]) -> Array:
    """For each output, the error that counts as none."""
    low, high = (pick.reduce([pick.reduce(record.y) for record in records]) for pick in (np.fmin, np.fmax))
    return np.nan_to_num(_OF_RANGE * (high - low) + _OF_SIZE * np.maximum(-low, high))


def typical(errors: Array, floors: Array, axes: int | tuple[int, ...]) -> Array:
    """The root mean square of those that are finite."""
    finite = np.isfinite(errors)
    peaks = np.where(finite, np.abs(errors), 0.0).max(axis=(0, 1), initial=0.0)
    shares = np.where(finite, errors * quotient(1.0, peaks), 0.0)
    return np.asarray(np.maximum(peaks * np.sqrt((shares**2).sum(axis=axes) / finite.sum(axis=axes).clip(1)), floors))


def multiples(errors: Array, half_widths: Array, floors: Array | float = 0.0) -> Array:
    """For each horizon, the largest |error| over its half-width. NaN for one without any measured value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.maximum(np.abs(errors), floors)
        shares = np.where((sizes == 0) | (np.isinf(half_widths) & (sizes > 0)), 0.0, sizes / half_widths)
    return np.asarray(np.fmax.reduce(shares.reshape(len(shares), -1), axis=1))


def calibrated_fields(
    errors: Array,
    scales: Array,
    floors: Array,
    horizons: Windows,
    promise: Promise,
    noun: str,
    notes: Sequence[str],
    doubts: Sequence[str] = (),
) -> dict[str, Any]:
    """Those of `Calibrated`, but for the problem. The `notes` follow the promise in the message."""
    scores = multiples(errors, scales, floors)
    horizons, scores, errors = horizons[logged := ~np.isnan(scores)], scores[logged], errors[logged]
    promise.require(len(horizons), horizons.length)
    count, exceeding = len(horizons), promise.exceeding(len(horizons))
    factor, coverage = float(np.sort(scores)[-1 - exceeding]), promise.coverage(count)
    if np.isfinite(factor):
        scores = scores * quotient(1.0, np.array(factor)) if factor else np.where(scores > 0, np.inf, 0.0)
        served = "all" if not exceeding else f"all but {exceeding:,} of the"
        opening = (
            f"With {percent(promise.confidence)} confidence, at least {percent(coverage)} of new horizons of "
            f"{counted(horizons.length, 'sample')} will stay wholly within this {noun}. It holds {served} "
            f"{counted(count, 'horizon')} that were scored."
        )
    else:
        opening = (
            f"The {noun} has no bound: in {np.isinf(scores).sum():,} of the {count:,} horizons the model gives no "
            f"finite error, and the promise allows {exceeding:,}. Check the model, and bound its `states`."
        )
    warnings = (*doubts, *dependence(scores), *sparseness(np.isnan(errors).mean(axis=(1, 2))))
    return {
        "status": Status.OPTIMAL if np.isfinite(factor) else Status.UNBOUNDED,
        "horizon": horizons.length,
        "half_widths": scales * np.nextafter(factor, np.inf) if np.isfinite(factor) else np.full(scales.shape, np.inf),
        "coverage": coverage,
        "confidence": promise.confidence,
        "scores": scores,
        "message": " ".join([opening, *notes, *(f"Warning: {warning}" for warning in warnings)]),
        "warnings": warnings,
        "records": horizons.records,
        "starts": horizons.starts,
    }
