"""python-control and SciPy systems as models. They are recognised by their attributes, and never imported."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, real_array
from ..data import sample_time
from ..errors import InputError
from .base import Model
from .linear import LinearModel
from .realisation import Realisation, from_factors, from_polynomials


def as_model(system: Any, dt: float | None = None, *, disturbances: Sequence[str | int] | str | int = ()) -> Model:
    """The model of a python-control or SciPy system. `Problem` calls this itself when it is given a system.

    Parameters
    ----------
    system : state space, transfer function, zeros-poles-gain or python-control nonlinear system
        One of our own models is returned as it is.
    dt : float, optional
        The sample time. A continuous system needs it, and is sampled with its inputs held between samples.
    disturbances : names or indices, optional
        The system's inputs that are w, not u. Without them, w is added to every state at each step. A transfer
        function has no states of its own, so there w is the error of each output's difference equation.

    Returns
    -------
    LinearModel or NonlinearModel

    Examples
    --------
    >>> from scipy.signal import lti
    >>> uf.as_model(lti([1], [1, 2, 1]), dt=0.1)
    LinearModel(2 states, 1 inputs, 1 outputs, 1 disturbances)
    """
    chosen = [disturbances] if isinstance(disturbances, str | int | np.integer) else list(disturbances)
    if isinstance(system, Model):
        if chosen:
            raise InputError("disturbances picks inputs of a system. This is a model already: set its E instead.")
        return system
    if (convert := _converter(system)) is None:
        raise InputError(
            "model must be a LinearModel, a NonlinearModel, a ParametricModel, or a python-control or SciPy system, "
            f"not {type(system).__name__}."
        )
    return convert(system, *_timebase(system, sample_time(dt)), chosen)


def is_continuous(system: Any) -> bool:
    """python-control marks continuous time by dt = 0, and SciPy by dt = None."""
    if _converter(system) is None:
        return False
    return system.dt == 0 if hasattr(system, "input_labels") else system.dt is None


def _converter(system: Any) -> Callable[..., Model] | None:
    return next((convert for marks, convert in _KINDS if all(hasattr(system, mark) for mark in marks)), None)


def _timebase(system: Any, dt: float | None) -> tuple[float | None, bool]:
    """The model's sample time, and whether the system has to be sampled."""
    if is_continuous(system):
        if dt is None:
            raise InputError(
                "model is a continuous-time system, so it needs a sample time. Pass Data(u, y, dt=...), or "
                "as_model(system, dt=...)."
            )
        return dt, True
    if system.dt is None:
        raise InputError("model has dt=None, which may be continuous or discrete. Give it dt=0 or its sample time.")
    if system.dt is True:
        return dt, False
    if dt is not None and not np.isclose(dt, system.dt, atol=0):
        raise InputError(f"dt is {dt:g}, but the system is discrete with sample time {system.dt:g}. Leave dt out.")
    return system.dt, False


def _from_state_space(system: Any, dt: float | None, sample: bool, disturbances: list[Any]) -> LinearModel:
    A, B, C, D = (real_array(getattr(system, name), f"The system's {name}") for name in "ABCD")
    if sample:
        from scipy.signal import cont2discrete

        A, B, C, D, _ = cont2discrete((A, B, C, D), dt)
    return _linear_model(system, (A, B, C, D), None, dt, disturbances, getattr(system, "state_labels", None))


def _from_transfer_function(system: Any, dt: float | None, sample: bool, disturbances: list[Any]) -> LinearModel:
    if hasattr(system, "input_labels"):
        rows = [list(zip(nums, dens, strict=True)) for nums, dens in zip(system.num, system.den, strict=True)]
    else:
        rows = [[(numerator, system.den)] for numerator in np.atleast_2d(system.num)]
    outputs = [from_polynomials(row, dt if sample else None) for row in rows]
    return _from_outputs(system, outputs, dt, disturbances)


def _from_factors(system: Any, dt: float | None, sample: bool, disturbances: list[Any]) -> LinearModel:
    rows, gains = np.atleast_2d(system.zeros), real_array(system.gain, "The system's gain").ravel()
    if len(gains) not in (1, len(rows)):
        raise InputError(f"The system must have one gain, or one for each row of zeros, but it has {len(gains)}.")
    outputs = [
        from_factors(zeros, system.poles, gain, dt if sample else None)
        for zeros, gain in zip(rows, np.broadcast_to(gains, len(rows)), strict=True)
    ]
    return _from_outputs(system, outputs, dt, disturbances)


def _from_outputs(system: Any, outputs: list[Realisation], dt: float | None, disturbances: list[Any]) -> LinearModel:
    from scipy.linalg import block_diag

    As, Bs, Cs, Ds, Es = zip(*outputs, strict=True)
    E = block_diag(*Es)
    if not disturbances and not np.isfinite(E).all():
        raise InputError(
            "The transfer function has so many slow poles that the effect of an equation error overflows. Say which "
            "of its inputs are w, with as_model(system, dt, disturbances=...), or give it in state space."
        )
    matrices = (block_diag(*As), np.vstack(Bs), block_diag(*Cs), np.vstack(Ds))
    return _linear_model(system, matrices, E, dt, disturbances, None)


def _linear_model(
    system: Any, matrices: tuple[Array, ...], E: Array | None, dt: float | None, disturbances: list[Any], states: Any
) -> LinearModel:
    A, B, C, D = matrices
    u, w = _split_inputs(system, B.shape[1], disturbances)
    return LinearModel(
        A=A,
        B=B[:, u],
        C=C,
        D=D[:, u],
        E=B[:, w] if w else E,
        G=D[:, w] if D[:, w].any() else None,
        dt=dt,
        state_names=states,
        **_signal_names(system, u),
    )


def _from_nonlinear(system: Any, dt: float | None, sample: bool, disturbances: list[Any]) -> Model:
    from .nonlinear_systems import nonlinear_model

    u, w = _split_inputs(system, system.ninputs or 0, disturbances)
    return nonlinear_model(system, dt, sample, u, w, _signal_names(system, u))


def _split_inputs(system: Any, count: int, disturbances: list[Any]) -> tuple[list[int], list[int]]:
    """The indices of the inputs that are u, and of those that are w."""
    labels = list(getattr(system, "input_labels", ()))
    w = [labels.index(one) if one in labels else one for one in disturbances]
    if not all(one in range(count) for one in w) or len(set(w)) < len(w):
        choices = f"indices below {count}" + (f" or names from {labels}" if labels else "")
        raise InputError(f"disturbances must be distinct inputs of the system, as {choices}, not {disturbances}.")
    return [i for i in range(count) if i not in w], [int(one) for one in w]


def _signal_names(system: Any, u: list[int]) -> dict[str, Any]:
    if not hasattr(system, "input_labels"):
        return {}
    return {"input_names": [system.input_labels[i] for i in u], "output_names": system.output_labels or None}


# A python-control state space is a nonlinear system too, so the order matters.
_KINDS = (
    (("A", "B", "C", "D", "dt"), _from_state_space),
    (("num", "den", "dt"), _from_transfer_function),
    (("zeros", "poles", "gain", "dt"), _from_factors),
    (("dynamics", "output", "nstates", "dt"), _from_nonlinear),
)


def __getattr__(name: str) -> Any:
    """Pickles from the first release look for the equations of a nonlinear system here."""
    if name != "_Equations":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .nonlinear_systems import Equations

    return Equations
