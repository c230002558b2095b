"""Seeded logs of physical plants with a known disturbance, and the facts that every answer on them must respect.

The plants are built and simulated with NumPy and SciPy alone. They are slow, stiff, lightly damped or barely
observable in the ways that random matrices are not.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import linalg

import unfalsify as uf

SOLVES = ("optimistic", "pessimistic", "check", "minimal_noise")
SEAM = 1536  # a record with more samples is solved in several blocks
STATES, SAMPLES = (2, 60), (30, 4000)
RADIANS_A_SAMPLE = (0.005, 2.0)  # at the plant's middle frequency, where 0.5 is a sound choice
MOST_WORK = 1e7  # samples * states**3 of a usual record, which keeps the mean near 2.5e6
LONGEST_CHAIN = 5  # integrators in a row: jerk to position is three, a quadrotor's torque to position four

SIZE_TOL = 1e-5  # of a true size: ten times the gap that the solvers may leave open
EQUATION_TOL = 1e-7  # of the largest terms of an equation: ten times what the manual promises
SET_TOL = 1e-6  # of a set's extent, likewise
ROUNDING = 1e-11  # of an output's terms, which is all that is known of v and of the effect of w
NOISE_SHARE = 0.01  # of the noise bound: a trajectory that misses y by more explains nothing, however large its terms


class Bound(NamedTuple):
    """The points whose entries, divided by `widths`, have a norm of this `order` of at most 1."""

    widths: np.ndarray
    order: float

    def gauge(self, points, slack=0.0):
        shrunk = np.maximum(np.abs(points) - slack, 0) / self.widths
        return np.linalg.norm(shrunk, self.order, axis=1).max(initial=0.0)

    def as_set(self, factor=1.0):
        widths = factor * self.widths
        return uf.Ball(widths[0], np.zeros(len(widths))) if self.order == 2 else uf.Box(widths)


class Log(NamedTuple):
    """A problem, the trajectory that made its data, and its sets as plain numbers."""

    kind: str
    problem: uf.Problem
    x: np.ndarray
    w: np.ndarray
    v: np.ndarray
    shape: Bound
    noise: Bound
    priors: dict[str, Bound]
    state_scale: np.ndarray  # the deviation of each state in a long run
    tags: tuple[str, ...]

    def __str__(self):
        sizes = f"{self.x.shape[1]} states, {len(self.x)} samples, ny={self.v.shape[1]} nw={self.w.shape[1]}"
        return f"{self.kind}, {sizes}, {' '.join(self.tags)}"


class Outcome(NamedTuple):
    """One solve. `status` is "error" if it raised, and `seconds` leaves out the checks."""

    status: str
    seconds: float
    broken: list[str]
    result: uf.Result | None


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def points_on(rng, nodes, count):
    """One column for each of `count` nodes, distinct as far as there are enough."""
    return np.eye(nodes)[:, np.resize(rng.permutation(nodes), count)]


def loads_on(rng, sensors, count):
    """Each load acts at a sensor, at any node, or on all of them."""
    nodes = len(sensors)
    choices = np.resize(sensors.T, (count, nodes)), points_on(rng, nodes, count).T, rng.uniform(0, 1, (count, nodes))
    return np.array([choices[rng.integers(3)][i] for i in range(count)]).T


def mechanical(rng, states, stiffness, damping, actuators, loads, sensors):
    """q'' = -stiffness q - damping q' + forces. An odd state is the lag of the first actuator."""
    zero, speed = np.zeros_like(stiffness), rng.random(len(sensors))[:, None] < 0.25
    A = np.block([[zero, np.eye(len(zero))], [-stiffness, -damping]])
    B, E = (np.vstack([0 * forces, forces]) for forces in (actuators, loads))
    C = np.hstack([sensors * ~speed, sensors * speed])
    if states % 2:
        rate = np.sqrt(stiffness.diagonal().min()) * log_uniform(rng, 1, 10)
        A, E, C = np.pad(A, (0, 1)), np.pad(E, ((0, 1), (0, 0))), np.pad(C, ((0, 0), (0, 1)))
        A[:, -1], B[:, 0] = np.r_[B[:, 0], -rate], 0
        B = np.vstack([B, rate * np.eye(1, B.shape[1])])
    return A, B, E, C


def ladder(links):
    """The stiffness, or conductance, of nodes in a row whose first link goes to the ground."""
    stretch = np.eye(len(links)) - np.eye(len(links), k=-1)
    return stretch.T @ (links[:, None] * stretch)


def spring_chain(rng, states, ny, nw):
    count = states // 2
    masses, sensors = log_uniform(rng, 0.3, 3, (count, 1)), points_on(rng, count, ny)
    stiffness = ladder(log_uniform(rng, 0.3, 3, count)) / masses
    damping = log_uniform(rng, 1e-3, 0.3) * (stiffness + np.eye(count) / count)
    return mechanical(rng, states, stiffness, damping, sensors / masses, loads_on(rng, sensors, nw) / masses, sensors.T)


def modal_beam(rng, states, ny, nw):
    """A simply supported beam: mode i has the shape sin(i pi s) and the frequency i**2."""
    modes, places = np.arange(1.0, states // 2 + 1), rng.uniform(0.05, 0.95, ny)
    loaded = np.where(rng.random(nw) < 0.5, np.resize(places, nw), rng.uniform(0.05, 0.95, nw))
    sensors, loads = (np.sin(np.pi * np.outer(modes, at)) for at in (places, loaded))
    damping = np.diag(2 * log_uniform(rng, 1e-3, 0.05) * modes**2)
    return mechanical(rng, states, np.diag(modes**4), damping, sensors, loads, sensors.T)


def heat_rod(rng, states, ny, nw):
    capacities, sensors = log_uniform(rng, 0.5, 2, (states, 1)), points_on(rng, states, ny)
    A = -ladder(log_uniform(rng, 0.5, 2, states)) / capacities
    return A, sensors / capacities, loads_on(rng, sensors, nw) / capacities, sensors.T


def lags(rng, states, ny, nw):
    """First-order lags side by side, whose time constants span a third of a decade to four."""
    rates = log_uniform(rng, 1, log_uniform(rng, 2, 1e4), states)
    B, E, C = (rng.uniform(rng.choice([-1, 0.2]), 1, (states, count)) for count in (ny, nw, ny))
    return -np.diag(rates), rates[:, None] * B, rates[:, None] * E, C.T


def integrator_chain(rng, states, ny, nw):
    """Up to one chain a sensor, each with its own actuator. States that are left over are parasitic lags."""
    chains = min(ny, states // 2)
    lengths = rng.integers(2, min(LONGEST_CHAIN, states // chains) + 1, chains)
    rigid, ends = lengths.sum(), np.cumsum(lengths)
    rates = log_uniform(rng, 0.3, 30, states - rigid)
    A = linalg.block_diag(*(np.eye(length, k=1) for length in lengths), -np.diag(rates))
    B, E = np.eye(states)[:, ends - 1], np.zeros((states, nw))
    E[:rigid] = loads_on(rng, B[:rigid], nw)
    C = np.eye(states)[np.resize(np.r_[ends - lengths, ends - 1], ny)]  # positions, and then rates
    B[rigid:], E[rigid:] = (rates[:, None] * rng.uniform(-1, 1, (len(rates), count)) for count in (chains, nw))
    C[:, rigid:] = log_uniform(rng, 1e-3, 0.3) * rng.uniform(-1, 1, (ny, len(rates)))
    return A, B, E, C


PLANTS = {plant.__name__: plant for plant in (spring_chain, modal_beam, heat_rod, lags, integrator_chain)}
KINDS = tuple(PLANTS)


def sampled(A, B, E, radians):
    """A, B and E with held inputs, and a feedback gain that keeps the integrators bounded."""
    (n, nu), poles = B.shape, np.abs(np.linalg.eigvals(A))
    rigid = np.count_nonzero(poles == 0)  # a chain is triangular, so its poles are exact, and it comes first
    dt = radians / (1.0 if rigid else np.sqrt(poles.min() * poles.max()))
    held = linalg.expm(dt * np.pad(np.hstack([A, B, E]), ((0, nu + E.shape[1]), (0, 0))))
    (A, B, E), K = np.split(held[:n], [n, n + nu], axis=1), np.zeros((nu, n))
    if rigid:
        a, b = A[:rigid, :rigid], B[:rigid]
        cost = linalg.solve_discrete_are(a, b, np.eye(rigid), np.eye(nu))
        K[:, :rigid] = np.linalg.solve(np.eye(nu) + b.T @ cost @ b, b.T @ cost @ a)
    return A, B, E, K


def record_length(rng, states):
    """Long records mostly go with few states, but one record in a hundred is long whatever the plant."""
    most, chance = np.clip(MOST_WORK / states**3, 1.5 * STATES[1], SAMPLES[1]), rng.random()
    long = chance < 0.01 or (chance < 0.1 and most == SAMPLES[1])
    return int(log_uniform(rng, *((SEAM + 1, SAMPLES[1]) if long else (SAMPLES[0], most))))


def within(rng, count, dim, order, hold=1):
    """Points of the unit ball of that order, each held for some samples."""
    points = np.repeat(rng.uniform(-1, 1, (count // hold + 1, dim)), hold, axis=0)[:count]
    return points / np.maximum(1.001 * np.linalg.norm(points, order, axis=1, keepdims=True), 1)


def physical_log(seed, *, kind=None, states=None, samples=None):
    """The log of a seed. What is not given is drawn."""
    rng = np.random.default_rng(seed)
    kind, drawn = kind or KINDS[seed % len(KINDS)], int(log_uniform(rng, STATES[0], STATES[1] + 1))
    n = states or drawn
    drawn, ny = record_length(rng, n), int(rng.integers(1, min(n, 3) + 1))
    count, nw = samples or drawn, int(rng.integers(1, (min(n, 3) if rng.random() < 0.15 else ny) + 1))
    radians, level = log_uniform(rng, *RADIANS_A_SAMPLE), log_uniform(rng, 1e-4, 1e-1)
    tags = [f"radians={radians:.2g}", f"noise={level:.1e}"]

    def sometimes(tag, chance):
        tags.extend([tag] * (happens := rng.random() < chance))
        return happens

    A, B, E, C = PLANTS[kind](rng, n, ny, nw)
    A, B, E, K = sampled(A, B, E, radians)
    E = E * log_uniform(rng, 0.03, 1)
    w_order, v_order = (2 if sometimes(tag, 0.5) else np.inf for tag in ("ball", "ball_noise"))
    w = within(rng, count - 1, nw, w_order, rng.integers(2, 50) if sometimes("slow_w", 0.3) else 1)
    u, v = within(rng, count, len(K), np.inf, rng.integers(1, 20)), within(rng, count, ny, v_order)
    variances, axes = np.linalg.eigh(linalg.solve_discrete_lyapunov(A - B @ K, B @ B.T + E @ E.T))
    spread = axes * np.sqrt(np.abs(variances))
    x, state_scale = np.zeros((count, n)), np.linalg.norm(spread, axis=1)
    x[0] = 0 if sometimes("at_rest", 0.4) else spread @ rng.normal(size=n)
    for k in range(count - 1):
        u[k] -= K @ x[k]
        x[k + 1] = A @ x[k] + B @ u[k] + E @ w[k]
    widths = level * (x @ C.T).std(axis=0)
    y = x @ C.T + widths * v
    if sometimes("gaps", 0.2):
        y[rng.random((count, rng.choice([1, ny]))) * np.ones(ny) < 0.02] = np.nan
        y[(start := rng.integers(count)) : start + rng.integers(1, 10)] = np.nan

    decades = rng.choice([0, 2, 6], p=[0.2, 0.4, 0.4])
    X, Y, W = (10.0 ** rng.uniform(-decades, decades, size) for size in (n, ny, nw))
    W = np.full(nw, W[0]) if w_order == 2 else W  # a ball needs one unit for all its axes
    shape = Bound(W / W[0], w_order)
    noise = Bound(np.ones(ny) if v_order == 2 else widths * Y, v_order)
    F = np.diag(widths * Y / noise.widths)
    model = uf.LinearModel(A=X[:, None] * A / X, B=X[:, None] * B, E=X[:, None] * E / W, C=Y[:, None] * C / X, F=F)
    room, priors = log_uniform(rng, 1.1, 10) * X, {}
    if sometimes("initial_state", 0.2):
        priors["initial_state"] = Bound(room * np.maximum(np.abs(x[0]), state_scale), np.inf)
    elif sometimes("states", 0.2):
        priors["states"] = Bound(room * np.maximum(np.abs(x).max(axis=0), state_scale), np.inf)
    sets = {name: bound.as_set() for name, bound in (priors | {"noise": noise}).items()}
    problem = uf.Problem(model, uf.Data(u=u, y=y * Y), uncertainty=uf.Scaled(shape.as_set()), **sets)
    tags.append(f"decades={2 * decades}")
    return Log(kind, problem, x * X, w * W, v * noise.widths, shape, noise, priors, state_scale * X, tuple(tags))


def outcomes(log, solves=SOLVES, time_limit=20.0):
    """The `Outcome` of each solve, by name."""
    return {solve: outcome(log, solve, time_limit) for solve in solves}


def outcome(log, solve, time_limit):
    problem = log.problem.replace(steps="inferable") if solve == "pessimistic" else log.problem
    candidate = [log.shape.as_set(log.shape.gauge(log.w) * (1 + SIZE_TOL))] * (solve == "check")
    started = time.perf_counter()
    try:
        result = getattr(uf, solve)(problem, *candidate, threads=1, time_limit=time_limit)
        seconds = time.perf_counter() - started
        faults = [f"verify(): {fault}" for fault in result.verify().faults]
    except Exception as error:
        return Outcome("error", time.perf_counter() - started, [f"raised {error!r}"], None)
    return Outcome(str(result.status), seconds, [*broken_facts(log, result), *misses(log, result), *faults], result)


def chosen(result, w):
    return w if result.steps is None else w[result.steps]


def broken_facts(log, result):
    """How a result contradicts the true trajectory. The bracket of a `limit` must hold too."""
    if result.status == "falsified" or (result.status == "unbounded" and result.kind != "pessimistic"):
        yield f"{result.status}, although the true trajectory explains the data"
    elif result.kind == "pessimistic":
        true, size = log.shape.gauge(chosen(result, log.w)), min(result.value, result.upper)
        if not size >= true * (1 - SIZE_TOL):
            yield f"size {size:.7g} is below the true {true:.7g}"
    else:
        true = {"optimistic": log.shape.gauge(log.w), "check": 1.0, "minimal_noise": log.noise.gauge(log.v)}
        size = result.value if result.status == "optimal" else result.lower
        if not size <= true[result.kind] * (1 + SIZE_TOL):
            yield f"size {size:.7g} is above the true {true[result.kind]:.7g}"


def misses(log, result):
    """How the returned trajectory fails the matrices, the data or the sets."""
    if result.x is None:
        yield from ["optimal without a trajectory"] * (result.status == "optimal")
        return
    model, data, (x, w, v) = log.problem.model, log.problem.data, (result.x, result.w, result.v)
    if not all(np.isfinite(signal).all() for signal in (x, w, v)):
        yield "the trajectory is not finite"
        return

    def balance(left, *products):
        """The largest miss of each equation, and its largest terms."""
        miss = np.abs(left - sum(signal @ matrix.T for matrix, signal in products))
        return np.fmax.reduce(miss), sum(np.abs(signal) @ np.abs(matrix.T) for matrix, signal in products).max(axis=0)

    state_miss, state_terms = balance(x[1:], (model.A, x[:-1]), (model.B, data.u[:-1]), (model.E, w))
    output_miss, output_terms = balance(data.y, (model.C, x), (model.F, v))
    output_terms = np.maximum(output_terms, np.fmax.reduce(np.abs(data.y)))
    gain, factor = model.F.diagonal(), result.value if result.kind == "minimal_noise" else 1.0
    allowed = np.minimum(EQUATION_TOL * output_terms, NOISE_SHARE * gain * log.noise.widths)
    excesses = {
        "the state equation": (state_miss / np.maximum(state_terms, log.state_scale)).max() / EQUATION_TOL,
        "the output equation": (output_miss / allowed).max(),
    }
    for name, excess in excesses.items():
        if excess > 1:
            yield f"the trajectory misses {name} by {excess:.2g} times the tolerance"
    sizes = {"v": (log.noise.gauge(v, ROUNDING * output_terms / gain), factor)}
    sizes |= {name: (bound.gauge(x if name == "states" else x[:1]), 1.0) for name, bound in log.priors.items()}
    if result.kind != "minimal_noise" and (result.kind != "check" or result.status == "optimal"):
        true = log.shape.gauge(log.w)
        size = true * (1 + SIZE_TOL) if result.kind == "check" else result.value
        sizes["w"] = log.shape.gauge(chosen(result, w), SET_TOL * true * log.shape.widths), size
    for name, (size, most) in sizes.items():
        if size > most * (1 + SET_TOL):
            yield f"{name} of the trajectory reaches {size:.9g}, and its set {most:.9g}"
