"""Time stamps as pandas and python-control hold them, checked for gaps."""

import re
import sys
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from ._util.arrays import Array, Mask
from .errors import InputError

_JITTER = 0.5  # of the usual step; a step further off is a gap or a repeat
_ROUNDING = 1e-3  # of a step
_WRITTEN_TIME = re.compile(r"\d[-/:.]\d|\d[- ][a-z]{3,9}[- ]\d|^\s*-?\d+\s*$", re.I)
_EVEN_PERIOD = re.compile(r"\d*(W.*|D|h|H|min|T|[mun]?s|[SLUN])")
_REMEDY = "Split the log into records there, or call reset_index(drop=True) if the samples are consecutive."


def out_of_step(steps: Array, usual: float) -> Mask:
    """Which steps are a gap, a repeat or a reversal. A clock that shows 2.5 ticks as 2 and 3 in turn has none."""
    if steps.min() > 0 and steps.max() <= (1 + _JITTER + _ROUNDING) * steps.min():
        return np.zeros(len(steps), bool)
    return ~(np.abs(steps - usual) < _JITTER * usual)


def even_step(times: Any, what: str, remedy: str) -> float:
    """The mean step of time stamps that have no gap, repeat or reversal."""
    steps = np.diff(times)
    usual = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else np.nan
    if (uneven := out_of_step(steps, usual)).any():
        row = int(uneven.argmax())
        raise InputError(
            f"{what} must rise in even steps, but it moves by {steps[row]:g} from row {row} to row {row + 1}, where "
            f"{usual:g} is usual. {remedy}"
        )
    return float(steps.mean())


def index_step(index: Any, what: str = "The index", remedy: str = _REMEDY) -> tuple[float | None, bool]:
    """The step of an index that tells the time, and whether it is in seconds. Mere labels have none."""
    if index.nlevels > 1:
        return _step_of_levels(index)
    refusals = []
    for times, in_seconds in _readings(index):
        try:
            return even_step(times, what, remedy), in_seconds
        except InputError as error:
            refusals.append(error)
    if refusals:
        raise refusals[0]
    return None, False


def index_stamps(index: Any, counts: bool = False) -> Any:
    """The dates (in UTC, if they have a zone), the durations or the numbers that an index holds, or else None.

    Whole numbers are mere labels of rows, unless `counts`.
    """
    pandas, index = sys.modules["pandas"], index.get_level_values(-1)
    if isinstance(index, pandas.IntervalIndex):
        index = index.left
    if not len(index) or index.hasnans:
        return None
    if isinstance(index, pandas.PeriodIndex):
        return index.to_timestamp().to_numpy() if _EVEN_PERIOD.fullmatch(index.freqstr) else None
    if (kind := getattr(index.dtype, "kind", "O")) in "iuf":
        return index.to_numpy(dtype=float) if kind == "f" or counts else None
    if not isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex):
        values = pandas.Index(index.tolist(), dtype=object, tupleize_cols=False)
        held = pandas.api.types.infer_dtype(values)
        try:
            if held.startswith("timedelta"):
                index = pandas.to_timedelta(values)
            elif held.startswith("date") or (held == "string" and re.match(r"\d{4}-\d\d-\d\d", values[0])):
                index = pandas.to_datetime(values, utc=True, format="ISO8601")
            else:
                return None
        except (ValueError, OverflowError):
            return None
    return (index if getattr(index, "tz", None) is None else index.tz_convert(None)).to_numpy()


def elapsed(stamps: Any, origin: Any) -> Array:
    """In seconds, or for numbers in their own unit."""
    return (stamps - origin) / (np.timedelta64(1, "s") if stamps.dtype.kind in "Mm" else 1.0)


def restarts(index: Any) -> Any:
    """The rows at which the last level of an index goes back, as it does between stacked records."""
    readings = _readings(index.get_level_values(-1))
    return min((np.flatnonzero(np.diff(times) < 0) + 1 for times, _ in readings), key=len, default=[])


def _step_of_levels(index: Any) -> tuple[float | None, bool]:
    """One level that rises evenly will do. The others are then labels, such as the phase of a test."""
    refusal = None
    for level in map(index.get_level_values, reversed(range(index.nlevels))):
        try:
            if level.nunique() > 1 and (found := index_step(level, f"The index's level {level.name!r}"))[0]:
                return found
        except InputError as error:
            refusal = refusal or error
    if refusal:
        raise refusal
    return None, False


def _readings(index: Any) -> list[tuple[Array, bool]]:
    """The times under each way to read them, and whether they are seconds for certain."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.IntervalIndex):
        index = index.left
    if isinstance(index, pandas.PeriodIndex):
        if _EVEN_PERIOD.fullmatch(index.freqstr):
            return [(_seconds(index.to_timestamp()), True)]
        return [(np.where(index.isna(), np.nan, index.asi8), False)]  # months and business days differ in length
    if getattr(index.dtype, "kind", "O") in "iuf":
        times = index if index.hasnans else index - index.min()  # integers may have more digits than a float
        return [(times.to_numpy(dtype=float, na_value=np.nan), False)]
    if isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex):
        return [(_seconds(index), True)]
    values = pandas.Index(index.tolist(), dtype=object, tupleize_cols=False)
    held = pandas.api.types.infer_dtype(values.dropna())
    if held in ("integer", "floating", "mixed-integer-float", "decimal"):
        return [(values.to_numpy(dtype=float, na_value=np.nan), False)]
    if held in ("datetime", "datetime64", "date"):
        return [(_seconds(pandas.to_datetime(values, utc=True)), True)]
    if held in ("timedelta", "timedelta64"):
        return [(_seconds(pandas.to_timedelta(values)), True)]
    if held == "time" or (held == "string" and _WRITTEN_TIME.search(values.dropna()[0])):
        return [(times, False) for times in _written_times(values.astype(str), pandas)]
    return []


def _written_times(texts: Any, pandas: Any) -> list[Array]:
    with suppress(ValueError):
        return [texts.to_numpy(dtype=float)]
    with suppress(ValueError):
        return [past_midnight(_seconds(pandas.to_timedelta(texts)))]
    readings = []
    for style in ({}, {"dayfirst": True}, {"format": "ISO8601"}):
        with suppress(ValueError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that pandas had to guess the format
            times = _seconds(pandas.to_datetime(texts, utc=True, **style))
            readings.append(past_midnight(times) if re.match(r"\s*\d+:", texts[0]) else times)
    return readings


def past_midnight(seconds: Array, period: float = 86_400.0) -> Array:
    """A clock with no date starts again after each `period`."""
    return seconds + period * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -period / 2)


def _seconds(index: Any) -> Array:
    return np.asarray((index - index[0]).total_seconds(), dtype=float)
