"""The optimistic problem: the smallest set that holds some permissible trajectory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...problem import Problem, require_problem
from ...result import Result, Status
from ..conic.assembly import Selection, level_programs
from ..conic.least_level import Levels, least_levels
from ..conic.program import Program
from ..entry import audited, is_linear, solve_linear, steps_field
from ..settings import DEFAULT_TOL, Settings
from ..short_records import optimistic_one
from ..structure.inferability import selection, unbounded_cause
from .level_results import LEAST_SET, falsified, falsifying_fields, level_fields, why_stopped
from .permissible import any_trajectory


def optimistic(
    problem: Problem,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
    guess: Any = None,
    starts: int | None = None,
    seed: int = 0,
) -> Result:
    """Minimise the size of W such that some permissible trajectory has every w[k] in W.

    Parameters
    ----------
    problem : Problem
    tol : float
        The relative gap between the bounds at which the answer is ``optimal``.
    time_limit : float, optional
        Seconds after which the bracket so far is returned, with status ``limit``.
    threads : int, optional
        The default is every core. The answer does not depend on it.
    progress : bool
        Show the bracket closing, on standard error.
    guess, starts, seed
        For a nonlinear model: a first guess of the states, how many starts to try, and the seed that draws them.

    Returns
    -------
    Result
        ``falsified`` is an answer, not an exception.
    """
    settings = Settings(tol, time_limit, threads, progress)
    if is_linear(require_problem(problem), guess, starts):
        quick = None if progress or time_limit is not None else optimistic_one(problem, settings)
        return quick or solve_linear(problem, settings, _linear)
    from .. import nonlinear

    return audited(nonlinear.optimistic(problem, settings, guess=guess, starts=starts, seed=seed), settings)


def _linear(problem: Problem, settings: Settings) -> Result:
    """The subproblem of an SQP step is the problem itself here, so one step solves it."""
    chosen = selection(problem)
    if not any(mask is None or mask.any() for mask in chosen):
        return _nothing_inferable(problem, chosen, settings)
    gauge = problem.uncertainty._gauge(problem._dimensions.nw)
    if gauge is None:
        return _several_sizes(problem, chosen, settings)
    programs = level_programs(problem, gauge, chosen)
    levels = least_levels(programs, settings, enough=size_limits(problem)[0])
    return _scaled_result(problem, chosen, programs, levels, settings)


def size_limits(problem: Problem) -> tuple[float, float]:
    limits = problem.uncertainty.limits
    return (0.0, np.inf) if limits is None else (max(float(np.max(limits[0])), 0.0), float(np.min(limits[1])))


def _scaled_result(
    problem: Problem, chosen: Selection, programs: Sequence[Program], levels: Levels, settings: Settings
) -> Result:
    """The result for a family that scales one shape."""
    if levels.infeasible:
        return falsified("optimistic", problem, programs, levels, settings)
    least, most = size_limits(problem)
    steps = steps_field(problem, chosen)
    if levels.lower > most and not levels.bracket.crossed(settings.tol):
        fields, window = falsifying_fields(problem, programs, levels, settings, above=np.nextafter(most, np.inf))
        message = (
            f"No set within the upper limit {most:g} explains {window}: the data need a size of at least "
            f"{levels.lower:.7g}. Raise the limit."
        )
        return Result(kind="optimistic", lower=np.inf, steps=steps, message=message, **fields)
    levels = levels._replace(lower=max(levels.lower, least), upper=max(levels.upper, least))
    if levels.upper > most * (1 + settings.tol):
        levels = levels._replace(upper=np.inf)
    lower, upper = levels.bracket.reported_lower(settings.tol, least), levels.upper
    closed = levels.bracket.closed(settings.tol)
    settings.report(lower, upper)
    return Result(
        kind="optimistic",
        status=Status.OPTIMAL if closed else Status.LIMIT,
        value=upper,
        set=problem.uncertainty.member(np.array([upper]), problem._dimensions.nw) if upper < np.inf else None,
        lower=lower,
        upper=upper,
        steps=steps,
        message=LEAST_SET if closed else why_stopped(settings),
        rounds=tuple(settings.rounds),
        **level_fields(problem, programs, levels, settings),
    )


def _several_sizes(problem: Problem, chosen: Selection, settings: Settings) -> Result:
    from .several_sizes import solve_family

    found = any_trajectory("optimistic", problem, settings)
    result = found if isinstance(found, Result) else solve_family(problem, chosen, settings, found)
    return replace(result, steps=steps_field(problem, chosen), info=result.info._replace(seconds=settings.elapsed))


def _nothing_inferable(problem: Problem, chosen: Selection, settings: Settings) -> Result:
    """With no step to hold, any set would do. A size of zero would mislead, so the diagnosis is returned instead."""
    found = any_trajectory("optimistic", problem, settings)
    if isinstance(found, Result):
        return found
    cause = unbounded_cause(problem, chosen)
    assert cause is not None
    message = f"No step is inferable, so there is nothing to size. Use steps='all' for the optimistic set. {cause[1]}"
    return Result(
        kind="optimistic",
        problem=problem,
        status=Status.UNBOUNDED,
        lower=min(problem.uncertainty._smallest(problem._dimensions.nw), 0.0),
        steps=steps_field(problem, chosen),
        message=message,
    )
