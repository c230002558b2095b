"""The optimistic problem for free ellipsoids.

The windows are a semidefinite program that minimises the trace. For the volume, each further round minimises the trace
in the coordinates that make the best ellipsoid so far a ball.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._util.arrays import Array
from ...families.free_ellipsoid import semi_axis_rows, unpacked
from ...families.sizing import Sizing
from ...models.base import Trajectory
from ...result import Result, Status
from ...sets import Ball, ConvexSet, Ellipsoid
from ...sets.axes import Axes
from ...sets.base import PLACEMENT
from ..conic.least_level import Levels
from ..presolve.reduced import Reduced
from ..settings import Settings
from .window_search import FIRST_TOL, SHARE, WindowSearch

_SHORT = 64  # steps: up to here, all are held from the start
_NEAR = 0.98  # of the radius: the points of a trajectory beyond this are tried as deciding ones
_FLAT_ENOUGH = 1.2  # times a flat proposal: it has no volume at any scale, so the least is not sought
_COLLAPSED = 1e-6  # of P's largest eigenvalue: a smaller one may be zero

_LOCAL = (
    "This set holds a trajectory that explains the data, and no ellipsoid near it has less volume. "
    "The problem is not convex, so a different one may."
)
_FLAT = "This set holds a trajectory that explains the data."


def solve_ellipsoid(reduced: Reduced, settings: Settings, by_trace: Sizing, rough: Levels) -> Result:
    search = _EllipsoidSearch(reduced, settings, by_trace)
    levels = search.explain(Ball()._with_dim(search.dim, "uncertainty"), FIRST_TOL)
    if search.best is None and not settings.remaining:  # any trajectory bounds the size
        search.learn(rough, FIRST_TOL)
    blur = PLACEMENT * levels.upper if levels.upper < np.inf else 0.0
    search.abs_tol = search.dim * (2 * max(blur, *(level.abs_tol for level in levels.records))) ** 2
    search.descend()
    if search.impossible is not None or by_trace is reduced.problem._sizing:
        return search.result()

    search.switch_to_volume()
    search.descend()
    search.proof.pop("certificate", None)  # it bounds a trace
    result = search.result()
    if search.best is None or not search.settled():
        return result
    remark = search.best.member.remark
    return replace(result, status=Status.LOCAL, message=_FLAT + remark if remark else _LOCAL)


class _EllipsoidSearch(WindowSearch):
    def __init__(self, reduced: Reduced, settings: Settings, by_trace: Sizing) -> None:
        super().__init__(reduced, settings, by_trace, "semidefinite windows")
        self.by_volume = False
        if np.count_nonzero(self.excerpt.chosen) <= _SHORT:
            self.excerpt.hold(np.flatnonzero(self.excerpt.chosen))
        self.guide: ConvexSet | None = None  # the best set, or while the limits rule out all so far, the latest
        self.possible_gain = np.inf  # the share by which the volume could fall in one more round

    def settled(self) -> bool:
        if self.by_volume and self.best is not None and self.possible_gain <= self.settings.tol:
            return True
        return super().settled()

    def switch_to_volume(self) -> None:
        """Measure by volume from now on. A trace of zero is a volume of zero."""
        found, vanished = self.best, self.upper <= self.abs_tol
        self.sizing, self.by_volume = self.problem._sizing, True
        self.best, self.lower, self.abs_tol = None, self.sizing.least, 0.0
        if found is not None:
            self.offer(list(found.trajectories), self.settings.tol)
            if not self.settings.remaining:  # the new fit was cut short
                self.keep(found.member._replace(size=self._size_asked_for(found.member.set)), found.trajectories)
        if vanished:
            self.possible_gain = 0.0

    def propose(self, tol: float) -> list[ConvexSet]:
        if self.guide is None:
            return []
        dim, center, (rows, _, cost, *_) = self.dim, self.guide.center, self.sizing.form
        factor, transform = self._coordinates()
        point = rows.point @ transform
        rows = rows._replace(offset=rows.offset - point @ center, point=point)
        domain = semi_axis_rows(self.problem.uncertainty.limits, transform, len(cost))
        program, solution = self.solve_windows(rows, domain, SHARE * self.settings.tol)
        if self.impossible is not None or (solution.status == "stopped" and solution.lower == -np.inf):
            return []
        lower = solution.lower * factor[0, 0] ** 2
        if self.by_volume:
            self.possible_gain = (dim - solution.lower) / 2
        if solution.lower > _COLLAPSED and (self.by_volume or lower > self.lower):
            self.keep_proof(program, solution)
            self.lower = self.lower if self.by_volume else lower

        squares, directions = np.linalg.eigh(unpacked(solution.g, dim))
        center = center + factor @ solution.g[-dim:] if len(cost) > dim * (dim + 1) // 2 else center
        outward, inward = factor @ directions, directions.T @ transform
        lengths = np.sqrt(np.maximum(squares, tol / dim * max(squares[-1], _COLLAPSED)))
        shapes = [Axes(outward * lengths, inward / lengths[:, None], inward[:0])]
        wide = squares > _COLLAPSED * squares[-1]
        if self.by_volume and self.lower == 0 and wide.any() and not wide.all():
            shapes.insert(0, Axes(shapes[0].factor[:, wide], shapes[0].transform[wide], inward[~wide]))
        return [Ellipsoid._from_axes(axes, center.copy()) for axes in shapes]

    def enough(self, shape: ConvexSet) -> float:
        return _FLAT_ENOUGH if shape._conic().zero else 0.0

    def offer(self, trajectories: list[Trajectory], tol: float) -> None:
        points = self.chosen_points(trajectories)
        member = self.sizing.around(points, self.settings.tol, gap=max(tol, SHARE * self.settings.tol))
        if self.keep(member, trajectories):
            self.guide = member and member.set
        elif self.best is None:
            member = self.sizing.unlimited().around(points, tol)
            self.guide = member and member.set
        if isinstance(fitted := member and member.set, Ellipsoid):
            distances = np.linalg.norm((points - fitted.center) @ fitted._axes().transform.T, axis=1)
            count = min(self.dim * (self.dim + 3) // 2, len(points))
            farthest = np.argpartition(-distances, count - 1)[:count]
            self.hold_points(farthest[distances[farthest] > _NEAR])

    def _coordinates(self) -> tuple[Array, Array]:
        """A matrix and its inverse, which takes w to coordinates in which the guide has a size of about 1."""
        assert isinstance(self.guide, Ellipsoid)
        if self.by_volume:
            return self.guide._axes()[:2]
        unit = np.sqrt(self.guide.P.trace() / self.dim)
        return np.eye(self.dim) * unit, np.eye(self.dim) / unit

    def gap(self) -> float:
        return self.possible_gain if self.by_volume else super().gap()

    def report(self) -> None:
        """The bracket in the metric that was asked for, whichever is being minimised."""
        asked = self.problem._sizing
        lower = self.lower if self.sizing is asked else asked.least
        self.settings.report(lower, np.inf if self.best is None else self._size_asked_for(self.best.member.set))

    def _size_asked_for(self, member: ConvexSet) -> float:
        size = self.problem._sizing.size_of(member)
        assert size is not None
        return size
