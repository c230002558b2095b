"""The ways to write one of a model's equations, behind one interface that takes many samples at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._core import _loops
from .._util.arrays import Array
from ..errors import InputError
from .domain import Domain

Signals = Sequence[Array]  # (x, u, w) or (x_next, x, u, w), each with one row a sample

_ROWS_A_CALL = 4096  # keeps the temporaries of a NumPy function in the cache
_ROWS_COMPARED = 5
_MORE_PARAMETERS = 32  # are offered to a function that fails, in case theta was left out
_MOST_PARTS = 256  # into which a call that raises is cut, to find the samples at which it does
_LONGEST_CAUSE = 160  # characters of an exception's text that a message quotes
_SAME_VALUE = 1e-9  # of an equation's largest value: vector and scalar arithmetic may round differently


class Function(ABC):
    """A function of signals and theta. It never sees, and so cannot change, the caller's arrays."""

    takes_one_sample = False  # so that a loop over samples costs no more than one call for all
    rounding = 0.0  # the scatter of its values, in their units, where that is far above double precision's
    failures: list[str] | None = None  # if given, an exception counts as NaN, and the first is described here

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, signals: Signals, theta: Array, size: int) -> Array:
        """One row of `size` values for each row of the signals."""
        if self.failures is not None:
            return self._excused(signals, theta, size, self.excuses)
        out = np.empty((len(signals[0]), size))
        with np.errstate(all="ignore"):
            self._fill(signals, theta, out)
        return out

    def tried(self, signals: Signals, theta: Array, size: int) -> Array:
        """The same, with NaN where the function raises. A point that we only try out is no fault of the model's."""
        return self._excused(signals, theta, size, lambda error: True)

    def _excused(
        self, signals: Signals, theta: Array, size: int, excuses: Callable[[Exception], bool], parts: int = _MOST_PARTS
    ) -> Array:
        out = np.empty((len(signals[0]), size))
        try:
            with np.errstate(all="ignore"):
                self._fill(signals, theta, out)
            return out
        except Exception as error:
            if not excuses(error):
                raise
        if (half := len(out) // 2) == 0 or parts == 1:
            return np.full(out.shape, np.nan)
        halves = ([signal[part] for signal in signals] for part in (slice(half), slice(half, None)))
        return np.concatenate([self._excused(part, theta, size, excuses, parts // 2) for part in halves])

    def excuses(self, error: Exception) -> bool:
        """Whether an exception only says that the function is undefined at a trial point. If so, it is noted."""
        if self.failures is None or isinstance(error, InputError | MemoryError):
            return False
        if not self.failures:
            cause = str(error).strip().rpartition("\n")[2][:_LONGEST_CAUSE]  # CasADi puts its call stack first
            self.failures.append(f"{self.name} raised {type(error).__name__}({cause!r})")
        return True

    @abstractmethod
    def _fill(self, signals: Signals, theta: Array, out: Array) -> None: ...

    def exact_jacobians(self, signals: Signals, theta: Array, size: int) -> list[Array | None]:
        """With respect to each signal but u, and then theta. None is left to differences."""
        return [None] * len(signals)

    def check(self, signals: Signals, theta: Array, size: int) -> None:
        """Refuse a function that would be misread on these samples."""
        return

    def within(self, states: Domain | None, parameters: Domain | None) -> Function:
        """The same function, never called outside these."""
        return self if states is None and parameters is None else Confined(self, states, parameters)

    def require_theta(self, signals: Signals, theta: Array, size: int) -> None:
        """Refuse a theta that is too short: one on which the function fails, though it works with a longer one."""
        sample = [signal[:1] for signal in signals]
        try:
            self(sample, theta, size)
        except (IndexError, TypeError, ValueError) as error:
            for count in range(1, _MORE_PARAMETERS + 1):
                if self._works(sample, np.append(theta, np.linspace(0.5, 1, count)), size):
                    raise self._lacks_theta(len(theta) + count, len(theta)) from error

    def _lacks_theta(self, needed: int, given: int) -> InputError:
        instead = f"it has length {given}" if given else "none was given"
        return InputError(
            f"{self.name} needs a theta of length {needed}, but {instead}. "
            "Pass the values as theta=[...], or a set that holds them as parameters=."
        )

    def _works(self, signals: Signals, theta: Array, size: int) -> bool:
        with suppress(Exception):
            self(signals, theta, size)
            return True
        return False

    def roll_out(
        self, implicit: bool, x: Array, u: Array, w: Array, theta: Array, scale: Array, trust: Array | None = None
    ) -> int:
        """As `_loops.roll_out`."""
        size = x.shape[1]
        u, w, theta = map(np.ascontiguousarray, (u, w, theta))
        with np.errstate(all="ignore"):
            misfit = partial(self._misfit, (size,))
            return _loops.roll_out(self._of_one_sample(size), misfit, implicit, x, u, w, theta, scale, trust)

    def _of_one_sample(self, size: int) -> Any:
        return lambda *arguments: self([signal[None] for signal in arguments[:-1]], arguments[-1], size)

    def _misfit(self, shape: tuple[int, ...], value: Any) -> InputError:
        if value.dtype.kind not in "biuf":
            kind = "None" if value.shape == () and value.item() is None else f"{value.dtype} values"
            return InputError(f"{self.name} must return real numbers, but it returned {kind}.")
        meaning = "one a column of y" if self.name == "output" else "one a state"
        return InputError(
            f"{self.name} must return {shape[-1]} values a sample, {meaning}, so shape {shape} here, but it returned "
            f"shape {value.shape}."
        )


class PerSample(Function):
    """A Python function of one sample, or a compiled one."""

    takes_one_sample = True

    def __init__(self, name: str, function: Any) -> None:
        super().__init__(name)
        self.function = function

    def _fill(self, signals: Signals, theta: Array, out: Array) -> None:
        size = out.shape[1]
        arrays = [np.ascontiguousarray(signal) for signal in signals]
        misfit = partial(self._misfit, (size,))
        _loops.each_sample(self._of_one_sample(size), misfit, arrays, np.ascontiguousarray(theta), out)

    def check(self, signals: Signals, theta: Array, size: int) -> None:
        self.require_theta(signals, theta, size)

    def _of_one_sample(self, size: int) -> Any:
        # A LowLevelCallable is a tuple that starts with its capsule, and hides its items.
        return tuple.__getitem__(self.function, 0) if is_compiled(self.function) else self.function


class Vectorized(Function):
    """A Python function whose signals have one row a sample."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        super().__init__(name)
        self.function = function

    def _fill(self, signals: Signals, theta: Array, out: Array) -> None:
        for start in range(0, len(out), _ROWS_A_CALL):
            rows = slice(start, start + _ROWS_A_CALL)
            value, shape = np.asarray(self.function(*(s[rows].copy() for s in signals), theta.copy())), out[rows].shape
            if value.shape == shape[:1] and shape[1] == 1:
                value = value[:, None]
            if value.shape != shape or value.dtype.kind not in "biuf":
                raise self._misfit(shape, value)
            out[rows] = value

    def check(self, signals: Signals, theta: Array, size: int) -> None:
        # With a count of rows that no signal has columns, indexing the wrong axis cannot give the right shape.
        widths = {size, len(theta), *(signal.shape[1] for signal in signals)}
        count = next(count for count in range(_ROWS_COMPARED, _ROWS_COMPARED + len(widths) + 1) if count not in widths)
        rows = np.linspace(0, len(signals[0]) - 1, count).astype(np.intp)
        chosen = [signal[rows] for signal in signals]
        try:
            together = self(chosen, theta, size)
            # Each row keeps its place in a call of the same size, so that it rounds alike.
            apart = np.array([self([signal[[k] * count] for signal in chosen], theta, size)[k] for k in (0, -1)])
            self([signal[:1] for signal in chosen], theta, size)
        except Exception as error:
            single = PerSample(self.name, self.function)
            if not single._works([signal[:1] for signal in chosen], theta, size):
                self.require_theta(chosen, theta, size)
                single.require_theta(chosen, theta, size)
                raise
            raise self._not_vectorized("it works on one sample and fails on several") from error
        allowed = _SAME_VALUE * np.abs(np.nan_to_num(together, posinf=0, neginf=0)).max(axis=0)
        if not np.isclose(together[[0, -1]], apart, rtol=0, atol=allowed, equal_nan=True).all():
            raise self._not_vectorized("its value at a sample depends on the other samples in the call")

    def _not_vectorized(self, symptom: str) -> InputError:
        return InputError(
            f"{self.name} must be vectorised over leading axes, but {symptom}. Pass vectorized=False, or index the "
            "last axis, as in x[..., 0], and stack and reduce with axis=-1."
        )


class Differentiated(Function):
    """A function that comes with the user's Jacobians."""

    def __init__(self, function: Function, jacobian: Callable[..., Any], argument: str, vectorized: bool) -> None:
        super().__init__(function.name)
        self.function, self.jacobian, self.argument, self.vectorized = function, jacobian, argument, vectorized

    def _fill(self, signals: Signals, theta: Array, out: Array) -> None:
        self.function._fill(signals, theta, out)

    def check(self, signals: Signals, theta: Array, size: int) -> None:
        self.function.check(signals, theta, size)

    def _of_one_sample(self, size: int) -> Any:
        return self.function._of_one_sample(size)

    def exact_jacobians(self, signals: Signals, theta: Array, size: int) -> list[Array | None]:
        if self.vectorized:
            return self._read(signals, theta, size)
        each = [self._read(sample, theta, size) for sample in zip(*signals, strict=True)]
        return [None if parts[0] is None else np.array(parts) for parts in zip(*each, strict=True)]

    def _read(self, signals: Signals, theta: Array, size: int) -> list[Array | None]:
        names = variable_names(len(signals))
        with np.errstate(all="ignore"):
            parts = self.jacobian(*(signal.copy() for signal in signals), theta.copy())
        if not isinstance(parts, tuple | list) or len(parts) != len(names):
            raise InputError(
                f"{self.argument} must return a tuple of {len(names)} Jacobians, for {', '.join(names)}. "
                "Give None for any that differences should find."
            )
        jacobians: list[Array | None] = []
        for name, part, variable in zip(names, parts, variables(signals, theta), strict=True):
            shape = (*signals[0].shape[:-1], size, variable.shape[-1])
            if part is not None and np.shape(part) not in (shape, shape[-2:]) and not np.array_equal(part, 0):
                raise InputError(
                    f"{self.argument} must give the Jacobian for {name} the shape {shape}, or {shape[-2:]} if it is "
                    f"constant, but its shape is {np.shape(part)}."
                )
            jacobians.append(None if part is None else np.broadcast_to(np.array(part, dtype=float), shape))
        return jacobians


class Confined(Function):
    """A function that is called only within the sets of the states and of theta.

    Beyond an edge it goes on as its reflection in that edge, which has the same slope. So a difference across the edge
    is one that looks inward.
    """

    def __init__(self, function: Function, states: Domain | None, parameters: Domain | None) -> None:
        super().__init__(function.name)
        self.function, self.states, self.parameters = function, states, parameters

    def _held(self, signals: Signals, theta: Array) -> tuple[list[Array], Array]:
        held = list(signals)
        if self.states is not None:
            held[:-2] = map(self.states.holding, signals[:-2])
        if self.parameters is not None and (inside := self.parameters.holding(given := theta[None])) is not given:
            theta = inside[0]
        return held, theta

    def _fill(self, signals: Signals, theta: Array, out: Array) -> None:
        held, inside = self._held(signals, theta)
        self.function._fill(held, inside, out)
        if inside is theta and all(one is given for one, given in zip(held, signals, strict=True)):
            return
        moved = np.any([(one != given).any(axis=1) for one, given in zip(held[:-2], signals, strict=False)], axis=0)
        rows = np.flatnonzero(moved | (inside != theta).any())
        images = [2 * one[rows] - given[rows] for one, given in zip(held, signals, strict=True)]
        out[rows] = 2 * out[rows] - self.function(*self._held(images, 2 * inside - theta), out.shape[1])

    def check(self, signals: Signals, theta: Array, size: int) -> None:
        self.function.check(*self._held(signals, theta), size)

    def exact_jacobians(self, signals: Signals, theta: Array, size: int) -> list[Array | None]:
        return self.function.exact_jacobians(*self._held(signals, theta), size)


def variables(signals: Signals, theta: Array) -> list[Array]:
    """What a function is differentiated by: every argument but u."""
    return [*signals[:-2], signals[-1], theta]


def variable_names(signal_count: int) -> tuple[str, ...]:
    return ("x_next", "x", "w", "theta")[-signal_count:]


def is_compiled(function: Any) -> bool:
    return isinstance(function, tuple) and hasattr(function, "signature") and hasattr(function, "user_data")
