"""A python-control nonlinear system as a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import InputError
from .nonlinear import NonlinearModel

_FLOW_TOLERANCE = 1e-11  # relative, for integrating a continuous nonlinear system over one sample


def nonlinear_model(
    system: Any, dt: float | None, sample: bool, u: list[int], w: list[int], names: dict[str, Any]
) -> NonlinearModel:
    """`u` and `w` index the system's inputs, and `sample` says that it is continuous."""
    if not system.nstates:
        raise InputError("model must have states, but the system declares none. Pass states= when you create it.")
    equations = Equations(system, dt if sample else None, u, w)
    return NonlinearModel(
        step=equations.step,
        output=equations.output,
        nx=system.nstates,
        nw=len(w) or system.nstates,
        vectorized=False,
        dt=dt,
        state_names=system.state_labels,
        **names,
    )


class Equations:
    """A python-control nonlinear system in our signatures, at time zero and with the system's own parameters."""

    def __init__(self, system: Any, dt: float | None, u: list[int], w: list[int]) -> None:
        self.system, self.dt, self.u, self.w = system, dt, u, w

    def step(self, x: Array, u: Array, w: Array, theta: Any) -> Array:
        inputs = self._inputs(u, w)
        moved = self.system.dynamics(0.0, x, inputs) if self.dt is None else self._flow(x, inputs, self.dt)
        return moved if self.w else moved + w

    def output(self, x: Array, u: Array, w: Array, theta: Any) -> Array:
        y = self.system.output(0.0, x, self._inputs(u, 0.0))
        if self.w and not np.array_equal(y, self.system.output(0.0, x, self._inputs(u, 1.0)), equal_nan=True):
            raise InputError(
                "disturbances of a nonlinear system must act on its states alone, but one reaches an output. Write "
                "it as a NonlinearModel with feedthrough=True."
            )
        return y

    def _inputs(self, u: Array, w: Array | float) -> Array:
        if len(u) != len(self.u):
            raise InputError(f"u must have {len(self.u)} columns, one an input of the system, but it has {len(u)}.")
        inputs = np.empty(len(self.u) + len(self.w))
        inputs[self.u] = u
        if self.w:
            inputs[self.w] = w
        return inputs

    def _flow(self, x: Array, inputs: Array, dt: float) -> Array:
        from scipy.integrate import solve_ivp

        def rates(_: float, state: Array) -> Array:
            return self.system.dynamics(0.0, state, inputs)

        reach = np.abs(x) + dt * np.abs(rates(0.0, x))
        if not np.isfinite(reach).all():
            return np.full(len(x), np.nan)
        if not reach.any():
            return np.array(x)
        floor = _FLOW_TOLERANCE * np.where(reach > 0, reach, reach[reach > 0].min())
        flow = solve_ivp(rates, (0, dt), x, method="DOP853", first_step=dt, rtol=_FLOW_TOLERANCE, atol=floor)
        return flow.y[:, -1] if flow.success else np.full(len(x), np.nan)
