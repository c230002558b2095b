"""The frames and series that pandas saves in HDF5, in its fixed and its table format.

pandas keeps the columns of one type together in a block. Its own reader unpickles what the file holds, so it is not
used. The table format has the names of its columns in pickles, whose text is searched and never run.
"""

import pickletools
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError
from .deferred import Variable
from .expansion import Room
from .hdf5_items import array_of, follow
from .text import as_text

STORAGE = re.compile(r"(?:^|\.)(?:axis\d|block\d|table\.)|\.(?:values|index)(?:\(|$)")  # the datasets themselves
_REMEDY = "Save the frame with to_parquet."
_LIST_OF_NAMES = re.compile(r"PROTO|FRAME|MARK|(EMPTY_)?LIST|APPENDS?|.*PUT|MEMOIZE|STOP")
_NAME = re.compile(r".*(UNICODE|STRING)|(BIN)?(INT\d?|FLOAT)|LONG")


def frame_columns(group: Any, room: Room) -> list[Variable]:
    """The columns in their order, and then the index."""
    kind = as_text(group.attrs["pandas_type"])
    if kind in ("frame_table", "series_table"):
        return _table(group, room)
    if kind == "series":
        values = follow(group, "values")
        name = _name(group) or "values"
        return [Variable(partial(_stored, values, room), values.size, label=name), *_levels(group, "index", room)]
    if kind != "frame":
        raise InputError(f"It is a pandas {kind}, which is not read here. {_REMEDY}")
    columns: dict[str, Variable] = {}
    for block in range(int(group.attrs["nblocks"])):
        values = follow(group, f"block{block}_values")
        names = _labels(group, f"block{block}_items", room)
        is_turned = values.shape[:1] == (len(names),) and not values.attrs.get(
            "transposed", values.shape[-1] == len(names)
        )
        columns |= _block(names, partial(_stored, values, room), values.size, is_turned)
    return [*(columns[name] for name in _labels(group, "axis0", room)), *_levels(group, "axis1", room)]


def _block(names: list[str], load: Callable[[], Any], size: int, is_turned: bool = False) -> dict[str, Variable]:
    def column(index: int) -> Any:
        return whole()[index] if is_turned else whole().reshape(-1, len(names))[:, index]

    whole = cache(load)
    return {name: Variable(partial(column, i), size // len(names), label=name) for i, name in enumerate(names)}


def _stored(dataset: Any, room: Room) -> Any:
    if dataset.dtype.kind == "O":
        raise InputError(f"It holds text or objects, which pandas has pickled, and which could run code. {_REMEDY}")
    if "shape" in dataset.attrs:  # an empty frame has one made-up value
        raise InputError("It is empty.")
    kind = as_text(dataset.attrs.get("value_type", dataset.attrs.get("kind")))
    return _typed(array_of(dataset, room), "period" if as_text(dataset.attrs.get("index_class")) == "period" else kind)


def _typed(array: Any, kind: str) -> Any:
    """Dates and durations are stored as whole numbers, in UTC."""
    if kind.startswith(("category", "period")):
        raise InputError(f"It is a pandas {kind}, of which the file holds only codes. Convert it before you save it.")
    if found := re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", kind):
        return array.astype(f"{found[1]}[{found[2] or 'ns'}]")
    return (array - 1).astype("m8[D]") + np.datetime64("0001-01-01") if kind == "date" else array


def _name(item: Any) -> str:
    """A name that is no string, such as None, is pickled."""
    name = as_text(item.attrs.get("name"))
    return "" if name == "N." or ("\n" in name and name.endswith(".")) else name


def _levels(group: Any, key: str, room: Room) -> Iterator[Variable]:
    """Those of an index, with the label that pandas would give each as a column."""
    if as_text(group.attrs.get(f"{key}_variety")) != "multi":
        index = follow(group, key)
        yield Variable(partial(_stored, index, room), index.size, label=_name(index) or "index")
        return

    def expanded(level: Any, codes: Any) -> Any:
        if ((places := array_of(codes, room)) < 0).any():
            raise InputError("It has missing entries. Fill them in.")
        return _stored(level, room)[places]

    for number in range(int(group.attrs[f"{key}_nlevels"])):
        level, codes = follow(group, f"{key}_level{number}"), follow(group, f"{key}_label{number}")
        yield Variable(partial(expanded, level, codes), codes.size, label=_name(level) or f"level_{number}")


def _labels(group: Any, key: str, room: Room) -> list[str]:
    """The names of columns. Those with several levels are joined by points."""
    levels = (map(str, level.load().tolist()) for level in _levels(group, key, room))
    return [".".join(filter(None, parts)) for parts in zip(*levels, strict=True)]


def _table(group: Any, room: Room) -> list[Variable]:
    table, columns = follow(group, "table"), dict[str, Variable]()

    def load(field: str) -> Any:
        kinds = (as_text(table.attrs.get(f"{field}_{key}")) for key in ("meta", "dtype", "kind"))
        kind = next((kind for kind in kinds if re.match("categ|period|date|timedelta", kind)), "")
        array = array_of(table, room, (field,))
        return _typed(array, kind)

    index, *fields = table.dtype.names
    for field in fields:
        names = _listed_names(table.attrs[f"{field}_kind"])
        columns |= _block(names, partial(load, field), table.size * len(names))
    # The frame's order follows the number of its axis.
    order = [str(value) for code, value in _tokens(group.attrs["non_index_axes"]) if _NAME.fullmatch(code)][1:]
    words = [value for code, value in _tokens(group.attrs.get("info", b"N.")) if _NAME.fullmatch(code) or "GET" in code]
    name = next((later for word, later in pairwise(words) if word == "index_name"), None)
    label = name if isinstance(name, str) and name not in columns else index
    return [*(columns[name] for name in order), Variable(partial(load, index), table.size, label=label)]


def _tokens(pickled: Any) -> Iterator[tuple[str, Any]]:
    return ((code.name, value) for code, value, _ in pickletools.genops(bytes(pickled)))


def _listed_names(pickled: Any) -> list[str]:
    tokens = [(code, value) for code, value in _tokens(pickled) if not _LIST_OF_NAMES.fullmatch(code)]
    if not all(_NAME.fullmatch(code) for code, _ in tokens):
        raise InputError(f"It is a pandas table whose columns are not named by plain strings or numbers. {_REMEDY}")
    return [str(value) for _, value in tokens]
