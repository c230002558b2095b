"""The named arrays in MATLAB, HDF5 and NumPy files. Nothing is unpickled."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from .files import Source, parsing
from .matlab import mat_variables
from .unread import Unreadable

_PICKLED = Unreadable("holds pickled objects, which could run code when read. Save it as an array of floats.")


def read_variables(source: Source) -> dict[str, Any]:
    """Each array by name. The fields of a struct are named as in `log.y`."""
    what, reader = {
        "mat": ("a MAT-file", mat_variables),
        "hdf5": ("an HDF5 or version 7.3 MAT-file", _hdf5),
        "npy": ("an .npy file", _npy),
        "npz": ("an .npz file", _npz),
    }[source.format]
    with parsing(what), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict(reader(source.content))


def _npy(content: bytes) -> Iterator[tuple[str, Any]]:
    yield from _fields("", _unless_pickled(lambda: np.load(BytesIO(content), allow_pickle=False)))


def _npz(content: bytes) -> Iterator[tuple[str, Any]]:
    with np.load(BytesIO(content), allow_pickle=False) as archive:
        for name in archive.files:
            yield from _fields(name, _unless_pickled(partial(archive.get, name)))


def _hdf5(content: bytes) -> Iterator[tuple[str, Any]]:
    from .hdf5 import Hdf5Reader

    for name, value in Hdf5Reader(content).variables():
        yield from _fields(name, value)


def _unless_pickled(load: Callable[[], Any]) -> Any:
    try:
        return np.asarray(load())
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return _PICKLED


def _fields(name: str, array: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(array, np.ndarray) and array.dtype.names:
        yield from ((f"{name}.{field}".lstrip("."), array[field]) for field in array.dtype.names)
    else:
        yield name, array
