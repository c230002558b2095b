"""One item of an HDF5 file: the link that leads to it, and its array. Neither may leave the file."""

import os
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from .expansion import Room
from .text import as_text

_MOST_LINKS = 16  # that lead to one item, as in the HDF5 library


def follow(group: Any, key: str | bytes) -> Any:
    """A soft link is followed one step at a time, since the library would follow a step into another file."""
    item, steps, links = group, [key], 0
    while steps:
        step = steps.pop()
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"It is a link to another file, {os.fsdecode(link.filename)!r}. Read that one, or copy its data here."
            )
        if link is None or links > _MOST_LINKS:
            raise InputError("It is a link that leads to nothing in this file.")
        if isinstance(link, h5py.SoftLink):
            item, links = item.file if link.path.startswith("/") else item, links + 1
            steps += [part for part in reversed(link.path.split("/")) if part not in ("", ".")]
        else:
            item = item[step]
    return item


def array_of(dataset: Any, room: Room, fields: tuple[str, ...] = ()) -> Any:
    """All of it, or one field of a table. Strings come as text."""
    if dataset.external or dataset.is_virtual:
        place = "a view of other datasets, which may lie" if dataset.is_virtual else "stored"
        raise InputError(f"It is {place} in another file. Save its values in this one.")
    if dataset.size is None:
        return np.empty(0)
    room.take(dataset.size * (dataset.dtype[fields[0]] if fields else dataset.dtype).itemsize)
    try:
        array = np.asarray((dataset.fields(fields[0]) if fields else dataset)[()])
    except OSError:
        _require_filters(dataset)
        raise
    for field in fields[1:]:
        array = array[field]
    if array.dtype == "S1" and array.ndim > 1:  # netCDF keeps a string as a row of characters
        array = np.ascontiguousarray(array).view(f"S{array.shape[-1]}")[..., 0]
    if array.dtype.kind == "S" or (array.dtype.kind == "O" and all(isinstance(cell, bytes) for cell in array.flat)):
        room.take(4 * array.size * max(map(len, array.flat), default=0))
        return np.array([as_text(cell) for cell in array.flat], str).reshape(array.shape)
    return array


def _require_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"It is compressed with {as_text(name) or f'filter {code}'}, which h5py lacks. Import hdf5plugin "
                "first, or save it with zlib or gzip."
            )
