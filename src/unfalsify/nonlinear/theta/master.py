"""The master's step in (theta, g): the least member around scenarios that move with theta, to first order."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...families.containment import LIMIT_ROOM
from ...families.sizing import Sizing
from ...families.small_program import NotSolved
from ...linear.conic.program import Constraint, Plant, Program
from ...linear.conic.staged import solve_program
from ...linear.settings import Settings
from ...sets import Conic, ConvexSet
from ...sets.axes import both_ways
from ..sqp.subproblem import on_theta
from .quadratic_program import least_quadratic

_PROXIMAL = 1e-4  # of the largest change that a step can make: it keeps theta still where no scenario cares
_GAP_SHARE = 0.1  # of the tolerance, against which the predicted gain is then judged


class MovingScenario(NamedTuple):
    """A scenario that was found at `theta`, near which direction'w changes by slope'(step in theta)."""

    theta: Array
    w: Array
    direction: Array
    slope: Array
    face: int | None  # which normal of the question `direction` is. None is the curved part

    def at(self, theta: Array) -> Array:
        return self.w + self.direction * (self.slope @ (theta - self.theta) / (self.direction @ self.direction))

    def within(self, member: ConvexSet, theta: Array) -> bool:
        """Whether it lies in a set at another theta. On a face, only its height is known."""
        w = self.at(theta)
        return bool(member.contains(w) if self.face is None else self.direction @ w <= member.support(self.direction))


Scenarios = Sequence[MovingScenario]


class StepLimits(NamedTuple):
    """The steps in theta that are allowed: normals @ step <= heights, and none longer than `reach`."""

    normals: Array
    heights: Array
    reach: Array


class ThetaStep(NamedTuple):
    theta: Array
    size: float  # what the scenarios predict there


def master_step(
    sizing: Sizing,
    scenarios: Scenarios,
    theta: Array,
    limits: StepLimits,
    size: float,
    settings: Settings,
) -> ThetaStep | None:
    """None if no solver found the step. `size` is the size at `theta`."""
    with suppress(NotSolved):
        if sizing.shared and (step := _by_osqp(sizing, scenarios, theta, limits)):
            return step
    return _by_cones(sizing, scenarios, theta, limits, size, settings)


def _by_osqp(sizing: Sizing, scenarios: Scenarios, theta: Array, limits: StepLimits) -> ThetaStep | None:
    """With a fixed question each scenario is one row: direction'w + slope'step <= face'g."""
    shared, (_, _, cost, low, high, _) = sizing.shared, sizing.form
    assert shared is not None
    free, sizes = len(theta), len(low)
    faces = np.array([np.eye(len(cost))[0] if one.face is None else shared.faces[one.face] for one in scenarios])
    heights = np.array([one.direction @ one.at(theta) for one in scenarios])
    slopes = np.array([one.slope for one in scenarios]) * limits.reach
    g = _least(sizing, scenarios, heights)
    if g is None:
        return None
    # The unknowns are the step as a share of its reach, and the change of g in units of what such a step can do.
    swings = np.abs(slopes).sum(axis=1)
    if not swings.any():
        return ThetaStep(theta, sizing.size(g))
    room = faces @ g - heights
    gains = np.abs(faces[:, :sizes] / cost[:sizes]).max(axis=1)
    unit = float(np.max(swings / np.where(gains > 0, gains, np.inf))) or 1.0
    rows = np.where(gains > 0, gains * unit, np.maximum(swings, np.finfo(float).tiny))
    units = np.concatenate([unit / cost[:sizes], 1 / np.abs(faces[:, sizes:] / rows[:, None]).max(axis=0)])
    normals = limits.normals * limits.reach
    lengths = np.linalg.norm(normals, axis=1)
    matrix = np.block([
        [slopes / rows[:, None], -faces * units / rows[:, None]],
        [normals / lengths[:, None], np.zeros((len(normals), len(g)))],
        [both_ways(np.eye(free + sizes, free + len(g)))],
    ])  # fmt: skip
    rises, falls = (np.r_[np.ones(free), margin / units[:sizes]] for margin in (high - g[:sizes], g[:sizes] - low))
    above = np.concatenate([room / rows, limits.heights / lengths, rises, falls])
    hessian, limited = (
        np.diag(np.r_[np.full(free, _PROXIMAL), np.zeros(len(g))]),
        np.isfinite(above) & matrix.any(axis=1),
    )
    solved = least_quadratic(hessian, np.r_[np.zeros(free), cost * units / unit], matrix[limited], above[limited])
    if solved is None:
        return None
    share = np.clip(solved[:free], -1, 1)
    g = _least(sizing.unlimited(), scenarios, heights + slopes @ share)
    return None if g is None else ThetaStep(theta + share * limits.reach, sizing.size(g))


def _least(sizing: Sizing, scenarios: Scenarios, heights: Array) -> Array | None:
    """The least member that reaches these heights, in the directions of the scenarios."""
    assert sizing.shared is not None
    question = sizing.shared.question
    faces = np.array([-1 if one.face is None else one.face for one in scenarios])
    reached = np.full(1 + (0 if question.normals is None else len(question.normals)), -np.inf)
    np.maximum.at(reached, faces, heights)
    outline = question._replace(heights=None if question.normals is None else reached[:-1], radius=reached[-1])
    fit = sizing.shared.fit(outline, LIMIT_ROOM)
    return fit and fit.g


def _by_cones(
    sizing: Sizing,
    scenarios: Scenarios,
    theta: Array,
    limits: StepLimits,
    size: float,
    settings: Settings,
) -> ThetaStep | None:
    """A member whose curved boundary changes shape needs its own cones. Each scenario is a record of one sample.

    Its outputs say where w is: all of it on a curved part, and only its height on a face.
    """
    dim, count, free = len(scenarios[0].w), len(scenarios), len(theta)
    cost, points = sizing.form.cost, np.array([one.at(theta) for one in scenarios])
    if (tangent := sizing.form.tangent) and np.isfinite(points).all() and (g := sizing.enclosing(points)) is not None:
        cost = size * tangent(g)
    G, Ty, y = np.tile(np.eye(dim), (count, 1, 1)), np.zeros((count, dim, len(cost) + free)), points.copy()
    for i, one in enumerate(scenarios):
        Ty[i, :, len(cost) :] = -np.outer(one.direction, one.slope) / (one.direction @ one.direction)
        if one.face is not None:
            G[i, 0], Ty[i, 0, len(cost) :] = one.direction, -one.slope
            y[i, 0], y[i, 1:] = one.direction @ points[i], np.nan
    normals = np.vstack([limits.normals, np.diag(1 / limits.reach), np.diag(-1 / limits.reach)])
    constraints = [
        Constraint("w", sizing.form.rows, sized=False),
        on_theta(Conic(np.r_[limits.heights, np.ones(2 * free)], -normals), len(cost))._replace(sized=False),
    ]
    if (domain := sizing.form.domain) is not None:
        constraints.append(Constraint("g", domain, sized=False))
    plant = Plant(np.zeros((1, 1)), None, np.zeros((dim, 1)), None, np.zeros((1, dim)), np.empty((dim, 0)), G, Ty=Ty)
    no_inputs, starts = np.empty((count, 0)), tuple(range(count))
    program = Program(plant, no_inputs, y, tuple(constraints), np.r_[cost, np.zeros(free)], starts)
    solution = solve_program(program, settings.inner(_GAP_SHARE * settings.tol))
    # A step is tried before it is believed, so one that only just missed the solver's tolerance will do.
    if solution.status == "infeasible" or not np.isfinite(solution.lower):
        return None
    return ThetaStep(theta + solution.g[len(cost) :], sizing.size(solution.g[: len(cost)]))
