"""Postsolve: from a result of the problem that the solvers saw to one of the user's."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Array, Mask
from ..certificate import Certificate
from ..data import Data
from ..models.base import Trajectory
from ..models.linear import LinearModel, apply
from ..models.runs import bounded_run
from ..problem import Problem
from ..result import Result
from ..sets import SignalScaledSet
from .audit import ResultT
from .presolve.reduced import Reduced
from .presolve.undisturbed import complement
from .results import trajectory_fields

_EXACT = 1e-14  # of a state's own size: a miss that is rounding
_UNNOTICED = 1e-10  # of an output's size, or of a prior's


def postsolve(reduced: Reduced, found: ResultT) -> ResultT:
    flat = _flat_rows(found)
    if reduced.problem is reduced.given and flat is None:
        return found
    windows, trajectories = found.certificate and found.certificate.windows, found._trajectories()
    for stage, problem in reduced.stages:
        windows = windows and tuple(map(stage.multipliers, windows))
        trajectories = [stage.trajectory(problem, record, one) for record, one in enumerate(trajectories)]
    given = reduced.given
    changes: dict[str, Any] = {"problem": given, "certificate": windows and Certificate(windows)}
    if flat is not None:
        trajectories = [_flattened(one, found._selected(i), *flat) for i, one in enumerate(trajectories)]
    if trajectories:
        records = zip(given._records, trajectories, strict=True)
        changes |= trajectory_fields(given, [(_resimulated(given, *pair), *pair[1][1:]) for pair in records])
    return replace(found, **changes)


def _flat_rows(checked: Result) -> tuple[Array, Array] | None:
    """The directions in which a candidate has no width, and its centre."""
    if (
        (candidate := checked._question.candidate) is None
        or checked.x is None
        or isinstance(candidate, SignalScaledSet)
    ):
        return None
    rows = candidate._conic()
    return (rows.point[: rows.zero], candidate.center) if rows.zero and rows.lifted is None else None


def _flattened(trajectory: Trajectory, held: Mask, normals: Array, center: Array) -> Trajectory:
    """A solver meets an equality only nearly, and a flat set has no extent by which to excuse that."""
    free = complement(normals)
    free[np.abs(free) < _EXACT] = 0
    return trajectory._replace(
        w=np.where(held[:, None], center + (trajectory.w - center) @ free.T @ free, trajectory.w)
    )


def _resimulated(problem: Problem, record: Data, trajectory: Trajectory) -> Array:
    """The states, corrected by the run that their own misses drive, unless the outputs or a prior would notice.

    A change of coordinates spreads the rounding of the largest states over the smallest, which this takes back.
    """
    model, (x, w, _) = problem.model, trajectory
    assert isinstance(model, LinearModel)
    with np.errstate(over="ignore", invalid="ignore"):
        misses = apply(model.A, x[:-1]) + model._drive(record.u) + apply(model.E, w[: len(x) - 1]) - x[1:]
        if not (np.abs(misses).max(axis=0) > _EXACT * np.abs(x).max(axis=0)).any():
            return x
        correction = bounded_run(model.A, misses)
        moves = [(np.abs(apply(model.C, correction)).max(axis=0), np.fmax.reduce(np.abs(record.y)))]
    for prior, rows in ((problem.initial_state, correction[:1]), (problem.states, correction)):
        moves += [(np.abs(rows).max(axis=0), prior._extent()[0])] if prior is not None else []
    noticed = any((move > _UNNOTICED * size).any() for move, size in moves)
    return x if noticed or not np.isfinite(correction).all() else x + correction
