"""Coordinates for theta in which the model is nearly linear, so that a step can follow a curved valley.

In k = k0 exp(-E/T), a change of k0 is all but undone by one of E, along a narrow curve that a straight step leaves at
once. The chart gives a theta the position at which the model, if it were linear in theta, would have the same defects
along a trajectory. For a model that is linear in theta, that is theta itself.
"""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Array
from ...models.derivatives import first_step
from ..sqp.stack import Stack
from ..sqp.starts import Start
from .master import MovingScenario

_WEAK = 1e-2  # of the strongest direction's effect: a weaker one is left straight
_NEWTON_STEPS, _PLACED = 12, 1e-10  # and in half-widths of `parameters`
_FOLDED = 1e3  # a condition number beyond which the chart is no longer one to one


class Chart:
    """About the theta of `start`, where it agrees with theta to first order."""

    def __init__(self, stack: Stack, start: Start) -> None:
        self.stack, (self.point, self.units) = stack, start
        self._origin, self._slopes = self._defects(self.point.theta)
        normal = np.nan_to_num(self._slopes.T @ self._slopes)
        ridge = (_WEAK**2 * np.trace(normal) or 1.0) * np.eye(len(normal))
        self._inverse = np.linalg.solve(normal + ridge, self._slopes.T)

    def scenarios(self, scenarios: list[MovingScenario]) -> list[MovingScenario]:
        """The same scenarios, with their thetas and slopes in the chart."""
        places = {key: self._at(np.frombuffer(key)) for key in {one.theta.tobytes() for one in scenarios}}
        units, found = self.units.theta, []
        for one in scenarios:
            if (place := places[one.theta.tobytes()]) is not None:
                one = one._replace(theta=place[0], slope=np.linalg.solve(place[1].T, one.slope * units) / units)
            found.append(one)
        return found

    def theta_at(self, position: Array) -> Array:
        """By Newton steps in the entries that are not at a bound. It is `position` itself if they fail."""
        stack, units, theta = self.stack, self.units.theta, position
        assert stack.parameters is not None
        for _ in range(_NEWTON_STEPS):
            if (place := self._at(theta)) is None:
                break
            free = np.minimum(theta - stack.parameters.low, stack.parameters.high - theta) > np.sqrt(_PLACED) * units
            # The miss is weighed by its effect, so that where a bound prevents a match the strong directions get one.
            weights = np.vstack([self._slopes / (np.abs(self._slopes).max() or 1.0), _WEAK * np.eye(len(theta))])
            step = np.linalg.lstsq(weights @ place[1] * free, weights @ ((position - place[0]) / units))[0]
            theta = stack.held_theta(theta + step * units)
            if np.abs(step).max() <= np.sqrt(_PLACED):
                return theta
        return position

    def _at(self, theta: Array) -> tuple[Array, Array] | None:
        """A theta's position, and its Jacobian in units. None where the chart does not hold."""
        defects, slopes = self._defects(theta)
        bend = defects - self._origin - self._slopes @ ((theta - self.point.theta) / self.units.theta)
        jacobian = np.eye(len(theta)) + self._inverse @ (slopes - self._slopes)
        if not np.isfinite(jacobian).all() or np.linalg.det(jacobian) <= 0 or np.linalg.cond(jacobian) > _FOLDED:
            return None
        return theta + self._inverse @ bend * self.units.theta, jacobian

    def _defects(self, theta: Array) -> tuple[Array, Array]:
        """Of the trajectory at another theta, and their slopes for theta, in units."""
        stack, (x, w, *_), units = self.stack, self.point, self.units
        moving, seen = stack.dynamics_signals(x, w), stack.output_signals(x, w)

        def at(moved: Array) -> Array:
            dynamics = stack.model._dynamics.tried(moving, moved, stack.nx) / units.equations[: stack.nx]
            output = stack.model._output.tried(seen, moved, stack.ny) / units.equations[stack.nx :]
            return np.concatenate([dynamics.ravel(), output[~stack.missing]])

        steps = first_step(stack.model._dynamics) * units.theta_steps(stack, theta)
        with np.errstate(all="ignore"):
            slopes = np.array([at(theta + move) - at(theta - move) for move in np.diag(steps)]).T
        return at(theta), slopes * units.theta / (2 * steps)
