"""A narrower trust region at the few samples where the model bends sharply, as the square root of an empty tank does.

One radius for all samples would halt the whole record for the sake of those.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array, Mask
from .linearisation import Linearisation
from .stack import Point
from .walls import LONE

_AMONG = 0.1  # of the largest defect: a sample with more shares the blame
_SHRINK, _GROWTH, _LEAST = 1 / 4, 2.0, 1e-4  # of a sample's share


class SharpBends:
    """`shares` holds the part of the radius by which the state may move at each sample. None is all of it."""

    shares: Array | None = None

    def narrow(self, near: Linearisation, trial: Point, length: float) -> bool:
        """After a step of this length has disappointed. It says whether some samples have taken the blame."""
        blamed = _standing_out(near, trial)
        moves = np.abs((trial.x[blamed] - near.point.x[blamed]) / near.units.x).max(axis=1, initial=0)
        if not len(moves) or (shares := _SHRINK * moves / length).max() < _LEAST:
            return False
        self.shares = np.ones(len(blamed)) if self.shares is None else self.shares
        self.shares[blamed] = np.maximum(shares, _LEAST)
        return True

    def relax(self, near: Linearisation, trial: Point) -> None:
        """After a step that has earned what it promised."""
        if self.shares is not None:
            self._grow(np.where(_standing_out(near, trial), 1.0, _GROWTH))

    def widen(self, confining: bool) -> bool:
        """Widen shares that may be all that keeps a step from gaining, and say whether there were any."""
        if widens := confining and self.shares is not None:
            self._grow(1 / _SHRINK)
        return widens

    def _grow(self, factors: Array | float) -> None:
        assert self.shares is not None
        shares = np.minimum(factors * self.shares, 1.0)
        self.shares = None if shares.min() == 1 else shares


def _standing_out(near: Linearisation, trial: Point) -> Mask:
    errors = np.abs(trial.defects / near.units.equations).max(axis=1)
    return np.asarray((errors > _AMONG * errors.max()) & (errors.max() > LONE * np.median(errors)))
