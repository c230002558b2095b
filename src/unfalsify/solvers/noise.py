"""The least noise under which the model survives."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..models.linear import LinearModel
from ..problem import Problem, require_problem
from ..result import Result, Status
from .assembly import record_program
from .entry import on_observable_part
from .level import ONE_LEVEL, least_levels, scalable
from .level_results import falsified, level_fields, why_stopped
from .settings import DEFAULT_TOL, Settings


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
    return on_observable_part(problem, lambda part: _linear(part, settings))


def _linear(problem: Problem, settings: Settings) -> Result:
    assert problem.noise is not None
    programs = []
    for record in range(len(problem._records)):
        program = record_program(problem, record, (), ONE_LEVEL)
        noise, *priors = program.constraints
        programs.append(program._replace(constraints=(noise._replace(rows=scalable(noise.rows)), *priors)))
    levels = least_levels(programs, settings)
    if levels.infeasible:
        return falsified("minimal_noise", problem, programs, levels, settings)
    closed, factor = levels.closed(settings.tol), levels.upper
    settings.report(min(levels.lower, factor), factor)
    message = f"The model survives with {factor:.7g} times the noise set, and the data falsify it with any less."
    return Result(
        kind="minimal_noise",
        status=Status.OPTIMAL if closed else Status.LIMIT,
        value=factor,
        set=problem.noise._dilated(factor) if factor < np.inf else None,
        lower=min(levels.lower, factor),
        upper=factor,
        message=message if closed else why_stopped(settings),
        rounds=tuple(settings.rounds),
        **level_fields(problem, programs, levels, settings),
    )
