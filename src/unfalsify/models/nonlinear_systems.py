"""A python-control nonlinear system as a model."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from threading import RLock
from typing import Any, Self

import numpy as np

from .._util.arrays import Array
from ..data import Data
from ..errors import InputError
from ..sets import ConvexSet
from .base import Dimensions
from .domain import Domain, domain_of
from .functions import PerSample
from .nonlinear import NonlinearModel

_FLOW_TOLERANCE = 1e-11  # relative, for integrating a continuous nonlinear system over one sample
_CALLING = RLock()  # a system keeps the params of a call in itself, where another thread would replace them

Params = dict[str, Any]


def nonlinear_model(
    system: Any,
    dt: float | None,
    sample: bool,
    u: list[int],
    w: list[int],
    names: dict[str, Any],
    params: Sequence[str] | str | None = None,
) -> NonlinearModel:
    """`u` and `w` index the system's inputs, `sample` says that it is continuous, and theta stands for `params`."""
    if not system.nstates:
        raise InputError("model must have states, but the system declares none. Pass states= when you create it.")
    equations = Equations(system, dt if sample else None, u, w, [params] if isinstance(params, str) else params)
    return SystemModel(
        step=equations.step,
        output=equations.output,
        nx=system.nstates,
        nw=len(w) or system.nstates,
        vectorized=False,
        dt=dt,
        state_names=system.state_labels,
        **names,
    )


class SystemModel(NonlinearModel):
    """Its functions get more columns of u: the time, which params hold, and the inputs' change over the sample."""

    _costly = True

    @property
    def _equations(self) -> Equations:
        return self.step.__self__

    def _dimensions(self, records: Sequence[Data], theta: Array | None) -> Dimensions:
        for record in records if theta is not None else ():
            self._equations.with_theta(self._equations.number_of(record._params), theta)
        return super()._dimensions(records, theta)

    def _inputs(self, record: Data) -> Array:
        times = record._times
        if times is None:
            first = round(record._start / (record.dt or 1.0))  # a record without dt counts its start in samples
            times = (self.dt or record.dt or 1.0) * np.arange(first, first + len(record))
        # python-control ramps the input of a continuous system between the samples of its response.
        change = np.diff(record.u, axis=0, append=record.u[-1:]) * (record._params is not None)
        return np.column_stack(
            [record.u, times, np.full(len(times), self._equations.number_of(record._params)), change]
        )

    def _inputs_from_zero(self, u: Array) -> Array:
        return np.column_stack([u, (self.dt or 1.0) * np.arange(len(u)), np.zeros((len(u), 1 + u.shape[1]))])

    def _within(self, states: ConvexSet | None, parameters: ConvexSet | None) -> Self:
        equations = copy(self._equations)
        equations.states = domain_of(states)
        model = self._with_functions(PerSample("step", equations.step), self._output)
        return NonlinearModel._within(model, states, parameters)


class Equations:
    """A system in our signatures. With no more columns of u than it has inputs, the time is zero."""

    names: Sequence[str] | None = None  # of the params that theta stands for
    states: Domain | None = None  # the integrator keeps to it
    _met: list[Params] | None = None  # the params of the records so far. The first is that of a plain log

    def __init__(self, system: Any, dt: float | None, u: list[int], w: list[int], names: Sequence[str] | None) -> None:
        self.system, self.dt, self.u, self.w, self.names, self._met = system, dt, u, w, names, [{}]

    def number_of(self, params: Params | None) -> int:
        """A number that stands for a record's params in a column of u."""
        assert self._met is not None
        with _CALLING:
            if params and not any(params is met for met in self._met):
                self._met.append(params)
            return next(i for i, met in enumerate(self._met) if met is params or not params)

    def with_theta(self, number: int, theta: Any) -> Params:
        """The params that replace the system's own: a record's, and then theta."""
        if self._met is None:  # a model from the first release, whose results were found without either
            return {}
        if theta is None or not len(theta):
            return self._met[number]
        known = self.system.params | self._met[number]
        real = [name for name, value in known.items() if _is_real(value)]
        names = real if self.names is None else list(self.names)
        if not set(names) <= set(real):
            raise InputError(f"params must name entries of the system's params that hold numbers, {real}, not {names}.")
        sizes = [np.size(known[name]) for name in names]
        if sum(sizes) != len(theta):
            remedy = "Choose among them with as_model(system, params=[...])"
            raise InputError(
                f"theta stands for the system's params {names}, so it must have {sum(sizes)} entries, but it has "
                f"{len(theta)}. {remedy if names else 'Declare them, as in nlsys(..., params={...})'}."
            )
        parts = zip(names, np.split(np.array(theta), np.cumsum(sizes)[:-1]), strict=True)
        return self._met[number] | {name: part.reshape(np.shape(known[name]))[()] for name, part in parts}

    def step(self, x: Array, u: Array, w: Array, theta: Any) -> Array:
        held, time, params, change = self._read(u, theta)
        inputs = self._inputs(held, w)
        with _CALLING:
            if self.dt is None:
                moved = self.system.dynamics(time, x, inputs, params)
            else:
                moved = self._flow(time, x, inputs, self._inputs(change / self.dt, 0.0), params)
        return moved if self.w else moved + w

    def output(self, x: Array, u: Array, w: Array, theta: Any) -> Array:
        held, time, params, _ = self._read(u, theta)
        with _CALLING:
            y = self.system.output(time, x, self._inputs(held, 0.0), params)
            pushed = self.system.output(time, x, self._inputs(held, 1.0), params) if self.w else y
        if self.w and not np.array_equal(y, pushed, equal_nan=True):
            raise InputError(
                "disturbances of a nonlinear system must act on its states alone, but one reaches an output. Write "
                "it as a NonlinearModel with feedthrough=True."
            )
        return y

    def _read(self, u: Array, theta: Any) -> tuple[Array, float, Params, Array]:
        count = len(self.u)
        if len(u) == count:
            return u, 0.0, self.with_theta(0, theta), np.zeros(count)
        if len(u) != 2 * count + 2:
            raise InputError(f"u must have {count} columns, one an input of the system, but it has {len(u)}.")
        return u[:count], u[count], self.with_theta(int(u[count + 1]), theta), u[count + 2 :]

    def _inputs(self, u: Array, w: Array | float) -> Array:
        inputs = np.empty(len(self.u) + len(self.w))
        inputs[self.u] = u
        if self.w:
            inputs[self.w] = w
        return inputs

    def _flow(self, start: float, x: Array, inputs: Array, ramp: Array, params: Params) -> Array:
        from scipy.integrate import solve_ivp

        def rates(elapsed: float, state: Array) -> Array:
            def at(point: Array) -> Array:
                return self.system.dynamics(start + elapsed, point, inputs + elapsed * ramp, params)

            if self.states is None or (held := self.states.holding(given := state[None])) is given:
                return at(state)
            return 2 * at(held[0]) - at(self.states.reflected(given)[0])  # as `Confined` continues a function

        assert self.dt is not None
        reach = np.abs(x) + self.dt * (np.abs(rates(0.0, x)) + np.abs(rates(self.dt / 2, x)))
        if not np.isfinite(reach).all():
            return np.full(len(x), np.nan)
        floor = _FLOW_TOLERANCE * np.where(reach > 0, reach, reach[reach > 0].min(initial=1.0))
        flow = solve_ivp(rates, (0, self.dt), x, method="DOP853", first_step=self.dt, rtol=_FLOW_TOLERANCE, atol=floor)
        return flow.y[:, -1] if flow.success else np.full(len(x), np.nan)


def _is_real(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "iuf"
    except ValueError:
        return False
