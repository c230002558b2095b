"""Seeded logs with a known trajectory, of the kinds on which the entries of the package could disagree.

They mix exact and redundant sensors, gaps, weak states, modes that no disturbance reaches, priors, large offsets and
matrices that vary in time. They are simulated with NumPy alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

import unfalsify as uf

AHEAD = 3  # samples after the record, for a prediction
TRUE_SIZE = 0.1  # every true w is in the shape times this


class Log(NamedTuple):
    """`model`, `u`, `x` and `y` run `AHEAD` samples beyond the problem's record, and `y` has no gaps."""

    problem: uf.Problem
    window: int
    model: uf.LinearModel
    u: np.ndarray
    x: np.ndarray
    y: np.ndarray
    size: float  # of the true disturbances of the record
    true_set: uf.ConvexSet
    tags: tuple[str, ...]

    def __str__(self):
        return f"{self.model!r}, {len(self.problem.data)} samples, {' '.join(self.tags)}"


def rotation(radius, angle):
    return radius * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def disturbed_part(rng, kind):
    if kind == "lags":  # slow and alike, so that the outputs barely tell them apart
        return np.diag(np.exp(-1 / np.linspace(1, rng.uniform(2, 6), rng.integers(3, 9)) / rng.uniform(3, 40)))
    if kind == "modes":
        first = 10 ** rng.uniform(-2, -0.7)
        return block_diag(*(rotation(1 - first / 30, first * i) for i in range(1, rng.integers(2, 5))))
    if kind == "chain":
        return np.eye(order := rng.integers(1, 4)) + 0.1 * np.eye(order, k=1)
    A = rng.normal(size=(order := rng.integers(1, 5), order))
    return A * rng.uniform(0.3, 0.98) / np.abs(np.linalg.eigvals(A)).max()


def undisturbed_part(rng):
    """What decays at once, soon or slowly, and a bias, a drift, a hum and a slow growth."""
    blocks = [[[0.0]], [[0.5]], [[0.9]], [[1.0]], [[1.0, 0.1], [0, 1]], rotation(1, 0.7), [[1.01]]]
    return block_diag(*(blocks[i] for i in rng.choice(len(blocks), rng.integers(1, 3), replace=False)))


def with_gaps(rng, y):
    y, (count, ny), how = y.copy(), y.shape, rng.choice(["scattered", "outage", "once", "slow"])
    if how == "scattered":
        y[rng.random(y.shape) < 0.15] = np.nan
    elif how == "outage":
        y[(start := rng.integers(count)) : start + rng.integers(1, count // 2)] = np.nan
    else:
        kept = rng.choice([0, count - 1, rng.integers(count)]) if how == "once" else np.arange(0, count, 5)
        y[~np.isin(np.arange(count), kept), rng.integers(ny) * (rng.random() < 0.5)] = np.nan
    return y, how


def awkward_log(seed):
    rng = np.random.default_rng([seed, 21])
    tags = [("dense", "lags", "modes", "dense", "chain")[seed % 5]]

    def sometimes(tag, chance):
        tags.extend([tag] * (happens := rng.random() < chance))
        return happens

    A = disturbed_part(rng, tags[0])
    reached, ny, window = len(A), int(rng.integers(1, 4)), int(rng.choice([5, 8, 12, 20, 40, 110]))
    nw, count = int(rng.integers(1, min(reached, 2) + 1)), window * int(rng.integers(2, 5))
    if sometimes("undisturbed", 0.5):
        A = block_diag(A, undisturbed_part(rng))
        A[:reached, reached:] = 0.1 * rng.normal(size=(reached, len(A) - reached)) * sometimes("feeding", 0.3)
    nx, slowness = len(A), 0.05 if tags[0] in ("lags", "modes", "chain") else 1.0
    B, E, C = slowness * rng.normal(size=(nx, 1)), slowness * rng.normal(size=(nx, nw)), rng.normal(size=(ny, nx))
    E[reached:], B[reached:] = 0, B[reached:] * (nx > reached and sometimes("driven", 0.4))
    exact = np.zeros(ny, dtype=bool)
    if sometimes("exact", 0.5):
        exact[: rng.integers(1, ny + 1)] = True
        if nx > reached and sometimes("apart", 0.7):
            C[0, :reached] = 0
        if sometimes("redundant", 0.2):
            C, exact = np.vstack([C, rng.integers(1, 3, ny) * exact @ C]), np.r_[exact, True]
    ny, total = len(C), count + AHEAD
    if sometimes("varying", 0.1):
        A = A * (1 + rng.choice([0, 1e-3]) * np.sin(np.arange(total) / 9))[:, None, None]
    offset_y = rng.normal(size=ny) * 10 ** rng.uniform(1, 4) * sometimes("offset", 0.25)
    order, calm = rng.choice([2, np.inf]), sometimes("calm", 0.1)
    w = rng.uniform(-1, 1, (total, nw))
    w *= 0.999 * TRUE_SIZE * (not calm) / np.maximum(np.linalg.norm(w, order, axis=1, keepdims=True), 1)
    u, x = np.repeat(rng.uniform(-1, 1, (total, 1)), rng.integers(1, 9), axis=0)[:total], np.zeros((total + 1, nx))
    x[0] = rng.normal(size=nx) * (0 if sometimes("at_rest", 0.2) else 100 if sometimes("far", 0.15) else 1)
    for k in range(total):
        x[k + 1] = (A[k] if A.ndim == 3 else A) @ x[k] + B @ u[k] + E @ w[k]
    x, widths = x[:-1], 10 ** rng.uniform(-4, -1) * rng.uniform(0.5, 2, ny) * ~exact
    y = x @ C.T + offset_y + 0.95 * widths * rng.uniform(-1, 1, (total, ny))

    turn = np.linalg.qr(rng.normal(size=(nx, nx)))[0] if sometimes("turned", 0.25) else np.eye(nx)
    X, Y = (10 ** (rng.uniform(-3, 3, size) * sometimes("units", 0.3)) for size in (nx, ny))
    forward, back = X[:, None] * turn, turn.T / X
    parts = {"B": forward @ B, "E": forward @ E, "C": Y[:, None] * C @ back, "offset_y": Y * offset_y}
    A, x, y = forward @ A @ back, x @ forward.T, y * Y
    logged = y[:count]
    if rng.random() < 0.4:
        logged, how = with_gaps(rng, logged)
        tags.append(how)
    sets = {"noise": None if exact.all() and rng.random() < 0.5 else uf.Box(widths * Y)}
    if not exact.any() and sometimes("round_noise", 0.2):
        sets["noise"] = uf.Ball(np.linalg.norm(widths * Y))
    room = np.maximum(np.abs(x).max(axis=0), 1e-3 * X) * rng.uniform(1.1, 10)
    if sometimes("initial_state", 0.2):
        sets["initial_state"] = uf.Box(room)
    elif sometimes("states", 0.2):
        sets["states"] = uf.Box(room)
    shape = uf.Ball if order == 2 else uf.Box
    model = uf.LinearModel(A[:count] if A.ndim == 3 else A, **parts)
    problem = uf.Problem(model, uf.Data(u[:count], logged), uncertainty=uf.Scaled(shape()), **sets)
    size = float(np.linalg.norm(w[: count - 1], order, axis=1).max())
    return Log(problem, window, uf.LinearModel(A, **parts), u, x, y, size, shape(TRUE_SIZE), tuple(tags))
