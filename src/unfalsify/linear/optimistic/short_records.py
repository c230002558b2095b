"""The optimistic problem of short records, solved and audited in one compiled call for all that share a model.

This takes the usual problem to an `optimal` result, and leaves every other to the general way through a solve.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from ..._core import kernels
from ..._core.records import ShortLevel
from ..._util.arrays import new
from ...certificate import Certificate, Multipliers
from ...problem import Problem
from ...result import Info, Result, Status
from ..audit import WEAK, is_product_of_balls, standard
from ..conic.assembly import level_programs
from ..results import make_result
from ..settings import Settings
from .level_results import LEAST_SET, METHOD

LONGEST = 1500  # samples: one block of the search, which has no use for a second thread
_LONGEST_TIMED = 256  # in a batch with a time limit, which a second attempt at a longer record could double
_ALL_STEPS = (None,)


def short_result(problem: Problem, settings: Settings) -> Result | None:
    """For a linear problem on its own."""
    if settings.progress or settings.careful or not _is_usual(problem, LONGEST):
        return None
    (level,) = _levels([problem], settings, settings.remaining, alone=True)
    return level and _result(problem, level, settings)


def short_results(problems: Sequence[Problem], tol: float, time_limit: float | None) -> list[Result | None]:
    """For linear problems of a batch. No answer depends on the others."""
    groups: dict[tuple[int, ...], list[int]] = {}
    seconds, longest = (inf, LONGEST) if time_limit is None else (time_limit, _LONGEST_TIMED)
    for place, problem in enumerate(problems):
        if _is_usual(problem, longest):
            noise = None if problem.noise is None else problem.noise._conic()
            key = (
                id(problem.model),
                id(problem._sizing.gauge),
                id(noise),
                id(problem.states),
                len(problem._records[0].y),
            )
            groups.setdefault(key, []).append(place)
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


def _is_usual(problem: Problem, longest: int) -> bool:
    sizing, data = problem._sizing, problem.data
    return (
        not isinstance(data, tuple)
        and len(data.y) <= longest
        and isinstance(problem.steps, str)
        and problem.steps == "all"
        and problem.initial_state is None is problem._start_bound
        and sizing.gauge is not None
        and sizing.least == 0
        and sizing.most == inf
    )


def _levels(problems: list[Problem], settings: Settings, seconds: float, alone: bool) -> list[ShortLevel | None]:
    first = problems[0]
    assert first._sizing.gauge is not None
    (program,) = level_programs(first, first._sizing.gauge, _ALL_STEPS)
    if not is_product_of_balls(program):
        return [None] * len(problems)
    wanted = standard(program, len(program.y), settings.tol, seconds, WEAK)
    return kernels.least_level_of_each(program, [problem.data for problem in problems], wanted, alone)


def _result(problem: Problem, level: ShortLevel, settings: Settings) -> Result:
    lower, upper, iterations, fallback, x, w, v, start, costates, outputs, deciding = level
    fields = {"lower": lower, "upper": upper, "set": problem._sizing.scaled(upper), "x": x, "w": w, "v": v}
    if problem.noise is None:
        fields["v"] = np.zeros((len(x), problem._dimensions.nv))
    if outputs is not None:
        fields["certificate"] = new(Certificate, ((new(Multipliers, (0, start, costates, outputs, None)),),))
        fields["critical_steps"] = deciding
    settings.report(lower, upper)
    info = new(Info, (METHOD, iterations, 0.0, fallback))
    return make_result("optimistic", problem, settings, Status.OPTIMAL, LEAST_SET, info, **fields)
