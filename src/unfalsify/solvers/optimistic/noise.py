"""The least noise under which the model survives."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...models.linear import LinearModel
from ...problem import Problem, require_problem
from ...result import Result, Status
from ..conic.assembly import noise_programs
from ..conic.least_level import least_levels
from ..entry import solve_linear
from ..settings import DEFAULT_TOL, Settings
from .level_results import falsified, level_fields, why_stopped


def minimal_noise(
    problem: Problem,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """The least factor on the noise set, about its centre, at which some disturbance explains the data.

    Above 1, the data falsify the model for every W. It is zero when the disturbances alone can explain any output, as
    in a square model. The options are those of `optimistic`.

    Returns
    -------
    Result
        `value` is the factor, `set` the scaled noise set, and `critical_steps` the samples that decide it.
    """
    settings = Settings(tol, time_limit, threads, progress)
    if not isinstance(require_problem(problem).model, LinearModel):
        raise InputError(f"minimal_noise needs a LinearModel, but the model is a {type(problem.model).__name__}.")
    if problem.noise is None:
        raise InputError("minimal_noise scales the problem's noise set, but noise is None. Give one, such as Box(1).")
    return solve_linear(problem, settings, _linear)


def _linear(problem: Problem, settings: Settings) -> Result:
    assert problem.noise is not None
    programs = noise_programs(problem)
    levels = least_levels(programs, settings)
    if levels.infeasible:
        return falsified("minimal_noise", problem, programs, levels, settings)
    closed, factor = levels.bracket.closed(settings.tol), levels.upper
    settings.report(lower := levels.bracket.reported_lower(settings.tol), factor)
    message = f"The model survives with {factor:.7g} times the noise set, and the data falsify it with any less."
    return Result(
        kind="minimal_noise",
        status=Status.OPTIMAL if closed else Status.LIMIT,
        value=factor,
        set=problem.noise._dilated(factor) if factor < np.inf else None,
        lower=lower,
        upper=factor,
        message=message if closed else why_stopped(settings),
        rounds=tuple(settings.rounds),
        **level_fields(problem, programs, levels, settings),
    )
