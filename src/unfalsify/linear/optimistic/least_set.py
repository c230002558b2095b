"""The least set on w, or the least noise, under which a linear model explains the data."""

from __future__ import annotations

from dataclasses import replace

from ...questions import LEAST_NOISE, OPTIMISTIC
from ...result import Info, Result, Status
from ..conic.assembly import noise_programs
from ..conic.least_level import least_levels
from ..presolve.inferability import is_empty, unbounded_cause
from ..presolve.reduced import Reduced
from ..results import make_result, steps_field
from ..settings import Settings
from .feasible import any_trajectory
from .level_results import LEAST_SET, falsified, model_falsified, scaling_result
from .taming import tamed

_NEARLY = 0.9  # of the tolerance: how far above the lower bound a tamer trajectory may be


def least_set(reduced: Reduced, settings: Settings) -> Result:
    problem, chosen, sizing = reduced.problem, reduced.selection, reduced.problem._sizing
    steps = steps_field(problem, chosen)
    if sizing.gauge is not None and (steps is None or not is_empty(chosen)):
        programs = reduced.level_programs(sizing.gauge)
        levels = least_levels(programs, settings, sizing.least)
        if levels.infeasible:
            return model_falsified(OPTIMISTIC, problem, programs, levels, settings)
        if levels.lower > sizing.most and not levels.bracket.crossed(settings.tol):
            message = (
                f"No set within the upper limit {sizing.most:g} explains {{window}}: the data need a size of at least "
                f"{levels.lower:.7g}. Raise the limit."
            )
            return falsified(OPTIMISTIC, problem, programs, levels, settings, message, sizing.most, steps=steps)
        levels = tamed(
            levels, programs, reduced, max(levels.upper, levels.lower * (1 + _NEARLY * settings.tol)), settings
        )
        if sizing.least > 0 or levels.upper > sizing.most:
            levels = levels.within(sizing.least, sizing.most * (1 + settings.tol))
        return scaling_result(OPTIMISTIC, problem, programs, levels, settings, sizing.scaled, LEAST_SET, steps)
    from .several_sizes import quick_box, solve_family
    from .signal_gains import solve_gains

    if steps is None and (box := quick_box(reduced, settings)) is not None:
        return box
    rough = any_trajectory(OPTIMISTIC, reduced, settings)
    if isinstance(rough, Result):
        return rough
    if is_empty(chosen):  # any set would do, and a size of zero would mislead
        cause = unbounded_cause(reduced.given, chosen)
        assert cause is not None
        message = "No step is inferable, so there is nothing to size. Use steps='all' for the optimistic set. "
        return make_result(OPTIMISTIC, problem, settings, Status.UNBOUNDED, message + cause[1], Info(), steps=steps)
    found = (solve_gains if sizing.follows_signals else solve_family)(reduced, settings, rough)
    return replace(found, steps=steps, tol=settings.tol)


def least_noise(reduced: Reduced, settings: Settings) -> Result:
    problem, noise = reduced.problem, reduced.given.noise
    assert noise is not None
    programs = noise_programs(problem, reduced.assumed)
    levels = least_levels(programs, settings)
    if levels.infeasible:
        return model_falsified(LEAST_NOISE, problem, programs, levels, settings)
    message = f"The model survives with {levels.upper:.7g} times the noise set, and the data falsify it with any less."
    return scaling_result(LEAST_NOISE, problem, programs, levels, settings, noise._dilated, message)
