"""Every set and family written out again in CVXPY, from the arguments of their constructors."""

from functools import cache

import cvxpy as cp
import numpy as np
from scipy.spatial import ConvexHull

import unfalsify as uf

ANGLES = np.array([0.1, 1.2, 2.6, 3.6, 5.0])
NORMALS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]) * [[1], [2], [1], [0.5], [1]]
GENERATORS = np.array([[1.0, 0.2, 0.5], [0.0, 1.0, -0.6]])
PLANTS = {
    "square": dict(A=[[0.9, 0.3], [-0.2, 0.9]], B=[1, 0.5], C=[[1, 0.2], [0, 1]], E=[[1, 0], [0.3, 0.8]]),
    "tall": dict(
        A=[[0.8, 0.3, 0], [-0.2, 0.7, 0.1], [0.1, 0, 0.5]], B=[1, 0, 1], C=np.eye(3), E=[[1, 0], [0.2, 1], [0.5, -0.5]]
    ),
    "hidden": dict(
        A=[[0.8, 0.3, 0.4], [-0.2, 0.7, 0.1], [0, 0, 0]], B=[1, 0, 1], C=np.eye(2, 3), E=[[1, 0], [0.2, 1], [0, 0]]
    ),
    "feedthrough": dict(A=[[0.5]], B=[1], C=[[1], [0.5], [0]], E=[[0.3, 0.2]], G=[[0, 0], [1, 0.2], [0, 1]]),
}


@cache
def logged(plant, samples=7, seed=0, noise=0.05):
    """Disturbances in a skewed patch off the origin, and noise that uses half of its box."""
    rng, model = np.random.default_rng(seed), uf.LinearModel(**PLANTS[plant])
    u, x, y = rng.normal(size=(samples, 1)), np.zeros(model.nx), []
    for k in range(samples):
        w = rng.uniform(-1, 1, 2) @ [[0.5, 0.2], [0, 0.3]] + [0.1, -0.05]
        y.append(model.C @ x + rng.uniform(-noise, noise, model.ny) / 2 + (0 if model.G is None else model.G @ w))
        x = model.A @ x + model.B @ u[k] + model.E @ w
    steps = "inferable" if plant == "hidden" else "all"
    return uf.Problem(model, uf.Data(u=u, y=y), noise=uf.Box(noise), steps=steps)


def shapes(dim, size=1.0):
    """One set of each type, off centre, that holds the cube of half-width `size`."""
    rng = np.random.default_rng(dim)
    center, skew = 0.2 * size * rng.uniform(-1, 1, dim), np.eye(dim) + 0.1 * rng.uniform(-1, 1, (dim, dim))
    H = np.vstack([np.eye(dim), -np.eye(dim), rng.normal(size=(3, dim))])
    return {
        "ball": uf.Ball(1.3 * size * dim**0.5, center),
        "box": uf.Box(size * rng.uniform(1.3, 2, dim), center),
        "ellipsoid": uf.Ellipsoid(2.5 * dim * size**2 * skew @ skew.T, center),
        "polytope": uf.Polytope(H, size * np.abs(H).sum(axis=1) * rng.uniform(1.1, 1.5, len(H))),
        "zonotope": uf.Zonotope(size * np.hstack([1.3 * np.eye(dim), rng.uniform(-0.4, 0.4, (dim, 2))]), center),
    }


def shifted(points, center):
    return points - np.ones((points.shape[0], 1)) @ cp.reshape(center, (1, points.shape[1]), order="C")


def inside(shape, points, scale=1.0):
    """The rows of `points` lie in scale * shape."""
    count = points.shape[0]
    if isinstance(shape, uf.Polytope):
        return [points @ shape.H.T <= scale * np.tile(shape.h, (count, 1))]
    spokes = shifted(points, scale * (np.zeros(points.shape[1]) + (0 if shape.center is None else shape.center)))
    if isinstance(shape, uf.Ball):
        return [cp.norm(spokes, axis=1) <= scale * shape.radius]
    if isinstance(shape, uf.Box):
        return [cp.abs(spokes) <= scale * np.broadcast_to(shape.half_widths, spokes.shape)]
    if isinstance(shape, uf.Ellipsoid):
        return [cp.norm(spokes @ np.linalg.inv(np.linalg.cholesky(shape.P)).T, axis=1) <= scale]
    shares = cp.Variable((count, shape.generators.shape[1]))
    return [spokes == shares @ shape.generators.T, cp.abs(shares) <= scale]


def solve(objective, constraints):
    program = cp.Problem(cp.Minimize(objective), constraints)
    return program.solve(cp.CLARABEL)


def trajectories(problem):
    """The chosen rows of w as an expression, and the constraints that make a trajectory feasible."""
    model, u, y = problem.model, problem.data.u, problem.data.y
    x, v = cp.Variable((len(y), model.nx)), cp.Variable((len(y), model.nv))
    w = cp.Variable((len(y) - (model.G is None), model.nw))
    outputs = x @ model.C.T + v @ model.F.T + (0 if model.G is None else w @ model.G.T)
    seen = ~np.isnan(y)
    rules = [x[1:] == x[:-1] @ model.A.T + u[:-1] @ model.B.T + w[: len(y) - 1] @ model.E.T, outputs[seen] == y[seen]]
    for prior, rows in ((problem.noise, v), (problem.states, x), (problem.initial_state, x[:1])):
        rules += [] if prior is None else inside(prior, rows)
    if isinstance(problem.steps, str):
        return (w if problem.steps == "all" else w[uf.inferability(problem).steps]), rules
    return w[problem.steps], rules


def least_size(family, points, rules=()):
    """The least size of a member that holds the rows of `points`. Infinity if none does."""
    count, dim = points.shape
    if getattr(family, "free_center", False):
        points = shifted(points, cp.Variable(dim))
    low, high = family.limits or (-np.inf if isinstance(family, uf.FreePolytope) else 0.0, np.inf)
    if isinstance(family, uf.FreeEllipsoid):
        return least_trace(points, low, high, rules)
    if isinstance(family, uf.Scaled):
        sizes = cp.Variable(1)
        held = inside(family.shape, points, sizes[0])
    else:
        if isinstance(family, uf.FreeZonotope):
            shares = cp.Variable((count, family.generators.shape[1]))
            rules, needed = [*rules, points == shares @ family.generators.T], cp.abs(shares)
        else:
            needed = cp.abs(points) if isinstance(family, uf.FreeBox) else points @ family.H.T
        sizes = cp.Variable(needed.shape[1])
        held = [cp.max(needed, axis=0) <= sizes]
    weights = getattr(family, "weights", None)
    limits = [sizes >= np.maximum(low, -1e3), sizes <= np.minimum(high, 1e3)]
    return solve(cp.sum(cp.multiply(1 if weights is None else weights, sizes)), [*rules, *held, *limits])


def least_trace(points, low, high, rules):
    P, axes = cp.Variable((points.shape[1],) * 2, symmetric=True), np.eye(points.shape[1])
    rows = [points[k : k + 1] for k in range(points.shape[0])]
    held = [cp.bmat([[P, row.T], [row, np.ones((1, 1))]]) >> 0 for row in rows]
    return solve(cp.trace(P), [*rules, *held, P >> low**2 * axes, P << min(high, 1e2) ** 2 * axes])


def least_volume(family, points):
    """The area of the least ellipse |M w - b| <= 1 around fixed points."""
    M, (low, high) = cp.Variable((2, 2), symmetric=True), family.limits or (0, np.inf)
    mapped = shifted(points[ConvexHull(points).vertices] @ M, cp.Variable(2) if family.free_center else np.zeros(2))
    limits = [M >> np.eye(2) / high, M << np.eye(2) / max(low, 1e-3)]
    return np.pi * np.exp(solve(-cp.log_det(M), [cp.norm(mapped, axis=1) <= 1, *limits]))


def optimistic_size(problem):
    return least_size(problem.uncertainty, *trajectories(problem))


def pessimistic_size(family, points):
    if getattr(family, "metric", None) == "volume":
        return least_volume(family, points)
    return least_size(family, cp.Constant(points))


class Extremes:
    """Feasible trajectories that are extreme in one step and direction. `found` keeps the chosen w of each."""

    def __init__(self, problem):
        self.w, rules = trajectories(problem)
        self.gain, self.found = cp.Parameter(self.w.shape), []
        self.program = cp.Problem(cp.Maximize(cp.sum(cp.multiply(self.gain, self.w))), rules)

    def point(self, step, direction):
        self.gain.value = np.outer(np.arange(self.w.shape[0]) == step, direction / np.linalg.norm(direction))
        self.program.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        self.found.append(self.w.value)
        return self.w.value[step]

    def farthest(self, direction):
        return max((self.point(step, direction) for step in range(self.w.shape[0])), key=direction.dot)

    def corners(self):
        """Every vertex of the hull of all feasible w[k], when that is a polygon."""
        points = [self.farthest(direction) for direction in NORMALS]
        edges = list(zip(points, points[1:] + points[:1], strict=True))
        while edges:
            first, last = edges.pop()
            if np.linalg.norm(normal := (last - first)[::-1] * [1, -1]) > 1e-7:
                beyond = self.farthest(normal)
                if normal @ (beyond - first) > 1e-8 * np.linalg.norm(normal):
                    points.append(beyond)
                    edges += [(first, beyond), (beyond, last)]
        return np.array(points)[ConvexHull(points).vertices]


@cache
def feasible(plant):
    """The corners of all feasible disturbances of a log, and the w of 3,000 trajectories, extreme ones first."""
    extremes, rng = Extremes(logged(plant)), np.random.default_rng(0)
    corners, found = extremes.corners(), np.array(extremes.found)
    mixed = np.tensordot(rng.dirichlet(np.full(len(found), 0.01), 3000 - len(found)), found, 1)
    return corners, np.concatenate([found, mixed])


def scaled_about_center(shape, factor):
    if isinstance(shape, uf.Polytope):
        return uf.Polytope(shape.H, factor * shape.h + (1 - factor) * shape.H @ shape.center)
    field = {uf.Ball: "radius", uf.Box: "half_widths", uf.Ellipsoid: "P", uf.Zonotope: "generators"}[type(shape)]
    return type(shape)(getattr(shape, field) * factor ** (2 if field == "P" else 1), shape.center)
