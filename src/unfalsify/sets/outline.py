"""Sets as worst-case questions."""

from __future__ import annotations

from typing import NamedTuple

from .._arrays import Array


class Outline(NamedTuple):
    """The points w with ``normals @ w <= heights`` and ``|transform @ (w - center)| <= radius``. None is absent.

    It also states a worst-case question: how large do these left-hand sides get on permissible trajectories?
    """

    normals: Array | None = None
    heights: Array | None = None
    transform: Array | None = None
    center: Array | None = None
    radius: float = 1.0
