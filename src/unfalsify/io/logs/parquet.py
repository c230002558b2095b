"""Logs in Parquet files."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from ...errors import InputError
from ..expansion import require_room
from ..files import parsing
from ..text import stated_unit
from .request import Cells, Column
from .tables import Table

_WHAT = "a Parquet file"
_TOP_ROWS = 500


def read_parquet(content: bytes) -> Table:
    import pyarrow
    from pyarrow.parquet import ParquetFile

    @cache
    def top(index: int) -> Cells:
        with suppress(InputError), parsing(_WHAT):  # such a column is refused only if it is chosen
            first = next(file.iter_batches(_TOP_ROWS, columns=[names[index]], use_threads=False))
            return _cells(pyarrow.chunked_array([first.column(names[:index].count(names[index]))]), names[index])
        return []

    def column(index: int) -> Column:
        stored = file.read(columns=[names[index]], use_threads=False)
        cells = _cells(stored.column(names[:index].count(names[index])), names[index])
        return Column(cells, range(1, len(cells) + 1), index + 1, names[index])

    def take(chosen: Sequence[int], outputs: Sequence[int], beside: Sequence[int]) -> dict[int, Column]:
        require_room(8 * file.metadata.num_rows * len(chosen), 8 * len(content))
        with parsing(_WHAT):
            return {index: column(index) for index in dict.fromkeys([*chosen, *beside])}

    with parsing(_WHAT):
        file = ParquetFile(pyarrow.BufferReader(content))
        names = file.schema_arrow.names
        units = [stated_unit(field.metadata or {}) for field in file.schema_arrow]
    return Table(names, top, take, units)


def _cells(values: Any, name: str) -> Any:
    from pyarrow import types

    kind = values.type
    if types.is_nested(kind):
        raise InputError(f"The column {name!r} holds {kind}. Save one number a cell.")
    if types.is_integer(kind) or types.is_floating(kind) or types.is_timestamp(kind) or types.is_duration(kind):
        return values.to_numpy()
    return ["" if value is None else str(value) for value in values.to_pylist()]
