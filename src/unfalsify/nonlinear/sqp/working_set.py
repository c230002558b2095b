"""The subproblem of a long record, solved on the few windows that decide it.

Windows with free ends and a shared theta bound its objective from below. At their theta, the windowed kernel finds a
whole trajectory within their set, or else a window that needs more and joins them. Limits on the states are left out
of that search, and checked afterwards.
"""

from __future__ import annotations

import numpy as np

from ..._core.records import Level
from ..._util.arrays import Array, Indices
from ...linear.bracket import Bracket
from ...linear.conic.assembly import ONE_LEVEL, scalable
from ...linear.conic.least_level import least_level
from ...linear.conic.program import Constraint, Program, Solution, take_rows
from ...linear.conic.staged import solve_program
from ...linear.conic.windows import Excerpt
from ...linear.settings import Settings
from ...models.linear import apply
from ...sets.conic import Conic
from .goal import Goal
from .stack import Stack
from .tolerances import IN_THE_SET

_SHORTEST = 800  # samples; a shorter record is solved as fast in one piece
_PEAKS, _MARGIN = 8, 7  # the largest w that join at each step, and the samples on both sides of each
_LARGEST_SHARE = 0.3  # of the record, beyond which windows do not pay
_MOST_ROUNDS, _ROUNDS_A_PARAMETER = 8, 4
_WINDOWS_GAP = 1 / 4  # of the allowed gap; a level needs the rest for the whole trajectory


class WorkingSet:
    """For one record, whose program's first constraint is `gauge` times g[0], or with `fixed` a set of one size.

    The windows serve every subproblem that it is given, on records that may differ in how many new samples end them.
    """

    def __init__(self, gauge: Conic, fixed: bool, samples: int) -> None:
        self.gauge, self.fixed = scalable(gauge) if fixed else gauge, fixed
        self._kept, self._tail = np.zeros(samples, dtype=bool), 2 * _MARGIN

    def solve(self, program: Program, w: Array, settings: Settings, abs_tol: float) -> Solution | None:
        """None if windows do not settle it. `w` is that of the present trajectory."""
        chosen = program.constraints[0].where
        assert isinstance(chosen, np.ndarray)
        excerpt = Excerpt(program, chosen, _MARGIN)
        excerpt.kept = self._kept[: len(chosen)]
        if not (self.fixed and excerpt.kept.any()):
            self._hold_peaks(excerpt, w)
        for _ in range(_MOST_ROUNDS + self.fixed * _ROUNDS_A_PARAMETER * len(program.cost)):
            excerpt.kept[self._first_of_tail(program) :] = True
            if len(rows := np.flatnonzero(excerpt.kept)) > _LARGEST_SHARE * len(excerpt.kept):
                break
            share = 1.0 if self.fixed else _WINDOWS_GAP
            part = solve_program(
                take_rows(program, rows), inner := settings.inner(share * settings.tol), share * abs_tol
            )
            if part.status != "solved" or not (self.fixed or part.lower > 0):
                break
            size = 1.0 if self.fixed else part.lower
            enough = size + (IN_THE_SET / 2 if self.fixed else settings.tol * size + abs_tol)
            level = least_level(self._at(program, part.g), settings.inner((enough / size - 1) / 2), enough)
            if level.status != "solved" or level.fallback:
                break
            upper = max(level.upper, size)
            if Bracket(size, upper, 2 * (enough - size)).closed(0.0):  # the kernel has its own gap
                whole = _whole(program, rows, part, level)
                whole = whole if self.fixed else whole._replace(upper=upper, g=np.r_[upper, part.g[1:]])
                if (found := self._with_best_tail(program, whole, inner, abs_tol)) is not None:
                    return found if _keeps_to_the_state_limits(program, found.x) else None
                self._tail *= 2
            elif level.proof is None:
                break
            else:
                excerpt.hold(level.proof.deciding)
                self._hold_peaks(excerpt, level.arrays[1])
                excerpt.kept[level.proof.start : level.proof.start + len(level.proof.outputs)] = True
        return None

    def _hold_peaks(self, excerpt: Excerpt, w: Array) -> None:
        rows = self.gauge.point @ w.T + self.gauge.offset[:, None]
        excerpt.hold(np.argpartition(-(rows * rows).sum(axis=0) * excerpt.chosen, _PEAKS)[:_PEAKS])

    def _first_of_tail(self, program: Program) -> int:
        """The samples from here on are kept, if the objective lies on the last of them."""
        if program.stage_cost is None:
            return len(program.y)
        return max(int(np.flatnonzero(~np.isnan(program.y).all(axis=1)).max(initial=0)) - self._tail, 0)

    def _with_best_tail(self, program: Program, whole: Solution, settings: Settings, abs_tol: float) -> Solution | None:
        """The trajectory with an end that is as good as the windows promised, if it can have one."""
        if (first := self._first_of_tail(program)) == len(program.y):
            return whole
        tail, nx = _with_shared(take_rows(program, np.arange(first, len(program.y))), whole.g), whole.x.shape[1]
        pin = Constraint("x", Conic(-whole.x[first], np.eye(nx), zero=nx), "start")
        found = solve_program(tail._replace(constraints=(*tail.constraints, pin)), settings, abs_tol / 2)
        upper = found.upper + float(program.cost @ whole.g)
        if found.status != "solved" or upper > whole.lower + settings.tol * abs(upper) + 2 * abs_tol:
            return None
        whole.x[first:], whole.w[first:], whole.v[first:] = found.x, found.w, found.v
        return whole._replace(upper=upper)

    def _at(self, program: Program, g: Array) -> Program:
        """The program of the level alone, with theta fixed."""
        holding = Constraint("w", self.gauge, program.constraints[0].where)
        constraints = (holding, *(one for one in program.constraints if one.signal == "v"))
        return _with_shared(program, g)._replace(constraints=constraints, cost=ONE_LEVEL, stage_cost=None)


def _with_shared(program: Program, g: Array) -> Program:
    """The program once its shared variables have these values."""
    plant, shared = program.plant, np.broadcast_to(g, (len(program.y), len(g)))
    offset_x, offset_y = (
        offset if T is None else apply(T, shared) + (0.0 if offset is None else offset)
        for offset, T in ((plant.offset_x, plant.Tx), (plant.offset_y, plant.Ty))
    )
    plant = plant._replace(offset_x=offset_x, offset_y=offset_y, Tx=None, Ty=None)
    others = tuple(one for one in program.constraints if one.signal != "g")
    return program._replace(plant=plant, constraints=others, cost=np.empty(0))


def _whole(program: Program, rows: Indices, part: Solution, level: Level) -> Solution:
    """The trajectory of a level, with the bounds and the multipliers of the windows."""
    x, w, v = level.arrays
    costates, outputs, duals = (np.zeros((len(x), a.shape[1])) for a in (x, program.y, part.duals[0]))
    costates[rows], outputs[rows], duals[rows] = part.costates, part.outputs, part.duals[0]
    iterations = part.iterations + level.iterations
    return Solution(
        "solved", part.lower, part.upper, x, w, v, part.g, costates, outputs, (duals,), iterations, part.fallback
    )


def _keeps_to_the_state_limits(program: Program, x: Array) -> bool:
    for signal, rows, where, _ in program.constraints:
        if signal != "x":
            continue
        if rows.lifted is not None or rows.zero or isinstance(where, str):
            return False
        values = (rows.offset + x @ rows.point.T)[slice(None) if where is None else where]
        first = values.shape[1] - sum(rows.second_order)
        cones = np.split(values[:, first:], np.cumsum(rows.second_order), axis=1)[:-1]
        if (values[:, :first] < 0).any() or any(
            (np.linalg.norm(one[:, 1:], axis=1) > one[:, 0]).any() for one in cones
        ):
            return False
    return True


def working_set(stack: Stack, goal: Goal) -> WorkingSet | None:
    """None where the subproblem must be solved in one piece."""
    if goal.gauge is None or len(stack.starts) > 1 or len(stack) < _SHORTEST:
        return None
    return WorkingSet(goal.gauge, not goal.own, len(stack)) if goal.own or stack.free_theta else None
