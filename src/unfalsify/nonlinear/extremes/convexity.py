"""Whether the feasible trajectories and parameters form a convex set, as far as trial points can show.

They do if every equation is affine in all that is unknown. States that exact sensors give are not unknown.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._util.arrays import Array
from ..sqp.following.default_starts import outputs_give_the_states
from ..sqp.stack import Stack
from ..sqp.starts import Start

_SCALES = (1.0, -1.0, 1e-2, 1e1, -1e1, 1e5, -1e5)  # in units: how far the segments reach. A pair goes opposite ways
_SHARE = 0.382  # of a segment: where it is tested
_STRAIGHT = 1e-11  # of the terms of an equation: a smaller departure from a line is rounding


def is_convex(stack: Stack, start: Start) -> bool:
    """Each sample is tested along its own random segments from the trajectory, which end within the prior sets."""
    point, units = start
    exact = not (stack.noise_reach(point.theta).any() or stack.missing.any() or stack.feedthrough)
    of_x = 0.0 if exact and outputs_give_the_states(stack, start) else units.x
    if stack.sides is not None:  # one side of an affine equation is convex too
        stack = replace(stack, y=stack.y_or_ends, sides=None)
        point = stack.point(*point[:4])

    def drawn(scale: float) -> list[Array]:
        random = np.random.default_rng(int(abs(scale)))
        x, w, v = (
            signal + scale * unit * random.uniform(-1, 1, signal.shape)
            for signal, unit in zip(point[:3], (of_x, units.w, np.abs(point.v).max(initial=0) or 1.0), strict=True)
        )
        theta = point.theta + scale * units.theta * random.uniform(-1, 1, len(point.theta))
        return [x, w, v, theta]

    terms = np.r_[np.abs(point.dynamics).max(axis=0), np.abs(point.output).max(axis=0)]
    for scale in _SCALES:
        far = stack.point(*drawn(scale))
        inner = stack.point(*(one + _SHARE * (other - one) for one, other in zip(point[:4], far[:4], strict=True)))
        with np.errstate(all="ignore"):
            bend = inner.defects - point.defects - _SHARE * (far.defects - point.defects)
            if not (np.abs(bend) <= _STRAIGHT * (terms + (1 + abs(scale)) * units.equations)).all():
                return False
    return True
