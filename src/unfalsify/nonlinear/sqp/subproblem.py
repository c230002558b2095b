"""The conic programs of one step: the linearised problem within a trust region, and its elastic form.

Their states are the step dx, and their last shared variables the step in theta. w and v are whole.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices
from ...linear.conic.program import Constraint, Plant, Program, Solution
from ...models.linear import apply
from ...sets import ConvexSet
from ...sets.bounds import is_open
from ...sets.conic import Conic
from .goal import Goal, Iterate
from .linearisation import Linearisation
from .stack import Point

_ANCHOR = 1e-6  # the weight in the elastic program of a step of one unit, beside defects of size 1


class Quadratic(NamedTuple):
    """A convex Hessian for the step in (x, w, theta) at some rows."""

    rows: Indices
    hessian: Array


def program(
    near: Linearisation,
    goal: Goal,
    at: Iterate,
    defects: Array,
    radius: float,
    quadratic: Quadratic | None,
    walls: list[Constraint],
    shares: Array | None = None,
) -> Program:
    """Minimise the goal, with a step that cancels `defects` to first order. x has its `shares` of the radius."""
    stack, point, own = near.stack, near.point, goal.own
    constraints = (*goal.constraints(point), *_priors(near, own), *_trust_region(near, own, radius, shares), *walls)
    cost = np.concatenate([goal.cost(at), np.zeros(near.Tx.shape[-1]) + goal.theta_cost()])
    stage_cost = goal.stage_cost(point)
    hessian = None
    if quadratic is not None:
        local, rows = stack.nx + stack.nw, quadratic.rows
        columns = np.r_[:local, local + own : local + len(cost)]
        hessian = np.zeros((len(stack), local + len(cost), local + len(cost)))
        hessian[np.ix_(rows, columns, columns)] = quadratic.hessian
        slope = -apply(quadratic.hessian[:, :, stack.nx : local], point.w[rows])
        stage_cost = np.zeros((len(stack), local)) if stage_cost is None else stage_cost.copy()
        stage_cost[rows] += slope[:, :local]
        cost[own:] += slope[:, local:].sum(axis=0)
    no_inputs, starts = np.empty((len(stack), 0)), tuple(stack.starts.tolist())
    return Program(_plant(near, own, defects), no_inputs, stack.y, constraints, cost, starts, stage_cost, hessian)


def elastic_program(
    near: Linearisation, goal: Goal, at: Iterate, radius: float, size: float, walls: list[Constraint]
) -> Program:
    """Minimise half the sum of the squared defects that a step leaves, each in its unit times `size`.

    Those defects follow w as further disturbances, so the program always has a solution.
    """
    stack, point, nx, nw = near.stack, near.point, near.stack.nx, near.stack.nw
    own = goal.own if goal.limited else 0
    plant, slack = _plant(near, own, point.defects), np.diag(size * near.units.equations)
    extra = len(slack)
    E = _beside(plant.E, slack[:nx] if near.inverse is None else near.inverse @ slack[:nx])
    G = _beside(np.zeros((stack.ny, nw)) if plant.G is None else plant.G, slack[nx:])
    limits = goal.constraints(point) if goal.limited else []
    constraints = [*limits, *_priors(near, own), *_trust_region(near, own, radius), *walls]
    for i, (signal, rows, where, _) in enumerate(constraints):
        if signal == "w":
            wider = rows._replace(point=_beside(rows.point, np.zeros((len(rows.point), extra))))
            assert not isinstance(where, str)
            constraints[i] = Constraint("w", wider, stack.has_w if where is None else stack.has_w & where, False)
    anchor = _ANCHOR / len(stack) / np.concatenate([near.units.x, near.units.w]) ** 2
    shared = own + near.Tx.shape[-1]
    hessian = np.diag(np.concatenate([anchor, np.ones(extra), np.zeros(shared)]))
    stage_cost = np.zeros((len(stack), nx + nw + extra))
    stage_cost[:, nx : nx + nw] = -anchor[nx:] * point.w
    cost = np.zeros(shared)
    if own:
        cost[:own] = goal.cost(at) * (_ANCHOR / goal.unit)
    no_inputs, starts = np.empty((len(stack), 0)), tuple(stack.starts.tolist())
    return Program(plant._replace(E=E, G=G), no_inputs, stack.y, tuple(constraints), cost, starts, stage_cost, hessian)


def stepped(near: Linearisation, solution: Solution) -> Point:
    """The point that a solution leads to."""
    stack, point = near.stack, near.point
    theta = point.theta + solution.g[len(solution.g) - len(point.theta) :] if stack.free_theta else point.theta
    return stack.point(point.x + solution.x, solution.w[:, : stack.nw] * stack.has_w[:, None], solution.v, theta)


def step_length(near: Linearisation, trial: Point, shares: Array | None = None) -> float:
    """The least radius of a trust region that holds `trial`."""
    point, units = near.point, near.units
    reach = units.x if shares is None else np.outer(shares, units.x)
    moves = [(trial.x - point.x) / reach, (trial.theta - point.theta) / units.theta]
    moves += [(trial.w - point.w) / units.w] if near.is_curved_in_w else []
    return max(float(np.abs(move).max(initial=0)) for move in moves)


def _plant(near: Linearisation, own: int, defects: Array) -> Plant:
    stack, point = near.stack, near.point
    offset_x = -near.to_states(defects[:, : stack.nx]) - apply(near.E, point.w)
    explained = defects[:, stack.nx :] + apply(near.F, point.v) + (0 if near.G is None else apply(near.G, point.w))
    # The kernel is given y itself, from whose size it judges how exact an exact sensor is.
    offset_y = np.where(stack.missing, 0.0, stack.y - explained)
    Tx, Ty = (_beside(np.zeros((T.shape[-2], own)), T) if T.any() else None for T in (near.Tx, near.Ty))
    return Plant(near.A, None, near.C, None, near.E, near.F, near.G, offset_x, offset_y, Tx, Ty)


def _priors(near: Linearisation, own: int) -> list[Constraint]:
    stack, point, problem = near.stack, near.point, near.stack.problem
    constraints = [] if problem.noise is None else [Constraint("v", problem.noise._conic())]
    if problem.states is not None:
        where = None if stack.new is None or stack.model._implicit else ~stack.new
        constraints.append(_around("x", problem.states, point.x)._replace(where=where))
    if problem.initial_state is not None and stack.initial.any():
        constraints.append(_around("x", problem.initial_state, point.x)._replace(where=stack.initial))
    if stack.free_theta:
        assert problem.parameters is not None
        holding = _around("g", problem.parameters, point.theta)
        constraints.append(on_theta(holding.rows, own)._replace(sized=holding.sized))
    return [one for one in constraints if len(one.rows.point)]


def _trust_region(near: Linearisation, own: int, radius: float, shares: Array | None = None) -> list[Constraint]:
    if radius == np.inf:
        return []
    units = near.units
    rows = intervals(radius * units.x)
    rows = rows if shares is None else rows._replace(offset=np.outer(shares, rows.offset))
    constraints = [Constraint("x", rows, sized=shares is None)]
    if near.is_curved_in_w:
        rows = intervals(radius * units.w)
        rows = rows._replace(offset=rows.offset - near.point.w @ rows.point.T)
        constraints.append(Constraint("w", rows, sized=False))
    if near.stack.free_theta:
        constraints.append(on_theta(intervals(radius * units.theta), own))
    return constraints


def on_theta(rows: Conic, own: int) -> Constraint:
    """Rows on the step in theta, which follows `own` other shared variables."""
    return Constraint("g", rows._replace(point=_beside(np.zeros((len(rows.point), own)), rows.point)))


def _around(signal: Literal["x", "g"], prior: ConvexSet, points: Array) -> Constraint:
    """The rows of a set for a step from each of `points`."""
    rows = prior._conic()
    return Constraint(signal, rows._replace(offset=rows.offset + points @ rows.point.T), sized=not is_open(prior))


def intervals(half_widths: Array) -> Conic:
    count = len(half_widths)
    point = np.zeros((2 * count, count))
    point[1::2] = np.diag(1 / half_widths)
    return Conic(np.tile([1.0, 0.0], count), point, second_order=(2,) * count)


def _beside(left: Array, right: Array) -> Array:
    """Two matrices side by side, either of which may vary in time."""
    lead = max(left.shape[:-2], right.shape[:-2])
    return np.concatenate([np.broadcast_to(part, lead + part.shape[-2:]) for part in (left, right)], axis=-1)
