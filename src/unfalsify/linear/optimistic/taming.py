"""Among the trajectories of one level, one whose weak states are of a plausible size.

Where the level does not depend on a weak state, an interior point leaves it anywhere within the assumed bound.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...sets import Ball, Conic
from ..conic.least_level import Levels, least_levels
from ..conic.program import Program
from ..presolve.reduced import Reduced
from ..settings import Settings

_WILD, _TAME = 64, 4  # times the start that alone would move the outputs by their own size


def tamed(levels: Levels, programs: Sequence[Program], reduced: Reduced, most: float, settings: Settings) -> Levels:
    """With a tame trajectory in place of a wild one, if there is any up to the level `most`."""
    if (coordinates := reduced.coordinates) is None or coordinates.bound is None or not levels.upper <= most < np.inf:
        return levels
    size = coordinates.basis.signal_to_noise
    start = max(np.linalg.norm(level.arrays[0][0]) for level in levels.records)
    if start <= _WILD * size or _worth_of_the_bound(levels, programs, reduced) > settings.tol * levels.lower:
        return levels
    radius, iterations = _TAME * size, levels.iterations
    while True:
        rows = Ball(radius, np.zeros(len(coordinates.seen)))._conic()
        found = least_levels([_within(one, reduced, rows) for one in programs], settings.inner(settings.tol / 2), most)
        radius, iterations = _WILD * radius, iterations + found.iterations
        if found.upper <= most:
            break
        if start <= _TAME * radius or not settings.remaining:
            return levels
    records = [old._replace(arrays=new.arrays) for old, new in zip(levels.records, found.records, strict=True)]
    upper = max(levels.upper, found.upper)
    return levels._replace(
        records=records, upper=upper, bracket=levels.bracket._replace(upper=upper), iterations=iterations
    )


def _within(program: Program, reduced: Reduced, rows: Conic) -> Program:
    sets = (one._replace(rows=rows) if one.rows is reduced.assumed else one for one in program.constraints)
    return program._replace(constraints=tuple(sets))


def _worth_of_the_bound(levels: Levels, programs: Sequence[Program], reduced: Reduced) -> float:
    """By how much the level would rise with x[0] held far tighter, at least, as the multiplier of its bound says."""
    if (proof := levels.records[levels.deciding].proof) is None or proof.start > 0:
        return 0.0
    sets = zip(programs[levels.deciding].constraints, proof.duals, strict=True)
    return next(float(duals[0, 0]) for one, duals in sets if one.rows is reduced.assumed)
