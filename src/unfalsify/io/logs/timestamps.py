"""The sample time that a time column shows."""

import re
from datetime import datetime
from functools import cache, partial

import numpy as np

from ..._arrays import Array
from ..._indexes import out_of_step, past_midnight
from ...errors import InputError
from ..text import quoted, tidy
from .cells import Kind, kind, numbers
from .request import Column

_DAY = 86_400.0
_SERIAL_DAYS = ((32_874, 73_051), (726_834, 767_011))  # the years 1990 to 2099, in spreadsheets and in MATLAB
_LONGEST_STEP_IN_DAYS = 1e-3  # 86 s; a longer step is no sign that the unit is a day
_ROUND_STEP = 1e-3  # relative: a step this near to two digits was chosen, not divided by 86,400
_CLOCK = re.compile(
    r"(?<![\d:])(\d+):([0-5]?\d)(?::([0-5]?\d))?(?:[.,:](\d+))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?(?![\d:])"
)
_SECONDS = re.compile(r":\d\d:([0-5]\d(?:[.,]\d+)?)(?![\d:])")
_DAYS = re.compile(r"(\d+) days?")


def sample_time_of(column: Column, decimal: str | None) -> float:
    """The mean step: in seconds for dates and clocks, and in the column's own unit for numbers."""
    steps, refusals = [], []
    for times in _readings(column, decimal):
        try:
            steps.append(_even_step(times, column))
        except InputError as error:
            refusals.append((np.ptp(times), error))
    if not steps:
        raise min(refusals, key=lambda refusal: refusal[0])[1]
    if not np.allclose(steps, steps[0], atol=0):
        raise column.refusal(
            0, f"holds {quoted(column.cells[0])}, where the day or the month may come first. Write dates as 2024-01-31."
        )
    return steps[0]


def _readings(column: Column, decimal: str | None) -> list[Array]:
    """The times under each way to read them."""
    cells = column.cells
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind in "Mm":
            return [(cells - cells[0]).astype("m8[ns]") / np.timedelta64(1, "s")]
        if cells.dtype.kind in "iu":  # nanoseconds since 1970 have more digits than a float
            return [(cells.astype(np.int64) - cells[:1].astype(np.int64)).astype(float)]
    if kind(cells[0]) is not Kind.STAMP:
        times = numbers(column, decimal)
        return [np.round((times - times[0]) * _DAY, 4) if _counts_days(times, column.name or "") else times]
    texts = [str(cell).strip() for cell in cells]
    try:
        return [_iso_seconds(texts)]
    except (TypeError, ValueError):
        return _written_seconds(texts, column)


def _counts_days(times: Array, name: str) -> bool:
    """Whether the numbers are dates as spreadsheets and MATLAB store them, by their size and their name or step."""
    if not any(low < times[0] and times[-1] < high for low, high in _SERIAL_DAYS):
        return False
    step = (times[-1] - times[0]) / (len(times) - 1)
    is_round = np.isclose(step, float(f"{step:.2g}"), rtol=_ROUND_STEP, atol=0)
    return (0 < step < _LONGEST_STEP_IN_DAYS and not is_round) or re.search(r"\bdat(e|um)", name, re.I) is not None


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
        period = 3600.0 if re.fullmatch(r"\d+:\d\d[.,]\d+", texts[0]) and seconds.max() < 3600 else _DAY
        return [past_midnight(seconds, period)]
    readings = []
    for day_first in (False, True):
        ordinals = np.array(list(map(cache(partial(_day_number, day_first=day_first)), days)))
        if (unread := np.isnan(ordinals) & ~np.isnan(seconds)).any():
            index = int(unread.argmax())
            raise column.refusal(index, f"holds {quoted(texts[index])}, which is not a date and time. Correct it.")
        readings.append((ordinals - ordinals[0]) * _DAY + seconds)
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


def _even_step(times: Array, column: Column) -> float:
    if not np.isfinite(times).all():
        raise column.refusal(int(np.isfinite(times).argmin()), "has no time. Fill it in.")
    steps = np.diff(times)
    rising = steps[steps > 0]
    usual = np.quantile(rising, 0.5, method="lower") if rising.size else 0.0
    uneven = out_of_step(steps, usual)
    if not uneven.any():
        return float(f"{steps.mean():.12g}")
    index = int((steps < 0).argmax() if (steps < 0).any() else uneven.argmax())
    if steps[index] < 0:
        fault, remedy = f"goes back by {-steps[index]:g}", "Sort the rows by time, or split the log there."
    elif steps[index] == 0:
        fault, remedy = "stands still", "Delete a repeated row, or leave the time column out if its clock is coarse."
    else:
        fault = f"moves by {steps[index]:g} where {usual:g} is usual"
        remedy = (
            "Split the log there, or add the lost rows with their inputs."
            if steps[index] > usual
            else "Resample the log."
        )
    before, after = (quoted(cell) for cell in column.cells[index : index + 2])
    what = "has a gap" if steps[index] > usual else "is out of step"
    raise column.refusal(index + 1, f"{what}: from {before} to {after} the time {fault}. {remedy}")
