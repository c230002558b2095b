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

import unfalsify as uf
from unfalsify.examples import pendulum

from .peers import LEAN_MUMPS, TOLERANCE

SCALE = 0.01  # of w
_FOLDER = TemporaryDirectory()  # for the generated C
Options = dict[str, Any]


def with_ipopt(problem: uf.Problem, options: Options) -> Callable[[], float]:
    """w is eliminated, which leaves one inequality a step."""
    y, u, N = problem.data.y.T, problem.data.u.T, len(problem.data)
    v, shared = casadi.MX.sym("v", 4, N), casadi.MX.sym("shared", 2)
    excess = _excess(problem).map(N - 1)(v[:, 1:], v[:, :-1], shared, y[:, 1:], y[:, :-1], u[:, :-1])
    program = dict(x=casadi.vertcat(casadi.vec(v), shared), f=shared[1], g=excess.T)
    options = dict(tol=TOLERANCE, print_level=0, sb="yes") | LEAN_MUMPS | options
    solver = casadi.nlpsol("peer", "ipopt", program, {"ipopt": options, "print_time": False})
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


def _excess(problem: uf.Problem) -> casadi.Function:
    """|w[k]|^2 - t, of (v[k+1], v[k], (length, t), y[k+1], y[k], u[k])."""
    ahead, v, shared, y_ahead, y, u = symbols = [casadi.SX.sym("s", size) for size in (4, 4, 2, 4, 4, 1)]
    bound = problem.noise.half_widths
    w = (y_ahead - bound * ahead - _step(y - bound * v, u, shared[0])) / SCALE
    compiler = {"flags": ["-O2"], "directory": _FOLDER.name + os.sep, "cleanup": False}
    options = {"cse": True, "jit": True, "compiler": "shell", "jit_options": compiler, "jit_cleanup": False}
    return casadi.Function("excess", symbols, [casadi.sumsqr(w) - shared[1]], options)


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
