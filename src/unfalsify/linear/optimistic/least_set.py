"""The least set on w, or the least noise, under which a linear model explains the data."""

from __future__ import annotations

from dataclasses import replace

from ...problem import Problem
from ...result import Info, Result, Status
from ..conic.assembly import level_programs, noise_programs
from ..conic.least_level import least_levels
from ..presolve.inferability import is_empty, selection, unbounded_cause
from ..results import make_result, steps_field
from ..settings import Settings
from .level_results import LEAST_SET, falsified, model_falsified, scaling_result
from .permissible import any_trajectory


def least_set(problem: Problem, settings: Settings) -> Result:
    chosen, sizing = selection(problem), problem._sizing
    steps = steps_field(problem, chosen)
    if sizing.gauge is not None and (steps is None or not is_empty(chosen)):
        programs = level_programs(problem, sizing.gauge, chosen)
        levels = least_levels(programs, settings, sizing.least)
        if levels.infeasible:
            return model_falsified("optimistic", problem, programs, levels, settings)
        if levels.lower > sizing.most and not levels.bracket.crossed(settings.tol):
            message = (
                f"No set within the upper limit {sizing.most:g} explains {{window}}: the data need a size of at least "
                f"{levels.lower:.7g}. Raise the limit."
            )
            return falsified("optimistic", problem, programs, levels, settings, message, sizing.most, steps=steps)
        if sizing.least > 0 or levels.upper > sizing.most:
            levels = levels.within(sizing.least, sizing.most * (1 + settings.tol))
        return scaling_result("optimistic", problem, programs, levels, settings, sizing.scaled, LEAST_SET, steps)
    rough = any_trajectory("optimistic", problem, settings)
    if isinstance(rough, Result):
        return rough
    if is_empty(chosen):  # any set would do, and a size of zero would mislead
        cause = unbounded_cause(problem, chosen)
        assert cause is not None
        message = "No step is inferable, so there is nothing to size. Use steps='all' for the optimistic set. "
        return make_result("optimistic", problem, settings, Status.UNBOUNDED, message + cause[1], Info(), steps=steps)
    from .several_sizes import solve_family

    return replace(solve_family(problem, chosen, settings, rough), steps=steps, tol=settings.tol)


def least_noise(problem: Problem, settings: Settings) -> Result:
    assert problem.noise is not None
    programs = noise_programs(problem)
    levels = least_levels(programs, settings)
    if levels.infeasible:
        return model_falsified("minimal_noise", problem, programs, levels, settings)
    message = f"The model survives with {levels.upper:.7g} times the noise set, and the data falsify it with any less."
    return scaling_result("minimal_noise", problem, programs, levels, settings, problem.noise._dilated, message)
