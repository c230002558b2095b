"""The proof that a pessimistic set covers every step of a square model.

With C and E invertible, w[k] = middle[k] + now @ v[k] + later @ v[k+1], where v is measured from the centre of the
noise set and nothing ties one v to another. A flat face of the set then needs two support values. A ball or an
ellipsoid needs the farthest point, which is bracketed step by step: from below by points that can occur, and from above
by a search of the corners or, for round noise, by outer ellipsoids.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Mask
from ..claim import Claim
from ..errors import InputError
from ..models.linear import LinearModel, apply
from ..sets import Ball, Box, ConvexSet, Ellipsoid, Zonotope
from ..sets.base import in_parts
from ..sets.outline import Outline
from .ledger import BOUND_TOL, ROUNDING, Ledger, negligible_w, selected

_WELL_CONDITIONED = 1e8  # beyond this a plain inverse is too rough to check against
_CORNERS = 2**17  # partial corners that one search may visit, which is a few tenths of a second at most
_CORNERS_A_STEP = 32  # and this many more for each step, so that a long record costs in proportion
_CORNERS_A_REACH = 2**11  # the same for each bound that the search prunes with
_AT_ONCE = 2**10  # corners or steps: enough to hide the interpreter, and few enough to reach whole corners early
_BISECTIONS = 36  # a weight that tends to 0 leaves an error of its own order, which must end well below BOUND_TOL
_NEWTON_STEPS = 8  # on the secular equation, which is nearly linear as written; any iterate gives a valid bound
_ABOVE_THE_POLE = 1e-10  # of the longest squared axis: keeps a multiplier finite, and costs as much of the bound


def check_closed_form(result: Claim, model: LinearModel, ledger: Ledger) -> bool:
    """Prove or refute that the set covers every step, or list what is open. False leaves the listing to the caller."""
    problem, region = result.problem, result.set
    assert region is not None
    if model.G is not None or not model.nx == model.ny == model.nw or {"A", "C", "E", "F"} & model._varying().keys():
        return False
    C_inverse, E_inverse = _inverse(model.C), _inverse(model.E)
    if C_inverse is None or E_inverse is None:
        return False
    noise = problem.noise or Box(np.zeros(model.F.shape[1]))
    taps = np.array([E_inverse @ model.A @ C_inverse @ model.F, -E_inverse @ C_inverse @ model.F])
    rows, places = [], []
    for index, record in enumerate(problem._records):
        x = apply(C_inverse, record.y - model._feed(record.u) - model.F @ noise.center)
        w = apply(E_inverse, x[1:] - apply(model.A, x[:-1]) - model._drive(record.u))
        places.append(np.flatnonzero(selected(result, index)))
        rows.append(w[places[-1]])
    middles = np.vstack(rows)
    outside, proved = _covered(region, middles, taps, noise, negligible_w(result))
    if (problem.states or problem.initial_state) and not proved.all():
        return False  # a prior only removes trajectories, so a proof stands, but a point outside may be one of those

    def first(steps: Mask) -> str:
        record = np.repeat(np.arange(len(places)), list(map(len, places)))[steps.argmax()]
        return f"step {np.concatenate(places)[steps.argmax()]}" + f" of record {record}" * (len(places) > 1)

    if outside.any():
        ledger.require(False, "the set covers every step", f"the noise can put w outside it at {first(outside)}")
    elif proved.all():
        ledger.require(True, "the set covers every step")
    else:
        ledger.skip(
            f"that the set covers {np.count_nonzero(~proved)} of the {len(proved)} steps, the first being "
            f"{first(~proved)}: no noise was found that puts w outside it, but none was ruled out"
        )
    return True


def _covered(region: ConvexSet, middles: Array, taps: Array, noise: ConvexSet, slack: Array) -> tuple[Mask, Mask]:
    """The steps that can leave the region, and those that cannot. A step next to a gap, which is NaN, is neither."""
    proved: Mask = np.isfinite(middles.sum(axis=1))
    outside, box = np.zeros_like(proved), region.bounding_box()
    try:
        outline = region._outline()
    except InputError:  # it has too many faces to list
        outline, proved = box._outline(), np.zeros_like(proved)
    if outline.normals is not None and outline.heights is not None:
        normals, heights = outline.normals, outline.heights
        room = heights + BOUND_TOL * np.maximum(np.abs(heights), np.abs(normals) @ box.half_widths)
        room += np.abs(normals) @ slack - (noise.support(normals @ taps) - normals @ taps @ noise.center).sum(axis=0)
        outside = np.concatenate([(part @ normals.T > room).any(axis=1) for part in in_parts(middles, len(normals))])
    if outline.transform is not None and proved.any():
        beyond, within = _within_radius(outline, middles[proved], taps, noise, slack)
        outside[proved] |= beyond
        proved[proved.copy()] = within
    return outside, proved & ~outside


def _within_radius(outline: Outline, middles: Array, taps: Array, noise: ConvexSet, slack: Array) -> tuple[Mask, Mask]:
    """The same for a ball or an ellipsoid. From here on it is a ball about the origin, and lengths are squared."""
    transform, center = outline.transform, outline.center
    assert transform is not None and center is not None
    radius = outline.radius * (1 + BOUND_TOL) + np.linalg.norm(np.abs(transform) @ (slack + ROUNDING * np.abs(center)))
    points, taps, level = (middles - center) @ transform.T, transform @ taps, float(radius) ** 2
    if isinstance(noise, Ball | Ellipsoid) and noise._axes().factor.shape[1] > 1:
        lower, upper = _round_bracket(points, taps @ noise._axes().factor, level)
    else:
        try:
            lower, upper = _corner_bracket(points, _summands(taps, noise), level)
        except InputError:  # it has too many vertices to list
            box = noise.bounding_box()
            shifted = points + taps.sum(axis=0) @ (box.center - noise.center)
            lower, upper = _squares(points), _corner_bracket(shifted, _summands(taps, box), level)[1]
    return lower > level, upper <= level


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


def _inverse(matrix: Array) -> Array | None:
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    if not (rows.all() and matrix.any(axis=0).all()):
        return None
    columns = np.abs(matrix / rows).max(axis=0, keepdims=True)
    balanced = matrix / rows / columns
    return np.linalg.inv(balanced) / columns.T / rows.T if np.linalg.cond(balanced) < _WELL_CONDITIONED else None
