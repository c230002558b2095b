"""A table as a pandas frame."""

from __future__ import annotations

from typing import Any

from .._util.optional import installed
from . import Table


def as_frame(table: Table) -> Any:
    pandas = installed("pandas", "to_frame()")
    headings, values = zip(*table.columns, strict=True)
    frame = pandas.DataFrame(dict(enumerate(values)), copy=True).set_index(list(range(table.keys)))
    frame.index.names, frame.columns = headings[: table.keys], list(headings[table.keys :])
    return frame
