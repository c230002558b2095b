"""The variables of an HDF5 file. Only their names and shapes are read until one is asked for."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import h5py
import numpy as np

from ..alignment.names import folded
from .deferred import Variable, attempt
from .expansion import Room
from .hdf5_items import array_of, follow
from .netcdf import is_bare_dimension, unpacked, unwritten_end
from .pandas_frames import STORAGE, frame_columns
from .text import as_text, stated_unit
from .unread import Unreadable

Named: TypeAlias = Iterator[tuple[str, Variable]]
_DEEPEST = 64  # groups within groups


class Hdf5Walk:
    """Lists each group once, so that links in a circle or links to links cannot multiply the names.

    A further name of a group is entered only if one of the `asked` names leads through it.
    """

    def __init__(self, room: Room, asked: Sequence[str]) -> None:
        self.room = room
        self.asked = [folded(name.strip("/").replace("/", ".")) for name in asked]
        self.groups: dict[Any, str] = {}
        self.datasets: dict[Any, list[tuple[str, Variable]]] = {}
        self.soft_links: list[tuple[str, Any, Any]] = []

    def variables(self, root: Any) -> Named:
        yield from self.group("", root, 0)
        for name, group, key in self.soft_links:  # last, so that a group is listed under its own name
            yield from self._member(name, group, key, name.count("."))

    def item(self, name: str, item: Any, depth: int) -> Named:
        """An item that cannot be listed is one variable, which says why."""
        listed = attempt(
            lambda: list((self.dataset if isinstance(item, h5py.Dataset) else self.group)(name, item, depth))
        )
        yield from [(name, Variable.of(listed))] if isinstance(listed, Unreadable) else listed

    def group(self, name: str, group: Any, depth: int) -> Named:
        if refusal := self.reason_to_stop(name, group, depth):
            yield name, Variable(lambda: refusal, 0)
            return
        stem = f"{name}." if name else ""
        if "pandas_type" in group.attrs:
            yield from ((stem + column.label, column) for column in frame_columns(group, self.room))
            if not any(STORAGE.search(asked) for asked in self.asked):
                return
        for key in group:
            if isinstance(group.get(key, getlink=True), h5py.SoftLink):
                self.soft_links.append((stem + as_text(key), group, key))
            elif name or not as_text(key).startswith("#"):  # where MATLAB keeps the contents of cells and objects
                yield from self._member(stem + as_text(key), group, key, depth + 1)

    def reason_to_stop(self, name: str, holder: Any, depth: int) -> Unreadable | None:
        if depth > _DEEPEST:
            return Unreadable(f"is nested more than {_DEEPEST} deep. Save it nearer the top of the file.")
        first = self.groups.setdefault(holder.id, name)
        if first != name and not any(re.match(rf"{re.escape(folded(name))}[.({{]", asked) for asked in self.asked):
            return Unreadable(f"is a link to {repr(first) if first else 'the whole file'}. Name a variable in it.")
        return None

    def dataset(self, name: str, dataset: Any, depth: int) -> Named:
        if dataset.id not in self.datasets:
            self.datasets[dataset.id] = (
                [] if is_bare_dimension(dataset) else list(self._fields(dataset, dataset.dtype, ()))
            )
        return ((name + ending, variable) for ending, variable in self.datasets[dataset.id])

    def _member(self, name: str, group: Any, key: Any, depth: int) -> Named:
        item = attempt(partial(follow, group, key))
        if isinstance(item, Unreadable):
            yield name, Variable(lambda: item, 0, refusal=True)
        elif not isinstance(item, h5py.Datatype):
            yield from self.item(name, item, depth)

    def _fields(self, dataset: Any, dtype: Any, path: tuple[str, ...]) -> Named:
        """Each field of a table is a variable."""
        for field in dtype.base.names or ():
            yield from self._fields(dataset, dtype.base[field], (*path, field))
        if not dtype.base.names:
            size, unit = (dataset.size or 0) * int(np.prod(dtype.shape)), "" if path else stated_unit(dataset.attrs)
            yield "".join(f".{field}" for field in path), Variable(partial(self._values, dataset, path), size, unit)

    def _values(self, dataset: Any, path: tuple[str, ...]) -> Any:
        array = array_of(dataset, self.room, path)
        if path or array.dtype.kind not in "iuf" or not array.size:
            return array
        array, lacking = unpacked(array, dataset), unwritten_end(dataset)
        self.room.take(8 * lacking * (array.size // len(np.atleast_1d(array))))
        return np.concatenate([array, np.full((lacking, *array.shape[1:]), np.nan)]) if lacking else array
