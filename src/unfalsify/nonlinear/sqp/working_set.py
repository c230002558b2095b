"""The subproblem of a long record, solved on the few windows that decide it.

Windows with free ends and a shared theta bound its level from below. At their theta, the windowed kernel finds a
whole trajectory at that level, or else a window that needs more and joins them.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array
from ...linear.bracket import Bracket
from ...linear.conic.assembly import ONE_LEVEL
from ...linear.conic.least_level import least_level
from ...linear.conic.program import Constraint, Program, Solution, take_rows
from ...linear.conic.staged import solve_program
from ...linear.conic.windows import Excerpt
from ...linear.settings import Settings
from ...models.linear import apply
from ...sets.conic import Conic
from .goal import Goal
from .stack import Stack

_SHORTEST = 800  # samples; a shorter record is solved as fast in one piece
_PEAKS, _MARGIN = 8, 7  # the largest w that join at each step, and the samples on both sides of each
_LARGEST_SHARE = 0.3  # of the record, beyond which windows do not pay
_MOST_ROUNDS = 8
_WINDOWS_GAP = 1 / 4  # of the allowed gap; the whole trajectory needs the rest


class WorkingSet:
    """For one record without priors on its states, whose program's first constraint is `gauge` times g[0]."""

    def __init__(self, gauge: Conic) -> None:
        self.gauge = gauge
        self._excerpt: Excerpt | None = None  # which the subproblems of a search share

    def solve(self, program: Program, w: Array, settings: Settings, abs_tol: float) -> Solution | None:
        """None if windows do not settle it. `w` is that of the present trajectory."""
        chosen = program.constraints[0].where
        assert isinstance(chosen, np.ndarray)
        excerpt = self._excerpt = self._excerpt or Excerpt(program, chosen, _MARGIN)
        excerpt.hold(np.argsort(-np.linalg.norm(w @ self.gauge.point.T, axis=1) * chosen)[:_PEAKS])
        for _ in range(_MOST_ROUNDS):
            if len(rows := np.flatnonzero(excerpt.kept)) > _LARGEST_SHARE * len(excerpt.kept):
                break
            inner = settings.inner(_WINDOWS_GAP * settings.tol)
            part = solve_program(take_rows(program, rows), inner, _WINDOWS_GAP * abs_tol)
            if part.status != "solved" or part.fallback or part.lower <= 0:
                break
            enough = part.lower + settings.tol * part.lower + abs_tol
            fixed = self._at(program, part.g)
            level = least_level(fixed, settings.inner((enough / part.lower - 1) / 2), enough)
            if level.status != "solved" or level.fallback:
                break
            upper = max(level.upper, part.lower)
            if Bracket(part.lower, upper, 2 * (enough - part.lower)).closed(0.0):  # the kernel has its own gap
                x, w, v = level.arrays
                costates, outputs, duals = (np.zeros((len(x), a.shape[1])) for a in (x, program.y, part.duals[0]))
                costates[rows], outputs[rows], duals[rows] = part.costates, part.outputs, part.duals[0]
                g, iterations = np.r_[upper, part.g[1:]], part.iterations + level.iterations
                return Solution("solved", part.lower, upper, x, w, v, g, costates, outputs, (duals,), iterations)
            if level.proof is None:
                break
            excerpt.hold(level.proof.deciding)
            excerpt.kept[level.proof.start : level.proof.start + len(level.proof.outputs)] = True
        return None

    def _at(self, program: Program, g: Array) -> Program:
        """The program of the level alone, with theta fixed."""
        plant, shared = program.plant, np.broadcast_to(g, (len(program.y), len(g)))
        offset_x, offset_y = (
            offset if T is None else apply(T, shared) + (0.0 if offset is None else offset)
            for offset, T in ((plant.offset_x, plant.Tx), (plant.offset_y, plant.Ty))
        )
        holding = Constraint("w", self.gauge, program.constraints[0].where)
        constraints = (holding, *(one for one in program.constraints if one.signal == "v"))
        plant = plant._replace(offset_x=offset_x, offset_y=offset_y, Tx=None, Ty=None)
        return Program(plant, program.u, program.y, constraints, ONE_LEVEL)


def working_set(stack: Stack, goal: Goal) -> WorkingSet | None:
    """None where the subproblem must be solved in one piece."""
    plain = len(stack.starts) == 1 and stack.problem.states is None and stack.problem.initial_state is None
    return WorkingSet(goal.gauge) if plain and goal.gauge and len(stack) >= _SHORTEST else None
