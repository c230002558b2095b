"""The tuples that SciPy's `lsim` and `dlsim` take for a system."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from .._util.caution import caution
from ..errors import InputError


def unpacked(system: Any, dt: float | None) -> Any:
    """What a tuple stands for, with the attributes of a SciPy system. Anything else is returned as it is."""
    if not isinstance(system, tuple) or not 2 <= len(system) <= 5:
        return system
    try:
        if _ends_in_sample_time(system, dt):
            return SimpleNamespace(**_named(system[:-1]), dt=system[-1] is True or float(system[-1]))
        continuous = SimpleNamespace(**_named(system), dt=None)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"model is a tuple, but no system in one of SciPy's forms: {error}") from error
    caution(
        "model is a tuple with no sample time, so it is taken as continuous, as in SciPy. Pass "
        "scipy.signal.lti(*model) to say so, or scipy.signal.dlti(*model, dt=dt) if it is discrete."
    )
    return continuous


def _named(parts: tuple[Any, ...]) -> dict[str, Any]:
    """SciPy's own classes would drop the small leading coefficients of a plant that is sampled fast."""
    if len(parts) == 4:
        from scipy.signal import abcd_normalize

        return dict(zip("ABCD", abcd_normalize(*parts), strict=True))
    names = ("num", "den") if len(parts) == 2 else ("zeros", "poles", "gain")
    arrays = [np.atleast_1d(part) for part in parts]
    if arrays[0].ndim > 2 or arrays[1].ndim > 1:
        raise ValueError(f"{names[0]} must have one row an output, and {names[1]} must be a vector.")
    return dict(zip(names, arrays, strict=True))


def _ends_in_sample_time(parts: tuple[Any, ...], dt: float | None) -> bool:
    """SciPy tells (num, den, dt) from (z, p, k), and (z, p, k, dt) from (A, B, C, D), by the function called."""
    first, last = np.asarray(parts[0]), np.asarray(parts[-1])
    if len(parts) in (2, 5):
        return len(parts) == 5
    if last.ndim or last <= 0:
        return False
    if len(parts) == 4:
        return first.ndim == 1 and np.ndim(parts[2]) == 0
    if not first.size or np.iscomplexobj(first) or np.iscomplexobj(parts[1]):
        return False
    if first.ndim == 2 or parts[2] is True or (dt not in (None, 1) and np.isclose(last, dt, atol=0)):
        return True
    raise InputError(
        "model is a tuple that may be (num, den, dt) or (zeros, poles, gain). Pass scipy.signal.dlti(num, den, dt=dt) "
        "or scipy.signal.lti(zeros, poles, gain)."
    )
