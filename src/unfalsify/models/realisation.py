"""One output of a transfer function, as a sampled state-space model.

The coefficients of a sampled polynomial cannot hold poles that crowd together, so the output is a chain of lags with
its sampled poles p on the diagonal of A:

    y = x_1 + D u,    x_i[k+1] = p_i x_i[k] + c_i x_(i+1)[k] + B_i u[k] + E_i w[k].

Read backwards, x_(i+1) = (z - p_i) x_i / c_i while no input acts. So if (A', B', C') is any sampled realisation of a
channel, its B_i is C' (A' - p_1) ... (A' - p_(i-1)) B' / (c_1 ... c_(i-1)), and nothing is inverted. The real part of a
complex chain is a real one, with a block of two states for each conjugate pair.

The equation error w reaches y through z^(n-1) / a(z), where a(z) = (z - p_1) ... (z - p_n). The last state reaches it
through c_1 ... c_(n-1) / a(z), so E is the last column of A^(n-1), over that product.

A `ParametricModel` differentiates these matrices, so at low order they should not jump as the system changes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Array, Indices, real_array
from ..errors import InputError

Complex: TypeAlias = NDArray[np.complex128]

_SAME_POLYNOMIAL = 1e-12  # relative, for each coefficient
_CONJUGATE = 1e-12  # relative to a root, how far it may lie from the mirror image of its partner
_LEAST_COUPLING = 1e-3  # the least c, per sample. An integrator has no rate of its own to scale the next state by.
_BAND = 0.1  # the least ratio of sizes at which a root may go ahead of a larger one
_LOW_ORDER = 6  # up to here, matrices that are smooth in the system are preferred to the most accurate ones
_TOLERABLE_LOSS = 1e5  # how much that preference may amplify rounding errors


class Realisation(NamedTuple):
    """The matrices of one output. E carries the error of its difference equation."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array


class _Channel(NamedTuple):
    """polyval(numerator, s) prod(s - zeros), over the monic denominator that has this index."""

    numerator: Array
    zeros: Complex
    denominator: int


def from_polynomials(fractions: Sequence[tuple[Any, Any]], dt: float | None) -> Realisation:
    """One output from a numerator and a denominator for each input. `dt` samples it.

    Its difference equation has the product of the distinct denominators.
    """
    channels, distinct = [], list[Array]()
    for fraction in fractions:
        numerator, denominator = (np.trim_zeros(real_array(p, "The transfer function"), "f") for p in fraction)
        _require_proper(len(numerator), len(denominator))
        monic = denominator / denominator[0]
        same = [len(d) == len(monic) and np.allclose(d, monic, rtol=_SAME_POLYNOMIAL, atol=0) for d in distinct]
        if not any(same):
            distinct.append(monic)
        channels.append(_Channel(numerator / denominator[0], np.zeros(0, complex), [*same, True].index(True)))
    if dt is None and len(distinct) == 1 and len(distinct[0]) > 1:
        return _observer_form([channel.numerator for channel in channels], distinct[0])
    chain = _chain(channels, [_in_pairs(np.roots(d), "poles") for d in distinct], dt)
    return _in_differences(chain) if len(chain.A) <= _LOW_ORDER else chain


def from_factors(zeros: Any, poles: Any, gain: float, dt: float | None) -> Realisation:
    """The output of gain prod(s - zeros) / prod(s - poles). `dt` samples it."""
    zeros, poles = _in_pairs(zeros, "zeros"), _in_pairs(poles, "poles")
    _require_proper(len(zeros), len(poles))
    channel = _Channel(np.array([gain]), zeros[_spread(zeros)], 0)
    # A slow pole ahead of a fast one can lose the ratio of their rates once for each zero.
    rates, power = np.abs(poles if dt else poles - 1), len(zeros)
    reorder = len(poles) > _LOW_ORDER or (_largest_to_come(rates) ** power > _TOLERABLE_LOSS * rates**power).any()
    return _chain([channel], [poles], dt, reorder=bool(reorder))


def _observer_form(numerators: list[Array], denominator: Array) -> Realisation:
    """A difference equation that was given by its coefficients keeps them, since its roots would be less exact."""
    n = len(denominator) - 1
    padded = np.array([np.pad(numerator, (n + 1 - len(numerator), 0)) for numerator in numerators]).T
    A, D = np.eye(n, k=1), padded[:1]
    A[:, 0] = -denominator[1:]
    return Realisation(A, padded[1:] - denominator[1:, None] * D, np.eye(1, n), D, np.eye(n, 1))


@np.errstate(over="ignore", invalid="ignore")
def _chain(
    channels: list[_Channel], denominators: list[Complex], dt: float | None, *, reorder: bool = True
) -> Realisation:
    D = np.array([[_feedthrough(channel, len(denominators[channel.denominator])) for channel in channels]])
    poles = np.concatenate(denominators)
    if not len(poles):  # a gain alone gets one state, to carry its error
        return Realisation(np.zeros((1, 1)), np.zeros_like(D), np.eye(1), D, np.eye(1))
    order = _spread(poles if dt else poles - 1) if reorder else np.arange(len(poles))
    poles, owners = poles[order], np.repeat(range(len(denominators)), list(map(len, denominators)))[order]
    p = np.exp(poles * dt) if dt else poles
    # Each link has the fastest rate that is still to come, which keeps every state near the size of the output.
    c = _largest_to_come(np.maximum(np.abs(1 - p), _LEAST_COUPLING))
    A = np.diag(p.real) + np.diag(c[:-1], 1) - np.diag(np.where(poles.imag > 0, p.imag**2 / c, 0)[:-1], -1)

    B = np.zeros((len(p), len(channels)))
    for j, channel in enumerate(channels):
        if (own := owners == channel.denominator).any():
            transition, drive = _channel_matrices(channel, poles[own], dt)
            reading = np.eye(len(drive))[0]
            for i in range(len(p)):
                B[i, j] = (reading @ drive).real
                reading = reading @ (transition - p[i] * np.eye(len(drive))) / c[i]
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        raise InputError("The sampled transfer function overflows. Check that its poles and dt use one unit of time.")
    return _with_equation_error(A, B, D)


def _in_differences(chain: Realisation) -> Realisation:
    """The chain in observer form in z - 1, unless that is less accurate.

    Roots are not smooth in the coefficients where they meet, as at critical damping. This form is.
    """
    n = len(chain.A)
    steps = chain.A - np.eye(n)
    shifts = np.linalg.eigvals(steps)
    rates = np.maximum(np.abs(shifts), _LEAST_COUPLING)
    resonances = np.expm1(1j * np.angle(1 + shifts))[:, None]
    loss = (np.abs(resonances) + rates) / np.maximum(np.abs(resonances - shifts), _LEAST_COUPLING)
    if loss.prod(axis=1).max() > _TOLERABLE_LOSS:
        return chain
    sizes = np.poly(-rates)
    links, feedback = sizes[1:] / sizes[:-1], -np.poly(shifts).real[1:] / sizes[:-1]
    T = np.eye(n)
    for i in range(n - 1):
        T[i + 1] = (T[i] @ steps - feedback[i] * T[0]) / links[i]
    return _with_equation_error(np.eye(n) + np.diag(links[:-1], 1) + np.outer(feedback, T[0]), T @ chain.B, chain.D)


def _with_equation_error(A: Array, B: Array, D: Array) -> Realisation:
    """For any A that is zero above its links."""
    E = np.eye(len(A))[:, -1:]
    for link in np.diag(A, 1):
        E = A @ E / link
    return Realisation(A, B, np.eye(1, len(A)), D, E)


def _largest_to_come(rates: Array) -> Array:
    return np.maximum.accumulate(rates[::-1])[::-1]


def _feedthrough(channel: _Channel, order: int) -> float:
    return channel.numerator[:1].sum() if len(channel.numerator) + len(channel.zeros) > order else 0.0


def _channel_matrices(channel: _Channel, poles: Complex, dt: float | None) -> tuple[Complex, Complex]:
    """A' and B' of a complex chain of the channel's own poles, sampled every `dt`. C' reads the first state."""
    from scipy.linalg import expm, toeplitz

    n = len(poles)
    identity = np.eye(n)
    A, B = np.diag(poles) + np.eye(n, k=1), np.zeros(n, complex)
    for coefficient in channel.numerator:  # B is the last column of the numerator at A
        B = A @ B + coefficient * identity[-1]
    for zero in channel.zeros:
        B = (A - zero * identity) @ B
    if dt is None:
        return A, B

    # The k-th superdiagonal of the exponential is about link^k / k!, and every one of them counts. Links of n a sample
    # keep them all above its rounding errors. The held input comes first, since SciPy's shortcut for a triangular
    # matrix cancels when two poles nearly agree.
    block = np.zeros((2 * n, 2 * n), complex)
    block[n:, :n], block[n:, n:] = identity, np.diag(poles * dt) + n * np.eye(n, k=1)
    # Afterwards the links go down to the rate of the poles, so that a long chain does not underflow.
    link = np.clip(np.abs(poles * dt).max(), _LEAST_COUPLING, 1)
    weights = np.triu(toeplitz((link / n) ** np.arange(n)))
    hold, transition = (weights * part for part in np.hsplit(expm(block)[n:], 2))
    np.fill_diagonal(transition, np.exp(poles * dt))
    for i in range(1, n):
        B[i:] *= dt / link
    return transition, hold @ B * dt


def _spread(roots: Complex) -> Indices:
    """Leja's order, in which each root is the farthest from those before it. A pair stays together.

    It keeps the partial products of the factors level, so that the terms of a chain do not cancel. A root that is far
    smaller than another waits for it, or the slow response would be a difference of fast terms.
    """
    order = list[int]()
    waiting, sizes, distance = roots.imag >= 0, np.abs(roots), np.zeros(len(roots))
    while waiting.any():
        eligible = waiting & (sizes >= _BAND * sizes[waiting].max())
        first = int(np.where(eligible, distance if order else sizes, -np.inf).argmax())
        waiting[first] = False
        for index in range(first, first + 1 + (roots[first].imag > 0)):
            order.append(index)
            distance += np.log(np.abs(roots - roots[index]) + np.finfo(float).tiny)
    return np.array(order, np.intp)


def _in_pairs(values: Any, name: str) -> Complex:
    """The roots of a real polynomial, with each one above the axis followed by its exact conjugate."""
    real, imaginary = (real_array(part(values), f"The system's {name}").ravel() for part in (np.real, np.imag))
    waiting, roots = list(real + 1j * imaginary), []
    while waiting:
        root = waiting.pop(0)
        if abs(root.imag) <= _CONJUGATE * abs(root):
            roots.append(root.real)
            continue
        misses = np.abs(np.conj(waiting) - root)
        if not (misses <= _CONJUGATE * abs(root)).any():
            raise InputError(f"The system's {name} must be real or in conjugate pairs, but {root:g} has no partner.")
        del waiting[misses.argmin()]
        roots += [complex(root.real, sign * abs(root.imag)) for sign in (1, -1)]
    return np.array(roots, complex)


def _require_proper(numerator: int, denominator: int) -> None:
    if numerator > denominator:
        raise InputError("model must be a proper transfer function, but a numerator has the higher degree.")
