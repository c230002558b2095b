"""The largest fault that can hide, as an optimistic problem.

A fault hides if one trajectory with it and one without it give the same outputs, both within the sets. Their difference
then explains the fault's own effect, with a free start, w in W - W and v in V - V. That is homogeneous: if a trial
fault needs these two sets scaled by a factor, they hide every fault up to the trial one over that factor. The least
factor is the optimistic size of a problem whose disturbance is (w, v) and whose record is the trial fault.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from ..data import Data
from ..families import Scaled
from ..models.linear import LinearModel, joined, magnitudes, path_gains
from ..problem import Problem
from ..result import Result, Status
from ..sets import Ball, Box, ConvexSet
from ..sets.algebra import _generators
from ..sets.ellipsoid import BallImage
from ..sets.product import product
from ..verification.ledger import noticeable


class TrialFaults(NamedTuple):
    """For each sensor and then each actuator: the size of a trial fault, and the problem of explaining it."""

    sizes: Array
    problems: list[Problem]

    def largest_hidden(self, results: Sequence[Result]) -> Array:
        """From the dual bounds, so that none is too small. Where no factor explains a fault, no size of it hides."""
        factors = np.array([np.inf if one.status == Status.FALSIFIED else one.lower for one in results])
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self.sizes / np.abs(factors))


def trial_faults(model: LinearModel, W: ConvexSet, V: ConvexSet | None, course: Array) -> TrialFaults:
    """Each fault is about as strong as the sets, and the plant rests about as far from zero as they can move it.

    Equations are met and audited to a share of their terms, so a signal that stayed at zero would have no tolerance.
    """
    on_w, shape = _differences(W)
    E, G = model.E @ on_w, model._G @ on_w
    if V is not None:
        on_v, noise = _differences(V)
        E, G = joined(-1, E, np.zeros((model.nx, on_v.shape[1]))), joined(-1, G, model.F @ on_v)
        shape = product([shape, noise])
    A, B, C, D, widths = *map(magnitudes, (model.A, model.B, model.C, model.D)), shape._extent()[0]
    pushes, seen = magnitudes(E) @ widths, path_gains(A, C)
    y, peak = seen @ pushes + magnitudes(G) @ widths, np.abs(course).max()
    effects = np.hstack([np.eye(model.ny), seen @ B + D])
    heights = noticeable(effects, y)
    heights[heights == 0] = 1.0
    y = np.where(y > 0, y, effects @ heights)
    x = path_gains(A.T, (pushes + B @ heights[model.ny :])[None])[0]
    x = np.where(x > 0, x, noticeable(seen, y))

    offsets = {"offset_x": x - model.A @ x, "offset_y": y - model.C @ x}
    joint, family = LinearModel(model.A, model.B, model.C, model.D, E, G=G, **offsets), Scaled(shape)
    signals = (np.outer(course, axis) for axis in np.diag(heights / peak))
    records = (Data(one[:, model.ny :], y + one[:, : model.ny]) for one in signals)
    return TrialFaults(heights / peak, [Problem(joint, record, uncertainty=family) for record in records])


def _differences(region: ConvexSet) -> tuple[Array, ConvexSet]:
    """M and Z, such that M @ Z holds the differences of any two points. Z is a unit box or ball where one will do."""
    dim = len(region.center)
    if not region._extent()[0].any():
        return np.zeros((dim, 1)), Box([1.0])
    if (generators := _generators(region)) is not None:
        generators = generators[:, generators.any(axis=0)]
        return 2 * generators, Box(np.ones(generators.shape[1]))
    if isinstance(region, BallImage):
        factor = region._axes().factor
        return 2 * factor, Ball(1.0, np.zeros(factor.shape[1]))
    return np.eye(dim), region + (-1) @ region
