"""Turn what users pass into checked, read-only float arrays."""

import mmap
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


def real_array(value: Any, name: str, *, allow_nan: bool = False) -> Array:
    """A read-only float64 array that later writes to `value` cannot change. A float64 memory map is not copied."""
    if np.ma.isMaskedArray(value):
        value = np.where(np.ma.getmaskarray(value), np.nan, _as_float(np.ma.getdata(value), name))
    elif hasattr(value, "toarray"):
        value = value.toarray()
    array = np.asarray(_as_float(value, name))
    _require_finite(array, name, allow_nan)
    return frozen(array)


def frozen(array: Array) -> Array:
    """Mark an array that we own as read-only."""
    array.setflags(write=False)
    return array


def real_number(value: Any, name: str, *, minimum: float = -np.inf) -> float:
    """One finite number that is at least `minimum`."""
    if type(value) is float and minimum <= value < np.inf and value > -np.inf:
        return value
    array = real_array(value, name)
    if array.size != 1:
        raise InputError(f"{name} must be one number, but it has shape {array.shape}.")
    if array.item() < minimum:
        raise InputError(f"{name} must be at least {minimum:g}, but it is {array.item():g}.")
    return array.item()


def whole_number(value: Any, name: str, *, minimum: int = 0) -> int:
    """One integer that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, but it is {value!r}.")
    return int(value)


def runs(steps: Indices, gap: int) -> list[tuple[int, int]]:
    """The first and last of each run of sorted steps. A run passes over up to `gap` absent steps."""
    if not len(steps):
        return []
    breaks = np.flatnonzero(np.diff(steps) > 1 + gap)
    return list(zip(steps[np.r_[0, breaks + 1]].tolist(), steps[np.r_[breaks, -1]].tolist(), strict=True))


def mask_of(steps: Indices, count: int) -> Mask:
    """Sorted, distinct steps as one flag for each of `count`."""
    mask = np.zeros(count, dtype=bool)
    mask[slice(steps[0], steps[-1] + 1) if len(steps) and steps[-1] - steps[0] < len(steps) else steps] = True
    return mask


def quotient(total: Array | float, sizes: Array) -> Array:
    """total / sizes, and zero where a size is zero."""
    return np.divide(total, sizes, out=np.zeros(np.broadcast(total, sizes).shape), where=sizes > 0)


def _as_float(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers: give every row the same length.") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, but it holds complex numbers. Pass {name}.real if that is meant.")
    if array.dtype.kind not in "biufO":
        raise InputError(f"{name} must hold numbers, but it holds {array.dtype} values. Convert them to float.")
    if array.dtype.kind == "O" and any(isinstance(entry, complex | np.complexfloating) for entry in array.flat):
        raise InputError(f"{name} must hold real numbers, but one is complex. Take the real parts if that is meant.")
    if array.dtype == np.float64 and array.flags.aligned and _is_mapped(array):
        return array.view()
    try:
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers, but it is a {type(value).__name__}: {error}.") from error


def _is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array.obj if isinstance(array, memoryview) else array, mmap.mmap)


def _require_finite(array: Array, name: str, allow_nan: bool) -> None:
    bad = np.isinf(array) if allow_nan else ~np.isfinite(array)
    if bad.any():
        index = np.unravel_index(int(bad.argmax()), array.shape)
        place = f"{name}[{', '.join(map(str, index))}]" if index else name
        remedy = "Use NaN for a missing value." if allow_nan else "Replace it with a finite number."
        raise InputError(f"{name} must be finite, but {place} is {array[index]}. {remedy}")


# Makes a named tuple from all its fields in their order. Its own constructor is a Python call, and a dozen of those
# would take a tenth of a short solve.
new: Any = tuple.__new__
