"""The times that time columns show."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._indexes import out_of_step, past_midnight
from ..._util.arrays import Array
from ..._util.caution import caution
from ...errors import InputError
from ..text import quoted, tidy
from .cells import Kind, kind, numbers
from .request import Cell, Column, ReadOptions
from .sampling import usual_step
from .stamps import DAY, DAY_FIRST, MONTH_FIRST, YEAR_FIRST, Stamps
from .time_units import named_unit, shown_unit, without_rounding

_DIGITS_OF_A_FLOAT = 15
_NEARLY_A_YEAR = 360 * DAY  # a reading with such steps has taken for the year what is a day or a count
_LATEST_UNIX_TIME = 2.1e9  # in 2036
_MOSTLY = 0.8  # of the cells: if so many all-digit stamps are dates, the others are faults
_DASHED_CLOCK = re.compile(r"([01]?\d|2[0-3])([-._])(\d\d)\2(\d\d)(?:[-._,](\d+))?")
_FOUR_FIELDS = re.compile(r"(\d{1,3}):((?:[01]\d|2[0-3]):\d\d:\d\d(?:[.,]\d+)?)")
_NAME_OF_A_CLOCK = re.compile(r"(?!.*(dat|stamp)).*(time|clock|zeit|uhr|heure|hora)", re.I)
_HOW = "write it as 2024-01-31 14:05:09"


class Times(NamedTuple):
    """One array a time column, all from one origin."""

    values: list[Array]
    in_seconds: bool  # or else in the columns' own unit
    origin: Any = None  # the date, the duration or the number that they count from, if the file leaves no doubt of it

    def stamps(self, times: Array) -> Any:
        if isinstance(self.origin, np.datetime64 | np.timedelta64):
            return self.origin + (times * 1e6).round().astype("m8[us]")
        return None if self.origin is None else self.origin + times


def times_of(clocks: Sequence[Column], options: ReadOptions, increment: float | None = None) -> Times:
    """`increment` is the sample time that the file states, which a count of samples is multiplied by."""
    cells = clocks[0].cells
    if isinstance(cells, np.ndarray):
        is_stamp = cells.dtype.kind in "Mm"
    else:
        kinds = (held for held in map(kind, cells) if held not in (Kind.EMPTY, Kind.MISSING))
        is_stamp = next(kinds, Kind.NUMBER) is not Kind.NUMBER
    if not is_stamp:
        return _from_numbers(clocks, options, increment)
    if isinstance(cells, np.ndarray):
        times = [_complete(_stored_seconds(clock, clocks[0]), clock) for clock in clocks]
    else:
        times = _from_text(clocks, bool(options.resample))
    if options.time_unit:
        raise clocks[0].refusal(0, f"holds {quoted(cells[0])}, which has its own unit. Drop the time_unit option.")
    return Times(times, True, cells[0] if isinstance(cells, np.ndarray) else _origin(cells, times[0]))


def _from_numbers(clocks: Sequence[Column], options: ReadOptions, increment: float | None) -> Times:
    times = [_complete(numbers(clock, options.decimal), clock) for clock in clocks]
    longest = max(range(len(clocks)), key=lambda index: len(times[index]))
    title = f"{clocks[longest].name or ''} {clocks[longest].unit}".strip()
    if not options.time_unit and (dated := _from_digits(clocks, times, title, bool(options.resample))):
        ends = (_digits(clocks[0].cells[end], times[0][end]) for end in (0, -1))
        return Times(dated, True, _origin([f"{digits[:8]} {digits[8:]}" for digits in ends], dated[0], dated=True))
    unit = options.time_unit or shown_unit(np.sort(times[longest]), title, increment)
    first = float(times[0][0])
    if abs(first) >= 10**_DIGITS_OF_A_FLOAT and all(map(_holds_integers, clocks)):
        origin = int(clocks[0].cells[0])  # nanoseconds since 1970 have more digits than a float
        times = [np.array([int(cell) - origin for cell in clock.cells], dtype=float) for clock in clocks]
    if unit is None:
        return Times(times, named_unit(clocks[longest].unit) == 1, first - times[0][0])
    seconds = [(own - times[0][0]) * unit for own in times]
    return Times([without_rounding(own, 4) for own in seconds] if unit == DAY else seconds, True, first * unit)


def _origin(cells: Sequence[Cell], times: Array, dated: bool = False) -> Any:
    """The first stamp, under the readings of the first and the last that span these times, if they agree."""
    stamps, found = Stamps([tidy(str(cells[end])) for end in (0, -1)]), set[int]()
    if np.isnan(stamps.dates[MONTH_FIRST][1]).all():
        return None if dated or np.isnan(stamps.seconds[0]) else np.timedelta64(round(stamps.seconds[0] * 1e6), "us")
    for order in (MONTH_FIRST, DAY_FIRST, YEAR_FIRST):
        if order == YEAR_FIRST and found:
            break
        ends = (_day_numbers(stamps.dates[order], [2]) - 1) * DAY + stamps.seconds
        if np.isfinite(stamps.dates[order]).all() and abs(ends[1] - ends[0] - times[-1]) < 1:
            found.add(round(ends[0] * 1e6))
    return np.datetime64(found.pop(), "us") if len(found) == 1 else None


def _holds_integers(clock: Column) -> bool:
    if isinstance(clock.cells, np.ndarray):
        return clock.cells.dtype.kind in "iu"
    return all(isinstance(cell, str) and cell.strip().isdecimal() for cell in clock.cells)


def _complete(times: Array, clock: Column) -> Array:
    if not np.isfinite(times).all():
        raise clock.refusal(int(np.isfinite(times).argmin()), "has no time. Fill it in.")
    return times


def _stored_seconds(clock: Column, origin: Column) -> Array:
    """Of dates or durations that the file stores as such."""
    if not isinstance(clock.cells, np.ndarray) or np.asarray(origin.cells[0]).dtype.kind != clock.cells.dtype.kind:
        raise clock.refusal(0, f"holds another kind of time than {origin.label}. Write both in one way.")
    return (clock.cells - origin.cells[0]).astype("m8[ns]") / np.timedelta64(1, "s")


def _from_text(clocks: Sequence[Column], may_be_uneven: bool) -> list[Array]:
    texts = [tidy(str(cell)) for clock in clocks for cell in clock.cells]
    counts = [len(clock.cells) for clock in clocks]
    stamps = Stamps(texts)
    if len(stamps.zones) > 1:
        index = sorted(stamps.zones.values())[1]
        raise _refusal(clocks, index, "whose time zone is not that of the rows above. Write offsets such as +02:00.")
    ways, rivals = list(_readings(stamps, texts[0], counts)), []
    # 09-01-24 is a date if it can be one. But where it seems to count years, it may be a clock.
    if all(map(_DASHED_CLOCK.fullmatch, texts)):
        as_clock = [_DASHED_CLOCK.sub(r"\1:\3:\4.\g<5>0", text) for text in texts]
        found = list(_readings(Stamps(as_clock), as_clock[0], counts))
        if not _whole(ways) or _passes_new_year(stamps):
            rivals = found
        elif _whole(found) and _NAME_OF_A_CLOCK.match(clocks[0].name or ""):
            caution(str(_refusal(clocks, 0, "which is taken as a date. If it is a clock, write it with colons.")))
    # 10:00:00:25 may end in a fraction of a second, or begin with days.
    if all(map(_FOUR_FIELDS.fullmatch, texts)):
        found = _whole(list(_readings(Stamps([_FOUR_FIELDS.sub(r"\1d \2", text) for text in texts]), "", counts)))
        if found and texts[0].index(":") == 3:
            ways = found
        elif found and ((found[0] % 60).any() or texts[0].startswith(("0:", "00:")) or _faults(ways[0], counts)):
            rivals = found
    if not (fitting := _whole(ways + rivals)):
        raise _unread(clocks, ways + rivals)
    if not _whole(rivals):
        return _likeliest(fitting, clocks, may_be_uneven)
    # Between a clock and a date the shorter span proves nothing, and only the steps can decide.
    fewest = min(_faults(way, counts) for way in fitting)
    return _only([way for way in fitting if _faults(way, counts) == fewest], clocks)


def _from_digits(clocks: Sequence[Column], times: list[Array], title: str, may_be_uneven: bool) -> list[Array] | None:
    """Numbers such as 202401311405, if they are dates and no count."""
    counts, plain = list(map(len, times)), np.concatenate(times)
    first, is_declared = _digits(clocks[0].cells[0], plain[0]), bool(re.search("yymm|hhmm", title, re.I))
    if (named_unit(title) or DAY) < DAY and not is_declared:
        return None
    ways, flawed = [], []
    for spaced, is_telling in _digit_forms(len(first.partition(".")[0]), plain):
        faults = np.inf if is_telling or is_declared else _faults(plain, counts)
        if not faults or not _whole(list(_readings(Stamps([spaced(first)]), "", [1]))):
            continue
        cells = (cell for clock in clocks for cell in clock.cells)
        texts = list(map(spaced, map(_digits, cells, plain.tolist())))
        for way in _readings(Stamps(texts), "", counts):
            if _whole([way]) and usual_step(np.sort(way)) < _NEARLY_A_YEAR and _faults(way, counts) < faults:
                ways.append(way)
            elif is_telling and _MOSTLY <= np.isfinite(way).mean() < 1 and _faults(plain, counts):
                flawed.append(way)
    if flawed and not ways:
        raise _unread(clocks, flawed, " If the numbers are no dates, set the time_unit option.")
    return _likeliest(ways, clocks, may_be_uneven) if ways else None


def _digit_forms(width: int, plain: Array) -> Iterator[tuple[Callable[[str], str], bool]]:
    """The ways to part the digits into a date and a clock, and whether to fit one is proof enough.

    Few counts are a date in every row. Short forms such as 140509 often are, and so are seconds since 1970, so those
    have to make the steps more even as well.
    """
    if width in (8, 10, 12, 14, 17, 20):
        yield lambda digits: f"{digits[:8]} {digits[8:]}".strip(), True
    if width in (6, 10, 12):
        yield lambda digits: f"20{digits[:6]} {digits[6:]}".strip(), bool(plain[0] > _LATEST_UNIX_TIME)
    if width in (5, 6) and plain.max() < 240_000:
        yield _with_colons, False


def _digits(cell: Cell, value: float) -> str:
    """As written, since a float drops leading zeros and holds too few digits."""
    text = str(cell).strip().replace(",", ".", 1)
    is_plain = re.fullmatch(r"[0-9]{4,}(\.[0-9]+)?", text)
    return re.sub(r"\.0*$", "", text) if is_plain else np.format_float_positional(value, trim="-")


def _with_colons(digits: str) -> str:
    whole, _, fraction = digits.partition(".")
    return "{}{}:{}{}:{}{}".format(*whole.zfill(6)) + f".{fraction}0"


def _readings(stamps: Stamps, first: str, counts: list[int]) -> Iterator[Array]:
    """The seconds since the first cell under each order of the date, with NaN where a cell does not fit."""
    seconds = stamps.seconds - np.nan_to_num(stamps.seconds[0])
    if np.isnan(stamps.dates[MONTH_FIRST][1]).all():
        # A clock with no date starts again at midnight, or on the hour if it shows minutes and seconds alone.
        latest = np.nan_to_num(stamps.seconds).max()
        period = 3600.0 if re.fullmatch(r"\d+:\d\d[.,]\d+", first) and latest < 3600 else DAY
        if not stamps.has_durations and np.ptp(np.nan_to_num(seconds)) < period + 3600:
            seconds = _unwrapped(seconds, counts, period)
        yield seconds.round(9)
        return
    days = {order: _day_numbers(date, counts) for order, date in stamps.dates.items()}
    ways = {order: ((own - np.nan_to_num(own[0])) * DAY + seconds).round(9) for order, own in days.items()}
    usual, late = [ways[MONTH_FIRST], ways[DAY_FIRST]], ways[YEAR_FIRST]
    yield from usual
    if (not _whole(usual) or _passes_new_year(stamps)) and usual_step(np.sort(late)) < _NEARLY_A_YEAR:
        yield late


def _passes_new_year(stamps: Stamps) -> bool:
    return bool(np.ptp(stamps.dates[DAY_FIRST][0]) > 0)


def _unwrapped(values: Array, counts: list[int], period: float) -> Array:
    """Each column goes on from the first cell of the first."""
    return np.concatenate([past_midnight(np.r_[values[0], own], period)[1:] for own in _each(values, counts)])


def _day_numbers(dates: Array, counts: list[int]) -> Array:
    """Where no cell has a year, January follows December, and only a February that shows its 29th has one."""
    year, month, day = dates
    is_yearless = np.isnan(year).all()
    months = np.nan_to_num((2000 if is_yearless else year) * 12 - 1970 * 12 + month - 1).astype(np.int64)
    starts, ends = ((months + later).astype("M8[M]").astype("M8[D]").astype(float) for later in (0, 1))
    is_valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= ends - starts) & (is_yearless | ~np.isnan(year))
    days = np.where(is_valid, starts + day, np.nan)
    if not is_yearless:
        return days
    days -= (month > 2) + 0.5 * ((month == 2) & (day == 29))  # now the 29th lies between two days of a common year
    days = np.concatenate([np.unwrap(np.r_[days[0], own], period=365)[1:] for own in _each(days, counts)])
    return np.ceil(days) + np.searchsorted(np.unique(days[days % 1 > 0]), days)


def _each(values: Array, counts: list[int]) -> list[Array]:
    return np.split(values, np.cumsum(counts)[:-1])


def _whole(ways: list[Array]) -> list[Array]:
    return [way for way in ways if np.isfinite(way).all()]


def _faults(way: Array, counts: list[int]) -> int:
    """The count of uneven steps."""
    return sum(int(out_of_step(np.diff(own), usual_step(own)).sum()) for own in _each(way, counts) if len(own) > 1)


def _likeliest(ways: list[Array], clocks: Sequence[Column], may_be_uneven: bool) -> list[Array]:
    """The reading that runs one way, or else that has even steps, or else that skips no day."""
    counts = [len(clock.cells) for clock in clocks]
    ways = [way for index, way in enumerate(ways) if not any(np.array_equal(way, other) for other in ways[:index])]
    if len(ways) > 1:
        ways.sort(key=np.ptp)
        turns = [any(np.ptp(np.sign(np.diff(own, prepend=own[0]))) > 1 for own in _each(way, counts)) for way in ways]
        ways = [way for way, turn in zip(ways, turns, strict=True) if not turn] or ways[:1]
        even = [way for way in ways if len(merged := np.unique(way)) > 1 and not _faults(merged, [len(merged)])]
        is_settled = not may_be_uneven or np.diff(np.unique(ways[0])).max(initial=0) < DAY
        ways = even or (ways[:1] if is_settled else ways)
    return _only(ways, clocks)


def _only(ways: list[Array], clocks: Sequence[Column]) -> list[Array]:
    """The times of each column, if the readings that are left agree."""
    if not np.allclose(list(map(np.ptp, ways)), np.ptp(ways[0]), atol=0):
        fields = re.findall(r"\d+", str(clocks[0].cells[0]))
        is_plain = len(fields) == 2 or any(len(field) == 4 for field in fields[:3])
        doubt = "where the day or the month may come first" if is_plain else "whose fields can be read in several ways"
        raise _refusal(
            clocks, 0, f"{doubt}. Write dates as 2024-01-31, clocks as 14:05:09 and durations as 1d 14:05:09."
        )
    return _each(ways[0], [len(clock.cells) for clock in clocks])


def _unread(clocks: Sequence[Column], ways: list[Array], remedy: str = "") -> InputError:
    """For the cell at which the best reading fails."""
    index = max(int(np.isfinite(way).argmin()) for way in ways)
    return _refusal(
        clocks, index, f"which is not a date, a clock or a duration like the others. Correct it, or {_HOW}.{remedy}"
    )


def _refusal(clocks: Sequence[Column], index: int, complaint: str) -> InputError:
    """`index` counts through the cells of all the columns."""
    for clock in clocks:
        if index < len(clock.cells):
            break
        index -= len(clock.cells)
    if kind(clock.cells[index]) in (Kind.EMPTY, Kind.MISSING):
        return clock.refusal(index, "has no time. Fill it in.")
    return clock.refusal(index, f"holds {quoted(clock.cells[index])}, {complaint}")
