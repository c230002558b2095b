"""Ways to the pessimistic size through general solvers. Each builds its model, and returns the call to time."""

from __future__ import annotations

from collections.abc import Callable

import casadi
import clarabel
import numpy as np
import scipy.sparse as sparse

import unfalsify as uf

from .formulations import FORMULATIONS, trajectories
from .peers import LEAN_MUMPS, clarabel_settings, clarabel_value, ipopt, ranged_rows, simple_bounds


def local_reduction(problem: uf.Problem, together: bool) -> Callable[[], float]:
    """The paper's route to the ball: IPOPT seeks the feasible trajectory with the largest |w[k]|.

    That takes one solve a step, or, `together`, one solve of the largest weighted mean over the steps. A ball's
    worst case does not depend on its radius, so the second round, which would only repeat the first, is left out.
    """
    paths = trajectories([problem], FORMULATIONS["v"])
    rows, (low,), (high,) = ranged_rows(paths)
    bound, steps = simple_bounds(paths), len(problem.data) - 1
    z, weights = casadi.MX.sym("z", len(bound)), casadi.MX.sym("weights", steps)
    w = casadi.reshape(casadi.DM(paths.w.matrix) @ z + paths.w.offsets[0], paths.nw, -1)
    program = dict(x=z, p=weights, f=-casadi.sum1(w * w) @ weights, g=casadi.DM(rows) @ z)
    limits = dict(lbx=-bound, ubx=bound, lbg=low, ubg=high)
    calls = [limits | dict(p=one) for one in np.eye(steps)]
    if together:
        program = dict(
            x=casadi.vertcat(z, weights), f=program["f"], g=casadi.vertcat(program["g"], casadi.sum1(weights))
        )
        more = dict(lbx=np.zeros(steps), ubx=np.full(steps, np.inf), lbg=1, ubg=1)
        start = np.r_[np.zeros(len(bound)), np.full(steps, 1 / steps)]
        calls = [{name: np.r_[limits[name], more[name]] for name in limits} | dict(x0=start)]
    calls = [{name: casadi.DM(value) for name, value in call.items()} for call in calls]
    solver = ipopt(program, LEAN_MUMPS | dict(mu_strategy="adaptive"))

    def largest_square(call: dict[str, casadi.DM]) -> float:
        value = -float(solver(**call)["f"])
        return value if solver.stats()["success"] else np.nan

    return lambda: paths.scale * np.sqrt(np.fmax.reduce([largest_square(call) for call in calls]))


def support_solves(problem: uf.Problem) -> Callable[[], float]:
    """The largest |w[k]| on any axis, by one Clarabel solve a step and axis, all on one set-up.

    It takes two to be sure, one each way. This route is told on which side of zero the optimistic w lies.
    """
    paths = trajectories([problem], FORMULATIONS["v"])
    equalities, noise, w = paths.equalities, paths.noise, paths.w
    matrix = sparse.vstack([equalities.matrix, noise.matrix, -noise.matrix], "csc")
    offset = np.r_[-equalities.offsets[0], 1 - noise.offsets[0], 1 + noise.offsets[0]]
    cones = [clarabel.ZeroConeT(equalities.matrix.shape[0]), clarabel.NonnegativeConeT(2 * noise.matrix.shape[0])]
    sides = np.where(uf.optimistic(problem).w.ravel() < 0, -1.0, 1.0)
    costs, constants = -sides[:, None] * w.matrix.toarray(), sides * w.offsets[0]
    P = sparse.csc_matrix((matrix.shape[1],) * 2)
    settings = clarabel_settings(dict(iterative_refinement_enable=False))

    def solve() -> float:
        solver, supports = clarabel.DefaultSolver(P, costs[0], matrix, offset, cones, settings), []
        for cost, constant in zip(costs, constants, strict=True):
            solver.update(q=cost)
            supports.append(constant - clarabel_value(solver))
        return paths.scale * np.max(supports)

    return solve


def residual_norms(problem: uf.Problem) -> Callable[[], None]:
    """No solve at all: the one-step residuals of a model that measures its states, and their norms."""
    A, B, u, y = problem.model.A, problem.model.B, problem.data.u, problem.data.y
    transposed = np.ascontiguousarray(A.T)

    def compute() -> None:
        residuals = y[:-1] @ transposed
        residuals += np.dot(u[:-1], B.T)
        residuals -= y[1:]
        np.sqrt(np.einsum("ki,ki->k", residuals, residuals))

    return compute
