"""The arrays in HDF5 files, and in version 7.3 MAT-files, which are HDF5 with MATLAB's own conventions."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

import h5py
import numpy as np

from .expansion import require_room
from .matlab import CELL_ARRAY, cell_variables, dense, matlab_object
from .unread import Unreadable


class Hdf5Reader:
    """Counts the bytes that it reads, since compressed and shared arrays can be far larger than the file."""

    def __init__(self, content: bytes) -> None:
        self.content, self.expanded = content, 0
        self.from_matlab = not content.startswith(b"\x89HDF")
        self.references = 0

    def variables(self) -> Iterator[tuple[str, Any]]:
        with h5py.File(BytesIO(self.content)) as root:
            yield from self._members("", root)

    def _members(self, stem: str, group: Any) -> Iterator[tuple[str, Any]]:
        paths: list[str] = []
        group.visit(paths.append)  # follows no link to another file
        for path in paths:
            if not path.startswith("#") and "MATLAB_sparse" not in (item := group[path]).parent.attrs:
                yield from self._item(stem + path.replace("/", "."), item)

    def _item(self, name: str, item: Any) -> Iterator[tuple[str, Any]]:
        if not isinstance(item, h5py.Dataset):
            if "MATLAB_sparse" in item.attrs:
                yield name, self._sparse(item)
        elif item.external or item.is_virtual:
            yield name, Unreadable("is stored in another file. Save it in this one.")
        elif not self.from_matlab:
            yield name, self._array(item)
        elif "MATLAB_object_decode" in item.attrs or (item.dtype.kind == "O" and not h5py.check_ref_dtype(item.dtype)):
            yield name, matlab_object(_matlab_class(item))
        elif item.dtype.kind != "O":
            yield name, self._matrix(item)
        elif _matlab_class(item) == "cell":
            cells = [dict(self._item("", target)).get("", CELL_ARRAY) for target in self._targets(item)]
            yield from cell_variables(name, cells)
        else:  # a field of a struct array refers to its value in each struct
            struct, _, field = name.rpartition(".")
            for index, target in enumerate(self._targets(item), 1):
                member = name if item.size == 1 else f"{struct}({index}).{field}"
                yield from self._item(member, target)
                if isinstance(target, h5py.Group):
                    yield from self._members(f"{member}.", target)

    def _targets(self, dataset: Any) -> Iterator[Any]:
        """In MATLAB's order."""
        self.references += dataset.size
        if self.references > len(self.content):
            raise ValueError("its references run in a circle")
        return (dataset.file[reference] for reference in self._array(dataset).ravel())

    def _array(self, dataset: Any) -> Any:
        self._reserve((dataset.size or 0) * dataset.dtype.itemsize)
        return np.asarray(dataset[()])

    def _reserve(self, count: int) -> None:
        self.expanded += count
        require_room(self.expanded, len(self.content))

    def _matrix(self, dataset: Any) -> Any:
        if dataset.attrs.get("MATLAB_empty"):
            return np.array([""]) if _matlab_class(dataset) == "char" else np.empty((0, 0))
        array = self._array(dataset).T  # MATLAB stores columns first
        if _matlab_class(dataset) == "char":
            return np.array(["".join(map(chr, row)) for row in array])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _sparse(self, group: Any) -> Any:
        """Compressed columns. A matrix of zeros has neither `data` nor `ir`."""
        from scipy.sparse import csc_array

        parts = {key: dict(self._item(key, group[key]))[key] for key in ("data", "ir", "jc") if _is_own(group, key)}
        data, rows, starts = (np.ravel(parts.get(key, [])) for key in ("data", "ir", "jc"))
        shape = int(np.ravel(group.attrs["MATLAB_sparse"])[0]), len(starts) - 1
        return dense(csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape))


def _is_own(group: Any, key: str) -> bool:
    return isinstance(group.get(key, getlink=True), h5py.HardLink)


def _matlab_class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
