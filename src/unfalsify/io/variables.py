"""The named arrays in MATLAB, HDF5 and NumPy files. Nothing is unpickled."""

import warnings
from collections.abc import Iterator
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

from .files import Source, parsing
from .mat_check import require_sound


class Unreadable(NamedTuple):
    """A variable that is no array. It is refused only if it is asked for."""

    reason: str


_MATLAB_OBJECT = Unreadable("is a MATLAB object, which only MATLAB can read. Save its parts as plain arrays.")
_PICKLED = Unreadable("holds pickled objects, which could run code when read. Save it as an array of floats.")


def read_variables(source: Source) -> dict[str, Any]:
    """Each array by name. The fields of a struct are named as in `log.y`."""
    what, reader = {
        "mat": ("a MAT-file", _mat),
        "hdf5": ("an HDF5 or version 7.3 MAT-file", _hdf5),
        "npy": ("an .npy file", _npy),
        "npz": ("an .npz file", _npz),
    }[source.format]
    with parsing(what), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict(reader(BytesIO(source.content)))


def _npy(file: BytesIO) -> Iterator[tuple[str, Any]]:
    yield from _numpy_fields("", lambda: np.load(file, allow_pickle=False))


def _npz(file: BytesIO) -> Iterator[tuple[str, Any]]:
    with np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            yield from _numpy_fields(name, lambda name=name: np.asarray(archive[name]))


def _numpy_fields(name: str, load: Any) -> Iterator[tuple[str, Any]]:
    try:
        array = load()
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        yield name, _PICKLED
        return
    if array.dtype.names:
        yield from ((f"{name}.{field}".lstrip("."), array[field]) for field in array.dtype.names)
    else:
        yield name, array


def _mat(file: BytesIO) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    require_sound(file.getvalue())
    for name, value in loadmat(file).items():
        if not name.startswith("__"):
            yield from _mat_fields(name, value)


def _mat_fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if hasattr(value, "toarray"):
        if hasattr(value, "check_format"):  # compiled code would follow a damaged index
            value.check_format()
        yield name, value.toarray()
    elif isinstance(value, MatlabOpaque) and name == "None" and "s0" in (value.dtype.names or ()):
        yield value["s0"][0].decode("latin-1"), _MATLAB_OBJECT  # SciPy leaves the name inside
    elif isinstance(value, MatlabOpaque | MatlabFunction) or not isinstance(value, np.ndarray):
        yield name, _MATLAB_OBJECT
    elif value.dtype.names:
        for index, struct in enumerate(value.ravel(), 1):
            stem = name if value.size == 1 else f"{name}({index})"
            for field in value.dtype.names:
                yield from _mat_fields(f"{stem}.{field}", struct[field])
    elif value.dtype.kind == "O":
        texts = [np.asarray(cell) for cell in value.ravel()]
        if all(text.dtype.kind == "U" for text in texts):
            yield name, np.array(["".join(text.ravel()) for text in texts])
        else:
            yield name, Unreadable("is a cell array. Save its cells as plain arrays.")
    else:
        yield name, value


def _hdf5(file: BytesIO) -> Iterator[tuple[str, Any]]:
    import h5py

    from_matlab = not file.getvalue().startswith(b"\x89HDF")
    with h5py.File(file) as root:
        paths: list[str] = []
        root.visit(paths.append)  # follows no link to another file
        for path in paths:
            item, name = root[path], path.replace("/", ".")
            if path.startswith("#") or not isinstance(item, h5py.Dataset):
                continue
            if item.external or item.is_virtual:
                yield name, Unreadable("is stored in another file. Save it in this one.")
            elif from_matlab:
                yield name, _matlab_dataset(item)
            else:
                yield from _numpy_fields(name, lambda item=item: np.asarray(item[()]))


def _matlab_dataset(dataset: Any) -> Any:
    if "MATLAB_object_decode" in dataset.attrs or dataset.dtype.kind == "O":
        return _MATLAB_OBJECT
    if dataset.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    array = np.asarray(dataset[()]).T  # MATLAB stores columns first
    if dataset.attrs.get("MATLAB_class") == b"char":
        return np.array(["".join(map(chr, row)) for row in array])
    return array["real"] + 1j * array["imag"] if array.dtype.names else array
