"""Textbook plants with wrapped angles, friction, saturation, tables and hidden states, and seeded logs of them.

Each is written once, on lists of columns and against the functions `m`, so that NumPy and CasADi can both read it.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

import unfalsify as uf

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "sign", "floor", "clip", "interp")},
    atan2=np.arctan2,
)


class Plant(NamedTuple):
    step: Callable  # (x, u, w, theta, m)
    output: Callable  # (x, u, theta, m)
    first: Callable  # a random first state
    drive: Callable  # (k, x, random): the inputs
    w: list  # half-widths, as for v
    v: list
    theta: list
    parameters: tuple | None = None  # the lower and the upper bounds, as for states
    states: tuple | None = None


class Log(NamedTuple):
    problem: uf.Problem
    x: np.ndarray
    w: np.ndarray


def wrapped(angle, m):
    return angle - 2 * math.pi * m.floor(angle / (2 * math.pi) + 0.5)


def runge_kutta(rates, x, dt):
    slopes = [rates(x)]
    for share in (dt / 2, dt / 2, dt):
        slopes.append(rates([one + share * slope for one, slope in zip(x, slopes[-1], strict=True)]))
    return [one + dt / 6 * (a + 2 * (b + c) + d) for one, a, b, c, d in zip(x, *slopes, strict=True)]


def plus(x, w):
    return [one + push for one, push in zip(x, w, strict=True)]


def every_state(x, u, theta, m):
    return list(x)


def first_state(x, u, theta, m):
    return [x[0]]


def car(x, u, w, theta, m):
    heading, speed = x[2:]
    turn = speed * m.tan(u[1] + w[1]) / theta[0]
    return plus(x, [0.1 * rate for rate in (speed * m.cos(heading), speed * m.sin(heading), turn, u[0] + w[0])])


CHARGES = [0, 0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1]
VOLTAGES = [2.9, 3.3, 3.52, 3.62, 3.67, 3.8, 3.92, 4.06, 4.19]


def battery(x, u, w, theta, m):
    decay = m.exp(-8 / (theta[1] * theta[2]))
    return plus([x[0] - u[0] / 900, decay * x[1] + (1 - decay) * theta[1] * u[0]], w)


def robot(x, u, w, theta, m):
    return plus([x[0] + 0.1 * u[0] * m.cos(x[2]), x[1] + 0.1 * u[0] * m.sin(x[2]), x[2] + 0.1 * theta[0] * u[1]], w)


def ship(x, u, w, theta, m):
    return [wrapped(x[0] + 0.5 * x[1] + w[0], m), 0.9 * x[1] + theta[0] * u[0] + w[1]]


def slider(x, u, w, theta, m):
    return [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + w[0] - 3 * x[0] - theta[0] * m.sign(x[1]) - theta[1] * x[1])]


def reactor(x, u, w, theta, m):
    def rates(x):
        reaction = theta[0] * m.exp(-theta[1] / x[1]) * x[0]
        return [1 - x[0] - reaction, 350 - x[1] + 209 * reaction + theta[2] * (u[0] - x[1])]

    return plus(runge_kutta(rates, x, 0.05), w)


def four_tanks(x, u, w, theta, m):
    out = [rate * m.sqrt(level) for rate, level in zip(theta, x, strict=True)]
    into = [out[2] + 0.16 * u[0], out[3] + 0.13 * u[1], 0.09 * u[1], 0.07 * u[0]]
    return plus([level + gained - lost for level, gained, lost in zip(x, into, out, strict=True)], w)


def rotor(x, u, w, theta, m):
    return runge_kutta(lambda x: [x[1], u[0] + w[0] - theta[0] * m.sin(x[0]) - theta[1] * x[1]], x, 0.1)


def servo(x, u, w, theta, m):
    return plus([x[0] + 0.05 * x[1], 0.9 * x[1] + theta[0] * m.clip(4 * (u[0] - x[0]), -theta[1], theta[1])], w)


def oscillator(x, u, w, theta, m):
    return plus(runge_kutta(lambda x: [x[1], theta[0] * (1 - x[0] ** 2) * x[1] - x[0] + u[0]], x, 0.1), w)


def orbiter(x, u, w, theta, m):
    return [x[0] + 0.2 * x[2], x[1] + 0.2 * x[3], x[2] + 0.2 * (u[0] + w[0]), x[3] + 0.2 * (u[1] + w[1])]


def predators(x, u, w, theta, m):
    rates = [x[0] * (theta[0] - 0.5 * x[1]) + u[0], x[1] * (theta[1] * x[0] - theta[2])]
    return plus([one + 0.1 * rate for one, rate in zip(x, rates, strict=True)], w)


def oven(x, u, w, theta, m):
    return plus([x[0] + theta[0] * (x[1] - x[0]), x[1] + 0.15 * (theta[1] * u[0] - x[1])], w)


def valve(x, u, w, theta, m):
    flow = m.interp(x[1], [0, 0.2, 0.4, 0.7, 1], [0, 0.03, 0.2, 0.85, 1])
    return plus([x[0] + theta[0] * flow - theta[1] * m.sqrt(x[0]), x[1] + m.clip(u[0] - x[1], -0.08, 0.08)], w)


def between(lower, upper):
    return lambda random: random.uniform(lower, upper)


SLIDER = dict(first=between([-0.2, -0.5], [0.2, 0.5]), drive=lambda k, x, r: [2.5 * math.sin(0.17 * k)], w=[0.2])
REACTOR = dict(
    first=between([0.7, 325], [0.9, 335]),
    drive=lambda k, x, r: [300 + 7 * (336 + 10 * math.sin(0.1 * k) - x[1]) + r.uniform(-2, 2)],
    w=[0.002, 0.3],
    theta=[7.2e10, 8750, 2.1],
    parameters=([1e10, 8000, 1], [2e11, 9500, 4]),
)
PLANTS = {
    "car by GPS": Plant(
        car,
        lambda x, u, theta, m: x[:2],
        between([-50, -50, -math.pi, 4], [50, 50, math.pi, 15]),
        lambda k, x, r: [0.6 * math.cos(0.06 * k), 0.12 * math.sin(0.09 * k) - 0.04],
        [0.3, 0.02], [0.02, 0.02], [2.6],
    ),
    "battery": Plant(
        battery,
        lambda x, u, theta, m: [m.interp(x[0], CHARGES, VOLTAGES) - x[1] - theta[0] * u[0]],
        between([0.75, 0], [0.98, 0.02]),
        lambda k, x, r: [9.0 * (k % 24 < 14) + r.uniform(-1, 1)],
        [2e-4, 2e-3], [1e-3], [0.018, 0.012, 2500], ([0.005, 0.005, 500], [0.05, 0.05, 8000]), ([0, -0.3], [1, 0.3]),
    ),
    "robot with a compass": Plant(
        robot,
        lambda x, u, theta, m: [x[0], x[1], m.atan2(m.sin(x[2]), m.cos(x[2]))],
        between([-1, -1, -3], [1, 1, 3]),
        lambda k, x, r: [1.5, 0.9 + 1.2 * math.sin(0.12 * k)],
        [0.01, 0.01, 0.02], [0.02, 0.02, 0.04], [1.1], ([0.5], [2]),
    ),
    "ship whose heading wraps": Plant(
        ship,
        every_state,
        between([2, 0], [3, 0.1]),
        lambda k, x, r: [wrapped(math.pi + 0.4 * math.sin(0.1 * k) - x[0], NUMPY) - 3 * x[1]],
        [0.01, 0.004], [0.03, 0.01], [0.05],
    ),
    "dry friction": Plant(slider, every_state, v=[0.005, 0.02], theta=[0.6, 0.3], **SLIDER),
    "dry friction by position": Plant(slider, first_state, v=[5e-4], theta=[0.6, 0.3], **SLIDER),
    "reactor": Plant(reactor, every_state, v=[0.002, 0.1], **REACTOR),
    "reactor by temperature": Plant(reactor, lambda x, u, theta, m: [x[1]], v=[0.1], **REACTOR),
    "four tanks by the lower two": Plant(
        four_tanks,
        lambda x, u, theta, m: x[:2],
        between([8, 8, 1, 1], [14, 14, 3, 3]),
        lambda k, x, r: [0.8 + 2.5 * (k % 40 < 15), 0.8 + 2.5 * (k % 55 > 30)],
        [0.01] * 4, [0.03] * 2, [0.22, 0.16, 0.22, 0.16], None, (0, None),
    ),
    "pendulum by an encoder": Plant(
        rotor,
        lambda x, u, theta, m: [wrapped(x[0], m)],
        between([-3, 2], [3, 6]),
        lambda k, x, r: [1.5 + 3 * math.sin(0.11 * k)],
        [0.3], [0.01], [4.0, 0.3], ([1, 0], [12, 1]),
    ),
    "saturated servo": Plant(
        servo,
        first_state,
        between([-1, -1], [1, 1]),
        lambda k, x, r: [1.0 if k % 50 < 25 else -1.0],
        [0.002, 0.03], [0.003], [0.3, 1.0], ([0.05, 0.3], [1, 4]),
    ),
    "Van der Pol": Plant(
        oscillator,
        first_state,
        between([-2, -2], [2, 2]),
        lambda k, x, r: [math.sin(0.15 * k)],
        [0.005, 0.05], [0.01], [1.8], ([0.1], [8]),
    ),
    "radar": Plant(
        orbiter,
        lambda x, u, theta, m: [m.sqrt(x[0] ** 2 + x[1] ** 2), m.atan2(x[1], x[0])],
        between([20, -5, -2, 8], [40, 5, 2, 12]),
        lambda k, x, r: [-0.15 * x[0], -0.15 * x[1]],
        [0.5, 0.5], [0.1, 0.005], [],
    ),
    "predators by their prey": Plant(
        predators,
        first_state,
        between([2, 1], [5, 3]),
        lambda k, x, r: [0.3 * (k % 30 < 10)],
        [0.01, 0.01], [0.02], [1.1, 0.3, 0.9], ([0.3, 0.05, 0.2], [3, 1, 3]), (0, None),
    ),
    "oven with a clipped sensor": Plant(
        oven,
        lambda x, u, theta, m: [m.clip(x[0], 0, 150)],
        between([20, 20], [60, 100]),
        lambda k, x, r: [1.0 if k % 50 < 30 else 0.2],
        [0.2, 1.0], [0.3], [0.12, 190], ([0.02, 100], [0.5, 400]),
    ),
    "valve with a table": Plant(
        valve,
        every_state,
        between([1, 0.2], [3, 0.8]),
        lambda k, x, r: [(0.9, 0.3, 0.6, 0.15)[k // 12 % 4]],
        [0.01, 0.005], [0.02, 0.02], [0.4, 0.12], ([0.1, 0.02], [2, 0.5]), (0, [None, 1]),
    ),
}  # fmt: skip


def log_of(name, seed, count=100):
    """The disturbance and the noise are uniform within their boxes, so the true size is just below 1."""
    plant, random = PLANTS[name], np.random.default_rng(seed)
    w, v = (random.uniform(-1, 1, (count, len(widths))) * widths for widths in (plant.w, plant.v))
    x, u = [list(plant.first(random))], []
    for k in range(count):
        u.append(plant.drive(k, x[k], random))
        x.append(plant.step(x[k], u[k], w[k], plant.theta, NUMPY))
    x, u = np.array(x[:-1]), np.array(u)

    def step(x, u, w, theta):
        return np.array(plant.step(list(x.T), u.T, w.T, theta, NUMPY)).T

    def output(x, u, w, theta):
        return np.array(plant.output(list(x.T), u.T, theta, NUMPY)).T

    problem = uf.Problem(
        uf.NonlinearModel(step, output=output, nx=x.shape[1], nw=w.shape[1]),
        uf.Data(u, output(x, u, w, plant.theta) + v),
        uncertainty=uf.Scaled(uf.Box(plant.w)),
        noise=uf.Box(plant.v),
        states=plant.states and uf.Bounds(*plant.states),
        theta=None if plant.parameters or not plant.theta else plant.theta,
        parameters=plant.parameters and uf.Bounds(*plant.parameters),
    )
    return Log(problem, x, w[:-1])


def true_size(name, log):
    return np.abs(log.w / PLANTS[name].w).max()
