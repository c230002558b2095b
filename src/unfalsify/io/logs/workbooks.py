"""Logs in spreadsheets."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple

from ...errors import InputError
from ..files import Source, parsing
from ..text import listed
from .cells import Kind, kind
from .grid import read_grid
from .layout import HEAD_ROWS
from .request import AbsentError, Cell, Log, ReadOptions, position

_NOTES = 20  # numbers that a sheet of notes may hold
_NO_VALUE = "#formula with no saved value"


class _Sheet(NamedTuple):
    name: str
    visible: bool
    rows: Callable[[], list[list[Cell]]]


def read_workbook(source: Source, options: ReadOptions) -> Log:
    """The table on the given sheet, or on the only visible one that has the wanted columns."""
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
    outcomes = {name: _attempt(rows, options) for name, rows in grids.items()}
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
    inputs, outputs, time = ([replace(column, sheet=chosen) for column in role] for role in outcome[:3])
    return Log(inputs, outputs, time)


def _attempt(rows: list[list[Cell]], options: ReadOptions) -> Log | InputError:
    try:
        return read_grid(enumerate(rows, 1), options)
    except InputError as error:
        return error


def _xlsx_sheets(content: bytes) -> list[_Sheet]:
    from openpyxl import load_workbook

    def rows(name: str) -> list[list[Cell]]:
        cells = _values(formulas[name])
        if any(_is_formula(value) for row in cells for value in row):
            saved = _values(load_workbook(BytesIO(content), read_only=True, data_only=True)[name], keep_empty_text=True)
            pairs = (zip(*row, strict=True) for row in zip(cells, saved, strict=True))
            cells = [[_NO_VALUE if got is None and _is_formula(typed) else got for typed, got in row] for row in pairs]
        return [list(map(_cell, row)) for row in cells]

    formulas = load_workbook(BytesIO(content), read_only=True)
    return [_Sheet(s.title, s.sheet_state == "visible", partial(rows, s.title)) for s in formulas.worksheets]


def _values(sheet: Any, keep_empty_text: bool = False) -> list[Any]:
    sheet.reset_dimensions()  # some writers state a wrong extent
    if keep_empty_text:
        return [["" if c.value is None and c.data_type in ("s", "str") else c.value for c in row] for row in sheet.rows]
    return list(sheet.values)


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
    return "" if value is None else str(value)
