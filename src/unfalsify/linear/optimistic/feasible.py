"""One feasible trajectory of a linear problem, whatever the size of its disturbances."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array
from ...families import Scaled
from ...models.linear import LinearModel
from ...observability_basis import LONGEST_HORIZON, noise_sizes
from ...problem import Problem
from ...questions import Question
from ...result import Result, Status
from ...sets import Ball, Ellipsoid
from ...verification.ledger import gains
from ..conic.least_level import COARSE_TOL, Levels, least_levels
from ..conic.program import Program
from ..presolve.reduced import Reduced
from ..results import make_result, why_stopped
from ..settings import Settings
from .level_results import model_falsified

_BALL = Scaled(Ball())
_MIXED_UNITS = 1e3  # between the effects of two disturbances: in one ball, the stronger would be as good as free


def moderate_family(problem: Problem) -> Scaled:
    """Balls, or where the disturbances have mixed units, ellipsoids in which each has the same effect."""
    model = problem.model
    assert isinstance(model, LinearModel)
    if model.nw > 1 and (effects := _effects(model, noise_sizes(problem))).max() > _MIXED_UNITS * effects.min():
        return Scaled(Ellipsoid(np.diag((effects.min() / effects) ** 2)))
    return _BALL


def _effects(model: LinearModel, noise: Array) -> Array:
    """Of each disturbance on the outputs, in units of their noise. One that has none counts as the weakest."""
    effects = (gains(model, LONGEST_HORIZON)[1] / np.where(noise > 0, noise, noise.max() or 1.0)[:, None]).max(axis=0)
    return np.where(effects > 0, effects, effects[effects > 0].min() if effects.any() else 1.0)


def trajectory_programs(reduced: Reduced, family: Scaled | None = None) -> list[Program]:
    """Keeping every w in a set of moderate size keeps the trajectory clear of extremes, where no data bound it."""
    gauge = (family or moderate_family(reduced.given))._sizing(reduced.given._dimensions.nw).gauge
    assert gauge is not None
    return reduced.level_programs(gauge, [None] * len(reduced.selection))


def any_trajectory(question: Question, reduced: Reduced, settings: Settings) -> Levels | Result:
    """Levels that hold a trajectory for every record, or else the result that says why there is none."""
    problem, programs = reduced.problem, trajectory_programs(reduced)
    levels = least_levels(programs, settings.inner(COARSE_TOL))
    if levels.infeasible:
        return model_falsified(question, problem, programs, levels, settings)
    if levels.upper == float("inf"):
        return make_result(question, problem, settings, Status.LIMIT, why_stopped(settings), levels.info)
    return levels
