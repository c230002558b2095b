"""Models that round far more coarsely than double precision does, as a network in float32.

A descent cannot bring their defects below that rounding. So it works within a slightly smaller noise set, and its
trajectory is then simulated once more, which makes the equations exact.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from ..._util.arrays import Array
from ..._util.clock import running_clock
from ...models.derivatives import rounding_of
from .absorption import absorbed, least_squares_inverse
from .linearisation import Linearisation, NoLinearisation
from .stack import Point, Stack
from .tolerances import FEASIBLE
from .units import Units, probed

_ROOM, _MOST_ROOM = 4.0, 0.01  # kept in the noise set: in defects that pass for zero, and as a share of that set


def noting_rounding(stack: Stack, point: Point, units: Units) -> Stack:
    """The stack, with functions that know their rounding near a point."""
    model, rows, nx = stack.model, stack.moving[probed(len(stack.moving))], stack.nx
    dynamics, output = copy(model._dynamics), copy(model._output)
    moving = stack.dynamics_signals(point.x, point.w, rows)
    seen = [signal[rows] for signal in stack.output_signals(point.x, point.w)]
    dynamics.rounding = rounding_of(dynamics, moving, point.theta, units.x, units.equations[:nx])
    output.rounding = rounding_of(output, seen, point.theta, units.x, units.equations[nx:])
    if not (dynamics.rounding or output.rounding):
        return stack
    stack, noise = replace(stack, model=model._with_functions(dynamics, output)), stack.problem.noise
    if noise is None:
        return stack
    reach = (stack.noise_reach(point.theta) / units.equations[nx:]).min()
    share = min(_ROOM * stack.blur / reach, _MOST_ROOM) if reach > 0 else _MOST_ROOM
    return replace(stack, problem=stack.problem.replace(noise=noise._dilated(1 - share)))


def made_exact(stack: Stack, point: Point, units: Units) -> Point:
    """A trajectory next to `point` that obeys the model to double precision, as far as one is found."""
    if not stack.blur:
        return point
    exact = units._replace(blur=0.0)
    if exact.violation(moved := absorbed(stack, point, units)) <= FEASIBLE or stack.model._implicit:
        return moved
    try:
        near = Linearisation(stack, point, units)
    except NoLinearisation:
        return moved
    steer = np.broadcast_to(least_squares_inverse(near.E, units.x, units.w), (len(stack), stack.nw, stack.nx))
    x, w = point.x.copy(), point.w.copy()

    def step(k: int) -> Array:
        return stack.model._dynamics([x[k : k + 1], stack.u[k : k + 1], w[k : k + 1]], point.theta, stack.nx)[0]

    for k in running_clock().paced(stack.moving):
        w[k] += steer[k] @ (point.x[k + 1] - step(k))
        x[k + 1] = step(k)
    return min(moved, absorbed(stack, stack.point(x, w, point.v, point.theta), units), key=exact.violation)
