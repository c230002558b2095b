"""An equation given as a CasADi Function, whose Jacobians are exact."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..errors import InputError
from .functions import Function, Signals, variables


def is_symbolic(function: Any) -> bool:
    """Whether it is a CasADi Function. A callback is one whose own class is the user's."""
    return hasattr(function, "n_in") and any(kind.__module__.startswith("casadi") for kind in type(function).__mro__)


class Symbolic(Function):
    def __init__(self, name: str, function: Any, arguments: int) -> None:
        import casadi

        super().__init__(name)
        self.arguments = ("x_next", "x", "u", "w", "theta")[-arguments:]
        if function.n_in() != arguments or function.n_out() != 1:
            raise InputError(
                f"{name} must map the {arguments} vectors {', '.join(self.arguments)} to one vector, but it has "
                f"{function.n_in()} inputs and {function.n_out()} outputs. An unused input may have length 0."
            )
        kind = casadi.SX if function.is_a("SXFunction") else casadi.MX
        symbols: list[Any] = [kind.sym(label, function.numel_in(i)) for i, label in enumerate(self.arguments)]
        value = casadi.vec(function(*symbols))
        self._given = function  # a callback's Python object must outlive the expressions that call it
        self._value = casadi.Function(name, symbols, [casadi.densify(value)])
        self._jacobians = None
        # A callback without derivatives of its own is left to our differences, which keep to the prior sets.
        own = not isinstance(function, casadi.Callback)
        if own or function.has_jacobian() or function.has_forward(1) or function.has_reverse(1):
            with suppress(RuntimeError):  # such a callback may also lie within the function
                # Transposed, CasADi's column-major matrices are row-major.
                parts = [casadi.densify(casadi.jacobian(value, by).T) for by in variables(symbols[:-1], symbols[-1])]
                self._jacobians = casadi.Function(f"{name}_jacobians", symbols, parts)

    def _fill(self, signals: Signals, theta: Array, out: Array) -> None:
        if self._value.numel_out(0) != out.shape[1]:
            raise self._misfit(out.shape[1:], np.empty(self._value.numel_out(0)))
        self._run(self._value, signals, theta, [out])

    def exact_jacobians(self, signals: Signals, theta: Array, size: int) -> list[Array | None]:
        if self._jacobians is None:
            return super().exact_jacobians(signals, theta, size)
        jacobians = [np.empty((len(signals[0]), size, by.shape[-1])) for by in variables(signals, theta)]
        self._run(self._jacobians, signals, theta, jacobians)
        return list(jacobians)

    def _run(self, function: Any, signals: Signals, theta: Array, outs: Sequence[Array]) -> None:
        """Evaluate in place, since converting to and from CasADi's matrices would cost more than the arithmetic."""
        count = len(signals[0])
        arrays = [np.array(signal, order="C") for signal in signals] + [np.tile(theta, (count, 1))]
        if function.numel_in(len(signals)) and not len(theta):
            raise self._lacks_theta(function.numel_in(len(signals)), 0)
        for i, (label, array) in enumerate(zip(self.arguments, arrays, strict=True)):
            if array.shape[1] != function.numel_in(i):
                raise InputError(
                    f"{self.name} must take a {label} of length {array.shape[1]}, as the problem has, but it takes "
                    f"one of length {function.numel_in(i)}."
                )
        if count == 0:
            return
        mapped = function.map(count)
        buffer, evaluate = mapped.buffer()
        for attach, group in ((buffer.set_arg, arrays), (buffer.set_res, outs)):
            for i, array in enumerate(group):
                if array.size:
                    attach(i, array.reshape(-1).data)
        evaluate()
        if buffer.ret():
            for out in outs:
                out.fill(np.nan)
