"""Checks of what a family is given, and of what a user's own family returns."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from .._util.arrays import Array, frozen, real_array, whole_number
from ..errors import InputError
from ..sets.base import ConvexSet, matrix, scalar_or_vector
from ..sets.conic import Conic

Limits: TypeAlias = tuple[Any, Any]

_ROUNDED = 1e-14  # of the largest entry of a column: a smaller one is a rounded zero
_AGREEMENT = 1e-3  # of a set's extent: a slip in a family's methods shows as far more, and a solver's error as less


def checked_limits(limits: Any, least: float, *, scalar: bool = False) -> Limits | None:
    """Two floats or read-only vectors. A missing end becomes `least` or infinity."""
    if limits is None:
        return None
    if not isinstance(limits, tuple | list | np.ndarray) or getattr(limits, "ndim", 1) == 0 or len(limits) != 2:
        raise InputError(f"limits must be a pair (low, high), but it is {limits!r}. Use None for a missing end.")
    low, high = _end(limits[0], least, scalar), _end(limits[1], np.inf, scalar)
    if np.ndim(low) and np.ndim(high) and len(low) != len(high):
        raise InputError(f"limits must hold vectors of one length, but they have {len(low)} and {len(high)} entries.")
    if np.any(low < least) or np.any(low > high) or np.any(low == np.inf) or np.any(high == -np.inf):
        order = f"{least:g} <= low <= high" if np.isfinite(least) else "low <= high"
        raise InputError(f"limits must be (low, high) with {order}, and leave a finite size, but it is {limits!r}.")
    return low, high


def size_limits(limits: Any, least: float, count: int) -> tuple[Array, Array]:
    """The lower and the upper limit of each of `count` sizes."""
    low, high = checked_limits(limits, least) or (least, np.inf)
    for end in (low, high):
        if np.ndim(end) and np.size(end) != count:
            raise InputError(f"limits must hold numbers or vectors of {count}, but one has {np.size(end)} entries.")
    return frozen(np.full(count, low)), frozen(np.full(count, high))


def _end(value: Any, missing: float, scalar: bool) -> Any:
    try:
        entries = np.array(value, dtype=object)
        entries[np.equal(entries, None)] = missing  # type: ignore[call-overload]
        infinite = np.isin(entries, (np.inf, -np.inf))
    except ValueError as error:
        raise InputError(f"limits must hold numbers or vectors, but one end is {value!r}.") from error
    finite = scalar_or_vector(np.where(infinite, 0.0, entries).tolist(), "limits")
    if scalar and np.size(finite) > 1:
        raise InputError(f"limits must hold two numbers for this family, but one end has {np.size(finite)} entries.")
    end = np.where(infinite, entries, np.reshape(finite, infinite.shape)).astype(float)
    return end.item() if scalar or not end.ndim else frozen(end.ravel())


def checked_weights(weights: Any, count: int | None = None, each: str = "") -> Any:
    """None, a positive float or a vector of them."""
    if weights is None:
        return None
    weights = scalar_or_vector(weights, "weights")
    if np.min(weights) <= 0:
        raise InputError(f"weights must be positive, but one is {np.min(weights):g}. A small one lets its size grow.")
    if count is not None and np.ndim(weights) and len(weights) != count:
        raise InputError(f"weights must have {count} entries, one {each}, but it has {len(weights)}.")
    return weights


def checked_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, but it is {value!r}.")
    return bool(value)


def checked_cost(cost: Any, name: str) -> Array:
    weights = np.atleast_1d(scalar_or_vector(cost, name))
    if weights.min() <= 0:
        raise InputError(f"{name} must return positive weights, but one is {weights.min():g}. Omit free parameters.")
    return frozen(weights)


def checked_rows(rows: Any, dim: int, sizes: int, name: str) -> Conic:
    """Rows whose shapes agree, as float arrays that the kernels can read."""
    if not isinstance(rows, Conic) or rows.shared is None:
        raise InputError(f"{name} must return a Conic with a shared matrix, but it returned {rows!r}.")
    offset = frozen(real_array(rows.offset, f"{name}().offset").flatten())
    parts = {}
    for field in ("point", "lifted", "shared"):
        if getattr(rows, field) is not None or field == "point":
            part = matrix(getattr(rows, field), f"{name}().{field}", "one row for each offset")
            # The kernel would take a variable's unit from an entry such as cos(pi / 2).
            parts[field] = frozen(np.where(np.abs(part) > _ROUNDED * np.abs(part).max(axis=0), part, 0.0))
            if len(part) != len(offset):
                raise InputError(f"{name}().{field} must have {len(offset)} rows, as offset has, not {len(part)}.")
    if parts["point"].shape[1] != dim:
        raise InputError(f"{name}().point must have {dim} columns, one an entry of w, not {parts['point'].shape[1]}.")
    if parts["shared"].shape[1] < sizes:
        raise InputError(f"{name}().shared must have a column for each of the {sizes} sizes, but it has fewer.")
    zero = whole_number(rows.zero, f"{name}().zero")
    cones = tuple(whole_number(size, f"Each of {name}().second_order", minimum=2) for size in rows.second_order)
    orders = tuple(whole_number(order, f"Each of {name}().semidefinite", minimum=1) for order in rows.semidefinite)
    taken = zero + sum(cones) + sum(order * (order + 1) // 2 for order in orders)
    if taken > len(offset):
        raise InputError(f"{name} must have a row for each of the {taken} that its cones take, not {len(offset)}.")
    return Conic(offset, parts["point"], parts.get("lifted"), parts["shared"], zero, cones, orders)


def require_agreement(member: ConvexSet, points: Array, must_touch: bool, name: str) -> None:
    too_small = not member.contains(points, _AGREEMENT).all()
    if too_small or (must_touch and member._dilated(1 - _AGREEMENT).contains(points).all()):
        raise InputError(
            f"{name}.constraints and {name}.member describe different sets: for the same g, member returns a "
            f"{'smaller' if too_small else 'larger'} one, {member!r}. Check the order and the signs of g in both."
        )
