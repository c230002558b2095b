"""Where the outputs give every state, theta is fitted to the single steps between them, from many draws."""

from __future__ import annotations

import numpy as np

from ...._util.arrays import Array
from ...._util.clock import running_clock
from ....models.derivatives import first_step
from ..stack import Stack
from ..starts import Start, drawn_thetas

_ROWS = 100  # spread over the records
_DRAWS, _REFINED = 12, 3  # for each parameter, and the best of them all
_MOST_DRAWS = 64
_STEPS, _SETTLED = 30, 1e-2  # of the misfit: a step that gains less is the last
_DAMPING, _FIRMER, _REFUSALS = 1e-4, 10.0, 6  # of Levenberg and Marquardt's method
_RIVAL = 1.5  # times the least misfit: a theta with no more may still need the smaller set
_SAME = 0.1  # in half-widths of `parameters`


def fitted_thetas(stack: Stack, first: Start, random: np.random.Generator) -> list[Array]:
    """The best first."""
    fit, guess = _Fit(stack, first), first.point.theta
    draws = drawn_thetas(stack, first.units, min(_DRAWS * len(guess), _MOST_DRAWS), random)
    misfits = [fit.misfit(fit.defects(theta)) for theta in running_clock().paced(draws)]
    found: list[tuple[float, Array]] = []
    for first_theta in running_clock().paced([*draws[np.argsort(misfits)[:_REFINED]], guess]):
        misfit, theta = fit.refined(first_theta)
        if all(np.abs((theta - other) / first.units.theta).max() > _SAME for _, other in found):
            found.append((misfit, theta))
        elif len(found) == 1 and found[0][0] <= fit.misfit(fit.defects(guess)):
            break  # the best draws agree
    found.sort(key=lambda one: one[0])
    return [theta for misfit, theta in found if misfit <= _RIVAL * found[0][0]]


class _Fit:
    """The misfit sums absolute defects, so that a few jumps do not decide it."""

    def __init__(self, stack: Stack, first: Start) -> None:
        rows = stack.moving[np.linspace(0, len(stack.moving) - 1, min(len(stack.moving), _ROWS)).astype(np.intp)]
        self.stack, self.units = stack, first.units
        self.signals = stack.dynamics_signals(first.point.x, first.point.w, rows)
        self.ahead = 0.0 if stack.model._implicit else first.point.x[rows + 1]

    def defects(self, theta: Array) -> Array:
        stack = self.stack
        with np.errstate(all="ignore"):
            found = stack.model._dynamics.tried(self.signals, theta, stack.nx) - self.ahead
            return (found / self.units.equations[: stack.nx]).ravel()

    @staticmethod
    def misfit(defects: Array) -> float:
        return float(np.abs(defects).mean()) if np.isfinite(defects).all() else np.inf

    def refined(self, theta: Array) -> tuple[float, Array]:
        """By damped steps of reweighted least squares."""
        stack, damping, defects = self.stack, _DAMPING, self.defects(theta)
        for _ in running_clock().paced(range(_STEPS)):
            if not 0 < (before := self.misfit(defects)) < np.inf:
                break
            steps = first_step(stack.model._dynamics) * self.units.theta_steps(stack, theta)
            with np.errstate(all="ignore"):
                slopes = np.array([self.defects(theta + move) - defects for move in np.diag(steps)]) / steps[:, None]
                slopes *= self.units.theta[:, None]
                weighted = slopes / np.maximum(np.abs(defects), before)
                normal = weighted @ slopes.T
            if not 0 < np.trace(normal) < np.inf:
                break
            for _ in range(_REFUSALS):
                step = np.linalg.solve(normal + damping * np.trace(normal) * np.eye(len(theta)), weighted @ defects)
                trial = stack.held_theta(theta - step * self.units.theta)
                if self.misfit(there := self.defects(trial)) < before:
                    theta, defects, damping = trial, there, damping / _FIRMER
                    break
                damping *= _FIRMER
            if self.misfit(defects) > (1 - _SETTLED) * before:
                break
        return self.misfit(defects), theta
