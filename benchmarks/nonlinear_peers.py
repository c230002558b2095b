"""IPOPT and fatrop on the optimistic problem of `examples.nonlinear_pendulum`, through CasADi with exact Hessians.

Both get the scaled noise as their unknowns, with x = y - bound * v, and minimise t with |w[k]|^2 <= t. They start
where we do: at the measured states and the first guess of the length. One step and its derivatives are compiled to C,
which makes both about three times as fast as with CasADi's interpreter.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import Any

import casadi
import numpy as np
from scipy import sparse

import unfalsify as uf
from unfalsify.examples import pendulum

from .peers import LEAN_MUMPS, TOLERANCE

SCALE = 0.01  # of w
_FOLDER = TemporaryDirectory()  # for the generated C
_COMPILER = {"flags": ["-O2"], "directory": _FOLDER.name + os.sep, "cleanup": False}
_COMPILED = {"cse": True, "jit": True, "compiler": "shell", "jit_options": _COMPILER, "jit_cleanup": False}
Options = dict[str, Any]


def with_ipopt(problem: uf.Problem, options: Options) -> Callable[[], float]:
    """w is eliminated, which leaves one inequality a step."""
    y, u, N = problem.data.y.T, problem.data.u.T, len(problem.data)
    v, shared = casadi.MX.sym("v", 4, N), casadi.MX.sym("shared", 2)
    unknowns, excess = casadi.vertcat(casadi.vec(v), shared), _excess(problem)
    arguments = v[:, 1:], v[:, :-1], shared, y[:, 1:], y[:, :-1], u[:, :-1]
    program = dict(x=unknowns, f=shared[1], g=excess.map(N - 1)(*arguments).T)
    options = dict(tol=TOLERANCE, print_level=0, sb="yes") | LEAN_MUMPS | options
    hessian = _hessian(excess, unknowns, arguments)
    solver = casadi.nlpsol("peer", "ipopt", program, {"ipopt": options, "print_time": False, "hess_lag": hessian})
    first, low, high = _shared_range(problem)
    ones = np.ones(4 * N)
    return _call(solver, x0=np.r_[0 * ones, first], lbx=np.r_[-ones, low], ubx=np.r_[ones, high], lbg=-np.inf, ubg=0)


def with_fatrop(problem: uf.Problem, options: Options) -> Callable[[], float]:
    """A stage's state is (v[k], length, t), and its control is v[k+1]."""
    y, u, N = problem.data.y.T, problem.data.u.T, len(problem.data)
    unknowns = casadi.MX.sym("unknowns", 10 * N - 4)
    stages = casadi.reshape(casadi.vertcat(unknowns, casadi.DM(4, 1)), 10, N)
    v, shared, ahead = stages[:4, :-1], stages[4:6, :-1], stages[6:, :-1]
    excess = _excess(problem).map(N - 1)(ahead, v, shared, y[:, 1:], y[:, :-1], u[:, :-1])
    rows = casadi.vertcat(stages[:6, 1:] - casadi.vertcat(ahead, shared), excess)
    program, equality = dict(x=unknowns, f=unknowns[5], g=casadi.vec(rows)), np.tile([True] * 6 + [False], N - 1)
    options = dict(tol=TOLERANCE, print_level=0) | options
    structure = {"structure_detection": "auto", "equality": equality.tolist()}
    solver = casadi.nlpsol("peer", "fatrop", program, {"fatrop": options, "print_time": False, **structure})
    first, low, high = _shared_range(problem)
    x0, ubx = (
        np.tile(stage, N)[:-4] for stage in (np.r_[np.zeros(4), first, np.zeros(4)], np.r_[[1] * 4, [np.inf] * 6])
    )
    lbx = -ubx
    lbx[4:6], ubx[4:6] = low, high
    return _call(solver, x0=x0, lbx=lbx, ubx=ubx, lbg=np.where(equality, 0, -np.inf), ubg=0)


def _hessian(excess: casadi.Function, unknowns: casadi.MX, arguments: tuple[Any, ...]) -> casadi.Function:
    """The upper triangle of the Lagrangian's Hessian, summed from the steps'. CasADi's own takes O(N^2) to build."""
    symbols, weight, steps = excess.sx_in(), casadi.SX.sym("weight"), arguments[0].shape[1]
    block = casadi.hessian(weight * excess(*symbols), casadi.vertcat(symbols[1], symbols[0], symbols[2][0]))[0]
    i, j = np.triu_indices(9)
    entries = casadi.densify(casadi.vertcat(*(block[a, b] for a, b in zip(i.tolist(), j.tolist(), strict=True))))
    weights, count = casadi.MX.sym("weights", steps), unknowns.numel()
    found = casadi.Function("block", [*symbols, weight], [entries], _COMPILED).map(steps)(*arguments, weights.T)
    places = np.column_stack([4 * np.arange(steps)[:, None] + np.arange(8), np.full(steps, count - 2)])
    cells, targets = np.unique(places[:, j] * count + places[:, i], return_inverse=True)
    adding = sparse.csc_matrix((np.ones(targets.size), (targets.ravel(), np.arange(targets.size))))
    pattern = casadi.Sparsity.triplet(count, count, (cells % count).tolist(), (cells // count).tolist())
    whole = casadi.sparsity_cast(casadi.DM(adding) @ casadi.vec(found), pattern)
    return casadi.Function("hess_lag", [unknowns, casadi.MX.sym("p", 0), casadi.MX.sym("of_f"), weights], [whole])


def _excess(problem: uf.Problem) -> casadi.Function:
    """|w[k]|^2 - t, of (v[k+1], v[k], (length, t), y[k+1], y[k], u[k])."""
    ahead, v, shared, y_ahead, y, u = symbols = [casadi.SX.sym("s", size) for size in (4, 4, 2, 4, 4, 1)]
    bound = problem.noise.half_widths
    w = (y_ahead - bound * ahead - _step(y - bound * v, u, shared[0])) / SCALE
    return casadi.Function("excess", symbols, [casadi.sumsqr(w) - shared[1]], _COMPILED)


def _step(x: casadi.SX, u: casadi.SX, length: casadi.SX) -> casadi.SX:
    """`pendulum.true_step` in symbols."""

    def rates(x: casadi.SX) -> casadi.SX:
        sine, cosine, mass = casadi.sin(x[2]), casadi.cos(x[2]), pendulum.BOB_MASS
        push = u - pendulum.CART_FRICTION * x[1] + mass * length * x[3] ** 2 * sine
        swing = -pendulum.GRAVITY * sine - pendulum.PIVOT_FRICTION / (mass * length) * x[3]
        acceleration = (push - mass * cosine * swing) / (pendulum.CART_MASS + mass * sine**2)
        return casadi.vertcat(x[1], acceleration, x[3], (swing - cosine * acceleration) / length)

    h = pendulum.SAMPLE_TIME / pendulum.SUBSTEPS
    for _ in range(pendulum.SUBSTEPS):
        slopes = [rates(x)]
        for share in (h / 2, h / 2, h):
            slopes.append(rates(x + share * slopes[-1]))
        x = x + h / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
    return x


def _shared_range(problem: uf.Problem) -> tuple[list[float], list[float], list[float]]:
    """The first, least and greatest (length, t). The first t is feasible."""
    (length,), (reach,), (u, y) = problem.theta, problem.parameters.half_widths, (problem.data.u, problem.data.y)
    w = (y[1:] - pendulum.true_step(y[:-1], u[:-1], length)) / SCALE
    return [length, 1.1 * np.sum(w**2, axis=1).max()], [length - reach, -np.inf], [length + reach, np.inf]


def _call(solver: casadi.Function, **arguments: Any) -> Callable[[], float]:
    arguments = {name: casadi.DM(value) for name, value in arguments.items()}

    def solve() -> float:
        size = SCALE * max(float(solver(**arguments)["f"]), 0) ** 0.5
        return size if solver.stats()["success"] else np.nan

    return solve
