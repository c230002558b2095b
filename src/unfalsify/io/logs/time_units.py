"""What a number in a time column stands for, where the file or the user shows it."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from ..text import readings, tidy
from .request import Cell, Row
from .stamps import DAY

_UNITS = {
    name: seconds
    for names, seconds in {
        "ns nsec nanosecond nanoseconds nanos": 1e-9,
        "us µs μs usec microsecond microseconds micros": 1e-6,
        "ms msec millisecond milliseconds millis": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hour hours": 3600.0,
        "d day days": DAY,
    }.items()
    for name in names.split()
}
_RATES = dict.fromkeys(("", "hz", "s/s", "sa/s", "sps", "samples/s"), 1.0)
_RATES |= {prefix + rate: size for prefix, size in (("k", 1e3), ("m", 1e6), ("g", 1e9)) for rate in ("s/s", "sa/s")}
_RATES |= {"khz": 1e3}  # but mhz may be milli or mega

_UNIX_YEARS = (9.46e8, 4.11e9)  # 2000 to 2099, in seconds since 1970
# A tick in seconds, and the seconds from its epoch to 1970: Unix time, Windows file time and .NET ticks.
_EPOCHS = ((1e-3, 0), (1e-6, 0), (1e-9, 0), (1e-7, 11_644_473_600), (1e-7, 62_135_596_800))
_SERIAL_DAYS = ((32_874, 73_051), (726_834, 767_011))  # the years 1990 to 2099, in spreadsheets and in MATLAB
_LONGEST_STEP_IN_DAYS = 1e-3  # 86 s; a longer step is no sign that the unit is a day
_ROUND_STEP = 1e-3  # relative: a step this near to two digits was chosen, not divided by 86,400

_TIME_NAME = re.compile(
    r"[\W_]*(?:(?-i:t)|time|zeit|temps|tiempo|elapsed|x_value|x-axis|sec(?:ond)?s?|millis|micros|tout|stamp)(?:[\W_].*|)"
    r"|.*(?:time ?|time_|\.)stamp.*|.*[\W_]time(?:\W.*)?|(?:date)?time[a-z]?s|datetime",
    re.I,
)
_STEP_NAME = r"(?:x ?)?increment|tinc|delta[_ ]?[xt]|sampl(?:e|ing)[_ ]?(?:interval|period|time)|dt"
_STATEMENT = re.compile(
    rf"(?<!\w)(?:({_STEP_NAME})|sampl(?:e|ing)[_ ]?(?:rate|freq\w*))\s*(?:[(\[]([^)\]]*)[)\]])?[\s:=]+(?:ch\d:)?"
    r"(\d[\d.,]*(?:e[-+]?\d+)?)(?![\d:])\s*([^\s,;)]*)"
)


def seconds_in(unit: Any) -> float:
    """The argument `time_unit`."""
    if isinstance(unit, str) and unit.strip().lower() in _UNITS:
        return _UNITS[unit.strip().lower()]
    with suppress(TypeError, ValueError):
        if not isinstance(unit, bool) and 0 < float(unit) < np.inf:
            return float(unit)
    raise InputError(f"time_unit must be ns, us, ms, s, min, h, d or a positive number of seconds, not {unit!r}.")


def names_time(name: str | None) -> bool:
    """Whether a column of this name usually holds the time."""
    return bool(name and _TIME_NAME.fullmatch(name))


def named_unit(name: str) -> float | None:
    """The seconds in the unit of time that a column's name or unit holds."""
    return next((_UNITS[word] for word in reversed(re.findall(r"[^\W\d_]+", name.lower())) if word in _UNITS), None)


def shown_unit(times: Array, name: str, increment: float | None) -> float | None:
    """The seconds in one unit of dates that are numbers, or of a count of samples whose `increment` is stated."""
    named = named_unit(name)
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    for tick, offset in _EPOCHS:
        # Nanoseconds since a machine started can look like a date, so the step and a unit in the name have to agree.
        is_date = _UNIX_YEARS[0] < times[0] * tick - offset < _UNIX_YEARS[1]
        if is_date and _is_usual_step(step * tick) and (named is None or named == tick or named >= 1):
            return tick
    if named in (None, DAY) and _counts_days(times, name):
        return DAY
    is_count = step == 1 and (times == np.round(times)).all()
    return increment if is_count and named is None and not names_time(name) else None


def stated_increment(titles: Sequence[Row]) -> float | None:
    """The sample time that the rows above a table state, beside its name or below it."""
    lines = [" ".join(map(str, row.cells)) for row in titles]
    for above, below in pairwise(titles):
        pairs: Any = zip_longest(above.cells, below.cells, fillvalue="")
        lines += [f"{name} {value}" for name, value in pairs if _is_increment(name)]
    found = (_stated(*statement.groups()) for line in lines for statement in _STATEMENT.finditer(tidy(line)))
    steps = {float(f"{step:.12g}") for step in found if step}
    return steps.pop() if len(steps) == 1 else None


def _is_usual_step(seconds: float) -> bool:
    """Above a quarter of an hour, loggers step by multiples of five minutes."""
    return seconds < 900 or abs(math.remainder(seconds, 300)) < 60


def _is_increment(cell: Cell) -> bool:
    return str(cell).strip().lower() == "increment"


def _stated(step_name: str | None, unit: str | None, number: str, after: str) -> float | None:
    values = readings(number.rstrip(",."))
    value = values.get(".") if "," not in number.rstrip(",") else values.get(",") if len(values) == 1 else None
    if not value or not np.isfinite(value):
        return None
    is_repeated = after[:1].isdigit() and not number.isdecimal()  # once a channel
    unit = unit or ("" if is_repeated else after)
    if not step_name:
        return 1 / (value * _RATES[unit]) if unit in _RATES else None
    if unit:
        return value * _UNITS[unit] if unit in _UNITS else None
    return value if value < 1 or "inc" in step_name else None  # a bare 10 may be in any unit


def _counts_days(times: Array, name: str) -> bool:
    """Whether the numbers are dates as spreadsheets and MATLAB store them, by their size and their name or step."""
    if not any(low < times[0] and times[-1] < high for low, high in _SERIAL_DAYS):
        return False
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    is_round = np.isclose(step, float(f"{step:.2g}"), rtol=_ROUND_STEP, atol=0)
    return (0 < step < _LONGEST_STEP_IN_DAYS and not is_round) or re.search(r"\bdat(e|um)", name, re.I) is not None


def without_rounding(seconds: Array, digits: int) -> Array:
    """Times that were stored as days, rounded to `digits` unless the clock ticks too fast for that."""
    rounded, steps = np.round(seconds, digits), np.abs(np.diff(seconds))
    is_slow = not steps.any() or np.median(steps[steps > 0]) > 10.0 ** (1 - digits)
    return rounded if is_slow or np.abs(rounded - seconds).max() < 2e-6 else seconds
