"""The sizes against N and against the noise bound, at a few points chosen for the report."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..linear.presolve.settling import NothingSettled
from ..linear.settings import Settings
from ..result import Result, Status, by_record
from ..studies.growth import Growth, growth
from ..studies.tradeoff import Tradeoff, sizes_of, tradeoff

_LENGTHS = 8
_SHORTEST = 10  # samples
_SCALES, _FEW_SCALES = (0.25, 0.5, 1.5, 2.0), (0.5, 2.0)
_SURVIVING_SCALES = (1.01, 1.25, 1.5, 2.0)  # of the least noise under which a falsified model survives
_TOL = 1e-3  # finer than a picture shows
_EXTRA_SECONDS = 1.0  # that a point may take beyond what the answer took; a slower answer gets fewer points


def curves(low: Result, high: Result, settings: Settings, least_noise: float | None) -> dict[str, Any]:
    """The arguments `growth` and `tradeoff` of `write_report`. Both curves pass through the two given results."""
    problem, seconds = low.problem, max(low.info.seconds, high.info.seconds)
    if low.status == Status.FALSIFIED:
        lengths, scales = [], [] if least_noise is None else [least_noise * scale for scale in _SURVIVING_SCALES]
    else:
        lengths = _shorter_lengths(low)
        scales = [] if problem.noise is None else list(_SCALES if seconds < _EXTRA_SECONDS else _FEW_SCALES)
    solves = 2 * max(len(lengths) + len(scales), 1)
    options: dict[str, Any] = {
        "tol": max(settings.tol, _TOL),
        "time_limit": min(settings.remaining / solves, _EXTRA_SECONDS + seconds),
        "threads": settings.threads,
    }
    found: dict[str, Any] = {}
    if lengths:
        with suppress(NothingSettled):
            shorter, every = growth(problem, lengths, **options), np.array([*lengths, max(map(len, problem._records))])
            found["growth"] = Growth(every, (*shorter.optimistic_results, low), (*shorter.pessimistic_results, high))
    if scales:
        others = tradeoff(problem, scales, **options)
        lows, highs = (*others.optimistic_results, low), (*others.pessimistic_results, high)
        found["tradeoff"] = Tradeoff(np.array([*scales, 1.0]), sizes_of(lows), sizes_of(highs), lows, highs)
    return found


def _shorter_lengths(low: Result) -> list[int]:
    """Evenly spread on a logarithmic axis, from the first that reaches one of the problem's steps."""
    problem = low.problem
    listed = [problem._listed_steps(record) for record in range(len(problem._records))]
    first = min((int(steps[0]) for steps in listed if steps is not None and len(steps)), default=0)
    if problem._has_steps("settled") and low.steps is not None:  # a shorter record may settle a little later
        first = 3 * min(int(steps[0]) for steps in by_record(low.steps) if len(steps)) // 2
    longest = max(map(len, problem._records))
    shortest = min(first + max(_SHORTEST, 2 * problem._dimensions.nx), longest)
    return np.unique(np.geomspace(shortest, longest, _LENGTHS).round().astype(int))[:-1].tolist()
