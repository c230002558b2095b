"""One chain of nested sets within a family, so that a single number orders the windows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array
from ..errors import InputError
from ..families import Family, Scaled
from ..families.base import ConicSizing
from ..families.sizing import Sizing
from ..linear.conic.assembly import ONE_LEVEL, scalable
from ..linear.optimistic.feasible import moderate_family
from ..linear.presolve.inferability import selection
from ..linear.settings import Settings
from ..models.linear import LinearModel
from ..problem import Problem, with_fixed_theta
from ..result import Result, Status
from ..sets import Ball, Conic, ConvexSet, SignalScaledSet
from ..sets.axes import both_ways
from ..solve import optimistic
from ..step_signals import StepSignals
from .signal_windows import FoldedLog
from .windows import Scores, Windows, scores_of, stretches

_THICKNESS = 0.1  # of the disturbances that a round set would use, which a shape holds besides its own
_ROUGH_TOL = 1e-2
_SHAPE_TOL = 1e-4  # any shape keeps the promise, so it need not be the least to many digits


class _DilatedSizing(ConicSizing):
    def __init__(self, family: Dilated, dim: int) -> None:
        super().__init__(family, dim)
        self.gauge = self.form.rows if family.linear else None  # a linear solve takes any rows that g[0] scales


class Dilated(Family):
    """A set times gamma about its own centre, of size gamma. The set may be flat, or lie off the origin."""

    _ARGUMENTS = ("shape", "linear")
    _SIZING = _DilatedSizing
    shape: ConvexSet
    linear: bool

    def __init__(self, shape: ConvexSet, linear: bool) -> None:
        vars(self).update(shape=shape, linear=linear)

    def cost(self, dim: int) -> Array:
        return ONE_LEVEL

    def constraints(self, dim: int) -> Conic:
        return scalable(self.shape._conic())

    def member(self, g: Array, dim: int) -> ConvexSet:
        return self.shape._dilated(max(float(g[0]), 0.0))


def dilating(problem: Problem, shape: ConvexSet) -> Problem:
    """The problem whose optimistic size is the factor on `shape`."""
    plain = not shape.center.any() and np.all(shape._extent()[0]) and Scaled(shape)._sizing(len(shape.center)).gauge
    family = Scaled(shape) if plain else Dilated(shape, isinstance(problem.model, LinearModel))
    return problem.replace(uncertainty=family)


class Chain(NamedTuple):
    """The sets that its `scores` stand for: members of `problem`'s family, or multiples of one."""

    problem: Problem
    shape: ConvexSet | None = None
    size: float = 1.0  # of the shape
    theta: Array | None = None  # if it was fitted

    def scores(self, windows: Windows, settings: Settings, search: dict[str, Any]) -> Scores:
        if isinstance(self.shape, SignalScaledSet):
            return FoldedLog(self.problem, self.shape).scores(windows, settings, search)
        scored = self.problem if self.shape is None else dilating(self.problem, self.shape)
        return scores_of(scored, windows, settings, search)

    def member(self, score: float) -> ConvexSet:
        sizing = self.problem._sizing
        if isinstance(self.shape, SignalScaledSet):
            return self.shape._with_gains(score * self.shape.gains)
        if self.shape is not None:
            return self.shape._dilated(score)
        return sizing.member(np.array([score / sizing.size(ONE_LEVEL)]))

    def sizes(self, scores: Array) -> Array:
        """In the measure of the family. A polytope's offsets keep a part that is due to its centre."""
        if self.shape is None:
            return scores
        sizing = self.problem._sizing
        point = 0.0 if sizing.follows_signals else sizing.size_of(self.shape._dilated(0.0)) or 0.0
        finite = np.isfinite(scores)
        return np.where(finite, point + (self.size - point) * np.where(finite, scores, 0.0) ** sizing.degree, np.inf)


def chosen_from_data(problem: Problem) -> str:
    """What must be fixed on windows of its own before any is scored, in words. Empty if nothing must."""
    names = ["the shape"] * (not _is_chain(problem) and not _is_interval(problem))
    return " and ".join(names + ["theta"] * (problem.parameters is not None))


def chain_of(problem: Problem, windows: Windows, settings: Settings, search: dict[str, Any]) -> Chain | Result:
    """From these windows alone, if it needs any. A result without a set says why there is none."""
    theta = None
    if chosen_from_data(problem):
        options = settings.inner(max(settings.tol, _SHAPE_TOL)).options(1 / 3) | search
        fits = _explained(problem, windows, options, settings, search)
        if failed := [fit for fit in fits if fit.set is None]:
            return failed[0]
        if problem.parameters is not None:
            problem = with_fixed_theta(problem.replace(theta=(theta := fits[0].theta), parameters=None))
    if _is_chain(problem):
        return Chain(problem, theta=theta)
    sizing = problem._sizing
    if sizing.follows_signals:
        return _chain_of_gains(problem, fits, theta)
    if _is_interval(problem):
        return Chain(problem, sizing.member(ONE_LEVEL), sizing.size(ONE_LEVEL), theta)
    found = sizing.around(_thickened(fits, settings.inner(_ROUGH_TOL).options(1 / 3) | search), _SHAPE_TOL)
    shape, size = (fits[0].set, fits[0].value) if found is None else found[:2]  # the limits may forbid more
    return Chain(problem, shape, size, theta)


def _chain_of_gains(problem: Problem, fits: list[Result], theta: Array | None) -> Chain:
    """The least gains often have no constant term, and no scale would then explain an error where a signal is zero."""
    sets = [fit.set for fit in fits if isinstance(fit.set, SignalScaledSet)]
    gains, size = np.max([one.gains for one in sets], axis=0), max(fit.value * (fit.lower > 0) for fit in fits)
    gains = np.r_[max(gains[0], _THICKNESS * size), gains[1:]] if size else np.eye(len(gains))[0]
    shape = sets[0]._with_gains(gains)
    return Chain(problem, shape, StepSignals(shape.signals, problem, selection(problem)).size(shape), theta)


def _is_chain(problem: Problem) -> bool:
    """Whether the family has one size, and is scored as it is."""
    family, sizing = problem.uncertainty, problem._sizing
    if isinstance(family, Scaled) and not family.free_center and sizing.gauge is None:
        if not family._shape(sizing.dim).contains(np.zeros(sizing.dim)):
            raise InputError(
                "The shape does not hold the origin, so a larger multiple of it does not hold a smaller one, and no "
                "scale can be calibrated. Use Scaled(shape, free_center=True)."
            )
        return True
    return sizing.gauge is not None or (not family._ARGUMENTS and len(sizing.form.cost) == 1)


def _is_interval(problem: Problem) -> bool:
    """Whether a free family has only one shape, as a box has in one dimension."""
    sizing = problem._sizing
    return problem.uncertainty.limits is None and not sizing.follows_signals and len(sizing.form.cost) == 1


def _explained(
    problem: Problem, windows: Windows, options: dict[str, Any], settings: Settings, search: dict[str, Any]
) -> list[Result]:
    """The optimistic results of the windows, without those that falsify the model."""
    fits = [optimistic(part, **options) for part in stretches(problem, windows.spans())]
    if all(fit.status != Status.FALSIFIED for fit in fits):
        return fits
    scores = scores_of(problem.replace(uncertainty=_round(problem)), windows, settings.inner(_ROUGH_TOL), search)
    if not len(kept := windows[np.isfinite(scores.upper)]):
        return fits
    each = [span for place in range(len(kept)) for span in kept[place : place + 1].spans()]  # a seam may falsify too
    return [optimistic(part, **options) for part in stretches(problem, each)]


def _thickened(fits: list[Result], options: dict[str, Any]) -> Array:
    """Points for the shape to hold. The least set is often flat, and no scale would then explain a new window."""
    family, center = _round(fits[0].problem), np.mean([fit.set.center for fit in fits if fit.set], axis=0)
    rounds = [optimistic(fit.problem.replace(uncertainty=family), **options) for fit in fits]
    if all(one.value == 0 or (one.status == Status.OPTIMAL and one.lower <= 0) for one in rounds):
        return both_ways(np.diag(family._shape(len(center))._extent()[0] * np.ones(len(center))))  # noise explains all
    cloud = np.concatenate([center[None][:0], *map(Result._held_disturbances, rounds)])
    points = np.concatenate(list(map(Result._held_disturbances, fits)))
    if not len(cloud):  # time ran out
        return points
    spokes = both_ways(cloud - cloud.mean(axis=0))
    share = _THICKNESS * _affordable(fits[0].problem._sizing, spokes, both_ways(points - center))
    return np.concatenate([points, center + share * spokes])


def _affordable(sizing: Sizing, spokes: Array, needed: Array) -> float:
    """The factor, up to 1, at which the spokes cost no more than what is needed. A flat set has no volume to go by."""
    if sizing.by_trace not in (None, sizing):
        return 1.0
    wide, least = (sizing.unlimited().around(points, _ROUGH_TOL) for points in (spokes, needed))
    return (least.size / wide.size) ** (1 / sizing.degree) if wide and least and 0 < least.size < wide.size else 1.0


def _round(problem: Problem) -> Scaled:
    return moderate_family(problem) if isinstance(problem.model, LinearModel) else Scaled(Ball())
