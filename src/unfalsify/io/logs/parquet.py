"""Logs in Parquet files."""

from typing import Any

from ...errors import InputError
from ..files import parsing
from .request import Column, Key, Log, ReadOptions, position


def read_parquet(content: bytes, options: ReadOptions) -> Log:
    import pyarrow
    from pyarrow.parquet import ParquetFile

    def column(key: Key) -> Column:
        index = position(key, names)
        stored = file.read(columns=[names[index]], use_threads=False)
        cells = _cells(stored.column(names[:index].count(names[index])), names[index])
        return Column(cells, range(1, len(cells) + 1), index + 1, names[index])

    with parsing("a Parquet file"):
        file = ParquetFile(pyarrow.BufferReader(content))
        names = file.schema_arrow.names
        inputs, outputs, time = (list(map(column, keys)) for keys in options.roles)
    return Log(inputs, outputs, time)


def _cells(values: Any, name: str) -> Any:
    from pyarrow import types

    kind = values.type
    if types.is_nested(kind):
        raise InputError(f"The column {name!r} holds {kind}. Save one number a cell.")
    if types.is_integer(kind) or types.is_floating(kind) or types.is_timestamp(kind) or types.is_duration(kind):
        return values.to_numpy()
    return ["" if value is None else str(value) for value in values.to_pylist()]
