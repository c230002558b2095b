"""How far a disturbance set can drive the state of a linear loop."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Array, frozen, real_array, whole_number
from .._util.cached import cached_property
from ..errors import InputError
from ..models.linear import LinearModel, magnitudes, path_gains, spectral_radius
from ..models.trajectories import linear_model
from ..sets import Box, ConvexSet, Zonotope
from ..sets.base import ROUNDING, _as_rows, in_parts
from ..sets.ellipsoid import BallImage

_TAIL = 5e-7  # of a support value: the most that the bound on the terms that were not summed may add to it
_SLOWEST = 1 - 1e-7  # a pole nearer to the unit circle would need over a hundred million terms
_MOST_TERMS, _SHORT = 10**8, 1024  # of a sum over a horizon; up to the second, all of them are taken
_ENTRIES_AT_ONCE = 1 << 15  # of the responses that one product takes
_FEWEST_AT_ONCE = 16  # steps


@dataclass(frozen=True, eq=False, repr=False)
class Tube:
    """What e[k+1] = A e[k] + E w[k] reaches from e[0] = 0, with every w[k] in W.

    Attributes
    ----------
    A, E : ndarray
        A is that of the closed loop.
    W : set
    horizon : int or None
        The tube holds e[horizon], or with None every e[k]. If W holds the origin, it also holds the earlier ones.
    dim : int
    """

    A: Array
    E: Array
    W: ConvexSet
    horizon: int | None

    @property
    def dim(self) -> int:
        """The number of states."""
        return self.A.shape[-1]

    def __repr__(self) -> str:
        return f"Tube({self.dim} states, W={self.W!r}, horizon={self.horizon})"

    def support(self, directions: ArrayLike) -> Any:
        """The largest d'e over the tube, for a direction d or for each row.

        It is exact with a horizon. Without one it is never too small, and too large by less than 1e-6 of itself.

        Parameters
        ----------
        directions : array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> uf.tube(uf.LinearModel(A=0.5, C=1), uf.Box(1), horizon=3).support([-1])
        1.75
        """
        rows, shape = _as_rows(directions, "directions")
        if rows.shape[1] != self.dim:
            raise InputError(f"directions must have {self.dim} entries a row, one a state, but it has {rows.shape[1]}.")
        summed = self._for_ever if self.horizon is None else self._at_horizon
        lengths = np.exp2(np.frexp(np.abs(rows).max(axis=1))[1] - 1)  # powers of two, which cost no digit
        with np.errstate(over="ignore", invalid="ignore"):
            parts = in_parts(rows / lengths[:, None], _FEWEST_AT_ONCE * self.E.shape[-1])
            heights = np.concatenate(list(map(summed, parts))) * lengths
        if not np.isfinite(heights).all():
            remedy = "Shorten the horizon" if self.horizon else "Use smaller units"
            raise InputError(f"The tube outgrows floating point in these directions. {remedy}.")
        return heights.reshape(shape) if shape else float(heights[0])

    def bounding_box(self) -> Box:
        """The smallest box around the tube."""
        above = self.support(np.eye(self.dim))
        symmetric = isinstance(self.W, Box | BallImage | Zonotope) and not self.W.center.any()
        below = above if symmetric else self.support(-np.eye(self.dim))
        return Box(np.maximum((above + below) / 2, 0.0), (above - below) / 2)

    def _at_horizon(self, rows: Array) -> Array:
        """The sum ends early once all its other terms are lost in rounding."""
        total, left = np.zeros(len(rows)), self.horizon or 0
        stages, fades = (
            self._stages(rows),
            left > _SHORT and self.A.ndim == self.E.ndim == 2 and spectral_radius(self.A) <= _SLOWEST,
        )
        floor = ROUNDING * self._tail(rows) if fades else 0.0
        while left > 0 and np.isfinite(total).all():
            terms, later = next(stages)
            total, left = total + terms[:, :left].sum(axis=1), left - terms.shape[1]
            if fades and (self._tail(later) <= floor / self.dim).all():
                break
        return total

    def _tail(self, rows: Array) -> Array:
        """A bound on the sum of all terms in these directions."""
        form, unit = self._tail_gramian
        return unit * np.sqrt(np.maximum(((rows @ form) * rows).sum(axis=1), 0.0))

    def _for_ever(self, rows: Array) -> Array:
        """The highest of the partial sums, which is the last unless W lies off the origin."""
        total, highest = np.zeros((2, len(rows)))
        floor = ROUNDING * np.abs(rows) @ self._tail(np.eye(self.dim))
        stages = self._stages(rows)
        while True:
            terms, later = next(stages)
            sums = total[:, None] + terms.cumsum(axis=1)
            total, highest = sums[:, -1], np.maximum(highest, sums.max(axis=1))
            tail = self._tail(later)
            if not (total + tail > (1 + _TAIL) * highest + floor).any():
                return np.maximum(highest, total + tail) + floor

    def _stages(self, rows: Array) -> Iterator[tuple[Array, Array]]:
        """The support values of the next few terms, latest disturbance first, and the directions after them."""
        nw = self.E.shape[-1]
        if self.A.ndim == 3 or self.E.ndim == 3:
            for k in count((self.horizon or 0) - 1, -1):
                A, E = (part[k] if part.ndim == 3 else part for part in (self.A, self.E))
                yield self.W._support(rows @ E)[:, None], (rows := rows @ A)
        responses, power, steps = self.E, self.A, 1
        for summed in count():
            terms = self.W._support((rows @ responses).reshape(-1, nw)).reshape(len(rows), steps)
            yield terms, (rows := rows @ power)
            if summed and (steps < _FEWEST_AT_ONCE or 2 * steps * nw * max(len(rows), self.dim) <= _ENTRIES_AT_ONCE):
                responses, power, steps = np.hstack([responses, power @ responses]), power @ power, 2 * steps

    @cached_property
    def _tail_gramian(self) -> tuple[Array, float]:
        """P and c such that the sum over k of the support of W in the direction d'A^k E is at most c sqrt(d'P d).

        W lies in the image M of a unit ball, so a term is at most |d'A^k E M|. For a rate r above every pole,
        Cauchy and Schwarz bound the sum by that of r^2k times that of |d'(A/r)^k E M|^2, which is a Gramian.
        """
        widths, middle = self.W._extent()
        drive = self.E * (widths + np.abs(middle)) * np.sqrt(self.E.shape[1])
        rate = (1 + spectral_radius(self.A)) / 2
        unit = float(np.abs(drive).max()) or 1.0
        gramian, power = (drive / unit) @ (drive / unit).T, self.A / rate
        while np.isfinite(gramian).all() and (np.abs(power) > ROUNDING**2).any():
            gramian, power = gramian + power @ gramian @ power.T, power @ power
        if not np.isfinite(gramian).all():
            raise InputError("The powers of A + B K grow, so the loop is unstable to rounding. Give a horizon.")
        return (gramian + ROUNDING * self.dim**2 * np.diag(gramian.diagonal())) / (1 - rate**2), unit


def tube(model: Any, W: ConvexSet, K: ArrayLike | None = None, horizon: int | None = None) -> Tube:
    """The set that e[k+1] = (A + B K) e[k] + E w[k] reaches from zero, with every w[k] in W.

    Under the feedback u = planned u + K e, the error e is how far the state strays from its plan. Tighten a constraint
    d'x <= b by the support in the direction d, and one on the inputs by that in the rows of K.

    Parameters
    ----------
    model : LinearModel
        Or a discrete-time system, as `as_model` reads it. One that varies in time needs a horizon.
    W : set
    K : array_like, optional
        nu by nx. The default is no feedback. A gain from `control.dlqr` or `control.place` goes in as -K.
    horizon : int, optional
        The step k. The default is every step, for which the loop must be stable.

    Returns
    -------
    Tube

    Examples
    --------
    >>> uf.tube(uf.LinearModel(A=1, B=1, C=1), uf.Box(0.1), K=-0.5).bounding_box()
    Box([0.2])
    """
    model = linear_model(model)
    if not isinstance(W, ConvexSet):
        raise InputError(f"W must be a set such as Box(0.1) or result.set, but it is {W!r:.80}.")
    horizon = None if horizon is None else whole_number(horizon, "horizon")
    used = {name: getattr(model, name) for name in ("A", "E", *(() if K is None else ("B",)))}
    for name, part in used.items():
        if part.ndim == 3 and (horizon is None or horizon > len(part)):
            raise InputError(f"{name} varies in time, so the tube needs a horizon of at most its {len(part)} steps.")
    used = {name: part[:horizon] if part.ndim == 3 else part for name, part in used.items()}
    A = used["A"] if K is None else frozen(used["A"] + used["B"] @ _gain(K, model))
    if horizon is None:
        _require_stable(A, K is not None)
    elif horizon > _MOST_TERMS and A.ndim == 2 and spectral_radius(A) > ROUNDING ** (1 / _MOST_TERMS):
        raise InputError(
            f"horizon is {horizon:,}, above the limit of {_MOST_TERMS:,} for a loop that takes longer than that to "
            "settle. Shorten it, or give a K that stabilises the loop."
        )
    return Tube(A, used["E"], W._with_dim(model.nw, "W"), horizon)


def output_weights(model: Any, horizon: int | None) -> Array:
    """Weights that make the size of a `FreeBox` the width of the tube of outputs that it drives.

    Weight i is the sum over the outputs of |G[:, i]| and of |C A^k E[:, i]| for k below `horizon`. The size of a box is
    then how far it can move each output from its nominal value, summed over the outputs, whatever the units of w and x.

    Parameters
    ----------
    model : LinearModel
        Or a discrete-time system, as `as_model` reads it.
    horizon : int or None
        The number of steps. None is for ever, for a stable model.

    Returns
    -------
    ndarray
        One weight an entry of w. An entry that has no path to any output takes the least of the others.

    Examples
    --------
    >>> uf.output_weights(uf.LinearModel(A=0.5, C=1, E=[1, 100]), horizon=2)
    array([  1.5, 150. ])
    """
    model = linear_model(model)
    whole = tube(model, Box(1.0), horizon=None if horizon is None else whole_number(horizon, "horizon", minimum=1))
    sensors = [model.C, model._G]
    if any(part.ndim == 3 and (horizon is None or horizon >= len(part)) for part in sensors):
        raise InputError("C or G varies in time, so horizon must be one of the samples that it has.")
    C, G = (part[horizon] if part.ndim == 3 else part for part in sensors)
    interval = Box([1.0])
    alone = (Tube(whole.A, whole.E[..., [i]], interval, horizon) for i in range(model.nw))
    weights = np.array([one.support(C).sum() for one in alone]) + np.abs(G).sum(axis=0)
    felt = (path_gains(magnitudes(model.A), magnitudes(model.C)) @ magnitudes(model.E)).any(axis=0) | G.any(axis=0)
    if not felt.any():
        raise InputError("No entry of w has a path to an output, so the output tube has no width. Check E and C.")
    if horizon is not None and horizon < model.nx and len(late := np.flatnonzero(felt & (weights == 0))):
        raise InputError(
            f"w[k, {late[0]}] moves no output within {horizon} steps, so it would cost nothing. "
            f"Use a horizon of at least {model.nx}."
        )
    felt &= weights > 0
    return np.where(felt, weights, weights[felt].min() if felt.any() else 1.0)


def _gain(K: ArrayLike, model: LinearModel) -> Array:
    gain = real_array(K, "K")
    if not model.nu:
        raise InputError("K feeds the error back through B, but the model has no inputs. Leave K out.")
    if gain.ndim < 2 and 1 in (model.nu, model.nx) and gain.size == model.nu * model.nx:
        return gain.reshape(model.nu, model.nx)
    if gain.shape != (model.nu, model.nx):
        raise InputError(
            f"K must have {model.nu} rows and {model.nx} columns, inputs by states, but its shape is {gain.shape}."
        )
    return gain


def _require_stable(A: Array, closed: bool) -> None:
    poles = np.linalg.eigvals(A)
    pole = poles[np.abs(poles).argmax()]
    if abs(pole) <= _SLOWEST:
        return
    named = f"{pole.real:.9g}" if pole.imag == 0 else f"{pole:.7g}, of magnitude {abs(pole):.9g}"
    verdict = "is unstable, so its tube has no bound" if abs(pole) >= 1 else "is too nearly unstable to sum its tube"
    sign = " The feedback is u = K e, so a gain for u = -K x goes in as -K." if closed else ""
    raise InputError(
        f"The loop {verdict}: {'A + B K' if closed else 'A'} has the pole {named}. "
        f"Give a horizon, or a K that stabilises it.{sign}"
    )
