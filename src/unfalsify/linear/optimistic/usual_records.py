"""The optimistic problem of short records that need no presolve, solved and audited in one compiled call.

The kernel takes only a record whose outputs show every state clearly, and returns only what its audit has confirmed.
Every other record goes the whole way through the pipeline.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from ..._core import kernels
from ..._core.records import ShortLevel
from ..._util.arrays import Array, Mask, new
from ...certificate import Certificate, Multipliers
from ...models.linear import LinearModel
from ...problem import Problem
from ...questions import OPTIMISTIC
from ...result import Info, Result, Status
from ..audit import is_product_of_balls, standard
from ..conic.assembly import level_programs
from ..conic.program import Program
from ..presolve.coordinates import WEAK
from ..presolve.exact_sensors import has_undisturbed_outputs
from ..presolve.inferability import hides_a_start, selection
from ..results import make_result
from ..settings import Settings
from .level_results import LEAST_SET

LONGEST = 1500  # samples: one block of the search, which has no use for a second thread
_LONGEST_TIMED = 256  # in a batch with a time limit, which a second attempt at a longer record could double
_ALL_STEPS = (None,)


def usual_result(problem: Problem, settings: Settings) -> Result | None:
    """For a linear problem on its own."""
    if settings.progress or not _is_usual(problem, LONGEST):
        return None
    (level,) = _levels([problem], settings, settings.remaining, alone=True)
    return level and _result(problem, level, settings)


def usual_results(problems: Sequence[Problem], tol: float, time_limit: float | None) -> list[Result | None]:
    """For linear problems of a batch. No answer depends on the others."""
    groups: dict[tuple[int, ...], list[int]] = {}
    seconds, longest = _limits(time_limit)
    for place, problem in enumerate(problems):
        if _is_usual(problem, longest):
            noise = None if problem.noise is None else problem.noise._conic()
            shared = problem.model, problem._sizing.gauge, noise, problem.states
            groups.setdefault((*map(id, shared), len(problem._records[0].y)), []).append(place)
    results: list[Result | None] = [None] * len(problems)
    for places in groups.values():
        settings = Settings(tol, None, 1)
        levels = _levels([problems[place] for place in places], settings, seconds, alone=False)
        share = settings.elapsed / len(places)
        for place, level in zip(places, levels, strict=True):
            settings.restart(share)
            try:
                results[place] = level and _result(problems[place], level, settings)
            except Exception:  # of a user's family: a solve of its own raises it again, in the problem's place
                continue
    return results


def usual_windows(problem: Problem, window: int, settings: Settings) -> tuple[Array, Array, Mask]:
    """The bounds on the size of each disjoint window, record after record, and which of them are confirmed.

    Both bounds are infinite where a window falsifies the model, or every set within the family's limits.
    """
    count, sizing = sum(len(record) // window for record in problem._records), problem._sizing
    programs = [] if hides_a_start(problem) else _programs(problem, selection(problem))
    found = [
        kernels.least_level_of_windows(
            program, window, standard(program, window, settings.tol, inf, WEAK), settings.threads, settings.remaining
        )
        for program in programs
        if len(program.y) >= window
    ]
    if not found:
        return np.zeros(count), np.full(count, inf), np.zeros(count, dtype=bool)
    lower, upper, confirmed = map(np.concatenate, zip(*found, strict=True))
    lower[lower > sizing.most], upper[upper > sizing.most * (1 + settings.tol)] = inf, inf
    return np.maximum(lower, sizing.least), np.maximum(upper, sizing.least), confirmed


def usual_batch(
    problem: Problem, u: Array, y: Array, tol: float, time_limit: float | None, threads: int
) -> tuple[Array, Array, Mask] | None:
    """The same for records like the problem's own, along the first axis. Only a size that exists is confirmed."""
    model, (count, samples, _), (seconds, longest) = problem.model, y.shape, _limits(time_limit)
    if not isinstance(model, LinearModel) or model._varying() or problem.output_range is not None:
        return None
    if not _is_usual(problem, longest) or not (programs := _programs(problem, _ALL_STEPS)):
        return None
    joined = programs[0]._replace(u=u.reshape(count * samples, u.shape[2]), y=y.reshape(count * samples, -1))
    wanted = standard(joined, samples, tol, seconds, WEAK)
    lower, upper, confirmed = kernels.least_level_of_windows(joined, samples, wanted, threads, inf)
    return lower, upper, confirmed & (upper < inf)


def _limits(time_limit: float | None) -> tuple[float, int]:
    """The seconds for each record of a batch, and its most samples."""
    return (inf, LONGEST) if time_limit is None else (time_limit, _LONGEST_TIMED)


def _is_usual(problem: Problem, longest: int) -> bool:
    sizing, data = problem._sizing, problem.data
    return (
        not isinstance(data, tuple)
        and len(data.y) <= longest
        and problem._has_steps("all")
        and problem.initial_state is None
        and not problem._is_censored
        and sizing.gauge is not None
        and sizing.least == 0
        and sizing.most == inf
    )


def _programs(problem: Problem, chosen: Sequence[Mask | None]) -> list[Program]:
    """Empty if the kernel cannot take the problem."""
    if (gauge := problem._sizing.gauge) is None or has_undisturbed_outputs(problem):
        return []
    programs = level_programs(problem, gauge, chosen)
    return programs if is_product_of_balls(programs[0]) else []


def _levels(problems: list[Problem], settings: Settings, seconds: float, alone: bool) -> list[ShortLevel | None]:
    if not (programs := _programs(problems[0], _ALL_STEPS)):
        return [None] * len(problems)
    wanted = standard(programs[0], len(programs[0].y), settings.tol, seconds, WEAK)
    return kernels.least_level_of_each(programs[0], [problem.data for problem in problems], wanted, alone)


def _result(problem: Problem, level: ShortLevel, settings: Settings) -> Result:
    lower, upper, iterations, fallback, x, w, v, start, costates, outputs, deciding, method = level
    fields = {"lower": lower, "upper": upper, "set": problem._sizing.scaled(upper), "x": x, "w": w, "v": v}
    if problem.noise is None:
        fields["v"] = np.zeros((len(x), problem._dimensions.nv))
    if outputs is not None:
        fields["certificate"] = new(Certificate, ((new(Multipliers, (0, start, costates, outputs, None)),),))
        fields["critical_steps"] = deciding
    settings.report(lower, upper)
    info = new(Info, (method, iterations, 0.0, fallback))
    return make_result(OPTIMISTIC, problem, settings, Status.OPTIMAL, LEAST_SET, info, **fields)
