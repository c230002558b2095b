"""Plants with known disturbances, their logs, and their true closed loops under a controller that has only a model.

Everything here is simulated with NumPy and SciPy alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm, solve_discrete_are
from scipy.signal import dlsim

import unfalsify as uf


class Plant(NamedTuple):
    """x[k+1] = A x + B u + E w and y = C x + offset + v, with w and v drawn by `law` and scaled to unit deviation."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    E: np.ndarray
    noise: np.ndarray
    offset: np.ndarray
    law: str = "normal"

    @property
    def model(self):
        return uf.LinearModel(self.A, self.B, self.C, E=self.E, offset_y=self.offset)

    def draws(self, rng, count):
        shape = (count, self.E.shape[1] + len(self.C))
        laws = {
            "normal": lambda: rng.normal(size=shape),
            "uniform": lambda: rng.uniform(-(3**0.5), 3**0.5, shape),
            "heavy": lambda: rng.standard_t(4, shape) / 2**0.5,
        }
        w, v = np.hsplit(laws[self.law](), [self.E.shape[1]])
        return w, v * self.noise

    def log(self, rng, u):
        w, v = self.draws(rng, len(u))
        return uf.Data(u, response(self.A, np.c_[self.B, self.E], self.C, np.c_[u, w]) + self.offset + v)


def response(A, B, C, drive):
    return dlsim((A, B, C, np.zeros((len(C), B.shape[1])), 1), drive)[1]


def steps(rng, count, inputs, hold, low=-1.0, high=1.0):
    """Each input takes a new level about every `hold` samples, on its own."""
    changes = np.cumsum(rng.random((count, inputs)) < 1 / hold, axis=0)
    return np.take_along_axis(rng.uniform(low, high, (count + 1, inputs)), changes, axis=0)


def two_heaters(dt=3.0):
    """Two coupled heaters in a draught, each with a lagging sensor. Inputs are in percent and outputs in degrees."""
    rates = np.array(
        [[-1 / 110, 1 / 400, 0, 0], [1 / 400, -1 / 110, 0, 0], [1 / 20, 0, -1 / 20, 0], [0, 1 / 20, 0, -1 / 20]]
    )
    held = expm(dt * np.block([[rates, np.eye(4, 2)], [np.zeros((2, 6))]]))[:4]
    heat = held[:, 4:]
    return Plant(held[:, :4], heat * [0.005, 0.003], np.eye(2, 4, 2), 0.02 * heat, np.full(2, 0.1), np.full(2, 21.0))


def random_plant(rng):
    """Up to three lags or swings, with one or two inputs and outputs."""

    def mode():
        radius, angle = 1 - 10 ** rng.uniform(-1.7, -0.4), rng.uniform(0.05, 1)
        swing = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        return radius * (swing if rng.random() < 0.5 else np.eye(1))

    A = block_diag(*(mode() for _ in range(rng.integers(1, 4))))
    nu, ny = rng.integers(1, 3, 2)
    B, E, C = (rng.normal(size=shape) for shape in ((len(A), nu), (len(A), 2), (ny, len(A))))
    law = rng.choice(["normal", "uniform", "heavy"])
    return Plant(A, B, C, 0.05 * E, 10 ** rng.uniform(-2, -0.5, ny), 10 * rng.normal(size=ny), law)


def lqr(A, B, Q, R):
    """For u = K x."""
    P = solve_discrete_are(A, B, Q + 1e-9 * np.diag(Q.diagonal()), R)
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


def gains(model, data, plant=None):
    """A regulator that weighs signals by their spread, with the model's observer or the plant's Kalman filter."""
    weighted = model.C / np.nanstd(data.y, axis=0)[:, None]
    K = lqr(model.A, model.B, weighted.T @ weighted, np.diag(0.1 / data.u.var(axis=0)))
    return K, model.E if plant is None else -lqr(plant.A.T, plant.C.T, plant.E @ plant.E.T, np.diag(plant.noise**2)).T


def closed_loop_errors(plant, model, K, L, plan, rng, settling=1000):
    """By how much y and u leave the plan, whose inputs are given, when the controller runs on the true plant."""
    (w, v), (n, nu), m, ny = plant.draws(rng, len(plan)), plant.B.shape, model.nx, len(plant.C)
    # The state is that of the plant, the estimate and the plan. The drive is the planned u, w, v and a constant.
    x, estimate, planned, u0, w0, v0, one = np.vsplit(
        np.eye(n + 2 * m + nu + w.shape[1] + ny + 1), np.cumsum([n, m, m, nu, w.shape[1], ny])
    )
    u0 = u0 + K @ planned * (np.abs(np.linalg.eigvals(model.A)).max() > 0.998)  # the plan must not run away
    u, y = u0 + K @ (estimate - planned), plant.C @ x + v0 + plant.offset[:, None] * one

    def step(state, inputs):
        return model.A @ state + model.B @ inputs + model.offset_x[:, None] * one

    def output(state, inputs):
        return model.C @ state + model.D @ inputs + model.offset_y[:, None] * one

    following = [
        plant.A @ x + plant.B @ u + plant.E @ w0,
        step(estimate, u) + L @ (y - output(estimate, u)),
        step(planned, u0),
    ]
    (A, B), (C, D) = (
        np.hsplit(np.vstack(rows), [n + 2 * m]) for rows in (following, [y - output(planned, u0), u - u0])
    )
    return dlsim((A, B, C, D, 1), np.c_[plan, w, v, np.ones(len(plan))])[1][settling:]


def multiples(errors, half_widths, horizon):
    """For each horizon, the multiple of the half-widths that it needs."""
    shares = np.abs(errors[: len(errors) // horizon * horizon]) / half_widths
    return shares.reshape(-1, horizon * errors.shape[1]).max(axis=1)


def least_tube(errors, horizon, coverage):
    """Half-widths in proportion to the true errors, that hold this share of the horizons."""
    scales = np.sqrt((errors**2).mean(axis=0))
    return scales * np.quantile(multiples(errors, scales, horizon), coverage)
