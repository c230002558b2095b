"""Which functions of its last state a record bounds, and the coordinates in which their ranges are found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, Mask
from ...models.linear import LinearModel
from ...models.structure import Prior, bounded_steps
from ...result import Result
from ...solvers.settings import Settings
from ...solvers.structure.coordinates import Coordinates, shows_every_state
from ...solvers.structure.diagnosis import prior_of
from ...solvers.structure.inferability import selection
from .tails import Ranges, Tails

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
        self._coordinates = None if shows_every_state(self.problem) else Coordinates(self.problem)
        self.state_bound = None if self._coordinates is None else self._coordinates.state_bound
        self._tails: dict[bool, Tails] = {}

    def states(self) -> tuple[Ranges, Mask]:
        """The range of each state, in one row, and which of them the record bounds."""
        nx, nw = self._model.nx, self._model.nw
        return self._ranges(np.eye(nx), 0, np.eye(nx, nx + nw)[None], np.zeros((1, nx)))

    def outputs(self, rows: Array, margins: Array) -> tuple[Ranges, Mask]:
        """The same for the part of each new output that is its row times the last (x, w)."""
        return self._ranges(self._model.C, len(rows), rows, margins)

    def fallbacks(self) -> set[str]:
        return {tails.fallback for tails in self._tails.values() if tails.fallback}

    def _ranges(self, sensors: Array, later: int, rows: Array, margins: Array) -> tuple[Ranges, Mask]:
        shape = margins.shape
        found = Ranges(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape, dtype=bool))
        bounded = np.zeros(shape, dtype=bool)
        for sensor, (mask, shortest) in enumerate(self._bounded(sensors, later)):
            bounded[:, sensor] = mask
            tails, turned = self._in_coordinates(sensors[..., sensor, :], rows[mask, sensor])
            for every, part in zip(found, tails.ranges(turned, margins[mask, sensor], shortest), strict=True):
                every[mask, sensor] = part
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

    def _in_coordinates(self, sensor: Array, rows: Array) -> tuple[Tails, Array]:
        """Graded coordinates lack the hidden modes, so a sensor that reads one is left in the user's."""
        turned, problem, base, nx = self._coordinates, self.problem, self._base, self._model.nx
        if turned is not None and turned.part is not problem:
            hidden = turned.hidden_basis
            if (np.abs(sensor @ hidden) <= _UNSEEN * np.abs(sensor) @ np.abs(hidden)).all():
                problem, rows = turned.part, np.hstack([rows[:, :nx] @ turned.seen_basis, rows[:, nx:]])
        if (graded := problem is not self.problem) not in self._tails:
            if turned is not None and graded:
                base = base._replace(x=base.x @ turned.seen.T)
            self._tails[graded] = Tails(problem, self._set, self.held, base, self._settings)
        return self._tails[graded], rows


def _joined(axis: int, *blocks: Array) -> Array:
    """Matrices side by side or one below another, of which some may vary in time."""
    times = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    return np.concatenate([np.broadcast_to(block, (*times, *block.shape[-2:])) for block in blocks], axis=axis)
