"""``unfalsify run``: both sets of a log."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem import Problem
from ..report.words import rounded
from ..result import Result, Status, by_record
from ..sets import Ball, Box, Family, FreeBox, FreeEllipsoid, Scaled
from ..solvers.inferability import inferability
from ..solvers.noise import minimal_noise
from ..solvers.optimistic import optimistic
from ..solvers.pessimistic import pessimistic
from ..solvers.settings import Settings
from ..studies.growth import growth
from ..studies.tradeoff import tradeoff
from .answer import deliver
from .question import read_problem, share_of_time, solver_settings
from .terminal import Exit, working

# The curves of the report.
_LENGTHS = 8
_SHORTEST = 10  # samples
_NOISE_SCALES = (0.25, 0.5, 1.0, 1.5, 2.0)
_CURVE_TOL = 1e-3  # finer than a picture shows
_CURVE_SECONDS = 1.0  # for each point, beyond what the answer itself took


def command(options: Namespace) -> Exit:
    problem, notes = read_problem(options, "inferable", uncertainty=_family(options)), []
    if options.steps is None and not any(map(np.any, by_record(inferability(problem).bounded))):
        problem = problem.replace(steps="all")
        notes.append("The data bound no step, so none was left out, and only the optimistic set exists.")
    settings = solver_settings(options)
    with working("Optimistic set") as shown:
        low = optimistic(problem, progress=shown, **share_of_time(settings, 1 / 2))
    with working("Pessimistic set") as shown:
        high = pessimistic(problem, progress=shown, **share_of_time(settings))
    if low.status == Status.FALSIFIED and problem.noise is not None:
        notes += _noise_needed(problem, settings)
    verified = deliver(options, [low, high], notes, lambda: _curves(low, high, settings))
    return Exit.ANSWERED if verified else Exit.FAULT


def _family(options: Namespace) -> Family:
    if options.set == "ellipsoid":
        return FreeEllipsoid(options.metric or "volume", options.free_center)
    if options.metric is not None:
        raise InputError(f"--metric is the size of an ellipsoid, but the set is a {options.set}. Add --set ellipsoid.")
    if options.set == "free-box":
        return FreeBox(free_center=options.free_center)
    return Scaled(Ball() if options.set == "ball" else Box(), options.free_center)


def _noise_needed(problem: Problem, settings: Settings) -> list[str]:
    with working("Least noise") as shown:
        least = minimal_noise(problem, progress=shown, **share_of_time(settings))
    if not isinstance(least.set, Box):
        return []
    bounds = ",".join(rounded(width, up=True) for width in least.set.half_widths)
    return [
        f"The model survives with {rounded(least.value, up=True)} times this noise bound, such as --noise {bounds}."
    ]


def _curves(low: Result, high: Result, settings: Settings) -> dict[str, Any]:
    """The sizes against N and against the noise, at a cost in proportion to that of the answer."""
    problem = low.problem
    if settings.remaining == 0:
        return {"notes": ["The time limit left no time to draw the sizes against N and against the noise."]}
    lengths, scales = _lengths(problem), () if problem.noise is None else _NOISE_SCALES
    options = share_of_time(settings, 1 / (2 * (len(lengths) + len(scales))))
    options["time_limit"] = min(options["time_limit"], _CURVE_SECONDS + max(low.info.seconds, high.info.seconds))
    options["tol"] = max(settings.tol, _CURVE_TOL)
    curves: dict[str, Any] = {}
    if len(lengths) > 1:
        with working("Sizes against N") as shown:
            curves["growth"] = growth(problem, lengths, progress=shown, **options)
    if scales:
        with working("Sizes against the noise") as shown:
            curves["tradeoff"] = tradeoff(problem, scales, progress=shown, **options)
    return curves


def _lengths(problem: Problem) -> list[int]:
    """Evenly spread on a logarithmic axis, from the first that reaches one of the problem's steps."""
    listed = [problem._listed_steps(record) for record in range(len(problem._records))]
    first = min((int(steps[0]) for steps in listed if steps is not None and len(steps)), default=0)
    longest = max(map(len, problem._records))
    shortest = min(first + max(_SHORTEST, 2 * problem._dimensions.nx), longest)
    return np.unique(np.geomspace(shortest, longest, _LENGTHS).round().astype(int)).tolist()
