"""The farthest point of a step whose filter has a few taps.

It is bracketed from below by points that can occur, and from above by a search of the noise's corners or, for round
noise and two taps, by outer ellipsoids. Lengths are squared.
"""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array
from ..errors import InputError
from ..sets import Ball, Box, ConvexSet, Ellipsoid, Zonotope
from .ledger import ROUNDING

_MOST_SUMMANDS = 64
_CORNERS = 2**17  # partial corners that one search may visit, which is a few tenths of a second at most
_CORNERS_A_STEP = 32  # and this many more for each step, so that a long record costs in proportion
_CORNERS_A_REACH = 2**11  # the same for each bound that the search prunes with
_AT_ONCE = 2**10  # corners or steps: enough to hide the interpreter, and few enough to reach whole corners early
_BISECTIONS = 36  # a weight that tends to 0 leaves an error of its own order, which must end well below BOUND_TOL
_NEWTON_STEPS = 8  # on the secular equation, which is nearly linear as written; any iterate gives a valid bound
_ABOVE_THE_POLE = 1e-10  # of the longest squared axis: keeps a multiplier finite, and costs as much of the bound


def farthest_squares(points: Array, taps: Array, noise: ConvexSet, level: float) -> tuple[Array, Array] | None:
    """Bounds for each of points + sum_i taps[i] v[i], enough to compare them with `level`. None for too many taps."""
    taps = taps[taps.any(axis=(1, 2))]
    if not len(taps):
        return _squares(points), _squares(points)
    if isinstance(noise, Ball | Ellipsoid) and noise._axes().factor.shape[1] > 1:
        pair = np.pad(taps, ((0, 1), (0, 0), (0, 0)))[:2]
        return _round_bracket(points, pair @ noise._axes().factor, level) if len(taps) <= 2 else None
    if len(taps) > 2 and len(taps) * taps.shape[2] > _MOST_SUMMANDS:
        return None
    try:
        return _corner_bracket(points, _summands(taps, noise), level)
    except InputError:  # it has too many vertices to list
        box = noise.bounding_box()
        shifted = points + taps.sum(axis=0) @ (box.center - noise.center)
        return _squares(points), _corner_bracket(shifted, _summands(taps, box), level)[1]


def _squares(points: Array) -> Array:
    return np.einsum("...i,...i->...", points, points)


def _summands(taps: Array, noise: ConvexSet) -> Array:
    """Lists of points, the longest first. Each corner of what the noise adds to w is a sum of one from each list."""
    if not isinstance(noise, Box | Zonotope):
        return (noise.vertices() - noise.center) @ taps.swapaxes(1, 2)
    segments = np.hstack(list(taps @ (np.diag(noise.half_widths) if isinstance(noise, Box) else noise.generators))).T
    segments = segments[segments.any(axis=1)]
    return segments[np.argsort(-_squares(segments)), None] * np.array([[1.0], [-1.0]])


def _corner_bracket(points: Array, summands: Array, level: float) -> tuple[Array, Array]:
    """Bounds on the farthest corner around each point, as close as it takes to compare the largest with `level`."""
    reaches = np.zeros(len(summands) + 1)
    for j in reversed(range(len(summands))):
        reaches[j] = _search(summands[j], summands[j + 1 :], reaches[j + 1 :], 0.0, _CORNERS_A_REACH)[1].max()
    lower = _squares(points)
    upper = (np.sqrt(lower) + np.sqrt(reaches[0])) ** 2
    near = np.flatnonzero(upper > level)
    near = near[np.argsort(-lower[near])]
    lower[near], upper[near] = _search(points[near], summands, reaches, level, _CORNERS + _CORNERS_A_STEP * len(near))
    return lower, upper


def _search(points: Array, summands: Array, reaches: Array, level: float, budget: int) -> tuple[Array, Array]:
    """Branch and bound. Over the sums z of summands[j:], |p + z|^2 <= |p|^2 + 2 max p'z + reaches[j]."""
    lower, upper = np.zeros(len(points)), np.zeros(len(points))
    stack = [(0, np.arange(len(points)), points)]
    while stack:
        depth, rows, partial = stack.pop()
        if len(rows) > _AT_ONCE:
            stack.append((depth, rows[_AT_ONCE:], partial[_AT_ONCE:]))
            rows, partial = rows[:_AT_ONCE], partial[:_AT_ONCE]
        rest, budget = summands[depth:], budget - len(rows)
        best = (partial @ rest.swapaxes(1, 2)).argmax(axis=2)
        outwards = rest[np.arange(len(rest))[:, None], best].sum(axis=0)
        found = _squares(partial + outwards)
        bound = found - _squares(outwards) + reaches[depth]
        level = max(level, found.max(initial=0.0))
        split = (bound > level * (1 + ROUNDING)) & (budget > 0)
        np.maximum.at(lower, rows, found)
        np.maximum.at(upper, rows[~split], bound[~split])
        if split.any():
            children = (partial[split, None] + rest[0]).reshape(-1, points.shape[1])
            stack.append((depth + 1, np.repeat(rows[split], len(rest[0])), children))
    return lower, upper


def _round_bracket(points: Array, factors: Array, level: float) -> tuple[Array, Array]:
    """The same bounds over p + M a + N b, with a and b in the unit ball and `factors` = (M, N).

    For each weight t in (0, 1) the ellipsoid of M M'/t + N N'/(1 - t) holds that sum, and touches it in the directions
    d with t = |M'd| / (|M'd| + |N'd|). Bisection moves t towards the one that touches at the farthest point.
    """
    lower, grams = _squares(points), factors @ factors.swapaxes(1, 2)
    upper = (np.sqrt(lower) + np.linalg.norm(factors, 2, axis=(1, 2)).sum()) ** 2
    survivors = np.flatnonzero(upper > level)
    for near in np.array_split(survivors, 1 + len(survivors) // _AT_ONCE):
        t = np.full(len(near), 0.5)
        for halving in range(_BISECTIONS):
            if not len(near) or lower[near].max() > level:
                break
            shapes = grams[0] / t[:, None, None] + grams[1] / (1 - t[:, None, None])
            directions, bound = _farthest_of_ellipsoids(points[near], shapes)
            along = directions @ factors
            lengths = np.sqrt(_squares(along))
            units = along / np.maximum(lengths, np.finfo(float).tiny)[..., None]
            found = _squares(points[near] + (units @ factors.swapaxes(1, 2)).sum(axis=0))
            lower[near], upper[near] = np.maximum(lower[near], found), np.minimum(upper[near], bound)
            t += np.where(lengths[0] > t * lengths.sum(axis=0), 0.25, -0.25) / 2**halving
            near, t = near[upper[near] > level], t[upper[near] > level]
    return lower, upper


def _farthest_of_ellipsoids(centers: Array, shapes: Array) -> tuple[Array, Array]:
    """The farthest point of each, and the bound s + s p'(s I - P)^-1 p, which holds for any s above P's spectrum."""
    squares, axes = np.linalg.eigh(shapes)
    squares, p = np.maximum(squares, 0.0), np.einsum("kij,ki->kj", axes, centers)
    pull, tiny = p * np.sqrt(squares), np.finfo(float).tiny
    s = np.maximum((squares + np.abs(pull)).max(axis=1), squares[:, -1] * (1 + _ABOVE_THE_POLE) + tiny)[:, None]
    for _ in range(_NEWTON_STEPS):  # towards |z| = 1, from below
        z = pull / (s - squares)
        length, slope = _squares(z), (z * z / (s - squares)).sum(axis=1)
        s += (np.maximum(np.sqrt(length) - 1, 0.0) * length / np.maximum(slope, tiny))[:, None]
    z = pull / (s - squares)
    z[:, -1] = np.copysign(np.sqrt(np.maximum(1 - _squares(z[:, :-1]), 0.0)), p[:, -1])
    return np.einsum("kij,kj->ki", axes, p + np.sqrt(squares) * z), s[:, 0] + (s / (s - squares) * p * p).sum(axis=1)
