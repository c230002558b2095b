"""Read a log of inputs and outputs from a file."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, whole_number
from ...data import Data
from ...errors import InputError
from ..files import Source, reading
from ..text import quoted
from ..variables import read_variables
from .cells import numbers
from .delimited import read_text
from .named_arrays import read_signals
from .parquet import read_parquet
from .request import Column, Log, ReadOptions, as_keys
from .timestamps import sample_time_of
from .workbooks import read_workbook

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_data(
    path: str | os.PathLike[str],
    *,
    inputs: str | int | Sequence[str | int] | None = None,
    outputs: str | int | Sequence[str | int],
    time: str | int | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read a log: delimited text, a spreadsheet, Parquet, or a MATLAB, HDF5 or NumPy file.

    Parameters
    ----------
    path : str or path
        The content decides the format, not the suffix.
    inputs, outputs : str, int or a sequence of them
        Columns by name or by number from 1, as a list or one comma-separated string. A name may have any letter
        case and may leave out a unit in brackets. In a file of arrays it is a variable, and ``y(2)`` is one column.
    time : str or int, optional
        A column of numbers, dates or clock times. It must rise in even steps, up to jitter, and gives `dt`.
    sheet : str or int, optional
        Needed only if several sheets of a workbook have the columns.
    header : int, optional
        The row that names the columns, from 1, or 0 for none.
    delimiter, decimal, encoding : str, optional
        The delimiter, the decimal mark and the encoding. Like `header`, they are found from the file, and a refusal
        says when one is needed.

    Returns
    -------
    Data
        With the columns' names, if the file has any. An empty output cell is NaN.

    Raises
    ------
    InputError
        With the file, row and column of whatever is ambiguous, missing or not a number.

    Examples
    --------
    >>> np.savetxt("log.csv", [[1, 20.5], [0, 21.0]], delimiter=",", header="heater,level (cm)")
    >>> uf.read_data("log.csv", inputs="heater", outputs="level").output_names
    ('level (cm)',)
    """
    options = ReadOptions(
        inputs=as_keys(inputs, "inputs"),
        outputs=as_keys(outputs, "outputs"),
        time=as_keys([time] if isinstance(time, str) else time, "time"),
        sheet=None if sheet is None else next(iter(as_keys([sheet], "sheet")), None),
        header=None if header is None else whole_number(header, "header"),
        delimiter=_DELIMITER_NAMES.get(delimiter, delimiter) if isinstance(delimiter, str) else delimiter,
        decimal=decimal,
        encoding=encoding,
    )
    _check_options(options)
    with reading(path) as source:
        log = _log(source, options)
        _check_log(log)
        return Data(
            u=np.column_stack([_input(c, decimal) for c in log.inputs]) if log.inputs else None,
            y=np.column_stack([_output(c, decimal) for c in log.outputs]),
            dt=sample_time_of(log.time[0], decimal) if log.time else log.dt,
            input_names=_names(log.inputs),
            output_names=_names(log.outputs),
        )


def _check_options(options: ReadOptions) -> None:
    if not options.outputs:
        raise InputError("outputs must give at least one column, by name or by number from 1.")
    if options.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', but it is {options.decimal!r}.")
    delimiter = options.delimiter
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'):
        raise InputError(f"delimiter must be one character, 'tab' or 'space', but it is {delimiter!r}.")
    if not isinstance(options.encoding, str | None):
        raise InputError(f"encoding must be a name such as 'cp1252', but it is {options.encoding!r}.")


def _log(source: Source, options: ReadOptions) -> Log:
    if source.format in ("xlsx", "workbook"):
        return read_workbook(source, options)
    if source.format == "text":
        return read_text(source.content, options)
    if source.format == "parquet":
        return read_parquet(source.content, options)
    return read_signals(read_variables(source), options, is_ordered=source.format == "npy")


def _check_log(log: Log) -> None:
    if len(log.time) > 1:
        raise InputError(f"time must be one column, but it gives {len(log.time)}.")
    labels = [column.label for column in (*log.inputs, *log.outputs, *log.time)]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"The inputs, outputs and time take {label} twice. Give each column once.")
    if (count := len(log.outputs[0].cells)) < 2:
        raise InputError(f"A log needs at least 2 samples, but {log.outputs[0].label} holds {count}.")


def _values(column: Column, decimal: str | None) -> Array:
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "Mm":
        raise column.refusal(0, "holds a date or a duration, not a signal. Give it as the time column.")
    values = numbers(column, decimal)
    if np.isinf(values).any():
        index = int(np.isinf(values).argmax())
        raise column.refusal(index, f"holds {quoted(column.cells[index])}, which is not finite. Correct it.")
    return values


def _input(column: Column, decimal: str | None) -> Array:
    values = _values(column, decimal)
    if np.isnan(values).any():
        index = int(np.isnan(values).argmax())
        raise column.refusal(index, "has no value, and an input cannot be missing. Fill it in, or split the log there.")
    return values


def _output(column: Column, decimal: str | None) -> Array:
    values = _values(column, decimal)
    if np.isnan(values).all():
        raise InputError(f"The output in {column.label} has no values. Choose another column.")
    return values


def _names(columns: list[Column]) -> list[str] | None:
    if not any(column.name for column in columns):
        return None
    return [column.name or column.label for column in columns]
