"""From a log alone to an output-feedback tube MPC.

Two heaters warm each other, lose heat by radiation too, and stand in a draught. The first is to get as near 60 °C as it
safely can, while the second follows a set point. The steps are: log the plant, identify a model, design the gains,
calibrate the tube of that loop, tighten the limits by it, and run the controller on the true plant.

    python examples/log_to_mpc.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import solve_discrete_are

import unfalsify as uf

DT, ROOM = 3.0, 21.0  # seconds, °C
HOTTEST, FULL_POWER = 60.0, 100.0  # the limits, in °C and percent
HORIZON, COVERAGE = 20, 0.9
PLANNED, STEPS = 40, 600  # samples that the controller looks ahead, and that it runs for


class Heaters:
    """The true plant, which the design sees only through its log."""

    def __init__(self, random):
        self.random, self.heaters, self.sensors = random, np.full(2, ROOM), np.full(2, ROOM)

    def measure(self):
        return self.sensors + self.random.normal(0, 0.1, 2)

    def advance(self, power):
        radiation = 1e-11 * ((self.heaters + 273) ** 4 - (ROOM + 273) ** 4)
        exchange = (ROOM - self.heaters) / 170 + (self.heaters[::-1] - self.heaters) / 400
        self.sensors = self.sensors + DT * (self.heaters - self.sensors) / 20
        draught = self.random.normal(0, 0.02, 2)
        self.heaters = self.heaters + DT * ([0.005, 0.003] * power + exchange - radiation + draught)


def record_log(plant, samples=8000):
    u, y = np.repeat(plant.random.uniform(0, FULL_POWER, (samples // 40, 2)), 40, axis=0), []
    for power in u:
        y.append(plant.measure())
        plant.advance(power)
    return uf.Data(u, y, dt=DT, input_names=["Q1", "Q2"], output_names=["T1", "T2"])


def regulator(model, input_weight=0.003):
    P = solve_discrete_are(model.A, model.B, model.C.T @ model.C, R := input_weight * np.eye(model.nu))
    return -np.linalg.solve(R + model.B.T @ P @ model.B, model.B.T @ P @ model.A)


class Planner:
    """An MPC for the model alone, within limits that the tube has tightened."""

    def __init__(self, model, tube):
        self.model, margins = model, tube.inputs.half_widths
        self.hottest = np.tile(HOTTEST - tube.outputs.half_widths, PLANNED)
        self.least, self.most = np.tile(margins, PLANNED), np.tile(FULL_POWER - margins, PLANNED)
        units = np.eye(PLANNED * model.nu)
        self.effects = np.transpose([self.outputs(unit) - self.outputs(0 * unit) for unit in units])
        moves = np.diff(units.reshape(PLANNED, model.nu, -1), axis=0).reshape(-1, len(units))
        cost = sparse.triu(self.effects.T @ self.effects + 0.01 * moves.T @ moves, format="csc")
        self.solver = osqp.OSQP()
        rows = sparse.csc_matrix(np.vstack([self.effects, units]))
        loose = np.full(rows.shape[0], np.inf)
        self.solver.setup(
            cost, 0 * self.least, rows, -loose, loose, verbose=False, eps_abs=1e-4, eps_rel=1e-5, max_iter=50_000
        )

    def outputs(self, inputs, state=None):
        return uf.simulate(self.model, inputs.reshape(PLANNED, -1), x0=state).y.ravel()

    def next_input(self, state, set_point):
        free = self.outputs(0 * self.least, state)
        upper = self.hottest - free
        upper[: 2 * self.model.ny] = np.inf  # the inputs can no longer change these outputs
        gradient = self.effects.T @ (free - np.tile(set_point, PLANNED))
        self.solver.update(q=gradient, l=np.r_[np.full(len(free), -np.inf), self.least], u=np.r_[upper, self.most])
        return self.solver.solve(raise_error=True).x[: self.model.nu]


def run(plant, model, tube):
    """Rows of the measured outputs and the inputs, and the same for the plan."""

    def step(state, u):
        return model.A @ state + model.B @ u + model.offset_x

    def output(state, u):
        return model.C @ state + model.D @ u + model.offset_y

    planner, true, planned = Planner(model, tube), [], []
    estimate = state = np.linalg.solve(np.eye(model.nx) - model.A, model.offset_x)  # at rest, with no power
    for k in range(-100, STEPS):  # the first samples let the estimate settle
        set_point = [30, 30] if k < 0 else [65, 40] if k < STEPS // 2 else [65, 50]
        nominal = planner.next_input(state, set_point)
        y, u = plant.measure(), nominal + tube.K @ (estimate - state)
        true.append([*y, *u])
        planned.append([*output(state, nominal), *nominal])
        plant.advance(u := u.clip(0, FULL_POWER))
        estimate, state = step(estimate, u) + tube.observer @ (y - output(estimate, u)), step(state, nominal)
    return np.array(true[-STEPS:]), np.array(planned[-STEPS:])


def draw(true, planned, margins, path):
    figure, (above, near, below) = plt.subplots(3, sharex=True, figsize=(7.5, 7.5), layout="constrained")
    time = DT * np.arange(STEPS) / 60
    for ax, columns, names in ((above, (0, 1), "T"), (near, (0,), "T"), (below, (2, 3), "Q")):
        for i in columns:
            low, high, colour = planned[:, i] - margins[i], planned[:, i] + margins[i], f"C{i % 2}"
            ax.fill_between(time, low, high, color=colour, alpha=0.25, linewidth=0)
            ax.plot(time, true[:, i], color=colour, linewidth=0.7, label=f"{names}{i % 2 + 1}, in its tube")
        for limit in (0, FULL_POWER) if ax is below else (HOTTEST,):
            ax.axhline(limit, color="black", linestyle="dashed", linewidth=1)
    above.set(ylabel="temperature (°C)")
    near.set(ylabel="near the limit (°C)", ylim=(HOTTEST - 3 * margins[0], HOTTEST + margins[0] / 2))
    below.set(ylabel="power (%)", xlabel="time (min)")
    for ax in (above, below):
        ax.legend(loc="lower right", ncols=2)
    figure.savefig(path, dpi=120)
    plt.close(figure)


def main(picture="log_to_mpc.png"):
    random = np.random.default_rng(0)
    log = record_log(Heaters(random))
    found = uf.identify(log[:2500], horizon=HORIZON)
    print(found)

    model = found.model
    tube = uf.calibrate_tube(found.problem.replace(data=log[2500:]), regulator(model), model.E, HORIZON, COVERAGE)
    print(tube)

    true, planned = run(Heaters(random), model, tube)
    held = (np.abs(true - planned) <= tube.half_widths).reshape(-1, HORIZON * 4).all(axis=1)
    print(f"The true loop stayed in the tube for {held.sum()} of {len(held)} horizons.")
    print(f"T1 reached {true[:, 0].max():.2f} °C, where the limit is {HOTTEST:g} °C. The picture is {picture}.")
    draw(true, planned, tube.half_widths, picture)
    return true, held


if __name__ == "__main__":
    main(*sys.argv[1:2])
