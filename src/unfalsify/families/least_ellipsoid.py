"""The ellipsoid of least volume or trace around points, from the dual problem.

With a weight lam[i] >= 0 on each (p[i] - c)' P^-1 (p[i] - c) <= 1, the Lagrangian is least where c is the weighted
mean and P shares its axes with M = sum_i lam[i] (p[i] - c)(p[i] - c)'. An eigenvalue mu of M then gives the eigenvalue
mu (volume) or sqrt(mu) (trace) of P, clipped to the limits. So every lam proves a lower bound, and a primal-dual
Newton method on lam finds the best.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.clock import running_clock
from ..sets.axes import singular_axes
from ..sets.base import ROUNDING

_NEWTON_STEPS, _BACKTRACKS = 200, 30  # guards: a fit that reaches one still has its lower bound
_TO_THE_BOUNDARY = 0.99  # of the longest step that keeps the weights and slacks positive
_THINNEST = 1e-14  # the least eigenvalue of P for the volume, with the points scaled to 1
_THIN_SHARE = 0.02  # of the tolerance: what keeping the thin axes open may add to the trace
_BATCH = 8  # times the dimension: how many points of a large cloud join at a time


class FitOptions(NamedTuple):
    """What to minimise, and the bounds on the eigenvalues of P."""

    volume: bool
    free_center: bool
    low: float = 0.0
    high: float = np.inf


class DualPoint(NamedTuple):
    """What some weights give. P has the eigenvalues `squares` along the columns of `directions`."""

    center: Array
    directions: Array
    moments: Array  # the eigenvalues of M
    squares: Array
    local: Array  # the points, in the axes of P
    scores: Array
    dual: float  # a lower bound on log det P, or on trace P


def least_ellipsoid(points: Array, options: FitOptions, tol: float) -> DualPoint | None:
    """For points of size about 1. None if the upper limit cannot hold them.

    They may stick out by what `tol` allows, and by more if time runs out. The lower bound holds either way.
    """
    count, dim = points.shape
    batch = _BATCH * dim
    if count <= 4 * batch + dim * dim:
        return _solve(points, options, tol)
    farthest = np.argpartition(-np.einsum("ij,ij->i", points, points), batch)[:batch]
    chosen = np.unique(np.concatenate([farthest, points.argmax(axis=0), points.argmin(axis=0)]))
    for _ in running_clock().paced(range(count)):
        if (fitted := _solve(points[chosen], options, tol)) is None:
            break
        scores = ((points - fitted.center) @ fitted.directions) ** 2 @ (1 / fitted.squares)
        farthest = np.argpartition(-scores, batch)[:batch]
        outside = farthest[scores[farthest] > max(scores[chosen].max(), 1.0)]
        if not len(outside):
            break
        chosen = np.concatenate([chosen, outside])
    return fitted


def _solve(points: Array, options: FitOptions, tol: float) -> DualPoint | None:
    count, dim = points.shape
    if not options.free_center and np.einsum("ij,ij->i", points, points).max() > options.high * (1 + ROUNDING):
        return None
    thinnest = _THINNEST if options.volume else max(_THIN_SHARE * tol / dim, _THINNEST)
    opened = options._replace(low=min(max(options.low, thinnest), options.high))
    weights, slacks = np.full(count, dim / count), np.ones(count)
    state, shrink = _evaluate(points, weights, opened), 0.2
    for _ in running_clock().paced(range(_NEWTON_STEPS)):
        total = weights.sum()
        if state.moments.sum() > total * options.high * (1 + dim * ROUNDING):
            return None  # the weighted mean square distance exceeds that of the largest ball allowed
        if _gap(state, opened) <= tol:
            break
        barrier = shrink * (weights @ slacks) / count
        system = _curvature(state, total, opened)
        system.flat[:: count + 1] += slacks / weights + ROUNDING * system.diagonal()
        slope = state.scores - 1 + barrier / weights
        step = np.linalg.solve(system, slope)
        slack_step = (barrier - slacks * step) / weights - slacks
        length, merit = _longest(weights, step), state.dual + barrier * np.log(weights).sum()
        for _ in range(_BACKTRACKS):
            moved = weights + length * step
            trial = _evaluate(points, moved, opened)
            gain = trial.dual + barrier * np.log(moved).sum() - merit
            if gain >= 0.1 * length * (slope @ step) - ROUNDING * (dim * total + abs(merit)):
                break
            length /= 2
        else:
            break
        weights, state, slacks = moved, trial, slacks + _longest(slacks, slack_step) * slack_step
        # The barrier may fall only as fast as the points come inside.
        behind = np.abs(state.scores - 1 + slacks) @ weights / (weights @ slacks)
        shrink = min(max(0.03, (1 - length) ** 2, 0.1 * behind), 0.9)
    return state._replace(dual=_dual(state.moments, weights.sum(), options)[1])


def _longest(values: Array, step: Array) -> float:
    return _TO_THE_BOUNDARY / max(float((-step / values).max()), _TO_THE_BOUNDARY)


def _dual(moments: Array, total: float, options: FitOptions) -> tuple[Array, float]:
    """The eigenvalues of the P that minimises the Lagrangian, and its value there."""
    squares = np.minimum(np.maximum(moments if options.volume else np.sqrt(moments), options.low), options.high)
    if not options.low and not squares.all():
        return squares, -np.inf if options.volume else _dual(moments[squares > 0], total, options)[1]
    return squares, float(((np.log(squares) if options.volume else squares) + moments / squares).sum() - total)


def _evaluate(points: Array, weights: Array, options: FitOptions) -> DualPoint:
    total = weights.sum()
    center = weights @ points / total if options.free_center else np.zeros(points.shape[1])
    spokes = points - center if options.free_center else points
    roots, directions = singular_axes(spokes * np.sqrt(weights)[:, None])
    moments, local = roots * roots, spokes @ directions
    squares, dual = _dual(moments, total, options)
    return DualPoint(center, directions, moments, squares, local, (local * local) @ (1 / squares), dual)


def _gap(state: DualPoint, options: FitOptions) -> float:
    """The share by which the size of P, grown to hold the points, exceeds the dual bound."""
    growth = max(float(state.scores.max()), 1.0)
    if options.volume:
        return max(float(np.log(growth * state.squares).sum() - state.dual) / 2, growth - 1)
    return max(1 - state.dual / (growth * state.squares.sum()), growth - 1)


def _curvature(state: DualPoint, total: float, options: FitOptions) -> Array:
    """Minus the Hessian of the dual function, by the Daleckii-Krein formula for a function of a matrix."""
    squares, moments, local = state.squares, state.moments, state.local
    slopes = 1 / (squares[:, None] * squares)
    if not options.volume:
        slopes /= squares[:, None] + squares
    if squares[-1] <= options.low or squares[0] >= options.high:
        clipped, apart = squares if options.volume else squares**2, moments[:, None] - moments
        free = np.broadcast_to((squares > options.low) & (squares < options.high), apart.shape).astype(float)
        slopes *= np.clip(np.divide(clipped[:, None] - clipped, apart, out=free, where=apart != 0), 0, 1)
    pairs = (local[:, :, None] * local[:, None, :]).reshape(len(local), -1)
    curvature = (pairs * slopes.ravel()) @ pairs.T
    return curvature + (local * (2 / total / squares)) @ local.T if options.free_center else curvature
