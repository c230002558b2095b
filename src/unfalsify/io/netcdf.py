"""netCDF's conventions for missing and packed values, which other HDF5 files follow too."""

from typing import Any

import numpy as np

from ..errors import InputError
from .text import as_text

_MARKS = ("_Netcdf4Dimid", "_Netcdf4Coordinates")
_DEFAULT_FILLS = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806,
    "u8": 18446744073709551614, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip


def is_bare_dimension(dataset: Any) -> bool:
    """A dimension that has a length and no values."""
    return as_text(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension but not")


def unpacked(stored: Any, dataset: Any) -> Any:
    """stored * scale_factor + add_offset, with NaN for a fill value and for one outside the valid range."""
    given = {name: _numbers(dataset, name) for name in ("_FillValue", "missing_value", "scale_factor", "add_offset")}
    fills = [*given["_FillValue"], *given["missing_value"]]
    if not given["_FillValue"].size and _is_netcdf(dataset) and (default := _DEFAULT_FILLS.get(stored.dtype.str[1:])):
        fills.append(default)  # where nothing was written
    missing = np.zeros(stored.shape, bool)
    for fill in fills:
        missing |= stored == (stored.dtype.type(fill) if stored.dtype.kind == "f" else fill)
    valid = _numbers(dataset, "valid_range")
    lows, highs = (
        (valid[:1], valid[1:2]) if valid.size else (_numbers(dataset, f"valid_{end}") for end in ("min", "max"))
    )
    if stored.dtype.kind == "i" and as_text(dataset.attrs.get("_Unsigned")).lower() == "true":
        stored, lows, highs = (_unsigned(part, stored.dtype) for part in (stored, lows, highs))
    values = stored
    if given["scale_factor"].size or given["add_offset"].size:
        values = stored.astype(float) * _one(given, "scale_factor", 1) + _one(given, "add_offset", 0)
    for limits, lies_beyond in ((lows, np.less), (highs, np.greater)):
        for limit in limits:  # limits with decimals on whole numbers are meant for the unpacked values
            is_packed = stored.dtype.kind == "f" or limits.dtype.kind != "f"
            missing |= lies_beyond(stored if is_packed else values, limit)
    return np.where(missing, np.nan, values.astype(float)) if missing.any() else np.asarray(values)


def unwritten_end(dataset: Any) -> int:
    """The count of samples by which a variable falls short of the unlimited dimension that it runs along."""
    if dataset.maxshape[:1] != (None,) or not _is_netcdf(dataset) or not len(dataset.dims[0]):
        return 0
    return max(len(dataset.dims[0][0]) - len(dataset), 0)


def _is_netcdf(dataset: Any) -> bool:
    return "_NCProperties" in dataset.file.attrs or any(mark in dataset.attrs for mark in _MARKS)


def _numbers(dataset: Any, name: str) -> Any:
    stated = dataset.attrs.get(name)
    numbers = np.ravel([] if stated is None else stated)
    try:
        return numbers if numbers.dtype.kind in "iuf" else numbers.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"It has the attribute {name} = {stated!r}, which is no number. Correct it.") from None


def _one(given: dict[str, Any], name: str, default: float) -> float:
    if given[name].size > 1 or not np.isfinite(given[name]).all():
        raise InputError(f"It has the attribute {name} = {given[name]}, which must be one finite number. Correct it.")
    return float(str(given[name][0])) if given[name].size else default  # a float32 0.01 means 0.01


def _unsigned(numbers: Any, signed: Any) -> Any:
    return numbers.astype(signed.str.replace("i", "u")) if numbers.dtype.kind == "i" else numbers
