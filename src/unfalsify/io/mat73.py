"""Version 7.3 MAT-files, which are HDF5 with MATLAB's own conventions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np

from ..alignment.names import folded
from .deferred import Variable
from .hdf5 import Hdf5Walk, Named
from .hdf5_items import array_of, follow
from .matlab import CELL_ARRAY, dense, matlab_object
from .text import as_text
from .unread import Unreadable

_MOST_LISTED = 1000  # cells or structs of an array that are named though none is asked for


class Mat73Walk(Hdf5Walk):
    references = 0

    def group(self, name: str, group: Any, depth: int) -> Named:
        if "MATLAB_sparse" in group.attrs:
            return iter([(name, Variable(partial(self._sparse, group), 2))])
        return super().group(name, group, depth)

    def dataset(self, name: str, dataset: Any, depth: int) -> Named:
        refers = h5py.check_ref_dtype(dataset.dtype)
        if "MATLAB_object_decode" in dataset.attrs or (dataset.dtype.kind == "O" and not refers):
            yield name, Variable.of(matlab_object(_matlab_class(dataset)))
        elif not refers:
            is_text = _matlab_class(dataset) == "char"
            size = 0 if dataset.attrs.get("MATLAB_empty") else np.prod(dataset.shape[-1:]) if is_text else dataset.size
            yield name, Variable(partial(self._matrix, dataset), size)
        elif refusal := self.reason_to_stop(name, dataset, depth):
            yield name, Variable.of(refusal)
        elif _matlab_class(dataset) == "cell":
            yield from self._cells(name, dataset)
        else:  # a field of a struct array refers to its value in each struct
            struct, _, field = name.rpartition(".")
            if not self._is_listed(struct, dataset):
                reason = f"is a field of {dataset.size:,} structs. Name one of them, as in {struct}(1).{field}."
                yield name, Variable.of(Unreadable(reason))
                return
            for index, target in enumerate(self._targets(dataset), 1):
                yield from self.item(name if dataset.size == 1 else f"{struct}({index}).{field}", target, depth + 1)

    def _is_listed(self, name: str, holder: Any) -> bool:
        return holder.size <= _MOST_LISTED or any(folded(name) in asked for asked in self.asked)

    def _cells(self, name: str, dataset: Any) -> Named:
        """Cells of text are a list of names. Cells of numbers are named as in `c{1}`."""

        def texts() -> Any:
            if not all(_matlab_class(cell) == "char" for cell in self._targets(dataset)):
                return CELL_ARRAY
            return np.array(["".join(self._matrix(cell)) for cell in self._targets(dataset)])

        yield name, Variable(texts, dataset.size)
        for index, cell in enumerate(self._targets(dataset) if self._is_listed(name, dataset) else (), 1):
            is_plain = isinstance(cell, h5py.Dataset) and cell.dtype.kind in "biuf" and _matlab_class(cell) != "char"
            if is_plain or "MATLAB_sparse" in cell.attrs:
                yield from self.item(f"{name}{{{index}}}", cell, 0)

    def _targets(self, dataset: Any) -> Iterator[Any]:
        """In MATLAB's order."""
        self.references += dataset.size
        if self.references > self.room.stored:
            raise ValueError("it has more references than the file has room for")
        return (dataset.file[reference] for reference in array_of(dataset, self.room).ravel())

    def _matrix(self, dataset: Any) -> Any:
        is_text = _matlab_class(dataset) == "char"
        if dataset.attrs.get("MATLAB_empty"):
            return np.array([""]) if is_text else np.empty((0, 0))
        array = array_of(dataset, self.room).T  # MATLAB stores columns first
        if is_text:
            rows = np.moveaxis(np.atleast_2d(array), 1, -1).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows.reshape(-1, rows.shape[-1])])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _sparse(self, group: Any) -> Any:
        """Compressed columns. A matrix of zeros has neither `data` nor `ir`."""
        from scipy.sparse import csc_array

        parts = {key: self._matrix(follow(group, key)) for key in group if key in ("data", "ir", "jc")}
        data, rows, starts = (np.ravel(parts.get(key, [])) for key in ("data", "ir", "jc"))
        shape = int(np.ravel(group.attrs["MATLAB_sparse"])[0]), len(starts) - 1
        return dense(csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape))


def _matlab_class(item: Any) -> str:
    return as_text(item.attrs.get("MATLAB_class"))
