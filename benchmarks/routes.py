"""Ways to the pessimistic size through general solvers. Each builds its model, and returns the call to time."""

from __future__ import annotations

from collections.abc import Callable

import casadi
import clarabel
import numpy as np
import scipy.sparse as sparse

import unfalsify as uf

from .formulations import FORMULATIONS, Trajectories, trajectories
from .peers import (
    LEAN_MUMPS,
    PLAIN_PIQP,
    LinearProgram,
    Solve,
    clarabel_settings,
    clarabel_value,
    ipopt,
    piqp_on,
    ranged_rows,
    simple_bounds,
)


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


def support_solves(problem: uf.Problem, solver: str) -> Callable[[], float]:
    """The largest |w[k]| on any axis, by one linear program a step and axis, all on one set-up.

    It takes two to be sure, one each way. This route is told on which side of zero the optimistic w lies.
    """
    paths = trajectories([problem], FORMULATIONS["v"])
    sides = np.where(uf.optimistic(problem).w.ravel() < 0, -1.0, 1.0)
    least = SUPPORT_SOLVERS[solver](paths, -sides[:, None] * paths.w.matrix.toarray())
    return lambda: paths.scale * np.max(sides * paths.w.offsets[0] - least())


def _least_by_piqp(paths: Trajectories, costs: np.ndarray) -> Solve:
    rows, (low,), (high,) = ranged_rows(paths)
    return piqp_on(LinearProgram(costs, rows, low, high, simple_bounds(paths)), PLAIN_PIQP)


def _least_by_clarabel(paths: Trajectories, costs: np.ndarray) -> Solve:
    equalities, noise = paths.equalities, paths.noise
    matrix = sparse.vstack([equalities.matrix, noise.matrix, -noise.matrix], "csc")
    offset = np.r_[-equalities.offsets[0], 1 - noise.offsets[0], 1 + noise.offsets[0]]
    cones = [clarabel.ZeroConeT(equalities.matrix.shape[0]), clarabel.NonnegativeConeT(2 * noise.matrix.shape[0])]
    P = sparse.csc_matrix((matrix.shape[1],) * 2)
    settings = clarabel_settings(dict(iterative_refinement_enable=False))

    def solve() -> list[float]:
        solver, values = clarabel.DefaultSolver(P, costs[0], matrix, offset, cones, settings), []
        for cost in costs:
            solver.update(q=cost)
            values.append(clarabel_value(solver))
        return values

    return solve


SUPPORT_SOLVERS = {"PIQP": _least_by_piqp, "Clarabel": _least_by_clarabel}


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
