"""The optimistic problem for free ellipsoids.

The windows are a semidefinite program that minimises the trace. For the volume, each further round minimises the trace
in the coordinates that make the best ellipsoid so far a ball.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...families import FreeEllipsoid
from ...families.free_ellipsoid import unpacked
from ...models.base import Trajectory
from ...problem import Problem
from ...result import Result, Status
from ...sets import Ball, ConvexSet, Ellipsoid
from ...sets.axes import Axes
from ..conic.assembly import Selection
from ..conic.least_level import Levels
from ..conic.program import Constraint
from ..pessimistic.reduction import BLUR
from ..settings import Settings
from .sizes_results import Explanation, chosen_points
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


def solve_ellipsoid(problem: Problem, selection: Selection, settings: Settings, rough: Levels | None) -> Result:
    family = problem.uncertainty
    assert isinstance(family, FreeEllipsoid)
    search = _Search(problem, selection, settings, FreeEllipsoid("trace", family.free_center, family.limits))
    levels = search.explain(Ball()._with_dim(search.dim, "uncertainty"), FIRST_TOL)
    if search.best is None and rough is not None and not settings.remaining:  # any trajectory bounds the size
        search.learn(rough, FIRST_TOL)
    blur = BLUR * levels.upper if levels.upper < np.inf else 0.0
    search.floor = search.dim * (2 * max(blur, *(level.floor for level in levels.records))) ** 2
    search.descend()
    if search.impossible is not None or family.metric == "trace":
        return search.result()

    search.switch_to(family)
    search.descend()
    search.proof.pop("certificate", None)  # it bounds a trace
    result = search.result()
    if search.best is None or not search.settled():
        return result
    remark = family._remark(search.best.cover.set)
    return replace(result, status=Status.LOCAL, message=_FLAT + remark if remark else _LOCAL)


class _Search(WindowSearch):
    family: FreeEllipsoid

    def __init__(self, problem: Problem, selection: Selection, settings: Settings, family: FreeEllipsoid) -> None:
        super().__init__(problem, selection, settings, family, "semidefinite windows")
        if np.count_nonzero(self.excerpt.chosen) <= _SHORT:
            self.excerpt.hold(np.flatnonzero(self.excerpt.chosen))
        self.guide: ConvexSet | None = None  # the best set, or while the limits rule out all so far, the latest
        self.hope = np.inf  # the share by which the volume could fall in one more round

    def settled(self) -> bool:
        if self.family.metric == "volume" and self.best is not None and self.hope <= self.settings.tol:
            return True
        return super().settled()

    def switch_to(self, family: FreeEllipsoid) -> None:
        """Measure by volume from now on. A trace of zero is a volume of zero."""
        found, vanished = self.best, self.upper <= self.floor
        self.family, self.best, self.lower, self.floor = family, None, family._smallest(self.dim), 0.0
        if found is not None:
            self.offer(list(found.trajectories), self.settings.tol)
            if not self.settings.remaining and (volume := family._size_of(found.cover.set)) < self.upper:
                self.best = found._replace(cover=found.cover._replace(value=volume))  # the new fit was cut short
        if vanished:
            self.hope = 0.0

    def propose(self, tol: float) -> list[ConvexSet]:
        if self.guide is None:
            return []
        family, dim, center = self.family, self.dim, self.guide.center
        factor, transform = self._coordinates()
        rows = family._rows(dim)
        point = rows.point @ transform
        constraints = [Constraint("w", rows._replace(offset=rows.offset - point @ center, point=point), sized=False)]
        if (domain := family._domain_in(transform)) is not None:
            constraints.append(Constraint("g", domain, sized=False))
        program, solution = self.solve_windows(constraints, family._objective(dim), SHARE * self.settings.tol)
        if self.impossible is not None or (solution.status == "stopped" and solution.lower == -np.inf):
            return []
        lower = solution.lower * factor[0, 0] ** 2
        if family.metric == "volume":
            self.hope = (dim - solution.lower) / 2
        if solution.lower > _COLLAPSED and (family.metric == "volume" or lower > self.lower):
            self.keep_proof(program, solution)
            self.lower = self.lower if family.metric == "volume" else lower

        squares, directions = np.linalg.eigh(unpacked(solution.g, dim))
        center = center + factor @ solution.g[-dim:] if family.free_center else center
        outward, inward = factor @ directions, directions.T @ transform
        lengths = np.sqrt(np.maximum(squares, tol / dim * max(squares[-1], _COLLAPSED)))
        shapes = [Axes(outward * lengths, inward / lengths[:, None], inward[:0])]
        wide = squares > _COLLAPSED * squares[-1]
        if family.metric == "volume" and self.lower == 0 and wide.any() and not wide.all():
            shapes.insert(0, Axes(shapes[0].factor[:, wide], shapes[0].transform[wide], inward[~wide]))
        return [Ellipsoid._from_axes(axes, center.copy()) for axes in shapes]

    def explain(self, shape: ConvexSet, tol: float, enough: float = 0.0) -> Levels:
        return super().explain(shape, tol, enough if shape._conic().zero == 0 else _FLAT_ENOUGH)

    def offer(self, trajectories: list[Trajectory], tol: float) -> None:
        points = chosen_points(trajectories, self.selection)
        cover = self.family._fitted(points, max(tol, SHARE * self.settings.tol), self.settings.tol)
        if cover is not None and cover.value < self.upper:
            self.best, self.guide = Explanation(cover, trajectories), cover.set
        elif self.best is None:
            cover = self.family._unlimited()._fitted(points, tol)
            self.guide = cover and cover.set
        if isinstance(fitted := cover and cover.set, Ellipsoid):
            distances = np.linalg.norm((points - fitted.center) @ fitted._axes().transform.T, axis=1)
            count = min(self.dim * (self.dim + 3) // 2, len(points))
            farthest = np.argpartition(-distances, count - 1)[:count]
            self.hold_points(farthest[distances[farthest] > _NEAR])

    def _coordinates(self) -> tuple[Array, Array]:
        """A matrix and its inverse, which takes w to coordinates in which the guide has a size of about 1."""
        assert isinstance(self.guide, Ellipsoid)
        if self.family.metric == "volume":
            return self.guide._axes()[:2]
        unit = np.sqrt(self.guide.P.trace() / self.dim)
        return np.eye(self.dim) * unit, np.eye(self.dim) / unit

    def gap(self) -> float:
        return self.hope if self.family.metric == "volume" else super().gap()

    def report(self) -> None:
        """The bracket in the metric that was asked for, whichever is being minimised."""
        asked = self.problem.uncertainty
        assert isinstance(asked, FreeEllipsoid)
        lower = self.lower if asked.metric == "trace" else asked._smallest(self.dim)
        self.settings.report(lower, np.inf if self.best is None else asked._size_of(self.best.cover.set))
