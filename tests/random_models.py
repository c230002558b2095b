"""Seeded small problems of every shape, and the comparison of a result with the oracle's answer.

Matrix entries are short binary fractions and changes of coordinates are unimodular, so that delays, zeros and
unobservable states are exact in floating point. The package gets each case in other units than the oracle does.
"""

from dataclasses import replace

import numpy as np
from oracle import Bound, Case

import unfalsify as uf
from unfalsify.observability_basis import noise_sizes

SHAPES = ("square", "tall", "short", "generic", "delay", "arx", "zero", "tall_zero", "feedthrough", "sparse")
ZEROS = (0.5, -0.25, 2**-7, 1.0, -1.0, 1.5, -2.0)
RELATIVE, ABSOLUTE = 3e-6, 2e-8  # the oracle's own units keep w and y near 1


def fractions(rng, *shape, largest=1.0):
    return rng.integers(-8, 9, shape) / 8 * largest


def transition(rng, n):
    A = fractions(rng, n, n)
    radius, target = np.abs(np.linalg.eigvals(A)).max(), rng.choice([0.5, 0.8, 0.95, 1.2])
    return A * np.ceil(16 * target / max(radius, 0.5)) / 16


def observer_form(rng, n, numerator):
    A = np.eye(n, k=1)
    A[:, 0] = -np.poly(fractions(rng, n))[1:]
    return A, np.pad(numerator, (0, n - len(numerator)))[:, None], np.eye(1, n)


def structure(rng, shape):
    """A, E, C and perhaps G."""
    n = int(rng.integers(1, 4))
    if shape in ("delay", "arx", "zero", "tall_zero"):
        zeros = rng.choice(ZEROS, rng.integers(1, 3)) if "zero" in shape else []
        numerator = np.r_[np.zeros(rng.integers(shape == "delay", 3) * (shape != "arx")), np.atleast_1d(np.poly(zeros))]
        A, E, C = observer_form(rng, max(n, len(numerator)), numerator)
        if shape == "tall_zero":  # a second sensor on a filtered copy of the first shares its zeros
            A, E = np.pad(A, (0, 1)), np.pad(E, ((0, 1), (0, 0)))
            A[-1, [0, -1]], C = (1, 0.5), np.eye(len(A))[[0, -1]]
        return {"A": A, "E": E, "C": C}
    few, other = (int(count) for count in rng.integers(1, n + 1, 2))
    sizes = {"square": (n, n, n), "tall": (n + 1, few, few + 1), "short": (n + 1, min(few, 2) + 1, min(few, 2))}
    n, nw, ny = sizes.get(shape, (n + (shape == "sparse"), few, other))
    parts = {"A": transition(rng, n), "E": fractions(rng, n, nw), "C": fractions(rng, ny, n)}
    if shape == "sparse":
        parts = {name: part * (rng.random(part.shape) < 0.55) for name, part in parts.items()}
    if shape == "feedthrough":
        parts["G"] = fractions(rng, ny, nw) * (rng.random((1, nw)) < 0.8)
    return parts


def hide_a_state(rng, parts):
    A = np.pad(parts["A"], (0, 1))
    A[-1] = np.r_[fractions(rng, len(A) - 1), rng.choice([0.5, 1.0, -1.25])]
    E = np.vstack([parts["E"], fractions(rng, 1, parts["E"].shape[1])])
    parts.update(A=A, E=E, C=np.pad(parts["C"], ((0, 0), (0, 1))))


def shear(rng, parts, size):
    n = len(parts["A"])
    for _ in range(2 * (n > 1)):
        step, (i, j) = np.zeros((n, n)), rng.choice(n, 2, replace=False)
        step[i, j] = rng.choice([-size, size])
        forward, back = np.eye(n) + step, np.eye(n) - step
        parts.update(A=forward @ parts["A"] @ back, E=forward @ parts["E"], C=parts["C"] @ back)


def ill_condition(rng, parts):
    how, small = rng.choice(["fast", "sensors", "channels", "skew"]), 2.0 ** -rng.integers(5, 12)
    if how == "fast":
        parts["A"] = np.eye(len(parts["A"])) + small * parts["A"]
    elif how == "sensors":
        parts["C"][-1] = parts["C"][0] + small * parts["C"][-1]
    elif how == "channels":
        parts["E"][:, -1] = parts["E"][:, 0] + small * parts["E"][:, -1]
    else:
        shear(rng, parts, 8)
    return f"ill_{how}"


def draw(rng, bound, count, share):
    points = rng.uniform(-1, 1, (count, len(bound.sizes)))
    if bound.shape == "ball":
        points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1)
    return bound.center + share * bound.sizes * points


def around(rng, points):
    """A box or a ball that holds the points with room to spare."""
    center = points.mean(axis=0) + rng.normal(0, 0.1, points.shape[1])
    widths = 1.2 * np.abs(points - center).max(axis=0) + rng.choice([0.1, 1.0])
    ball = rng.random() < 0.3
    return Bound("ball" if ball else "box", np.full(len(widths), np.linalg.norm(widths)) if ball else widths, center)


def run(rng, parts, count, noise, share):
    """One record, and the states and disturbances that made it."""

    def at(name, k):
        return parts[name][k] if parts[name].ndim == 3 else parts[name]

    (nx, nw), (ny, nv), nu = parts["E"].shape[-2:], parts["F"].shape, parts["B"].shape[1]
    u, w = rng.normal(size=(count, nu)), rng.uniform(-1, 1, (count, nw))
    v = draw(rng, noise, count, share) if noise else np.zeros((count, nv))
    x, y = np.empty((count + 1, nx)), np.empty((count, ny))
    x[0] = rng.normal(size=nx)
    for k in range(count):
        x[k + 1] = at("A", k) @ x[k] + parts["B"] @ u[k] + at("E", k) @ w[k] + parts["offset_x"]
        y[k] = at("C", k) @ x[k] + parts["D"] @ u[k] + parts["F"] @ v[k] + parts["offset_y"]
        y[k] += at("G", k) @ w[k] if "G" in parts else 0
    return u, y, x[:-1], w[: count - ("G" not in parts)]


def random_case(seed, count=None, honest=False, long_share=0.04, long_counts=(70, 110)):
    """A case, and the disturbances that made each record. Unless `honest`, the noise may exceed its bound.

    Of the models that do not diverge, `long_share` get a length within `long_counts`, and the rest at most 12 samples.
    """
    rng = np.random.default_rng(seed)
    tags = [SHAPES[seed % len(SHAPES)]]

    def sometimes(tag, chance):
        tags.extend([tag] * (happens := rng.random() < chance))
        return happens

    parts = structure(rng, tags[0])
    if sometimes("unobservable", 0.15):
        hide_a_state(rng, parts)
    if rng.random() < 0.2:
        tags.append(ill_condition(rng, parts))
    if sometimes("sheared", 0.4):
        shear(rng, parts, 1)
    long = np.abs(np.linalg.eigvals(parts["A"])).max() < 1.01 and sometimes("long", long_share)
    any_length = count is None
    count = count or int(rng.integers(*long_counts) if long else rng.integers(2, 13))
    if not long and sometimes("varying", 0.12):
        for name in rng.choice(list(parts), 2, replace=False):
            parts[name] = parts[name] + fractions(rng, count, *parts[name].shape, largest=0.25) * (parts[name] != 0)
    (ny, nx), nu = parts["C"].shape[-2:], int(rng.integers(0, 3))
    offsets = rng.choice([1.0, 1e3]) * sometimes("offsets", 0.3)
    parts.update(B=rng.normal(size=(nx, nu)), D=rng.normal(size=(ny, nu)) * rng.integers(2), F=np.eye(ny))
    parts.update(offset_x=rng.normal(size=nx) * min(offsets, 1), offset_y=rng.normal(size=ny) * offsets)
    if ny > 1 and sometimes("exact_sensor", 0.2):
        parts["F"] = np.eye(ny)[:, 1:]
    elif sometimes("mixed_noise", 0.1):
        parts["F"] = np.hstack([np.eye(ny), fractions(rng, ny, 1)])
    nv, level = parts["F"].shape[1], rng.choice([1e-3, 0.03, 0.3, 2.0], p=[0.2, 0.4, 0.3, 0.1])
    noise = Bound("box", level * rng.uniform(0.5, 2, nv), level * rng.normal(size=nv) * (rng.random() < 0.2))
    if sometimes("ball_noise", 0.3):
        noise = noise._replace(shape="ball", sizes=np.full(nv, level))
    noise = None if sometimes("no_noise", 0.08) else noise
    share = 4.0 if sometimes("loud", 0.12) and not honest else 0.8
    counts = [count] + [int(rng.integers(2, min(count, 8) + 1))] * sometimes("records", 0.15)
    u, y, x, w = zip(*(run(rng, parts, length, noise, share) for length in counts), strict=True)
    if any_length and max(np.abs(states).max() for states in x) > 1e6:  # the rounding of y would drown w
        return random_case(seed, 3, honest)
    if sometimes("missing", 0.25):
        for outputs in y:
            outputs[rng.random((len(outputs), rng.choice([1, ny]))) * np.ones(ny) < (0.04 if long else 0.15)] = np.nan
    case = Case(parts, list(zip(u, y, strict=True)), str(rng.choice(["ball", "ball", "box", "free_box"])), noise)
    if sometimes("initial_state", 0.6 if "zero" in tags[0] else 0.25):
        case.initial_state = around(rng, np.array([states[0] for states in x]))
    if sometimes("states", 0.6 if tags[0] == "short" else 0.2):
        case.states = around(rng, np.vstack(x))
    if sometimes("listed", 0.85 if long else 0.15):
        case.steps = [np.unique(rng.integers(0, len(steps), 3)).tolist() for steps in w]
    elif sometimes("inferable", 0.65):
        case.steps = "inferable"
    case.tags = tags
    return case, list(w)


def in_other_units(case, seed):
    """The same case with each state and output in its own unit, and the unit of w."""
    rng = np.random.default_rng([seed, 1])
    ny, nx = case.parts["C"].shape[-2:]
    spread = rng.choice([0, 2, 7], p=[0.4, 0.3, 0.3])
    X, Y, (W, V) = (10.0 ** rng.uniform(-spread, spread, size) for size in (nx, ny, 2))
    if any(bound and bound.shape == "ball" for bound in (case.initial_state, case.states)):
        X[:] = X[0]
    x, y = X[:, None], Y[:, None]
    factors = {"A": x / X, "B": x, "E": x / W, "C": y / X, "D": y, "F": y / V, "G": y / W, "offset_x": X, "offset_y": Y}

    def convert(bound, unit):
        return bound and Bound(bound.shape, bound.sizes * unit, bound.center * unit)

    return replace(
        case,
        parts={name: part * factors[name] for name, part in case.parts.items()},
        records=[(u, outputs * Y) for u, outputs in case.records],
        noise=convert(case.noise, V),
        initial_state=convert(case.initial_state, X),
        states=convert(case.states, X),
    ), W


def problem_of(case):
    def convex(bound):
        return bound and (
            uf.Box(bound.sizes, bound.center) if bound.shape == "box" else uf.Ball(bound.sizes[0], bound.center)
        )

    data = [uf.Data(u=u, y=y) for u, y in case.records]
    single = len(data) == 1
    return uf.Problem(
        uf.LinearModel(**case.parts),
        data[0] if single else data,
        uncertainty=uf.FreeBox()
        if case.family == "free_box"
        else uf.Scaled((uf.Box if case.family == "box" else uf.Ball)()),
        noise=convex(case.noise),
        initial_state=convex(case.initial_state),
        states=convex(case.states),
        steps=case.steps[0] if single and not isinstance(case.steps, str) else case.steps,
    )


def disagreement(result, answer, unit):
    """How a result contradicts the oracle, or None. `limit` does not, as long as its bracket holds the optimum."""
    if answer.status == "undecided":
        return None
    if result.status != answer.status and result.status != "limit":
        return f"status {result.status}, expected {answer.status}"
    if answer.status != "optimal":
        return None
    noise, share = noise_sizes(result.problem), RELATIVE
    for record in result.problem._records:  # the change of units rounded y, which shifts the noise by as much
        share += 4 * np.finfo(float).eps * np.nanmax(np.abs(record.y[:, noise > 0]) / noise[noise > 0], initial=0.0)
    lowest, highest = answer.lower * (1 - share) - ABSOLUTE, answer.upper * (1 + share) + ABSOLUTE
    lower, value, upper = result.lower / unit, result.value / unit, result.upper / unit
    if lower > highest or upper < lowest or (result.status == "optimal" and not lowest <= value <= highest):
        return f"value {value:.9g} in [{lower:.9g}, {upper:.9g}], expected [{answer.lower:.9g}, {answer.upper:.9g}]"
    return None
