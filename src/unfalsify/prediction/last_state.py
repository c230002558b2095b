"""Which functions of its last state a record bounds, and the coordinates in which their ranges are found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._util.arrays import Array, Mask, frozen
from ..linear.presolve.coordinates import Coordinates, shows_every_state
from ..linear.presolve.diagnosis import prior_of
from ..linear.presolve.inferability import selection
from ..linear.settings import Settings
from ..models.linear import LinearModel
from ..models.structure import Prior, bounded_steps
from ..result import Result
from ..sets import Box, ConvexSet
from ..sets.bounds import Bounds
from .new_samples import extremes
from .tails import Ranges, Tails

_MOST_GROWTH = 1e8  # of a hidden mode over the record
_UNSEEN = 1e-9  # of its terms: what is left of a row along a hidden mode is rounding


class LastState:
    """Of the last record of a `check` that passed. `model` covers that record and the samples after it."""

    def __init__(self, checked: Result, model: LinearModel, settings: Settings) -> None:
        assert checked.set is not None
        data, chosen = checked.problem._records[-1], selection(checked.problem)[-1]
        self.problem = checked.problem.replace(model=model._window(0, len(data)), data=data, steps="all")
        self._model, self._settings, self._base = model, settings, checked._trajectories()[-1]
        self.held = np.ones(len(data), dtype=bool)
        if chosen is not None:
            self.held[: len(chosen)] = chosen
        self._set = checked.set if checked.upper <= 1 else checked.set._dilated(checked.upper)  # by rounding
        coordinates = None if shows_every_state(self.problem) else Coordinates(self.problem)
        self._turned = None if coordinates is None or coordinates.part is self.problem else coordinates
        self.state_bound = None if self._turned is None else self._turned.state_bound
        self._tails: dict[bool, Tails] = {}

    @property
    def explodes(self) -> bool:
        """Whether a hidden mode grows so far from `initial_state` that rounding would decide its bounds."""
        if self._turned is None or self.problem.initial_state is None or self.problem.states is not None:
            return False
        poles = np.linalg.eigvals(self._turned.hidden @ self._model.A @ self._turned.hidden_basis)
        return bool(np.abs(poles).max(initial=0.0) > _MOST_GROWTH ** (1 / len(self.held)))

    def states(self) -> tuple[Ranges, Mask]:
        """The range of each state, in one row, and which of them the record bounds."""
        nx, nw = self._model.nx, self._model.nw
        unknown = np.multiply.outer([-np.inf, np.inf], np.ones((1, nx)))
        return self._ranges(np.eye(nx), 0, np.eye(nx, nx + nw)[None], np.zeros((1, nx)), unknown)

    def outputs(self, rows: Array, margins: Array, states: Ranges) -> tuple[Ranges, Mask]:
        """The same for the part of each new output that is its row times the last (x, w).

        The box around the state gives first bounds. They are final where it is tight, or the past has faded.
        """
        widths, middle = self._set._extent()
        low, high = np.concatenate([states.low[0], middle - widths]), np.concatenate([states.high[0], middle + widths])
        return self._ranges(self._model.C, len(rows), rows, margins, extremes(box_between(low, high), rows))

    def fallbacks(self) -> set[str]:
        return {tails.fallback for tails in self._tails.values() if tails.fallback}

    def _ranges(self, sensors: Array, later: int, rows: Array, margins: Array, known: Array) -> tuple[Ranges, Mask]:
        """The arrays run over the samples and then the sensors."""
        found, nx = Ranges(known[0], known[1], np.zeros(margins.shape, dtype=bool)), self._model.nx
        masks, tails = zip(*self._bounded(sensors, later), strict=True)
        bounded, graded = np.transpose(masks), self._can_be_graded(sensors)
        for shortest, turned in sorted(set(zip(tails, graded.tolist(), strict=True))):
            chosen = bounded & (np.equal(tails, shortest) & (graded == turned))
            if (some := rows[chosen]).size:
                if self._turned is not None and turned:
                    some = np.hstack([some[:, :nx] @ self._turned.seen_basis, some[:, nx:]])
                ranges = self._tails_in(turned).ranges(some, margins[chosen], known[:, chosen], shortest)
                found.low[chosen], found.high[chosen], found.closed[chosen] = ranges
        return found, bounded

    def _bounded(self, sensors: Array, later: int) -> Iterator[tuple[Mask, int]]:
        """For each sensor: when the record bounds its reading, and a number of last samples that does so too."""
        count, tail = sensors.shape[-2], max(-(-self._model.nx // self._model.ny), 2)
        mask = self._bounded_by(tail, sensors, later)
        wanted = mask if mask.all() else self._bounded_by(len(self.held), sensors, later)
        if count > 1 and not wanted.all():
            for sensor in range(count):
                yield from self._bounded(sensors[..., [sensor], :], later)
            return
        while (wanted & ~mask).any():
            mask = self._bounded_by(tail := 2 * tail, sensors, later)
        yield from [(wanted, tail)] * count

    def _bounded_by(self, tail: int, sensors: Array, later: int) -> Mask:
        """Whether the last `tail` samples bound all of sensors @ x: at the last one, or else at each of `later` more.

        Each reading becomes an unknown that an exact sensor equates with it, and a w that is held in the set becomes a
        measured signal. That makes it a question of inferability, which does not depend on units.
        """
        y, prior = self.problem._records[0].y, prior_of(self.problem)
        if prior == Prior.STATES:
            return np.ones(max(later, 1), dtype=bool)
        first, stop, count = max(len(y) - tail, 0), len(y) + later, sensors.shape[-2]
        model, free = self._model._window(first, stop), np.r_[~self.held[first:], np.zeros(later, dtype=bool)]
        nx, ny, nw = model.nx, model.ny, model.nw if free.any() else 0
        G = np.zeros((ny, nw)) if model.G is None else model.G[..., :nw]
        probed = model._with(
            E=_joined(-1, model.E[..., :nw], np.zeros((nx, count))),
            C=_joined(-2, model.C, np.zeros((nw, nx)), sensors[first:stop] if sensors.ndim == 3 else sensors),
            G=_joined(-2, _joined(-1, G, np.zeros((ny, count))), np.eye(nw + count)),
        )
        missing = np.zeros((stop - first, ny + nw + count), dtype=bool)
        missing[:, :ny], missing[:, ny : ny + nw] = True, free[:, None]
        missing[: len(y) - first, :ny] = np.isnan(y[first:])
        return bounded_steps(probed, stop - first, missing, Prior.NONE if first else prior)[-max(later, 1) :]

    def _can_be_graded(self, sensors: Array) -> Mask:
        """Graded coordinates lack the hidden modes, so a sensor that reads one is left in the user's."""
        if self._turned is None:
            return np.zeros(sensors.shape[-2], dtype=bool)
        hidden = self._turned.hidden_basis
        return np.all(np.abs(sensors @ hidden) <= _UNSEEN * np.abs(sensors) @ np.abs(hidden), axis=1)

    def _tails_in(self, graded: bool) -> Tails:
        if graded not in self._tails:
            problem, base = self.problem, self._base
            if self._turned is not None and graded:
                problem, base = self._turned.part, base._replace(x=base.x @ self._turned.seen.T)
            self._tails[graded] = Tails(problem, self._set, self.held, base, self._settings)
        return self._tails[graded]


def box_between(low: Array, high: Array) -> ConvexSet:
    if np.isfinite(high - low).all():
        return Box._of(
            half_widths=frozen(np.maximum(high - low, 0.0) / 2), center=frozen((high + low) / 2), dim=len(low)
        )
    return Bounds(low, high)


def _joined(axis: int, *blocks: Array) -> Array:
    """Matrices side by side or one below another, of which some may vary in time."""
    times = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    return np.concatenate([np.broadcast_to(block, (*times, *block.shape[-2:])) for block in blocks], axis=axis)
