"""From a python-control model and a log to a tube controller.

A mass on a spring is to be moved close to a wall without touching it. The model misses a stiffening spring, dry
friction and gusts. The steps are: log the plant, find the pessimistic set W, tighten the constraints by the tube that
W implies, plan within them, and run the true plant.

    python examples/tube_controller.py [PICTURE]

It needs python-control. The set covers what the log allows, so the log visits more than the controller will.
"""

import sys

import control
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linprog

import unfalsify as uf

DT = 0.1
NOISE = np.array([0.0005, 0.002])
LIMITS = np.array([1.0, 0.6, 2.0])  # on the magnitudes of position, speed and force
LABELS = ["position (m)", "speed (m/s)", "force (N)"]
START = np.array([-0.8, 0.0])
HORIZON = 70
RUNS = 30

model = control.ss(
    [[0, 1], [-1, -0.4]], [[0], [1]], np.eye(2), 0, inputs=["force"], outputs=["position", "speed"]
).sample(DT)


def true_step(x, u, random):
    missed = -0.05 * x[0] ** 3 - 0.03 * np.tanh(20 * x[1]) + random.uniform(-0.06, 0.06)
    return model.A @ x + model.B @ (u + missed)


def measure(x, random):
    return x + random.uniform(-NOISE, NOISE)


def record_log(random, samples=3000):
    u = np.repeat(random.uniform(-0.8, 0.8, (samples // 10, 1)), 10, axis=0)
    x, y = np.zeros(2), []
    for force in u:
        y.append(measure(x, random))
        x = true_step(x, force, random)
    return uf.Data(u=u, y=y, dt=DT)


def tube_margins(W, K):
    """How far state and force stray under u = planned u - K (y - planned x), which also feeds noise back."""
    noise, directions = uf.Box(NOISE), np.vstack([np.eye(2), K])
    by_noise = uf.tube(uf.LinearModel(model.A, model.B, model.C, E=model.B @ K), noise, -K)
    return uf.tube(model, W, -K).support(directions) + by_noise.support(directions) + [0, 0, noise.support(K[0])]


def plan(limits):
    """The model's trajectory that gets nearest the wall soonest within the limits: rows of position, speed, force."""
    now, following = np.hstack([model.A, model.B]), np.eye(2, 3)
    dynamics = np.kron(np.eye(HORIZON - 1, HORIZON), now) - np.kron(np.eye(HORIZON - 1, HORIZON, 1), following)
    bounds = np.tile(np.c_[-limits, limits], (HORIZON, 1))
    bounds[:2], bounds[-2] = START[:, None], 0  # from the start to rest
    best = linprog(np.tile([-1, 0, 0], HORIZON), A_eq=dynamics, b_eq=np.zeros(len(dynamics)), bounds=bounds)
    if not best.success:
        raise RuntimeError(f"No plan fits the tightened limits {limits}.")
    return best.x.reshape(HORIZON, 3)


def run(planned, K, random):
    x, rows = START, []
    for target in planned:
        u = target[2:] - K @ (measure(x, random) - target[:2])
        rows.append([*x, *u])
        x = true_step(x, u, random)
    return np.array(rows)


def draw(planned, margins, runs, path):
    figure, panels = plt.subplots(3, sharex=True, figsize=(7.5, 7.5), layout="constrained")
    time = DT * np.arange(HORIZON)
    for i, ax in enumerate(panels):
        tube = ax.fill_between(time, planned[:, i] - margins[i], planned[:, i] + margins[i], alpha=0.25, linewidth=0)
        true = ax.plot(time, runs[:, :, i].T, color="C1", linewidth=0.5)
        centre = ax.plot(time, planned[:, i], color="C0", linewidth=1)
        limit = ax.hlines([-LIMITS[i], LIMITS[i]], 0, time[-1], "black", "dashed", linewidth=1)
        ax.set_ylabel(LABELS[i])
    panels[-1].set_xlabel("time (s)")
    names = ["limit", "tube", "plan", f"{RUNS} runs of the true plant"]
    figure.legend([limit, tube, centre[0], true[0]], names, loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=120)
    plt.close(figure)


def main(picture="tube_controller.png"):
    random = np.random.default_rng(0)
    problem = uf.Problem(model, record_log(random), uncertainty=uf.FreeBox(), noise=uf.Box(NOISE))
    result = uf.pessimistic(problem)
    print(result)

    K, _, _ = control.dlqr(model, np.diag([100, 5]), 1)
    margins = tube_margins(result.set, K)
    planned = plan(LIMITS - margins)
    runs = np.array([run(planned, K, random) for _ in range(RUNS)])
    used = np.abs(runs - planned).max(axis=(0, 1)) / margins
    for label, margin, share in zip(LABELS, margins, used, strict=True):
        print(f"{label:<13} tightened by {margin:.4f}, of which the runs use {share:.0%}")
    draw(planned, margins, runs, picture)
    print(f"The picture is {picture}.")
    return planned, margins, runs


if __name__ == "__main__":
    main(*sys.argv[1:2])
