"""The inverse of a constant model with as many outputs as disturbances: w as one fixed filter of y - v.

Write e[k] = y[k] - D u[k] - offset_y - F v[k] and d[k] = B u[k] + offset_x. Silverman's structure algorithm combines
the output equations, and moves those without w one sample on, until they determine w. Each equation that it moves pins
a combination of the states:

    L x[k] = sum_{j < r} by_outputs[j] e[k+j] + by_drive[j] d[k+j]

That leaves some entries z of x free. They follow the zero dynamics, whose poles are the zeros from w to y:

    (w[k], z[k+1]) = by_free z[k] + sum_{j <= r} output_taps[j] e[k+j] + drive_taps[j] d[k+j]
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._util.arrays import Array, Indices, quotient
from .linear import LinearModel

_CANCELLED = 1e-12  # of the terms of a sum: what is left is rounding
_FORGOTTEN = 1e-22  # of its peak: a response that even a start 1e9 times the noise leaves at rounding level
_LOOKED_AT = 16  # powers between two tests of that

_KNOWN: WeakKeyDictionary[LinearModel, Inverse | None] = WeakKeyDictionary()


class Pinning(NamedTuple):
    """What the structure algorithm finds, as the kernel takes it."""

    L: Array
    by_outputs: Array
    by_drive: Array
    states: Indices  # those that L is solved for, and then z
    equations: Indices  # those of the state and the output equations, in that order, that give w[k] and z[k+1]


class Inverse:
    """The filter in full. `delay` is r, and `free` lists the entries of x that are z."""

    def __init__(self, model: LinearModel, pinning: Pinning) -> None:
        L, by_outputs, by_drive, states, equations = self.pinning = pinning
        nx, nw, self.delay = model.nx, model.nw, len(by_outputs)
        pinned, self.free = states[: len(L)], states[len(L) :]
        to_x, basis = np.zeros((nx, len(L))), np.eye(nx)[:, self.free]
        to_x[pinned] = _inverse(L[:, pinned])
        basis -= to_x @ L[:, self.free]
        unknown = np.block([[model.E, -basis], [model._G, np.zeros((nw, len(self.free)))]])[equations]
        solve = np.zeros((len(equations), nx + nw))
        solve[:, equations] = _inverse(unknown)
        self.condition = max(_condition(L[:, pinned]), _condition(unknown))
        now, later = -solve @ np.vstack([model.A, model.C]), solve[:, :nx]
        self.by_free = now @ basis

        def taps(by_signal: Array, direct: Array) -> Array:
            x = np.pad(to_x @ by_signal, ((1, 1), (0, 0), (0, 0)))
            total = now @ x[1:] + later @ x[:-1]
            total[0] += direct
            return total

        self.output_taps, self.drive_taps = taps(by_outputs, solve[:, nx:]), taps(by_drive, -later)
        self.to_w, self.transition = self.by_free[:nw], self.by_free[nw:]
        poles = np.linalg.eigvals(self.transition)
        self.radius = float(np.abs(poles).max(initial=0.0))
        self._powers, self._complete = self.to_w[None], False

    def free_response(self, most: int) -> Array:
        """What z[0] adds to w[0], w[1], ..., until that is forgotten, and for at most so many steps."""
        if len(self._powers) < most and not self._complete:
            powers, peak = [self.to_w], np.zeros(self.to_w.shape)
            while len(powers) < most and powers[-1].any():
                powers.append(powers[-1] @ self.transition)
                if len(powers) % _LOOKED_AT == 0:
                    peak = np.maximum(peak, np.abs(powers[-_LOOKED_AT:]).max(axis=0))
                    powers[-1] *= not (np.abs(powers[-1]) <= _FORGOTTEN * peak).all()
            self._powers, self._complete = np.array(powers), not powers[-1].any()
        return self._powers[:most]

    def impulse_response(self, steps: int) -> tuple[Array, Array]:
        """(taps, head): e[k+r-i] adds taps[i] to w[k], unless it is one of the first r samples, e[j], with head[k, j].

        Both end where the zero dynamics have forgotten, and after them `head` is zero.
        """
        powers, nw, r = self.free_response(steps), len(self.to_w), self.delay
        # paths[j, i]: what e[k+j] adds to w[k+i] by way of step k
        paths = np.concatenate([self.output_taps[:, None, :nw], powers @ self.output_taps[:, None, nw:]], axis=1)
        count = min(paths.shape[1] + r, steps)
        taps, head = np.zeros((count + paths.shape[1] + r, nw, nw)), np.zeros((count, r, nw, nw))
        for j, path in enumerate(paths):
            taps[r - j : r - j + len(path)] += path
            for sample in range(j, r):
                rows = head[sample - j :, sample]
                rows[: len(path)] += path[: len(rows)]
        return taps[: count + r], head


def inverse_of(model: LinearModel) -> Inverse | None:
    """None unless ny = nw, the matrices from w and v to y are constant, and w can be recovered from y."""
    if model not in _KNOWN:
        constant = not {"A", "C", "E", "F", "G"} & model._varying().keys()
        with np.errstate(all="ignore"):
            try:
                pinning = _pinning(model) if constant and model.ny == model.nw else None
                _KNOWN[model] = pinning and Inverse(model, pinning)
            except np.linalg.LinAlgError:
                _KNOWN[model] = None
    return _KNOWN[model]


def _pinning(model: LinearModel) -> Pinning | None:
    """A row holds the coefficients of w[k] and x[k], and then those of e and d for each sample from k on."""
    nx, nw = model.nx, model.nw
    width, step = nw + nx, np.hstack([model.E, model.A])
    peak = _peak_response(model)
    shown = np.abs(model.C) @ peak + np.abs(model._G)
    # The units of w let each disturbance show about as much in the outputs. Those of x are what they then cause.
    units = quotient(1.0, quotient(shown, shown.max(axis=1, keepdims=True)).max(axis=0))
    units = np.maximum(np.r_[units, peak @ units], np.sqrt(np.finfo(float).tiny))
    rows = np.hstack([model._G, model.C, np.eye(nw, width)])
    terms, found = np.abs(rows[:, :width]), []
    while len(left := _eliminate(rows, terms, units[:nw])[0]):
        found.append(rows[left])
        if sum(map(len, found)) > nx:
            return None
        rows, on_x = np.pad(rows, ((0, 0), (0, width))), found[-1][:, nw:width]
        rows[left] = np.hstack([on_x @ step, np.zeros((len(left), nw)), -on_x, found[-1][:, width:]])
        terms[left] = terms[left, nw:] @ np.abs(step)
    pinned = np.zeros((sum(map(len, found)), len(found) + 1, width))
    for end, part in zip(np.cumsum(list(map(len, found))), found, strict=True):
        pinned[end - len(part) : end, : part.shape[1] // width] = part.reshape(len(part), -1, width)
    L, signals = pinned[:, 0, nw:].copy(), pinned[:, 1:].swapaxes(0, 1)

    reduced = L.copy()
    dependent, pivots = _eliminate(reduced, np.abs(L), units[nw:])
    if len(dependent):
        return None
    free = np.setdiff1d(np.arange(nx), pivots)
    # The equations of z give z[k+1], and some of the others give w[k].
    others, through = np.r_[pivots, nx + np.arange(nw)], _inverse(L[:, pivots]) @ L[:, free]
    on_w = np.vstack([model.E[pivots] + through @ model.E[free], model._G])
    terms = np.vstack([peak[pivots] + np.abs(through) @ np.abs(model.E[free]), shown])
    spare, _ = _eliminate(on_w, terms, units[:nw])
    if len(others) - len(spare) < nw:
        return None
    equations = np.sort(np.r_[free, np.delete(others, spare)])
    return Pinning(L, signals[..., :nw].copy(), signals[..., nw:].copy(), np.r_[pivots, free], equations)


def _eliminate(rows: Array, terms: Array, units: Array) -> tuple[Indices, Indices]:
    """Gaussian elimination in place, with pivots in the first columns, which have these units.

    `terms` holds the size of what was summed into the leading entries. Returns the rows left over, and the pivots'
    columns.
    """
    left, columns, count, known = np.arange(len(rows)), [], len(units), terms.shape[1]
    while len(left):
        rows[left, :known] = _cleaned(rows[left, :known], terms[left])
        block, sizes = rows[left, :count], terms[left, :count]
        if not block.any():
            break
        scores = quotient(np.abs(block) * units, (sizes * units).max(axis=1, keepdims=True))
        place, column = np.unravel_index(scores.argmax(), scores.shape)
        pivot, left = left[place], np.delete(left, place)
        factors = rows[left, column] / rows[pivot, column]
        rows[left] -= np.outer(factors, rows[pivot])
        terms[left] += np.outer(np.abs(factors), terms[pivot])
        columns.append(column)
    return left, np.array(columns, dtype=np.intp)


def _peak_response(model: LinearModel) -> Array:
    """The most that each disturbance moves each state within nx samples, with growth discounted."""
    step, reached, peak = model.A / max(1.0, np.abs(np.linalg.eigvals(model.A)).max()), model.E, np.abs(model.E)
    for _ in range(model.nx - 1):
        reached = _cleaned(step @ reached, np.abs(step) @ np.abs(reached))
        peak = np.maximum(peak, np.abs(reached))
    return peak


def _cleaned(sums: Array, terms: Array) -> Array:
    return np.where(np.abs(sums) <= _CANCELLED * terms, 0.0, sums)


def _balanced(matrix: Array) -> tuple[Array, Array, Array]:
    """Pivots must follow neither the units of the rows nor those of the columns."""
    rows = np.abs(matrix).max(axis=1, keepdims=True, initial=0.0)
    columns = np.abs(matrix / rows).max(axis=0, keepdims=True, initial=0.0)
    return matrix / rows / columns, rows, columns


def _inverse(matrix: Array) -> Array:
    balanced, rows, columns = _balanced(matrix)
    return np.linalg.inv(balanced) / columns.T / rows.T


def _condition(matrix: Array) -> float:
    return float(np.linalg.cond(_balanced(matrix)[0])) if matrix.size else 1.0
