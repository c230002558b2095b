"""The numbers behind the pictures: outlines of sets, sizes of points, and thinning that keeps the extremes."""

import numpy as np

from .._util.arrays import Array, Indices
from ..result import Result, by_record
from ..sets import ConvexSet
from ..sets.axes import balanced
from ..sets.base import MEMBERSHIP_TOL, in_parts

_DIRECTIONS = 720  # around an outline; a multiple of 4, so that a box is exact
_ON_THE_BOUNDARY = 0.99  # of the way from the centre
_CELLS = 300  # along each axis of a cloud of points
MANY_POINTS = 2000  # beyond this they are drawn small, and as an image in vector formats
COLUMNS = 1000  # of a curve


def deciding(result: Result) -> Array:
    """Where the deciding steps touch the set. In a worst case these points may come from several trajectories."""
    steps = by_record(result.critical_steps)
    points = [np.empty((0, result.problem._dimensions.nw))]
    if result.scenarios:
        points += [s.w[None] for s in result.scenarios if s.record < len(steps) and s.step in steps[s.record]]
    elif result.w is not None:
        points += [w[at[at < len(w)]] for w, at in zip(by_record(result.w), steps, strict=False)]
    found = np.concatenate(points)
    return found if result.set is None else found[share_of(result.set, found) > _ON_THE_BOUNDARY]


def shadow(region: ConvexSet, components: list[int]) -> Array:
    """The corners of a polygon that fits closely around the set's projection on two components."""
    units = balanced(region.bounding_box().half_widths[components])
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    directions = np.zeros((_DIRECTIONS, len(region.center)))
    directions[:, components] = normals / units
    heights = region.support(directions) - directions @ region.center
    pairs = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
    corners = np.linalg.solve(pairs, np.column_stack([heights, np.roll(heights, -1)])[..., None])[..., 0]
    return region.center[components] + corners * units


def share_of(region: ConvexSet, points: Array) -> Array:
    """How far each point lies from the centre, with 1 on the boundary. Flat directions do not count."""
    normals, heights, transform, center, radius = region._outline()
    shares = np.zeros(len(points))
    if transform is not None and center is not None:
        shares = np.linalg.norm((points - center) @ transform.T, axis=1) / radius
    if normals is not None and heights is not None:
        room = heights - normals @ region.center
        wide = room > MEMBERSHIP_TOL * np.abs(normals) @ (region.bounding_box().half_widths + np.abs(region.center))
        faces = normals[wide] / room[wide, None]
        parts = in_parts(points - region.center, len(faces))
        shares = np.maximum(shares, np.concatenate([(part @ faces.T).max(axis=1, initial=0.0) for part in parts]))
    return shares


def thin_cloud(points: Array) -> Array:
    """One point for each occupied cell of a fine grid, so that no outlier is lost."""
    if len(points) <= _CELLS:
        return points
    cells = ((points - points.min(axis=0)) / balanced(np.ptp(points, axis=0)) * (_CELLS - 1)).astype(np.intp)
    owners = np.full(_CELLS**2, -1)
    owners[cells[:, 0] * _CELLS + cells[:, 1]] = np.arange(len(points))
    return points[owners[owners >= 0]]


def thin_curve(values: Array) -> Indices:
    """Where each short stretch is lowest and highest, so that no peak is lost. NaN is a gap."""
    if len(values) <= 2 * COLUMNS:
        return np.arange(len(values))
    width = -(-len(values) // COLUMNS)
    stretches = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    gaps = np.isnan(stretches)
    ends = np.where(gaps, np.inf, stretches).argmin(axis=1), np.where(gaps, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.arange(len(stretches)) * width + np.array(ends))
