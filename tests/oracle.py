"""Status and value of both problems for small linear models, by means that share nothing with the package.

All equations of a record are written out densely. Ranks are exact: every float is a rational number, and elimination
runs modulo a large prime. The SVD, cut at the exact rank, then spans the feasible trajectories, and Clarabel
or HiGHS optimises over them. The farthest point of a ball comes from branch and bound over cones of directions.
"""

import heapq
import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import linprog

PRIME = 2_147_483_629
GAP = 2e-7  # relative
MARGIN = 1e-5  # data this near to falsifying the model may go either way
MOST_CUTS = 1500


class Bound(NamedTuple):
    """A box with these half-widths, or a ball with the first as its radius."""

    shape: str
    sizes: np.ndarray
    center: np.ndarray


@dataclass
class Case:
    """A problem as plain arrays. `parts` holds the arguments of a linear model, and a record is (u, y)."""

    parts: dict
    records: list
    family: str = "ball"  # or "box" or "free_box"
    noise: Bound | None = None
    initial_state: Bound | None = None
    states: Bound | None = None
    steps: object = "all"  # or "inferable", or one list of indices a record
    tags: list = field(default_factory=list)


class Answer(NamedTuple):
    """The status is "optimal", "falsified", "unbounded", or "undecided" where the oracle cannot tell."""

    status: str
    lower: float = 0.0
    upper: float = np.inf


class UndecidedError(Exception):
    pass


def residues(matrix):
    result = np.zeros(matrix.shape, dtype=np.int64)
    for value in np.unique(matrix[matrix != 0]):
        top, bottom = float(value).as_integer_ratio()
        result[matrix == value] = top * pow(bottom, -1, PRIME) % PRIME
    return result


def echelon(matrix):
    """The reduced row echelon form modulo the prime, and its pivot columns."""
    rows, pivots = residues(matrix), []
    for column in range(rows.shape[1]):
        top = len(pivots)
        candidates = np.flatnonzero(rows[top:, column])
        if len(candidates):
            rows[[top, top + candidates[0]]] = rows[[top + candidates[0], top]]
            rows[top] = rows[top] * pow(int(rows[top, column]), -1, PRIME) % PRIME
            others = np.setdiff1d(np.flatnonzero(rows[:, column]), top)
            rows[others] = (rows[others] - rows[others, column, None] * rows[top]) % PRIME
            pivots.append(column)
    return rows[: len(pivots)], np.array(pivots, dtype=int)


def rank(matrix):
    return len(echelon(matrix)[1])


class Equations:
    """matrix @ z = rhs for one record, where z[x], z[w] and z[v] are the signals."""

    def __init__(self, case, u, y):
        parts, count = case.parts, len(y)
        (nx, nw), nv = parts["E"].shape[-2:], parts["F"].shape[-1] if case.noise else 0
        shapes = [(count, nx), (count - ("G" not in parts), nw), (count, nv)]
        ends = np.cumsum([0] + [a * b for a, b in shapes])
        self.x, self.w, self.v = (np.arange(ends[i], ends[i + 1]).reshape(shapes[i]) for i in range(3))

        def at(name, k):
            return parts[name][k] if parts[name].ndim > (1 if "offset" in name else 2) else parts[name]

        rows, rhs = [], []
        for k in range(count):
            block, seen = np.zeros((y.shape[1], ends[-1])), ~np.isnan(y[k])
            block[:, self.x[k]], block[:, self.v[k]] = at("C", k), at("F", k)[:, :nv]
            if "G" in parts:
                block[:, self.w[k]] = at("G", k)
            rows.append(block[seen])
            rhs.append((y[k] - at("D", k) @ u[k] - at("offset_y", k))[seen])
            if k + 1 < count:
                block = np.zeros((nx, ends[-1]))
                block[:, self.x[k + 1]], block[:, self.x[k]], block[:, self.w[k]] = np.eye(nx), -at("A", k), -at("E", k)
                rows.append(block)
                rhs.append(at("B", k) @ u[k] + at("offset_x", k))
        self.matrix, self.rhs = np.vstack(rows), np.concatenate(rhs)
        bounded = ((case.noise, self.v), (case.initial_state, self.x[:1]), (case.states, self.x))
        self.priors = [(bound, index) for bound, indices in bounded if bound for index in indices]
        self.held = np.unique(np.concatenate([np.empty(0, dtype=int)] + [index for _, index in self.priors]))

    def bounded_steps(self):
        """The steps whose w is zero in every null vector that leaves the bounded signals at zero."""
        matrix = self.matrix.copy()
        matrix[:, self.held] = 0
        rows, pivots = echelon(matrix)
        return np.isin(self.w, pivots[np.count_nonzero(rows, axis=1) == 1]).all(axis=1)

    def solutions(self, watched):
        """(z0, Z) such that z0 + Z t takes every value of z[watched] exactly once, or None if there is no solution."""
        left, values, right = np.linalg.svd(self.matrix)
        full = rank(self.matrix)
        if values[full - 1] < 1e-9 * values[0]:
            raise UndecidedError
        z0 = right[:full].T @ (left[:, :full].T @ self.rhs / values[:full])
        miss = np.abs(self.matrix @ z0 - self.rhs).max() / max(np.abs(self.rhs).max(), 1e-300)
        if miss > 1e-7:
            return None
        if miss > 1e-11:
            raise UndecidedError
        unwatched = np.delete(self.matrix, watched, axis=1)
        dim = len(z0) - full - (unwatched.shape[1] - rank(unwatched))
        if dim == 0:
            return z0, np.zeros((len(z0), 0))
        null, weights, center = right[full:].T, np.ones(len(z0)), np.zeros(len(z0))
        for bound, index in self.priors[::-1]:
            weights[index], center[index] = 1 / bound.sizes, bound.center
        left, values, right = np.linalg.svd(weights[watched, None] * null[watched], full_matrices=False)
        if values[dim - 1] < 1e-9 * values[0]:
            raise UndecidedError
        basis = null @ right[:dim].T / values[:dim]
        return z0 - basis @ (left[:, :dim].T @ (weights * (z0 - center))[watched]), basis


class Cones:
    """Constraints |offset + rows @ t| <= level, in a box or a ball. The level is 1, or one of the extra variables."""

    def __init__(self, dim, extras=0):
        self.dim, self.extras, self.rows, self.rhs, self.cones = dim, extras, [], [], []

    def add(self, shape, offset, rows, level=None):
        rows, head = np.pad(rows, ((0, 0), (0, self.extras))), np.zeros(self.dim + self.extras)
        if level is not None:
            head[self.dim + level] = 1
        if shape == "ball":
            self.rows.append(-np.vstack([head, rows]))
            self.rhs.append(np.r_[level is None, offset])
            self.cones.append(clarabel.SecondOrderConeT(1 + len(offset)))
        else:
            self.rows.append(np.vstack([rows, -rows]) - head)
            self.rhs.append(np.r_[-offset, offset] + (level is None))
            self.cones.append(clarabel.NonnegativeConeT(2 * len(offset)))

    def add_priors(self, equations, z0, basis, level=None):
        for bound, index in equations.priors:
            self.add(bound.shape, (z0[index] - bound.center) / bound.sizes, basis[index] / bound.sizes[:, None], level)
        self.matrix = None

    def minimize(self, cost):
        if self.matrix is None:
            self.matrix, self.stacked = sparse.csc_matrix(np.vstack(self.rows)), np.concatenate(self.rhs)
            self.flat = sparse.csc_matrix((len(cost), len(cost)))
        for regularisation, step in ((1e-7, 0.99), (1e-8, 0.9), (1e-6, 0.9), (1e-10, 0.7)):
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.equilibrate_enable, settings.direct_solve_method = False, False, "qdldl"
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
            settings.static_regularization_constant, settings.max_step_fraction = regularisation, step
            found = clarabel.DefaultSolver(self.flat, cost, self.matrix, self.stacked, self.cones, settings).solve()
            gap = abs(found.obj_val - found.obj_val_dual) / max(1, abs(found.obj_val))
            if "Solved" in str(found.status) and max(gap, found.r_prim, found.r_dual) < 2e-8:
                return np.array(found.x)
        if all(isinstance(cone, clarabel.NonnegativeConeT) for cone in self.cones):
            tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
            if (found := linprog(cost, self.matrix, self.stacked, bounds=(None, None), options=tight)).success:
                return found.x
        raise UndecidedError


class Record:
    """The feasible trajectories of one record."""

    def __init__(self, case, index):
        self.equations = equations = Equations(case, *case.records[index])
        self.bounded = equations.bounded_steps()
        if isinstance(case.steps, str):
            self.steps = np.flatnonzero(self.bounded | (case.steps == "all"))
        else:
            self.steps = np.array(case.steps[index], dtype=int)
        self.space = equations.solutions(equations.held)
        self.falsified = self.space is None or (bool(equations.priors) and self.least_prior_scale() > 1)
        if not self.falsified:
            self.cones = Cones(self.space[1].shape[1])
            self.cones.add_priors(equations, *self.space)

    def least_prior_scale(self):
        cones = Cones(self.space[1].shape[1], 1)
        cones.add_priors(self.equations, *self.space, level=0)
        scale = cones.minimize(np.eye(cones.dim + 1)[-1])[-1]
        if abs(scale - 1) < MARGIN:
            raise UndecidedError
        return scale

    def extreme(self, step, direction):
        """The feasible w[step] that is largest in a direction."""
        offset, rows = (part[self.equations.w[step]] for part in self.space)
        gain = direction @ rows
        size = np.linalg.norm(gain)
        return offset if size <= 1e-14 * np.abs(offset).max() else offset + rows @ self.cones.minimize(-gain / size)


def bounded_steps(case):
    return [Equations(case, *record).bounded_steps() for record in case.records]


def solve(case):
    """The optimistic and the pessimistic answer."""
    try:
        records = [Record(case, index) for index in range(len(case.records))]
    except UndecidedError:
        return Answer("undecided"), Answer("undecided")
    if any(record.falsified for record in records):
        return Answer("falsified"), Answer("falsified")
    answers = []
    for method in (optimistic, pessimistic):
        try:
            answers.append(method(case, records))
        except UndecidedError:
            answers.append(Answer("undecided"))
    return tuple(answers)


def optimistic(case, records):
    if not any(len(record.steps) for record in records):
        return Answer("unbounded")
    spaces = [r.equations.solutions(np.r_[r.equations.held, r.equations.w[r.steps].ravel()]) for r in records]
    bases = np.split(block_diag(*(basis for _, basis in spaces)), np.cumsum([len(z0) for z0, _ in spaces])[:-1])
    nw = records[0].equations.w.shape[1]
    cones = Cones(bases[0].shape[1], nw if case.family == "free_box" else 1)
    for record, (z0, _), basis in zip(records, spaces, bases, strict=True):
        cones.add_priors(record.equations, z0, basis)
        for index in record.equations.w[record.steps]:
            for level, part in enumerate(index[:, None] if case.family == "free_box" else [index]):
                cones.add(case.family, z0[part], basis[part], level)
    value = max(cones.minimize(np.r_[np.zeros(cones.dim), np.ones(cones.extras)])[cones.dim :].sum(), 0.0)
    return Answer("optimal", value, value)


def pessimistic(case, records):
    places = [(record, step) for record in records for step in record.steps]
    if not places or not all(record.bounded[step] for record, step in places):
        return Answer("unbounded")
    axes = np.eye(records[0].equations.w.shape[1])
    points = np.array([[record.extreme(step, d) for d in np.vstack([axes, -axes])] for record, step in places])
    if case.family == "ball" and len(axes) > 1:
        return farthest(places, points)
    widths = np.abs(points).max(axis=(0, 1))
    value = widths.sum() if case.family == "free_box" else widths.max()
    return Answer("optimal", value, value)


def farthest(places, points):
    """Within a cone of directions with supports h on its edges D, no support exceeds |D^-1 h|."""
    nw = points.shape[2]
    axes = np.vstack([np.eye(nw), -np.eye(nw)])
    lower, cones, order, supports = np.linalg.norm(points, axis=2).max(), [], itertools.count(), {}

    def push(place, edges, heights):
        corner, normal = np.linalg.solve(edges, np.column_stack([heights, np.ones(nw)])).T
        bound = min(np.linalg.norm(corner), max(heights.max(), 0) * np.linalg.norm(normal))
        heapq.heappush(cones, (-bound, next(order), place, edges, heights))

    for place, flips in itertools.product(range(len(places)), itertools.product((0, nw), repeat=nw)):
        chosen = np.arange(nw) + flips
        push(place, axes[chosen], (points[place] * axes).sum(axis=1)[chosen])
    while -cones[0][0] > lower * (1 + GAP) + 1e-12 and len(supports) < MOST_CUTS:
        _, _, place, edges, heights = heapq.heappop(cones)
        ends = np.unravel_index(np.linalg.norm(edges[:, None] - edges, axis=2).argmax(), (nw, nw))
        middle = edges[ends[0]] + edges[ends[1]]
        middle /= np.linalg.norm(middle)
        if (key := (place, middle.tobytes())) not in supports:
            point = places[place][0].extreme(places[place][1], middle)
            lower, supports[key] = max(lower, np.linalg.norm(point)), middle @ point
        for end in ends:
            half_edges, half_heights = edges.copy(), heights.copy()
            half_edges[end], half_heights[end] = middle, supports[key]
            push(place, half_edges, half_heights)
    return Answer("optimal", lower, max(lower, -cones[0][0]))
