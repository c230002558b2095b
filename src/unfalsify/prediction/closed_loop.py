"""The gains of a loop, checked, and the dynamics of its errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Array, real_array
from ..errors import InputError
from ..models.linear import LinearModel, joined

SLOWEST = 1 - 1e-7  # a pole nearer to the unit circle would need over a hundred million terms
_SIGNS = {
    "A": "",
    "A + B K": " The feedback is u = K e, so a gain for u = -K x goes in as -K.",
    "A - L C": " The observer adds L times the measured less the expected y to its next estimate.",
}


class Errors(NamedTuple):
    """z[k+1] = A z + E w + F v, and the inputs leave their plan by K z.

    z is the state's error from the plan. With an observer, the state's error from its estimate follows.
    """

    A: Array
    E: Array
    F: Array
    K: Array


def loop_errors(model: LinearModel, K: Array | None, L: Array | None) -> Errors:
    gain = np.zeros((model.nu, model.nx)) if K is None else K
    closed, unmoved = model.A if K is None else model.A + model.B @ K, np.zeros((model.nx, model.nv))
    if L is None:
        return Errors(closed, model.E, unmoved, gain)
    A = joined(-2, joined(-1, closed, -model.B @ gain), joined(-1, np.zeros_like(closed), model.A - L @ model.C))
    E, F = joined(-2, model.E, model.E - L @ model._G), joined(-2, unmoved, -L @ model.F)
    return Errors(A, E, F, np.hstack([gain, -gain]))


def feedback_gain(K: ArrayLike, model: LinearModel) -> Array:
    if not model.nu:
        raise InputError("K feeds the error back through B, but the model has no inputs. Leave K out.")
    return _gain(K, "K", (model.nu, model.nx), "inputs by states")


def observer_gain(L: ArrayLike, model: LinearModel) -> Array:
    return _gain(L, "observer", (model.nx, model.ny), "states by outputs")


def _gain(given: ArrayLike, name: str, shape: tuple[int, int], meaning: str) -> Array:
    gain = real_array(given, name)
    if gain.ndim < 2 and 1 in shape and gain.size == shape[0] * shape[1]:
        return gain.reshape(shape)
    if gain.shape != shape:
        raise InputError(
            f"{name} must have {shape[0]} rows and {shape[1]} columns, {meaning}, but its shape is {gain.shape}."
        )
    return gain


def require_stable(model: LinearModel, K: Array | None, L: Array | None, remedy: str) -> None:
    """The `remedy` has a place for the name of the gain."""
    loops = {"A": model.A} if K is None else {"A + B K": model.A + model.B @ K}
    for name, A in (loops if L is None else loops | {"A - L C": model.A - L @ model.C}).items():
        poles = np.linalg.eigvals(A)
        if (size := abs(pole := poles[np.abs(poles).argmax()])) <= SLOWEST:
            continue
        named = f"{pole.real:.9g}" if pole.imag == 0 else f"{pole:.7g}, of magnitude {size:.9g}"
        verdict = "is unstable, so its tube has no bound" if size >= 1 else "is too nearly unstable to sum its tube"
        advice = remedy.format("an observer" if "L" in name else "a K")
        raise InputError(f"The loop {verdict}: {name} has the pole {named}. {advice}{_SIGNS[name]}")
