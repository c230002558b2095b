"""New inputs, for `predict`."""

from typing import Any

from ._util.arrays import Array
from .alignment.labels import Labels, Side
from .alignment.rows import inputs_for, shaped


def signal_rows(values: Any, name: str, names: tuple[str, ...] | None, width: int) -> Array:
    return shaped(inputs_for(values, [Labels("the problem", Side(names), kind="model")]), name, width)
