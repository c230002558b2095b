"""The ways in which dates, clocks and durations are written.

A stamp is read only if one of these forms covers all of it. A form is matched once against the stamp's shape, which is
its text with every digit turned into 0, and then serves every cell of that shape.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..._util.arrays import Array

DAY = 86_400.0
MONTH_FIRST, DAY_FIRST, YEAR_FIRST = ORDERS = "mdy", "dmy", "ymd"

_Number: TypeAlias = Callable[[int, int], Array]  # what the cells hold from one character up to another
_LONGEST = 100  # characters
_SHAPE = str.maketrans("123456789", "0" * 9)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    r"|(?:nov|dec)(?:ember)?)\.?"
)
_NTH, _YEAR = r"00?(?:st|nd|rd|th)?", r"(?:0000|00)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ *)?"
_DATE = rf"""{_WEEKDAY}(?P<date>
    (?:0000|00?) (?P<mark>[-/._]|\.\ ) 00? (?P=mark) (?:0000|00?) \.?
    | 0000:00:00(?=\ ) | 0000\ 00?\ 00? | 0000年00?月00?日 | 0000[-/:]000 | 0{{8}} | 0{{6}}(?!$)
    | {_NTH} [-/.\ ]* (?:of\ )? {_MONTH} (?:[-/,\ ]*{_YEAR})?
    | {_MONTH} [-/\ ]* {_NTH} (?:[-/,\ ]+{_YEAR})?
    | 0000 [-/.\ ]* {_MONTH} [-/\ ]* 00?
    | 00?[-/]00? | 00?\.00?(?:\.(?!0)|(?=\ ))
)(?!0)"""
_CLOCK = r"0+:00?(?::00?)?(?:[.,:]0+)?"
# Without colons, only the date before it tells a clock from a date or a number.
_BARE_CLOCK = r"00?(?:[-._\ h]00(?:[-._\ m]00(?:[-._,]0+)?s?)?|h)? | 0000(?:00(?:[.,_]?0+|-000)?)?"
_ZONE = r"""\ *(?:(?P<half>[ap])\.?\ ?m\.?)? \ *\(?(?P<zone>z|utc|msk|mes?z|(?!sat)[a-z]{1,4}t|[a-z]+/[a-z_/]+)?\)?
    \ *(?:(?P<sign>[-+])(?P<offset>00:?00(?::00)?|00?)(?:\ [a-z]{3,5}|\ ?\(.*\)|\[.*\])?)?"""
_MOMENTS = [
    re.compile(form, re.X)
    for form in (
        # Of 03-05-09-01-24 nobody can tell where the date ends.
        rf"""(?!00?([-._])00?(?:\1(?:00?)){{2,3}}$) {_DATE}
        (?: (?:[-_/.,;@t\ ]+ {_WEEKDAY} (?:at\ )? | (?<=000):)
            (?P<clock>{_CLOCK}|{_BARE_CLOCK}) {_ZONE} (?:,?\ (?P<year>0000))? | [,\ ]+{_WEEKDAY})? \.?""",
        rf"(?P<clock>{_CLOCK}) {_ZONE} (?:[,\ ]+{_DATE})?",
    )
]
_DAYS_AND_CLOCK = re.compile(rf"[-+]?(?:(?P<days>0+(?= ?d)|0{{1,3}})(?: ?d(?:ays?)?,? *\+?|[ .-]))?(?P<clock>{_CLOCK})")
_PARTS = {
    "d(?:ays?)?": DAY, "h(?:rs?|ours?)?": 3600.0, "m(?:ins?|inutes?)?": 60.0, "s(?:ecs?|econds?)?": 1.0, "ms": 1e-3,
    "[uµμ]s": 1e-6, "ns": 1e-9,
}  # fmt: skip
_SPELT_OUT = re.compile(r"[-+]?(?!p0+m)(?:pt?)?(?=0)" + "".join(rf"(?:(0+(?:[.,]0+)?) ?{u}[t_, ]*)?" for u in _PARTS))
_WRAPPING = re.compile(
    r"\[(.*)\]|(?:l?(?:dt|tod|time|t)|d|date)#(.*)|(.*)", re.S
)  # a PLC writes DT#2024-01-31-14:05:09
_BEGINNING = re.compile(
    r"\[?(?:[a-z]{3,9},? |[a-z]{1,5}#)?(?:\d{1,4}([-/._])\d\d?\1\d{1,4}(?!\d)|-?(?:\d{1,3}[-.])?\d+:\d\d|\d{4}年"
    r"|-?\d+ days?,? \+?\d|-?pt?\d[\d.]*[dhms](?:t?\d|$)|\d+ ?[dhm] ?\d+(?::\d\d|[\d.]* ?[hms])"
    r"|(?:\d{8}|\d{6})(?:[-_t]\d\d:?\d\d| \d\d?:\d\d)|(?:\d\d?[-/.]\d\d?\.?|\d{4}-\d{3})[ t]+\d\d?:\d\d"
    rf"|\d+[-/. ]*{_MONTH}[-/, ]*\d\d|{_MONTH} +\d\d?,? +\d\d)"
)


def looks_like_stamp(text: str) -> bool:
    """Whether a tidy cell begins as a stamp does, and does not run on into other cells."""
    return bool(_BEGINNING.match(text) and (not re.search(r"[,;|\t]", text) or _form(text.translate(_SHAPE))))


class Stamps:
    """The parts of tidy cells. A part that a cell lacks is NaN, and so are the seconds of one that cannot be read."""

    def __init__(self, texts: Sequence[str]) -> None:
        self.seconds = np.full(len(texts), np.nan)  # since midnight, or all of a duration
        self.dates = {order: np.full((3, len(texts)), np.nan) for order in ORDERS}  # years, months and days
        self.zones: dict[str, int] = {}  # the first cell with each zone that has a name and no offset
        self.has_durations = False
        by_shape = defaultdict[str, list[int]](list)
        for index, text in enumerate(texts):
            by_shape[text.translate(_SHAPE)].append(index)
        for shape, rows in by_shape.items():
            if form := _form(shape):
                letters = "".join([texts[row] for row in rows]).encode("ascii", "replace")
                number = partial(_number, shape, np.frombuffer(letters, np.uint8).reshape(len(rows), -1))
                if form.re in _MOMENTS:
                    self._add_moments(form, number, rows)
                else:
                    self.seconds[rows], self.has_durations = _duration(form, number), True

    def _add_moments(self, form: re.Match[str], number: _Number, rows: list[int]) -> None:
        seconds = _time_of_day(form, number) if form["clock"] else np.zeros(len(rows))
        if form["zone"] and not form["sign"] and form["zone"] not in ("z", "utc", "ut", "gmt"):
            self.zones.setdefault(form["zone"], rows[0])
        if form["date"]:
            fields = _fields(form, "date") + ([form.span("year")] if form.groupdict().get("year") else [])
            if [end - start for start, end in fields] == [4, 3] and form["date"][-1] == "0":  # the day of the year
                day = number(*fields[1])
                seconds += np.where((day >= 1) & (day <= 366), (day - 1) * DAY, np.nan)
                dates = dict.fromkeys(ORDERS, (number(*fields[0]), 1, 1))
            else:
                dates = {order: _date(form.string, fields, number, order) for order in ORDERS}  # type: ignore[misc]
            for order, date in dates.items():
                for part, values in zip(self.dates[order], date, strict=True):
                    part[rows] = values
        self.seconds[rows] = seconds


def _form(shape: str) -> re.Match[str] | None:
    wrapped = _WRAPPING.fullmatch(shape)
    if len(shape) > _LONGEST or not wrapped:
        return None
    forms = (
        form.fullmatch(shape, *wrapped.span(wrapped.lastindex or 0))
        for form in (*_MOMENTS, _DAYS_AND_CLOCK, _SPELT_OUT)
    )
    return next(filter(None, forms), None)


def _number(shape: str, letters: Any, start: int, end: int) -> Array:
    """Its digits may have a decimal mark among them."""
    places = [place for place in range(start, end) if shape[place] == "0"]
    decimals = len(shape[start:end].lstrip("0")[1:])
    return (letters[:, places] - 48.0) @ 10.0 ** np.arange(len(places))[::-1] / 10.0**decimals


def _fields(form: re.Match[str], group: str) -> list[tuple[int, int]]:
    return [field.span() for field in re.compile(f"0+|{_MONTH}").finditer(form.string, *form.span(group))]


def _cut(field: tuple[int, int], widths: Sequence[int]) -> list[tuple[int, int]]:
    """The fields in a run of digits, as far as it goes."""
    ends = [min(field[0] + end, field[1]) for end in np.cumsum([0, *widths]).tolist()]
    return [(start, end) for start, end in pairwise(ends) if start < end]


def _clock(form: re.Match[str], number: _Number, is_dated: bool = False) -> tuple[Array, Array]:
    """The hours, and the seconds past them."""
    fields = _fields(form, "clock")
    if ":" not in form["clock"]:
        fields[:1] = _cut(fields[0], (2, 2, 2, _LONGEST))
    values = [number(*field) for field in fields]
    if re.fullmatch(r"0+:0+[.,]0+", form["clock"]):  # minutes and seconds, which no date goes with
        values[:1] = [values[0] // 60 + (np.nan if is_dated else 0), values[0] % 60]
    hours, minutes, seconds, fraction = (values + [np.zeros(1)] * 3)[:4]
    past = 60 * minutes + seconds + fraction / 10.0 ** (fields[-1][1] - fields[-1][0])
    is_valid = (minutes < 60) & (seconds <= 60) & ((3600 * hours + past <= DAY) | (":" in form["clock"]))
    return hours, np.where(is_valid, past, np.nan)


def _time_of_day(form: re.Match[str], number: _Number) -> Array:
    hours, past = _clock(form, number, bool(form["date"]))
    if form["half"]:
        hours = hours % 12 + 12 * (form["half"] == "p")
    if form["sign"]:
        fields = _fields(form, "offset")
        offset = zip((3600, 60, 1), _cut(fields[0], (2, 2)) + fields[1:], strict=False)
        past -= int(f"{form['sign']}1") * sum(size * number(*field) for size, field in offset)
    return 3600 * hours + past


def _duration(form: re.Match[str], number: _Number) -> Array:
    sign = -1 if form[0].startswith("-") else 1
    if form.re is _SPELT_OUT:
        parts = [size * number(*form.span(group)) for group, size in enumerate(_PARTS.values(), 1) if form[group]]
        return sign * np.sum(parts, axis=0)
    hours, past = _clock(form, number)
    days = DAY * number(*form.span("days")) if form["days"] else 0
    # Python and pandas write one second before zero as -1 day, 23:59:59.
    return sign * days + (1 if "day" in form[0] else sign) * (3600 * hours + past)


def _date(shape: str, fields: list[tuple[int, int]], number: _Number, order: str) -> list[Array | float]:
    """The year, month and day. `order` decides what neither a month's name nor a year of four digits does."""
    is_compact = len(fields) == 1
    if is_compact:
        is_long = fields[0][1] - fields[0][0] == 8
        fields = _cut(fields[0], [4 if role == "y" and is_long else 2 for role in order])
    words = [shape[start:end] for start, end in fields]
    if len(words) > 3 or words.count("0000") > 1:
        return [0, 0, 0]
    roles = ["y" if word == "0000" else "m" if word[0] != "0" else "" for word in words]
    free = (role for role in (YEAR_FIRST if roles[0] == "y" else order) if role not in roles + ["y"] * (len(roles) < 3))
    date: dict[str, Array | float] = {"y": np.nan}
    for role, word, field in zip(roles, words, fields, strict=True):
        value = number(*field) if word[0] == "0" else _MONTHS.index(word[:3]) + 1
        date[role or next(free)] = value
    if len(words) == 3 and "0000" not in words:
        date["y"] = (date["y"] + 31) % 100 + 1969  # 69 is 1969, and 68 is 2068
    if is_compact:  # other runs of digits are no dates
        date["m"] = np.where((date["y"] >= 1900) & (date["y"] < 2200), date["m"], 0)
    return [date["y"], date["m"], date["d"]]
