"""A quick lower bound on the size at one theta, from a few short windows."""

from __future__ import annotations

from copy import copy

import numpy as np

from .descent import Descent
from .size_goal import SizeGoal
from .stack import Point, ranges

_STEPS, _AROUND = 2, 2  # with the largest defects, and the samples on each side of them
_TOL = 0.1


def may_beat(point: Point, best: Descent) -> bool:
    """Whether the theta of `point`, whose states are near the truth, may need a smaller set than a descent found."""
    stack, units, goal = best.stack, best.units, copy(best.goal)
    assert isinstance(goal, SizeGoal)
    if best.best is None or goal.sizing.form.tangent is not None:
        return True
    misses = np.abs(point.defects / units.equations).max(axis=1) * goal.chosen
    firsts, ends = stack.around(np.argsort(-misses)[:_STEPS], _AROUND)
    windows, rows = stack.windows(firsts, ends), ranges(firsts, ends - firsts)
    goal.chosen, goal.tol, goal.enough = goal.chosen[rows] & windows.has_w, _TOL, best.best.value
    if not goal.chosen.any():
        return True
    screen = Descent(windows, goal, units, best.settings, best.effort)
    screen.run(windows.point(point.x[rows], point.w[rows], point.v[rows], point.theta))
    return screen.best is None or screen.ending != "converged" or (1 - _TOL) * screen.best.value < goal.enough
