"""Logs in spreadsheets."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import cache, partial
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

from ..._indexes import out_of_step
from ..._util.caution import caution
from ...errors import InputError
from ..files import Source, parsing
from ..text import listed
from .cells import Kind, kind
from .grid import read_grid
from .layout import HEAD_ROWS
from .request import AbsentError, Cell, Log, ReadOptions, position
from .selection import select
from .stamps import DAY
from .time_units import without_rounding
from .timestamps import times_of

_NOTES = 20  # numbers that a sheet of notes may hold
_FEWEST_DAYS_OF_A_DATE, _LAST_DAY = 366, 2_900_000  # the years 1901 and 9839
_TICK = 1e-3  # seconds
_NO_VALUE = "#formula with no saved value"


class _Days(float):
    """A number that the sheet shows as a date or a time."""


class _Sheet(NamedTuple):
    name: str
    visible: bool
    rows: Callable[[], list[list[Cell]]]


def read_sheets(source: Source, options: ReadOptions) -> dict[str, list[list[Cell]]]:
    """The rows of the given sheet, or of each visible one."""
    with parsing("a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it leaves out
        sheets = _xlsx_sheets(source.content) if source.format == "xlsx" else _other_sheets(source.content)
        if options.sheet is None:
            sheets = [sheet for sheet in sheets if sheet.visible]
        else:
            sheets = [sheets[position(options.sheet, [sheet.name for sheet in sheets], "sheet")]]
        grids = {sheet.name: sheet.rows() for sheet in sheets}
    if not grids:
        raise InputError("It has no visible sheet of cells. Name a hidden one with the sheet option.")
    return grids


def read_workbook(source: Source, options: ReadOptions) -> Log:
    """The table on the given sheet, or on the only visible one that has the wanted columns."""
    grids = read_sheets(source, options)
    outcomes = {name: _attempt(name, rows, options) for name, rows in grids.items()}
    sizes = {
        name: sum(kind(cell) is Kind.NUMBER for row in rows[:HEAD_ROWS] for cell in row) for name, rows in grids.items()
    }
    fitting = [name for name in grids if not isinstance(outcomes[name], AbsentError)]
    chosen = max(fitting if fitting and options.names else grids, key=sizes.__getitem__)
    # Column numbers fit any sheet, but one of notes with a few numbers on it is no rival to the log.
    rivals = [name for name in fitting if options.names or sizes[name] > min(_NOTES, sizes[chosen] / 2)]
    if len(rivals) > 1:
        raise InputError(f"The sheets {listed(rivals)} all have these columns. Choose one with the sheet option.")
    outcome = outcomes[chosen]
    if isinstance(outcome, InputError):
        raise InputError(f"Sheet {chosen!r}: {outcome}")
    if source.format != "xlsx" and b"opendocument" not in source.content[:100]:
        _question_fast_clock(outcome, options)
    return outcome


def _question_fast_clock(log: Log, options: ReadOptions) -> None:
    """calamine rounds the dates and clocks of .xls and .xlsb files to a millisecond, which makes short steps uneven."""
    clocks = log.time or [signal.clock for signal in log.outputs if signal.clock]
    if not clocks or len(clocks[0].cells) < 2 or kind(clocks[0].cells[0]) is not Kind.STAMP:
        return
    steps = np.diff(times_of(clocks[:1], options).values[0]).round(6)
    if 0 <= np.median(steps) <= 2 * _TICK and (uneven := out_of_step(steps, float(np.median(steps)))).any():
        doubt = clocks[0].refusal(
            int(uneven.argmax()) + 1,
            "is out of step, perhaps because the clock of an .xls or .xlsb file is read only to a millisecond. Save "
            "the workbook as .xlsx.",
        )
        if not options.resample:
            raise doubt
        caution(str(doubt))


def _attempt(sheet: str, rows: list[list[Cell]], options: ReadOptions) -> Log | InputError:
    try:
        return select(read_grid(enumerate(rows, 1), options, sheet=sheet), options)
    except InputError as error:
        return error


def _xlsx_sheets(content: bytes) -> list[_Sheet]:
    from openpyxl import load_workbook

    def load(data_only: bool) -> Any:
        book = load_workbook(BytesIO(content), read_only=True, data_only=data_only)
        book._date_formats = set()  # or openpyxl would round every time to a millisecond
        return book

    def rows(name: str) -> list[list[Cell]]:
        cells = _values(formulas[name])
        if any(_is_formula(value) for row in cells for value in row):
            saved = _values(load(data_only=True)[name], keep_empty_text=True)
            pairs = (zip(*row, strict=True) for row in zip(cells, saved, strict=True))
            cells = [[_NO_VALUE if got is None and _is_formula(typed) else got for typed, got in row] for row in pairs]
        _spell_times(cells, formulas.epoch)
        return [list(map(_cell, row)) for row in cells]

    formulas = load(data_only=False)
    return [_Sheet(s.title, s.sheet_state == "visible", partial(rows, s.title)) for s in formulas.worksheets]


def _values(sheet: Any, keep_empty_text: bool = False) -> list[list[Any]]:
    from openpyxl.styles.numbers import is_date_format

    def value(cell: Any) -> Any:
        if cell.value is None:
            return "" if keep_empty_text and cell.data_type in ("s", "str") else None
        is_time = cell.has_style and cell.data_type == "n" and shows_time(cell.number_format)
        return _Days(cell.value) if is_time else cell.value

    shows_time = cache(is_date_format)
    sheet.reset_dimensions()  # some writers state a wrong extent
    return [list(map(value, row)) for row in sheet.rows]


def _spell_times(rows: list[list[Any]], epoch: datetime) -> None:
    """Turn days into dates, or into durations if they are too few to be dates, as in a clock that passed midnight."""
    places = defaultdict(list)
    for row in rows:
        for index, value in enumerate(row):
            if isinstance(value, _Days) and abs(value) < _LAST_DAY:
                places[index].append(row)
    for index, holders in places.items():
        days = np.array([row[index] for row in holders])
        for row, seconds in zip(holders, without_rounding(days * DAY, 3).tolist(), strict=True):
            elapsed = timedelta(seconds=seconds)
            row[index] = elapsed if row[index] < _FEWEST_DAYS_OF_A_DATE else epoch + elapsed


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _other_sheets(content: bytes) -> list[_Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def rows(name: str) -> list[list[Cell]]:
        return [list(map(_cell, row)) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]

    book = CalamineWorkbook.from_filelike(BytesIO(content))
    return [_Sheet(s.name, s.visible == SheetVisibleEnum.Visible, partial(rows, s.name)) for s in book.sheets_metadata]


def _cell(value: Any) -> Cell:
    """A number stays one. A date or a duration becomes the text that a CSV file would hold."""
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, date) and value.year <= 1900:  # a clock that passed midnight
        value = datetime.fromisoformat(str(value)) - datetime(1899, 12, 31)
    return "" if value is None else str(value)
