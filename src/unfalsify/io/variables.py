"""The named arrays in MATLAB, HDF5, NumPy, TDMS and MDF files. Nothing is unpickled."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from .deferred import Variable
from .expansion import Room
from .files import Source, matlab_version, parsing
from .matlab import mat_variables
from .mdf import mdf_variables
from .tdms import tdms_variables
from .unread import Unreadable

_PICKLED = Unreadable("holds pickled objects, which could run code when read. Save it as an array of floats.")


def open_variables(source: Source, asked: Sequence[str] = ()) -> AbstractContextManager[dict[str, Variable]]:
    """Each variable by name. The fields of a struct are named as in `log.y`.

    Very many cells or structs, and further names of a group, are listed only if an `asked` name leads into them.
    """
    if source.format == "hdf5":
        return _hdf5(source, asked)
    if source.format in ("tdms", "mdf"):
        return tdms_variables(source) if source.format == "tdms" else mdf_variables(source)
    what, reader = {
        "mat": ("a MAT-file", mat_variables),
        "npy": ("an .npy file", _npy),
        "npz": ("an .npz file", _npz),
    }[source.format]
    with parsing(what), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return nullcontext({name: Variable.of(value) for name, value in reader(source.content)})


def read_variables(source: Source) -> dict[str, Any]:
    """The value of each. The small ones are read first, so that a large one cannot use up the limit for them."""
    with open_variables(source) as variables:
        values = {variable: variable.value for variable in sorted(variables.values(), key=lambda one: one.size)}
        return {name: values[variable] for name, variable in variables.items()}


@contextmanager
def _hdf5(source: Source, asked: Sequence[str]) -> Iterator[dict[str, Variable]]:
    import h5py

    from .hdf5 import Hdf5Walk
    from .mat73 import Mat73Walk

    what = "an HDF5 or version 7.3 MAT-file"
    walk = (Mat73Walk if matlab_version(source.content) else Hdf5Walk)(Room(source.size), asked)
    with parsing(what):
        file = h5py.File(source.stream)
    with file:
        variables: dict[str, Variable] = {}
        with parsing(what):
            for name, variable in walk.variables(file):
                variables.setdefault(name, variable)
        yield variables


def _npy(content: bytes) -> Iterator[tuple[str, Any]]:
    yield from _fields("", _unless_pickled(lambda: np.load(BytesIO(content), allow_pickle=False)))


def _npz(content: bytes) -> Iterator[tuple[str, Any]]:
    with np.load(BytesIO(content), allow_pickle=False) as archive:
        for name in archive.files:
            yield from _fields(name, _unless_pickled(partial(archive.get, name)))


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
