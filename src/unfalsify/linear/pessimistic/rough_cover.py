"""A safe set in one pass, for a search that ended before it had one. Each way forgets some of what the data say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..._util.arrays import Array, Mask, quotient
from ...families import FreeBox
from ...families.small_program import NotSolved
from ...models.linear import LinearModel
from ...observability_basis import noise_sizes
from ...problem import Problem
from ...result import Result
from ...sets.axes import both_ways
from ..audit import passes
from ..presolve.inferability import is_empty, selection, unbounded_cause
from ..presolve.reduced import as_given
from ..settings import Settings
from .covering_set import filtered_set
from .reduction import UNSAFE, safety

_LISTED_CORNERS = 8  # dimensions
_UNKNOWN_INPUT = 1e4  # times the noise: a w that a Kalman filter takes for unknown
_RESOLVED = 1e-10  # of the largest singular value
_MARGIN = 1e-6  # of a half-width, for rounding


def with_rough_cover(result: Result, settings: Settings) -> Result:
    """A result at `limit` without a set, with one if the bound on x[0] or on the states gives it."""
    problem, chosen = result.problem, selection(result.problem)
    assert isinstance(problem.model, LinearModel)
    if problem._sizing.follows_signals:
        return result
    if {"A", "C", "E", "F", "G"} & problem.model._varying().keys() or is_empty(chosen):
        return result
    found = (way(problem, problem.model, chosen, settings) for way in (_by_the_states, _by_a_left_inverse))
    boxes = [box for box in found if box is not None and np.isfinite(box).all()]
    if not boxes or unbounded_cause(problem, chosen):
        return result
    widths = np.min(boxes, axis=0) * (1 + _MARGIN)
    dim = len(widths)
    corners = np.array(list(product((-1, 1), repeat=dim))) if dim <= _LISTED_CORNERS else dim * both_ways(np.eye(dim))
    try:
        member = problem._sizing.around(corners * widths, settings.tol)
    except NotSolved:
        member = None
    if member is None or not result.lower <= member.size < np.inf:
        return result
    words = f"{safety(result.lower, member.size)}, from a rough bound on every step"
    message = result.message.replace(UNSAFE, words) if UNSAFE in result.message else f"{result.message} {words}."
    covered = replace(result, set=member.set, value=member.size, upper=member.size, message=message, certificate=None)
    return covered if passes(covered) else result


def _by_the_states(problem: Problem, model: LinearModel, chosen: Sequence[Mask | None], _: Settings) -> Array | None:
    """Half-widths about the origin, from w[k] = E^+ (x[k+1] - A x[k] - B u[k] - offset_x)."""
    if (states := problem.states) is None or (model.G is not None and any(m is None or m[-1] for m in chosen)):
        return None
    rows = quotient(1.0, states.bounding_box().half_widths)[:, None]
    columns = quotient(1.0, np.abs(rows * model.E).max(axis=0))
    if np.linalg.matrix_rank(rows * model.E * columns, rtol=_RESOLVED) < model.nw:
        return None
    normals = both_ways(columns[:, None] * np.linalg.pinv(rows * model.E * columns) * rows.T)
    known = np.max([(-model._drive(record.u) @ normals.T).max(axis=0) for record in problem._records], axis=0)
    return (states.support(normals) + states.support(-normals @ model.A) + known).reshape(2, -1).max(axis=0)


def _by_a_left_inverse(
    problem: Problem, model: LinearModel, chosen: Sequence[Mask | None], settings: Settings
) -> Array | None:
    """The same, from the filter of a model with a free disturbance for each redundant output.

    Any such disturbances give a bound. They enter as in a Kalman filter, which keeps the new zeros stable.
    """
    from scipy.linalg import solve_discrete_are

    start, redundant = problem.initial_state or problem.states, model.ny - model.nw
    if start is None or redundant < 0 or any(record._has_gaps for record in problem._records):
        return None
    sizes = noise_sizes(problem)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)[:, None]
    C, G = model.C / sizes, model._G / sizes
    units = _UNKNOWN_INPUT * quotient(1.0, np.abs(C @ model.E).max(axis=0) + np.abs(G).max(axis=0))
    E, direct, noise = model.E * units, G * units, np.eye(model.ny)
    try:
        with np.errstate(all="ignore"):
            P = solve_discrete_are(model.A.T, C.T, E @ E.T, noise + direct @ direct.T, s=E @ direct.T)
    except (np.linalg.LinAlgError, ValueError):
        P = np.zeros_like(model.A)
    spread = C @ P @ C.T + noise + direct @ direct.T
    unexplained = np.linalg.eigh(spread)[1][:, :redundant]
    gain = (model.A @ P @ C.T + E @ direct.T) @ np.linalg.solve(spread, unexplained)
    square = model._with(E=np.hstack([model.E, gain]), G=np.hstack([G, unexplained]) * sizes)
    steps = [np.arange(problem._step_count(i)) if m is None else np.flatnonzero(m) for i, m in enumerate(chosen)]
    outer = problem.replace(model=square, uncertainty=FreeBox(), initial_state=start, states=None, steps=steps)
    found = filtered_set(as_given(outer), Settings(settings.tol, threads=settings.threads))
    if found is None or found.set is None or not passes(found):
        return None
    return found.set.bounding_box().half_widths[: model.nw]
