"""The optimistic problem for free ellipsoids.

A semidefinite program on a few short windows proposes a shape and bounds the trace from below. The staged kernel
scales that shape to explain the whole record, which bounds it from above and names the next windows. For the volume,
each further round minimises the trace in the coordinates that make the best ellipsoid so far a ball.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from ..models.base import Trajectory
from ..problem import Problem
from ..result import Info, Result, Status
from ..sets import Ball, ConvexSet, Ellipsoid, FreeEllipsoid
from ..sets.axes import Axes
from ..sets.free_ellipsoid import unpacked
from .assembly import Selection, split_trajectories
from .excerpt import Excerpt
from .family_results import Explanation, chosen_points, deciding_steps, family_result, is_closed, out_of_reach
from .level import least_levels, scalable
from .level_results import level_programs
from .program import Constraint
from .settings import Settings
from .staged import solve_program

MOST_ROUNDS = 200
_SHORT = 64  # steps: up to here, all are held from the start
_MOST_SAMPLES = 20_000  # in the windows, after which they are not widened
_SHARE = 0.1  # of the tolerance, or of the gap while that is wide, for each part of a round
_FIRST_TOL = 1e-2
_ACTIVE, _REACHED = 1e-5, 1e-7  # of the largest multiplier: on a step that is then held, on a sample that is kept
_NEAR = 0.98  # of the radius: the points of a trajectory beyond this are tried as deciding ones
_COLLAPSED = 1e-6  # of P's largest eigenvalue: a smaller one may be zero

_LOCAL = (
    "This set holds a trajectory that explains the data, and no ellipsoid near it has less volume. "
    "The problem is not convex, so a different one may."
)
_FLAT = "This set holds a trajectory that explains the data."


def solve_ellipsoid(problem: Problem, selection: Selection, settings: Settings) -> Result:
    family = problem.uncertainty
    assert isinstance(family, FreeEllipsoid)
    search = _Search(problem, selection, settings, FreeEllipsoid("trace", family.free_center, family.limits))
    search.explain(Ball()._with_dim(search.dim, "uncertainty"), _FIRST_TOL)
    search.descend()
    if search.impossible is not None:
        return search.impossible
    if family.metric == "trace":
        return replace(
            family_result(problem, search.best, search.lower, search.floor, settings, search.info), **search.proof
        )

    search.switch_to(family)
    search.descend()
    result = family_result(problem, search.best, search.lower, 0.0, settings, search.info)
    result = replace(result, critical_steps=search.proof.get("critical_steps", result.critical_steps))
    if search.best is None or not search.settled():
        return result
    remark = family._remark(search.best.cover.set)
    return replace(result, status=Status.LOCAL, message=_FLAT + remark if remark else _LOCAL)


class _Search:
    """The best explanation so far, and the windows that bound it."""

    def __init__(self, problem: Problem, selection: Selection, settings: Settings, family: FreeEllipsoid) -> None:
        self.problem, self.selection, self.settings, self.family = problem, selection, settings, family
        self.dim = problem._dimensions.nw
        self.excerpt = Excerpt(problem, selection)
        if np.count_nonzero(self.excerpt.chosen) <= _SHORT:
            self.excerpt.hold(np.flatnonzero(self.excerpt.chosen))
        self.best: Explanation | None = None
        self.guide: ConvexSet | None = None  # the best set, or while the limits rule out all so far, the latest
        self.lower, self.floor = family._smallest(self.dim), 0.0
        self.hope = np.inf  # the share by which the volume could fall in one more round
        self.proof: dict[str, Any] = {}
        self.impossible: Result | None = None
        self.info = Info("semidefinite windows")

    @property
    def upper(self) -> float:
        return np.inf if self.best is None else self.best.cover.value

    def descend(self) -> None:
        """Rounds, until the gap closes or nothing more can be tried."""
        for _ in range(MOST_ROUNDS):
            if self.guide is None or self.settled() or self.settings.remaining == 0:
                return
            before, extent, tol = self.upper, self.excerpt.extent, self._round_tol()
            for shape in self.propose(tol):
                if not self.settled():
                    self.explain(shape, tol)
            if self.impossible is not None or self.settled():
                return
            self._report()
            if self.excerpt.extent > extent or self.upper < before * (1 - tol) or self._round_tol() < tol / 2:
                continue
            if np.count_nonzero(self.excerpt.kept) < _MOST_SAMPLES:
                self.excerpt.widen()
            if self.excerpt.extent == extent:
                return

    def settled(self) -> bool:
        if self.family.metric == "volume" and self.best is not None and self.hope <= self.settings.tol:
            return True
        return is_closed(self.lower, self.upper, self.settings.tol, self.floor)

    def switch_to(self, family: FreeEllipsoid) -> None:
        """Measure by volume from now on. A trace of zero is a volume of zero."""
        found, vanished = self.best, self.upper <= self.floor
        self.family, self.best, self.lower, self.floor = family, None, family._smallest(self.dim), 0.0
        if found is not None:
            self.offer(list(found.trajectories), self.settings.tol)
        if vanished:
            self.hope = 0.0

    def propose(self, tol: float) -> list[ConvexSet]:
        """Solve the windows. The shapes that their solution suggests."""
        assert self.guide is not None
        family, dim, center = self.family, self.dim, self.guide.center
        factor, transform = self._coordinates()
        rows = family._rows(dim)
        point = rows.point @ transform
        constraints = [Constraint("w", rows._replace(offset=rows.offset - point @ center, point=point), sized=False)]
        if (domain := family._domain_in(transform)) is not None:
            constraints.append(Constraint("g", domain, sized=False))
        program = self.excerpt.program(constraints, family._objective(dim))
        solution = solve_program(program, self.settings.inner(_SHARE * self.settings.tol), _SHARE * self.settings.tol)
        self.info = self.info._replace(iterations=self.info.iterations + solution.iterations)
        if solution.status == "infeasible":
            self.impossible = out_of_reach(self.problem, self.excerpt.certificate(program, solution), self.info)
            return []
        lower = solution.lower * factor[0, 0] ** 2
        if family.metric == "volume":
            self.hope = (dim - solution.lower) / 2
        if solution.lower > _COLLAPSED and (family.metric == "volume" or lower > self.lower):
            critical = deciding_steps(self.problem, program, solution, np.flatnonzero(self.excerpt.kept))
            self.proof = {"critical_steps": critical, "certificate": self.excerpt.certificate(program, solution)}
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

    def explain(self, shape: ConvexSet, tol: float) -> None:
        """Scale a shape about its centre until it explains the whole record, and learn from what decides that."""
        programs = level_programs(self.problem, scalable(shape._conic()), self.selection)
        levels = least_levels(programs, self.settings.inner(tol), coarse_first=False)
        self.info = Info(
            self.info.method, self.info.iterations + levels.iterations, 0.0, self.info.fallback or levels.fallback
        )
        if self.guide is None:
            self.floor = self.dim * (2 * max(level.floor for level in levels.records)) ** 2
        for start, level in zip(self.excerpt.whole.starts, levels.records, strict=False):
            if level.proof is not None and not levels.infeasible:
                steps, outputs = np.abs(level.proof.duals[0]).max(axis=1), np.abs(level.proof.outputs)
                self.excerpt.hold(start + level.proof.start + np.flatnonzero(steps > _ACTIVE * steps.max()))
                reached = np.flatnonzero((outputs > _REACHED * outputs.max(axis=0)).any(axis=1))
                if len(reached):
                    self.excerpt.kept[start + level.proof.start + np.arange(reached[0], reached[-1] + 1)] = True
        if levels.upper < np.inf:
            joined = map(np.concatenate, zip(*(level.arrays for level in levels.records), strict=True))
            self.offer(split_trajectories(self.problem, *joined), tol)

    def offer(self, trajectories: list[Trajectory], tol: float) -> None:
        """Fit the least member around a trajectory, and keep it if it is the best."""
        points = chosen_points(trajectories, self.selection)
        cover = self.family._fitted(points, max(tol, _SHARE * self.settings.tol), self.settings.tol)
        if cover is not None and cover.value < self.upper:
            self.best, self.guide = Explanation(cover, trajectories), cover.set
        elif self.best is None:
            cover = self.family._unlimited()._fitted(points, tol)
            self.guide = cover and cover.set
        if isinstance(fitted := cover and cover.set, Ellipsoid):
            distances = np.linalg.norm((points - fitted.center) @ fitted._axes().transform.T, axis=1)
            count = min(self.dim * (self.dim + 3) // 2, len(points))
            farthest = np.argpartition(-distances, count - 1)[:count]
            self.excerpt.hold(np.flatnonzero(self.excerpt.chosen)[farthest[distances[farthest] > _NEAR]])

    def _coordinates(self) -> tuple[Array, Array]:
        """A matrix and its inverse, which takes w to coordinates in which the guide has a size of about 1."""
        assert isinstance(self.guide, Ellipsoid)
        if self.family.metric == "volume":
            return self.guide._axes()[:2]
        unit = np.sqrt(self.guide.P.trace() / self.dim)
        return np.eye(self.dim) * unit, np.eye(self.dim) / unit

    def _round_tol(self) -> float:
        gap = self.hope if self.family.metric == "volume" else 1 - self.lower / self.upper
        return min(_SHARE * max(self.settings.tol, _SHARE * gap), _FIRST_TOL) * self.family._precision(self.dim)

    def _report(self) -> None:
        """The bracket in the metric that was asked for, whichever is being minimised."""
        asked = self.problem.uncertainty
        assert isinstance(asked, FreeEllipsoid)
        lower = self.lower if asked.metric == "trace" else asked._smallest(self.dim)
        self.settings.report(lower, np.inf if self.best is None else asked._size_of(self.best.cover.set))
