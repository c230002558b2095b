"""The proof that a pessimistic set covers every step of a model that can be inverted.

Each w[k] is then a filter of y - v, so a flat face of the set needs one running sum. A ball or an ellipsoid needs the
farthest point of each step.
"""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array, Mask
from ..claim import Claim
from ..errors import InputError
from ..models.inverse import inverse_of
from ..models.linear import LinearModel
from ..sets import ConvexSet, SignalScaledSet
from ..sets.outline import Outline
from .filtered_steps import FilteredSteps
from .ledger import BOUND_TOL, ROUNDING, Ledger, negligible_w
from .long_filters import within_ball
from .short_filters import farthest_squares

_WELL_CONDITIONED = 1e8  # beyond this a plain inverse is too rough to check against
_HEIGHTS_AT_ONCE = 2**22
_SEARCHES, _ROWS_SEARCHED = 300, 10**7  # of steps that have a radius of their own: about a second
_SLIGHT = 0.1  # of a radius: a step of which more is unknown is not searched


def check_closed_form(result: Claim, model: LinearModel, ledger: Ledger) -> bool:
    """Prove or refute that the set covers every step, or list what is open. False leaves the listing to the caller."""
    problem, region = result.problem, result.set
    assert region is not None
    if (inverse := inverse_of(model)) is None or not inverse.condition < _WELL_CONDITIONED:
        return False
    if problem.states is not None and len(inverse.free):
        return False  # the filter would know nothing of that bound after x[0]
    records = [FilteredSteps(result, model, inverse, index) for index in range(len(problem._records))]
    slack, signals = negligible_w(result), result._step_signals()
    if signals is not None and isinstance(region, SignalScaledSet):
        factors = [region._factors(own[:, one.steps]) for own, one in zip(signals.values, records, strict=True)]
        verdicts = [_covered(region.shape, one, slack, own) for one, own in zip(records, factors, strict=True)]
    else:
        verdicts = [_covered(region, steps, slack) for steps in records]
    outside, proved = map(np.concatenate, zip(*verdicts, strict=True))
    if (problem.states or result.state_bound is not None) and not proved.all():
        return False  # a prior only removes trajectories, so a proof stands, but a point outside may be one of those

    def first(found: Mask) -> str:
        record = np.repeat(np.arange(len(records)), [len(one.steps) for one in records])[found.argmax()]
        step = np.concatenate([one.steps for one in records])[found.argmax()]
        return f"step {step}" + f" of record {record}" * (len(records) > 1)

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


def _covered(region: ConvexSet, steps: FilteredSteps, slack: Array, factors: Array | None = None) -> tuple[Mask, Mask]:
    """The steps that can leave the region, and those that cannot. What is unknown counts against both.

    With `factors`, the region of each step is that multiple of this one.
    """
    proved: Mask = np.isfinite(steps.middles.sum(axis=1) + steps.unknown.sum(axis=1) + steps.taps.sum())
    outside, box = np.zeros_like(proved), region.bounding_box()
    try:
        outline, listed = region._outline(), True
    except InputError:  # it has too many faces to list
        outline, listed = box._outline(), False
    if outline.normals is not None and outline.heights is not None:
        normals, heights = outline.normals, outline.heights
        room = heights + BOUND_TOL * np.maximum(np.abs(heights), np.abs(normals) @ box.half_widths)
        spare, scales = np.abs(normals) @ slack, 1.0 if factors is None else factors[:, None]
        parts = min(1 + len(proved) * len(normals) // _HEIGHTS_AT_ONCE, len(normals))
        for faces in np.array_split(np.arange(len(normals)), parts):
            _within_faces(steps, normals[faces], scales * room[faces] + spare[faces], outside, proved)
    if outline.transform is not None and proved.any() and factors is None:
        _within_radius(steps, outline, slack, outside, proved)
    elif outline.transform is not None and factors is not None:
        _within_radii(steps, outline, outline.radius * factors, slack, outside, proved)
    return outside, proved & ~outside & listed


def _within_faces(steps: FilteredSteps, normals: Array, room: Array, outside: Mask, proved: Mask) -> None:
    excess, unknown = steps.heights(normals) - room, steps.unknown @ np.abs(normals).T
    certain = excess - unknown
    for row, face in np.argwhere(excess[: steps.early] > 0):
        least, most = steps.tie(normals[face], row)
        excess[row, face] -= least
        certain[row, face] -= most
    outside |= (certain > 0).any(axis=1)
    proved &= (excess + unknown <= 0).all(axis=1)


def _within_radii(
    steps: FilteredSteps, outline: Outline, radii: Array, slack: Array, outside: Mask, proved: Mask
) -> None:
    """The farthest that the noise moves any point clears most steps. The others are searched one by one."""
    transform = outline.transform
    assert transform is not None
    taps, widths = transform @ steps.taps, steps.noise.bounding_box().half_widths
    squares = farthest_squares(np.zeros((1, len(transform))), taps, steps.noise, 0.0)
    reach = np.linalg.norm((np.abs(taps) @ widths).sum(axis=0)) if squares is None else np.sqrt(squares[1][0])
    needs = outline.distances(steps.middles) + reach + np.linalg.norm(steps.unknown @ np.abs(transform).T, axis=1)
    needs[: steps.early] = np.inf
    rows = np.flatnonzero(proved & (needs > radii * (1 + BOUND_TOL) + np.linalg.norm(np.abs(transform) @ slack)))
    proved[rows] = False
    for row in rows[np.argsort(radii[rows] - needs[rows])][: min(_SEARCHES, _ROWS_SEARCHED // len(proved) + 8)]:
        own = np.arange(len(proved)) == row
        _within_radius(steps, outline._replace(radius=radii[row]), slack, outside, own)
        proved[row] = own[row]


def _within_radius(steps: FilteredSteps, outline: Outline, slack: Array, outside: Mask, proved: Mask) -> None:
    transform, center = outline.transform, outline.center
    assert transform is not None and center is not None
    radius = outline.radius * (1 + BOUND_TOL) + np.linalg.norm(np.abs(transform) @ (slack + ROUNDING * np.abs(center)))
    unknown = np.linalg.norm(steps.unknown @ np.abs(transform).T, axis=1)
    proved &= unknown <= _SLIGHT * radius
    margin, rows = unknown[proved].max(initial=0.0), proved.copy()
    late = proved & (np.arange(len(proved)) >= steps.early)
    points, inner = (steps.middles[late] - center) @ transform.T, float(radius - margin)
    if late.any() and (squares := farthest_squares(points, transform @ steps.taps, steps.noise, inner**2)):
        outside[late] |= squares[0] > (radius + margin) ** 2
        proved[late] = squares[1] <= inner**2
        rows &= ~(late & (proved | outside.any()))
    if rows.any():
        reached, proved[rows] = within_ball(steps, rows, transform, center, inner)
        outside[rows] |= reached > radius + margin
