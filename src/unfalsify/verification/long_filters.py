"""Whether a ball holds the steps of a filter that has too many taps for a search of the noise's corners.

Each step is first bounded by the semidefinite relaxation. In few dimensions, what that leaves open is settled by
covering all directions with cones, on each of which the support function is below its chord.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from .._util.arrays import Array, Mask, quotient
from ..sets import Ball, ConvexSet, Ellipsoid, Zonotope
from .filtered_steps import FilteredSteps

_PRODUCTS = 2e9  # that the relaxations of one record may take, which is about a second
_OVERHEAD = 2e4  # products that a call of NumPy is worth
_CLIMBS, _RELAXATIONS = 30, 6
_OFF_AXIS = 0.1  # of the farthest point: the other columns of the first factor
_EXCESSES = np.geomspace(1e-10, 1e2, 250)  # by which the multipliers are raised
_FEW_DIMENSIONS = 5
_MOST_DIRECTIONS = 20_000


def within_ball(steps: FilteredSteps, rows: Mask, transform: Array, center: Array, radius: float) -> tuple[Array, Mask]:
    """For these rows, a distance that each can reach, and whether it is proved to stay within the radius."""
    points, places = (steps.middles[rows] - center) @ transform.T, np.flatnonzero(rows)
    taps = _balls(steps.noise, transform @ steps.taps)
    lower, budget = np.zeros(len(points)), _PRODUCTS
    reach = _relaxed(np.zeros(len(transform)), taps, 0.0)[1]
    upper = np.where(places < steps.early, np.inf, np.linalg.norm(points, axis=1) + reach)
    near = np.flatnonzero(upper > radius)
    for row in near[np.lexsort((-places[near], -np.linalg.norm(points[near], axis=1)))]:
        balls, early = taps, places[row] < steps.early
        if early:
            assert steps.start is not None
            step = steps.steps[places[row]]
            noise = transform @ np.concatenate([steps.taps[: step + 1], steps.head[step]])
            balls = _joined(_balls(steps.noise, noise), _balls(steps.start, transform @ steps.powers[step][None]))
        found, upper[row], spent = _relaxed(points[row], balls, radius)
        exact = _is_exact(steps.noise) and not (early and (steps.tied or not _is_exact(steps.start)))
        lower[row], budget = found * exact, budget - spent
        if budget < 0 or lower[row] > radius:
            break
    proved = upper <= radius
    if len(transform) <= _FEW_DIMENSIONS and not proved.all() and lower.max() <= radius:
        left = np.zeros_like(rows)
        left[places[~proved]] = True
        lower[~proved], proved[~proved] = _by_cones(steps, left, transform, center, radius)
    return lower, proved


def _is_exact(region: ConvexSet | None) -> bool:
    return isinstance(region, Ball | Ellipsoid | Zonotope) or (region is not None and region.bounding_box() is region)


def _balls(region: ConvexSet, maps: Array) -> Array:
    """Matrices M_i such that the sum of the images of the set, less its centre, is within {sum M_i s_i: |s_i| <= 1}."""
    if isinstance(region, Ball | Ellipsoid):
        return maps @ region._axes().factor
    widths, middle = region._extent()
    segments = region.generators if isinstance(region, Zonotope) else np.diag(widths + np.abs(middle - region.center))
    return (maps @ segments).swapaxes(1, 2).reshape(-1, maps.shape[1], 1)


def _joined(*lists: Array) -> Array:
    width = max(balls.shape[2] for balls in lists)
    return np.concatenate([np.pad(balls, ((0, 0), (0, 0), (0, width - balls.shape[2]))) for balls in lists])


def _relaxed(point: Array, balls: Array, enough: float) -> tuple[float, float, float]:
    """Bounds on the farthest point of point + sum M_i s_i, and the products that they took.

    With t_i > 0 and S = sum M_i M_i' / t_i < I, its square is at most sum t_i + point'(I - S)^-1 point. The best t_i
    are |M_i'Y| for a matrix Y that climbs as the point itself does.
    """
    dim, width = len(point), max(balls.shape[2], 1)
    columns = _joined(balls, point[None, :, None]).swapaxes(1, 2).reshape(-1, dim)
    factor, lower, upper, spent = (point if point.any() else np.ones(dim))[:, None], 0.0, np.inf, 0.0
    for attempt in range(_RELAXATIONS):
        for _ in range(_CLIMBS):
            along = columns @ factor
            lengths = np.sqrt((along**2).reshape(len(columns) // width, -1).sum(axis=1))
            factor, last = columns.T @ (along * quotient(1.0, lengths).repeat(width)[:, None]), factor
            spent += 2 * along.size * dim + 10 * _OVERHEAD
            if np.array_equal(factor, last):
                break
        weights = np.maximum(lengths[:-1], 2e-3 * (balls**2).sum(axis=(1, 2)))
        scaled = columns[:-width] * np.sqrt(quotient(1.0, weights)).repeat(width)[:, None]
        squares, axes = np.linalg.eigh(scaled.T @ scaled)
        multiples = max(squares[-1], 1.0) * (1 + _EXCESSES)
        bounds = multiples * weights.sum() + (1 / (1 - squares / multiples[:, None])) @ (point @ axes) ** 2
        upper = min(upper, float(np.sqrt(bounds.min())))
        if attempt == 0:
            lower = float(np.linalg.norm(factor))
            factor = np.hstack([factor, _OFF_AXIS * lower / np.sqrt(dim) * np.eye(dim)[:, 1:]])
        if upper <= enough or lower > enough > 0:
            break
    return lower, upper, spent


def _by_cones(steps: FilteredSteps, rows: Mask, transform: Array, center: Array, radius: float) -> tuple[Array, Mask]:
    """Within a cone of unit vectors D with heights h, no height exceeds |D^-1 h|, nor max h over the least cosine."""
    dim, places = len(transform), np.flatnonzero(rows)
    lower = np.zeros(len(places))

    def height(direction: Array) -> float:
        normal = direction @ transform
        heights = steps.heights(normal[None], rows)[:, 0] - normal @ center
        for row in np.argsort(-heights)[: np.count_nonzero(places < steps.early) + 1]:
            if heights[row] < heights.max():
                continue
            least, most = steps.tie(normal, places[row])
            lower[row] = max(lower[row], heights[row] - most)
            heights[row] -= least
        return float(heights.max())

    known: dict[bytes, float] = {}
    cones = [np.diag(signs) for signs in product((1.0, -1.0), repeat=dim)]
    while cones and len(known) < _MOST_DIRECTIONS and lower.max() <= radius:
        cone = cones.pop()
        for direction in cone:
            if (key := (direction + 0.0).tobytes()) not in known:
                known[key] = height(direction)
        heights, cosines = np.array([known[(direction + 0.0).tobytes()] for direction in cone]), cone @ cone.T
        if heights.max() <= radius * np.sqrt(max(cosines.min(), 1 / dim)):
            continue
        if np.linalg.norm(np.linalg.solve(cone, heights)) <= radius:
            continue
        ends = np.unravel_index(cosines.argmin(), cosines.shape)
        if 1 - cosines[ends] < np.finfo(float).eps ** 0.75:
            return lower, np.zeros(len(places), dtype=bool)
        for end in ends:
            cones.append(cone.copy())
            cones[-1][end] = (cone[ends[0]] + cone[ends[1]]) / np.sqrt(2 + 2 * cosines[ends])
    return lower, np.full(len(places), not cones and lower.max() <= radius)
