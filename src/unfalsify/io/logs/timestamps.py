"""The times that time columns show."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._indexes import out_of_step, past_midnight
from ..._util.arrays import Array
from ..text import quoted, tidy
from .cells import Kind, kind, numbers
from .request import Column, ReadOptions
from .sampling import usual_step
from .time_units import DAY, shown_unit, without_rounding

_DIGITS_OF_A_FLOAT = 15
_CLOCK = re.compile(
    r"(?<![\d:])(\d+):([0-5]?\d)(?::([0-5]?\d))?(?:[.,:](\d+))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?(?![\d:])"
)
_SECONDS = re.compile(r":\d\d:([0-5]\d(?:[.,]\d+)?)(?![\d:])")
_DAYS = re.compile(r"(\d+) days?")


class Times(NamedTuple):
    """One array a time column, all from one origin."""

    values: list[Array]
    in_seconds: bool  # or else in the columns' own unit


def times_of(clocks: Sequence[Column], options: ReadOptions, increment: float | None = None) -> Times:
    """`increment` is the sample time that the file states, which a count of samples is multiplied by."""
    first = clocks[0].cells
    is_stamp = first.dtype.kind in "Mm" if isinstance(first, np.ndarray) else kind(first[0]) is Kind.STAMP
    if not is_stamp:
        return _from_numbers(clocks, options, increment)
    if options.time_unit:
        raise clocks[0].refusal(0, f"holds {quoted(first[0])}, which has its own unit. Drop the time_unit option.")
    readings = [_stamp_readings(clock, clocks[0]) for clock in clocks]
    ways = [[_complete(found[way], clock) for found, clock in zip(readings, clocks, strict=True)] for way in (0, -1)]
    return Times(_likelier(ways[0], ways[1], clocks[0], bool(options.resample)), True)


def _from_numbers(clocks: Sequence[Column], options: ReadOptions, increment: float | None) -> Times:
    times = [_complete(numbers(clock, options.decimal), clock) for clock in clocks]
    longest = max(range(len(clocks)), key=lambda index: len(times[index]))
    unit = options.time_unit or shown_unit(np.sort(times[longest]), clocks[longest].name or "", increment)
    if abs(times[0][0]) >= 10**_DIGITS_OF_A_FLOAT and all(map(_holds_integers, clocks)):
        origin = int(clocks[0].cells[0])  # nanoseconds since 1970 have more digits than a float
        times = [np.array([int(cell) - origin for cell in clock.cells], dtype=float) for clock in clocks]
    if unit is None:
        return Times(times, False)
    seconds = [(own - times[0][0]) * unit for own in times]
    return Times([without_rounding(own, 4) for own in seconds] if unit == DAY else seconds, True)


def _holds_integers(clock: Column) -> bool:
    if isinstance(clock.cells, np.ndarray):
        return clock.cells.dtype.kind in "iu"
    return all(isinstance(cell, str) and cell.strip().isdecimal() for cell in clock.cells)


def _complete(times: Array, clock: Column) -> Array:
    if not np.isfinite(times).all():
        raise clock.refusal(int(np.isfinite(times).argmin()), "has no time. Fill it in.")
    return times


def _stamp_readings(clock: Column, origin: Column) -> list[Array]:
    """The seconds since the origin's first cell, under each way to read them."""
    if isinstance(clock.cells, np.ndarray):
        if np.asarray(origin.cells[0]).dtype.kind != clock.cells.dtype.kind:
            raise clock.refusal(0, f"holds another kind of time than {origin.label}. Write both in one way.")
        return [(clock.cells - origin.cells[0]).astype("m8[ns]") / np.timedelta64(1, "s")]
    texts = [str(cell).strip() for cell in (origin.cells[0], *clock.cells)]
    try:
        return [_iso_seconds(texts)[1:]]
    except (TypeError, ValueError):
        written = _written_seconds(texts, replace(clock, rows=[origin.rows[0], *clock.rows]))
        return [times[1:] for times in written]


def _likelier(month_first: list[Array], day_first: list[Array], clock: Column, may_be_uneven: bool) -> list[Array]:
    """The reading of dates that runs one way, or else that has even steps, or else that skips no day."""
    if all(map(np.array_equal, month_first, day_first)):
        return month_first
    ways = sorted((month_first, day_first), key=lambda way: np.ptp(np.concatenate(way)))
    ordered = [way for way in ways if all(np.ptp(np.sign(np.diff(own, prepend=own[0]))) < 2 for own in way)]
    if len(ordered) < 2:
        return (ordered or ways)[0]
    merged = [np.unique(np.concatenate(way)) for way in ways]
    even = [len(times) > 1 and not out_of_step(np.diff(times), usual_step(times)).any() for times in merged]
    if even[0] != even[1]:
        return ways[even.index(True)]
    if not even[0] and (not may_be_uneven or np.diff(merged[0]).max(initial=0) < DAY):
        return ways[0]
    if np.isclose(np.ptp(merged[0]), np.ptp(merged[1]), atol=0):
        return month_first
    raise clock.refusal(
        0, f"holds {quoted(clock.cells[0])}, where the day or the month may come first. Write dates as 2024-01-31."
    )


def _iso_seconds(texts: list[str]) -> Array:
    start = datetime.fromisoformat(texts[0])
    return np.array([(datetime.fromisoformat(text) - start).total_seconds() for text in texts])


def _written_seconds(texts: list[str], column: Column) -> list[Array]:
    days, seconds, part = [], np.empty(len(texts)), cache(_date_and_clock)
    for index, text in enumerate(texts):
        # Stamps that share all but their seconds are taken apart once.
        if found := _SECONDS.search(text):
            day, clock = part(f"{text[: found.start(1)]}00{text[found.end(1) :]}")
            clock += float(found[1].replace(",", "."))
        else:
            day, clock = _date_and_clock(text)
        days.append(day)
        seconds[index] = clock
    if any(days) and not days[0]:
        days = [day or "0 days" for day in days]  # a duration shows its days only once it has some
    if not any(days):
        # A clock with no date starts again at midnight, or on the hour if it shows minutes and seconds alone.
        period = 3600.0 if re.fullmatch(r"\d+:\d\d[.,]\d+", texts[0]) and seconds.max() < 3600 else DAY
        return [past_midnight(seconds, period)]
    readings = []
    for day_first in (False, True):
        ordinals = np.array(list(map(cache(partial(_day_number, day_first=day_first)), days)))
        if (unread := np.isnan(ordinals) & ~np.isnan(seconds)).any():
            index = int(unread.argmax())
            raise column.refusal(index, f"holds {quoted(texts[index])}, which is not a date and time. Correct it.")
        readings.append((ordinals - ordinals[0]) * DAY + seconds)
    return readings


def _date_and_clock(text: str) -> tuple[str, float]:
    """The text around the clock, and the clock in seconds."""
    text = tidy(text).strip("[]")
    found = _CLOCK.search(text)
    if not found:
        return text, 0.0 if text else np.nan
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = found.groups()
    hours, minutes, seconds = (0, first, second) if fraction and not third else (int(first), second, third or 0)
    if half:
        hours = hours % 12 + (12 if half == "p" else 0)
    zone = int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60) if sign else 0
    around = f"{re.sub(r'(?<=[0-9])[t_]$', '', text[: found.start()])} {text[found.end() :]}"
    return around.strip(" ,"), hours * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction or 0}") - zone


def _day_number(text: str, day_first: bool) -> float:
    from dateutil.parser import parse

    if duration := _DAYS.fullmatch(text):
        return float(duration[1])
    if kind(text) is not Kind.STAMP:
        return np.nan
    day_first = day_first and not re.match(r"\d{4}", text)
    try:
        return float(parse(text, default=datetime(2000, 1, 1), dayfirst=day_first, ignoretz=True).toordinal())
    except (ValueError, OverflowError):
        return np.nan
