"""General solvers on the bounds of `examples.two_tanks`: one set-up, and then one solve for each bound.

They get the scaled noise as their unknowns, with x = y - bound * v, and w is eliminated. That leaves simple bounds
and one ranged row for each entry of w. A call returns the widths of the intervals, or NaN where a solve failed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi
import highspy
import numpy as np
import piqp
from scipy import sparse

import unfalsify as uf
from unfalsify.examples import tanks

from .peers import LEAN_MUMPS, TOLERANCE, _configured

Options = dict[str, Any]
Widths = Callable[[], np.ndarray]


def tanks_by_ipopt(problem: uf.Problem, candidate: uf.Box, inputs: np.ndarray | None, options: Options) -> Widths:
    """Of each parameter, or with new `inputs` of each new output and each last state. The Hessian is exact."""
    (u, y), noise, ahead = (
        (problem.data.u, problem.data.y),
        problem.noise.half_widths,
        0 if inputs is None else len(inputs),
    )
    given, free = uf.optimistic(problem).theta, problem.parameters is not None  # a start that we have to find ourselves
    if inputs is not None:
        u = np.vstack([u, inputs])
        y = np.vstack([y, problem.model.roll_out(y[-1], u[-ahead - 1 :], theta=given)[1:]])
    v, factors = casadi.SX.sym("v", 2, len(y)), casadi.SX.sym("factors", 3 * free)
    x, theta = y.T - casadi.diag(noise) @ v, factors * given if free else given
    outflow = casadi.diag(theta[:2]) @ casadi.sqrt(x[:, :-1])
    w = (
        x[:, 1:]
        - x[:, :-1]
        - tanks.SAMPLE_TIME * (casadi.vertcat(theta[2] * casadi.DM(u[:-1].T), outflow[0, :]) - outflow)
    )
    if inputs is None:
        values, units, added = factors, given, 0.0
    else:
        values = casadi.vertcat(casadi.vec(v[:, -ahead:]), v[:, -ahead - 1])
        units, added = np.tile(noise, ahead + 1), np.r_[np.tile(2 * noise, ahead), 0, 0]
    weights, rows = casadi.SX.sym("weights", len(units)), casadi.vec(casadi.diag(1 / candidate.half_widths) @ w)
    program = dict(x=casadi.vertcat(casadi.vec(v), factors), p=weights, f=casadi.dot(weights, values), g=rows)
    options = dict(tol=TOLERANCE, print_level=0, sb="yes") | LEAN_MUMPS | options
    solver = casadi.nlpsol("peer", "ipopt", program, {"ipopt": options, "print_time": False})
    reach = np.r_[np.ones(y.size - 2 * ahead), np.full(2 * ahead, np.inf)]
    low, high = ((bound / given)[: 3 * free] for bound in (tanks.LEAST_THETA, tanks.GREATEST_THETA))
    start = np.r_[np.zeros(y.size), np.ones(3 * free)]
    call = {
        name: casadi.DM(one) for name, one in dict(x0=start, lbx=np.r_[-reach, low], ubx=np.r_[reach, high]).items()
    }

    def least(cost: np.ndarray) -> float:
        value = float(solver(p=cost, lbg=-1, ubg=1, **call)["f"])
        return value if solver.stats()["success"] else np.nan

    return lambda: added + units * _widths(least, np.eye(len(units)))


def _widths(least: Callable[[np.ndarray], float], costs: np.ndarray) -> np.ndarray:
    return np.array([-least(cost) - least(-cost) for cost in costs])


def _linear_program(problem: uf.Problem, candidate: uf.Box) -> tuple[Any, ...]:
    """For a `ParametricModel` with every state measured and theta in B and `offset_x`. Theta is the last unknown."""
    (u, y), noise, prior = (problem.data.u, problem.data.y), problem.noise.half_widths, problem.parameters

    def disturbances(theta: np.ndarray) -> np.ndarray:
        model = problem.model.at(theta)
        return ((y[1:] - y[:-1] @ model.A.T - u[:-1] @ model.B.T - model.offset_x) / candidate.half_widths).ravel()

    w, A, steps = disturbances(prior.center), problem.model.at(prior.center).A, len(y) - 1
    by_theta = np.column_stack([disturbances(prior.center + move) - w for move in np.diag(prior.half_widths)])
    now, later = (part * noise / candidate.half_widths[:, None] for part in (A, np.eye(len(A))))
    by_v = sparse.kron(sparse.eye(steps, len(y)), now) - sparse.kron(sparse.eye(steps, len(y), 1), later)
    rows = sparse.hstack([by_v, by_theta], "csc")
    rows.eliminate_zeros()
    return rows, -1 - w, 1 - w, np.ones(rows.shape[1]), np.eye(by_theta.shape[1], rows.shape[1], y.size)


def lags_by_piqp(problem: uf.Problem, candidate: uf.Box, options: Options) -> Widths:
    rows, low, high, bound, costs = _linear_program(problem, candidate)
    tolerances = dict.fromkeys(["eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"], TOLERANCE)
    flat, none = sparse.csc_matrix((len(bound), len(bound))), sparse.csc_matrix((0, len(bound)))

    def solve() -> np.ndarray:
        solver = piqp.SparseSolver()
        _configured(solver.settings, tolerances | options)
        solver.setup(flat, costs[0], none, np.empty(0), rows, low, high, -bound, bound)

        def least(cost: np.ndarray) -> float:
            solver.update(c=cost)
            return solver.result.info.primal_obj if solver.solve() == piqp.PIQP_SOLVED else np.nan

        return problem.parameters.half_widths * _widths(least, costs)

    return solve


def lags_by_highs(problem: uf.Problem, candidate: uf.Box, options: Options) -> Widths:
    """The simplex method starts each bound from the basis of the last."""
    rows, low, high, bound, costs = _linear_program(problem, candidate)
    program, last = highspy.HighsLp(), np.arange(len(bound) - len(costs), len(bound), dtype=np.int32)
    program.num_row_, program.num_col_ = rows.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = costs[0], -bound, bound
    program.row_lower_, program.row_upper_ = low, high
    program.a_matrix_.start_, program.a_matrix_.index_, program.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    options = dict(output_flag=False, run_crossover="off", ipm_optimality_tolerance=TOLERANCE, **options)
    options |= dict(primal_feasibility_tolerance=TOLERANCE, dual_feasibility_tolerance=TOLERANCE)

    def solve() -> np.ndarray:
        solver = highspy.Highs()
        for name, value in options.items():
            solver.setOptionValue(name, value)
        solver.passModel(program)

        def least(cost: np.ndarray) -> float:
            solver.changeColsCost(len(last), last, cost[last])
            solver.run()
            solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
            return solver.getObjectiveValue() if solved else np.nan

        return problem.parameters.half_widths * _widths(least, costs)

    return solve
