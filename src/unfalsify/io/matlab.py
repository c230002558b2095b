"""MATLAB's cells, structs, sparse matrices and objects, as named arrays."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np

from .._util.limits import MAX_DENSE_ENTRIES
from .mat_check import checked_objects
from .unread import Unreadable

_EXPORTS = {
    "table": "Save it with writetable, or its columns as plain arrays.",
    "timetable": "Save it with writetimetable, or its columns as plain arrays.",
    "iddata": "Save its InputData, OutputData and Ts as plain arrays.",
    "timeseries": "Save its Time and Data as plain arrays.",
    "datetime": "Save seconds(t - t(1)) in its place.",
    "duration": "Save seconds(t) in its place.",
    "SimulationOutput": "Save the Time and Data of its signals as plain arrays.",
    "Dataset": "Save the Values.Time and Values.Data of its signals as plain arrays.",
}
CELL_ARRAY = Unreadable("is a cell array. Name one of its cells, as in c{1}, or save them as plain arrays.")


def matlab_object(kind: str = "") -> Unreadable:
    export = _EXPORTS.get(kind.rpartition(".")[2], "Save its parts as plain arrays.")
    of_class = f" of class {kind}" if kind.isprintable() and kind else ""
    return Unreadable(f"is a MATLAB object{of_class}, which only MATLAB can read. {export}")


def mat_variables(content: bytes) -> Iterator[tuple[str, Any]]:
    """Those of a MAT-file up to version 7."""
    from scipy.io import loadmat

    objects = checked_objects(content)
    for name, value in loadmat(BytesIO(content)).items():
        # SciPy files every object under None, each in the place of the one before.
        if not name.startswith("__") and not (objects and name == "None"):
            yield from _fields(name, value)
    yield from ((name, matlab_object(kind)) for name, kind in objects.items())


def cell_variables(name: str, cells: list[Any]) -> Iterator[tuple[str, Any]]:
    """Cells of text are a list of names. Cells of numbers are named as in `c{1}`."""
    kinds = [cell.dtype.kind if isinstance(cell, np.ndarray) else "O" for cell in cells]
    if all(kind == "U" for kind in kinds):
        yield name, np.array(["".join(cell.ravel()) for cell in cells])
        return
    yield name, CELL_ARRAY
    yield from ((f"{name}{{{index + 1}}}", cell) for index, cell in enumerate(cells) if kinds[index] in "biuf")


def dense(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):  # compiled code would follow a damaged index
        matrix.check_format()
    if int(matrix.shape[0]) * int(matrix.shape[1]) > MAX_DENSE_ENTRIES:
        return Unreadable(f"is a sparse matrix of shape {matrix.shape}, too large to fill in. Save the part you need.")
    return matrix.toarray()


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if hasattr(value, "toarray"):
        yield name, dense(value)
    elif isinstance(value, MatlabOpaque | MatlabFunction) or not isinstance(value, np.ndarray):
        yield name, matlab_object()
    elif value.dtype.names:
        for index, struct in enumerate(value.ravel("F"), 1):
            stem = name if value.size == 1 else f"{name}({index})"
            for field in value.dtype.names:
                yield from _fields(f"{stem}.{field}", struct[field])
    elif value.dtype.kind == "O":
        yield from cell_variables(name, list(value.ravel("F")))
    else:
        yield name, value
