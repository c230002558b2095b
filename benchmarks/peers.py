"""General solvers on the optimistic problem, each at a tolerance of 1e-6.

A peer is a function of the feasible trajectories, the norm ("ball" or "box") and some options. It builds the
solver's model, which is not timed, and returns the call that is: set-up and solve, with the set-up shared by the
records of a batch where the solver allows that. The call returns the least scaled size for each record, or NaN where
the solver failed. The last unknown is always that size.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi
import clarabel
import ecos
import highspy
import numpy as np
import piqp
import qoco
import scipy.sparse as sparse

from .formulations import FORMULATIONS, Affine, Trajectories, trajectories, widen
from .hpipm import OPTIONS, Stages, hpipm_on, stages_of

TOLERANCE = 1e-6
_EXPAND_UP_TO = 10_000  # unknowns; CasADi's scalar graphs are quicker to evaluate, but slow to build
Options = dict[str, Any]
Solve = Callable[[], list[float]]


class ConeProgram(NamedTuple):
    """Minimise c'z with A z = b[i], and h[i] - G z in `linear` half-lines and then second-order `cones`."""

    c: np.ndarray
    A: sparse.csc_matrix
    b: np.ndarray
    G: sparse.csc_matrix
    h: np.ndarray
    linear: int
    cones: list[int]


class LinearProgram(NamedTuple):
    """Minimise c'z with low <= rows @ z <= high and |z| <= bound."""

    c: np.ndarray
    rows: sparse.csc_matrix
    low: np.ndarray
    high: np.ndarray
    bound: np.ndarray


def with_qoco(paths: Trajectories, norm: str, options: Options) -> Solve:
    return qoco_on(_cone_program(paths, norm), options)


def qoco_on(program: ConeProgram, options: Options) -> Solve:
    c, A, b, G, h, linear, cones = program
    equalities = A.shape[0]
    sizes = np.array(cones, dtype=np.int32)

    def solve() -> list[float]:
        solver, values = qoco.QOCO(), []
        rows = (A, b[0]) if equalities else (None, None)
        solver.setup(
            len(c), G.shape[0], equalities, None, c, *rows, G, h[0], linear, len(sizes), sizes,
            abstol=TOLERANCE, reltol=TOLERANCE, verbose=False, **options,
        )  # fmt: skip
        for record in range(len(h)):
            if record:
                solver.update_vector_data(b=b[record] if equalities else None, h=h[record])
            found = solver.solve()
            values.append(found.obj if "SOLVED" in found.status else np.nan)
        return values

    return solve


def with_ecos(paths: Trajectories, norm: str, options: Options) -> Solve:
    c, A, b, G, h, linear, cones = _cone_program(paths, norm)
    options = dict(abstol=TOLERANCE, reltol=TOLERANCE, feastol=TOLERANCE, verbose=False, **options)

    def solve(record: int) -> float:
        rows = (A, b[record]) if A.shape[0] else ()
        info = ecos.solve(c, G, h[record], {"l": linear, "q": cones}, *rows, **options)["info"]
        return info["pcost"] if info["exitFlag"] in (0, 10) else np.nan

    return lambda: [solve(record) for record in range(len(h))]


def with_clarabel(paths: Trajectories, norm: str, options: Options) -> Solve:
    return clarabel_on(_cone_program(paths, norm), options)


def clarabel_on(program: ConeProgram, options: Options) -> Solve:
    c, A, b, G, h, linear, cones = program
    matrix, offsets, P = sparse.vstack([A, G], "csc"), np.hstack([b, h]), sparse.csc_matrix((len(c), len(c)))
    kinds = [clarabel.ZeroConeT(A.shape[0]), clarabel.NonnegativeConeT(linear), *map(clarabel.SecondOrderConeT, cones)]
    settings = clarabel_settings(options)

    def solve() -> list[float]:
        solver, values = clarabel.DefaultSolver(P, c, matrix, offsets[0], kinds, settings), []
        for record in range(len(offsets)):
            if record:
                solver.update(b=offsets[record])
            values.append(clarabel_value(solver))
        return values

    return solve


def clarabel_settings(options: Options) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False  # presolve finds nothing here, and forbids updates
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    return _configured(settings, options)


def _configured(settings: Any, options: Options) -> Any:
    for name, value in options.items():
        setattr(settings, name, value)
    return settings


def clarabel_value(solver: Any) -> float:
    found = solver.solve()
    return found.obj_val if "Solved" in str(found.status) else np.nan


def with_ipopt(paths: Trajectories, norm: str, options: Options) -> Solve:
    """A ball is stated as |w|^2 <= t, which is smooth."""
    count = paths.w.matrix.shape[1]
    z, size = casadi.MX.sym("z", count), casadi.MX.sym("size")
    offset = casadi.MX.sym("offset", paths.w.matrix.shape[0])
    w = casadi.DM(paths.w.matrix) @ z + offset
    within = casadi.sum1(casadi.reshape(w * w, paths.nw, -1)).T if norm == "ball" else casadi.vertcat(w, -w)
    rows, low, high = ranged_rows(paths)
    problem = dict(x=casadi.vertcat(z, size), p=offset, f=size, g=casadi.vertcat(casadi.DM(rows) @ z, within - size))
    solver = ipopt(problem, options | (_LINEAR_FOR_IPOPT if norm == "box" else {}))
    bound, sized = simple_bounds(paths, extra=1), np.zeros(within.shape[0])
    start = np.r_[np.zeros(count), 2.0]
    calls = [
        dict(x0=start, lbx=-bound, ubx=bound, p=p, lbg=np.r_[below, sized - np.inf], ubg=np.r_[above, sized])
        for p, below, above in zip(paths.w.offsets, low, high, strict=True)
    ]
    calls = [{name: casadi.DM(value) for name, value in call.items()} for call in calls]

    def solve(call: dict[str, Any]) -> float:
        value = float(solver(**call)["f"])
        return max(value, 0) ** (0.5 if norm == "ball" else 1) if solver.stats()["success"] else np.nan

    return lambda: [solve(call) for call in calls]


def ipopt(problem: dict[str, Any], options: Options) -> Any:
    """IPOPT for a problem whose equalities are linear."""
    common = dict(tol=TOLERANCE, compl_inf_tol=TOLERANCE, print_level=0, sb="yes", jac_c_constant="yes")
    expand = problem["x"].numel() <= _EXPAND_UP_TO
    return casadi.nlpsol("peer", "ipopt", problem, {"ipopt": common | options, "print_time": False, "expand": expand})


def with_highs(paths: Trajectories, norm: str, options: Options) -> Solve:
    c, rows, low, high, bound = _linear_program(paths)
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = rows.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = c, -bound, bound
    program.row_lower_, program.row_upper_ = low, high
    program.a_matrix_.start_, program.a_matrix_.index_, program.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    options = dict(output_flag=False, run_crossover="off", ipm_optimality_tolerance=TOLERANCE, **options)
    options |= dict(primal_feasibility_tolerance=TOLERANCE, dual_feasibility_tolerance=TOLERANCE)

    def solve() -> list[float]:
        solver = highspy.Highs()
        for name, value in options.items():
            solver.setOptionValue(name, value)
        solver.passModel(program)
        solver.run()
        solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return [solver.getObjectiveValue() if solved else np.nan]

    return solve


def with_piqp(paths: Trajectories, norm: str, options: Options) -> Solve:
    return piqp_on(_linear_program(paths), options)


def piqp_on(program: LinearProgram, options: Options) -> Solve:
    """`program.c` may have several rows, which are then solved on one set-up."""
    c, rows, low, high, bound = program
    costs, equal = np.atleast_2d(c), low == high
    A, G, P = rows[equal].tocsc(), rows[~equal].tocsc(), sparse.csc_matrix((len(bound), len(bound)))
    b, below, above = low[equal], low[~equal], high[~equal]
    tolerances = dict.fromkeys(["eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"], TOLERANCE)

    def solve() -> list[float]:
        solver, values = piqp.SparseSolver(), []
        _configured(solver.settings, tolerances | options)
        solver.setup(P, costs[0], A, b, G, below, above, -bound, bound)
        for place, cost in enumerate(costs):
            if place:
                solver.update(c=cost)
            values.append(solver.result.info.primal_obj if solver.solve() == piqp.PIQP_SOLVED else np.nan)
        return values

    return solve


def with_hpipm(stages: Stages, norm: str, options: Options) -> Solve:
    return hpipm_on(stages, TOLERANCE, **options)


class Peer(NamedTuple):
    build: Callable[[Any, str, Options], Solve]  # of what `describe` returns
    options: dict[str, Options]  # the settings that are worth a trial, by name; the first is the safest
    linear_only: bool = False
    always: bool = False  # it races even where another peer won the last time
    describe: Callable[..., Trajectories | Stages] = trajectories  # of the problems and a formulation
    unknowns: Sequence[str] = tuple(FORMULATIONS)


def _kkt_solvers(*names: str) -> dict[str, Options]:
    return {name: dict(kkt_solver=getattr(piqp.KKTSolver, name)) for name in names}


_LINEAR_FOR_IPOPT = dict(jac_d_constant="yes", hessian_constant="yes")
LEAN_MUMPS = dict(mumps_pivot_order=6, mumps_permuting_scaling=0, mumps_scaling=0, min_refinement_steps=0)

PEERS = {
    "QOCO": Peer(with_qoco, {"default": {}, "no refinement": dict(max_ir_iters=0)}),
    "ECOS": Peer(with_ecos, {"default": {}}),
    "Clarabel": Peer(
        with_clarabel,
        {"default": {}, "no refinement": dict(iterative_refinement_enable=False, direct_solve_method="qdldl")},
    ),
    "IPOPT": Peer(with_ipopt, {"lean": LEAN_MUMPS, "lean, adaptive": LEAN_MUMPS | dict(mu_strategy="adaptive")}),
    "HiGHS": Peer(with_highs, {name: dict(solver=name) for name in ("ipm", "hipo", "simplex")}, linear_only=True),
    "PIQP": Peer(with_piqp, _kkt_solvers("sparse_ldlt"), linear_only=True, always=True),
    "PIQP condensed": Peer(
        with_piqp, _kkt_solvers("sparse_ldlt_ineq_cond", "sparse_multistage"), linear_only=True, always=True
    ),
    "HPIPM": Peer(
        with_hpipm,
        OPTIONS,
        linear_only=True,
        always=True,
        describe=stages_of,
        unknowns=("v and w", "x and w"),
    ),
}


PLAIN_PIQP = PEERS["PIQP"].options["sparse_ldlt"]


def ranged_rows(paths: Trajectories) -> tuple[sparse.csc_matrix, np.ndarray, np.ndarray]:
    """The equalities, and the noise unless it is a simple bound, as low[i] <= rows @ z <= high[i]."""
    parts = [(paths.equalities, 0)] + ([(paths.noise, 1)] if paths.bounded is None else [])
    low, high = (np.hstack([sign * reach - part.offsets for part, reach in parts]) for sign in (-1, 1))
    return sparse.vstack([part.matrix for part, _ in parts], "csc"), low, high


def simple_bounds(paths: Trajectories, extra: int = 0) -> np.ndarray:
    """The bound on the magnitude of each unknown, and none on `extra` more."""
    bound = np.full(paths.w.matrix.shape[1] + extra, np.inf)
    if paths.bounded is not None:
        bound[paths.bounded] = 1
    return bound


def _within_size(w: Affine) -> Affine:
    """size - w and size + w, which must not be negative."""
    both = sparse.vstack([-w.matrix, w.matrix])
    return Affine(sparse.hstack([both, np.ones((both.shape[0], 1))], "csc"), np.hstack([-w.offsets, w.offsets]))


def _size_cost(paths: Trajectories) -> np.ndarray:
    return np.r_[np.zeros(paths.w.matrix.shape[1]), 1.0]


def _linear_program(paths: Trajectories) -> LinearProgram:
    rows, (low,), (high,) = ranged_rows(paths)
    matrix, (offset,) = _within_size(paths.w)
    rows = sparse.vstack([widen(rows), matrix], "csc")
    low, high = np.r_[low, -offset], np.r_[high, offset + np.inf]
    return LinearProgram(_size_cost(paths), rows, low, high, simple_bounds(paths, extra=1))


def _cone_program(paths: Trajectories, norm: str) -> ConeProgram:
    noise, w, nw = paths.noise, paths.w, paths.nw
    steps = w.matrix.shape[0] // nw
    if norm == "box" or nw == 1:
        sized, cones = _within_size(w), []
    else:
        spread = sparse.kron(sparse.eye(steps), sparse.eye(nw + 1, nw, -1), "csr")
        first = np.tile(np.eye(nw + 1, 1), (steps, 1))
        sized, cones = Affine(sparse.hstack([spread @ w.matrix, first]), (spread @ w.offsets.T).T), [nw + 1] * steps
    G = sparse.vstack([widen(noise.matrix), widen(-noise.matrix), -sized.matrix], "csc")
    G.eliminate_zeros()
    h = np.ascontiguousarray(np.hstack([1 - noise.offsets, 1 + noise.offsets, sized.offsets]))
    A, b = widen(paths.equalities.matrix), -paths.equalities.offsets
    return ConeProgram(_size_cost(paths), A, b, G, h, G.shape[0] - sum(cones), cones)
