"""Whether a member reaches the answers to a worst-case question."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Array
from ..sets.base import MEMBERSHIP_TOL, ROUNDING, ConvexSet, in_parts
from ..sets.outline import Outline

LIMIT_ROOM = 1e-9  # the share by which rounding may take the least size past its upper limit


def relaxed(high: Any, tol: float) -> Any:
    """An upper limit with the room that a tolerance gives it."""
    return high + abs(high) * max(tol, ROUNDING)


def reached_by(points: Array, question: Outline) -> Outline:
    """The answers that these points give to a question."""
    if (normals := question.normals) is not None:
        heights = [(normals @ part.T).max(axis=1) for part in in_parts(points, len(normals))]
        question = question._replace(heights=np.max(heights, axis=0))
    if question.transform is not None:
        question = question._replace(radius=float(question.distances(points).max()))
    return question


def is_thin(question: Outline, outer: Outline, member: ConvexSet) -> bool:
    """Whether the answers stay within the flat directions of a curved member, to rounding."""
    if question.normals is None:
        return True
    assert question.heights is not None and outer.heights is not None
    widths, middle = member._extent()
    extent = np.where(widths > 0, widths, np.max(widths)) + np.abs(middle)
    return bool((outer.heights <= question.heights + MEMBERSHIP_TOL * np.abs(question.normals) @ extent).all())


def holds(outline: Outline, body: ConvexSet, known: Outline) -> bool:
    """Whether an outline holds a body, of which some support values are known."""
    if outline.normals is not None:
        same = known.transform is None and np.array_equal(outline.normals, known.normals)  # type: ignore[arg-type]
        heights = known.heights if same else body._support(outline.normals)
        assert heights is not None and outline.heights is not None
        rounding = ROUNDING * np.abs(heights) if same else ROUNDING * np.abs(outline.normals) @ np.abs(body.center)
        if (heights > outline.heights + rounding).any():
            return False
    if outline.transform is None:
        return True
    assert outline.center is not None
    return body._reach(outline.transform, outline.center) <= outline.radius * (1 + ROUNDING)
