"""Many short linear problems in one call of the compiled core."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from .._core import kernels
from ..models.linear import LinearModel
from ..problem import Problem
from ..result import Result, Status
from .assembly import Selection
from .inferability import selection
from .level import Level, Levels
from .level_results import level_programs
from .observable import observable_part
from .optimistic import scaled_result
from .program import Program
from .settings import Settings

_LONGEST = 2000  # samples; a longer record is better served by all the threads
_CHUNK = 64  # problems


def optimistic_many(problems: Sequence[Problem], settings: Settings) -> list[Result | None]:
    """The results that the kernel finds at once. None stands for a problem that needs a solve of its own.

    Each thread takes chunks in turn, so that the Python around one chunk runs while the kernel solves others.
    """
    chunks = [problems[start : start + _CHUNK] for start in range(0, len(problems), _CHUNK)]
    if min(settings.threads, len(chunks)) <= 1:
        return [result for chunk in chunks for result in _solve_chunk(chunk, settings)]
    pool = ThreadPoolExecutor(settings.threads, thread_name_prefix="unfalsify")
    try:
        return [result for part in pool.map(lambda chunk: _solve_chunk(chunk, settings), chunks) for result in part]
    finally:
        pool.shutdown(cancel_futures=True)


def _solve_chunk(problems: Sequence[Problem], settings: Settings) -> list[Result | None]:
    taken = {place: prepared for place, problem in enumerate(problems) if (prepared := _prepare(problem))}
    results: list[Result | None] = [None] * len(problems)
    outcomes = kernels.least_levels([programs[0] for _, programs in taken.values()], settings.tol)
    for (place, (chosen, programs)), outcome in zip(taken.items(), outcomes, strict=True):
        if outcome is not None and outcome[0][0] == "solved":
            settings = settings.inner()
            result = scaled_result(problems[place], chosen, programs, Levels.of([Level.of(*outcome)], 1), settings)
            results[place] = result if result.status == Status.OPTIMAL else None
    return results


def _prepare(problem: Problem) -> tuple[Selection, list[Program]] | None:
    if not isinstance(problem.model, LinearModel) or len(problem._records) > 1 or len(problem._records[0]) > _LONGEST:
        return None
    with suppress(Exception):  # a solve of its own raises it again, in the problem's place
        gauge = problem.uncertainty._gauge(problem._dimensions.nw)
        if gauge is not None and problem.uncertainty.limits is None and observable_part(problem) is None:
            chosen = selection(problem)
            if chosen[0] is None or chosen[0].any():
                return chosen, level_programs(problem, gauge, chosen)
    return None
