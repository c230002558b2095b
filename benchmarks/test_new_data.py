"""Calibration and prediction, against general solvers on the same windows and the same bounds."""

from functools import cache, partial

import clarabel
import ecos
import numpy as np
import qoco
import scipy.sparse as sparse

import unfalsify as uf

from .formulations import FORMULATIONS, trajectories
from .harness import AGREEMENT, Contender, Workload, cases, measure, on_each_thread_count, size
from .peers import TOLERANCE, _cone_program, clarabel_settings, clarabel_value
from .problems import pendulum

AHEAD = 20  # samples
ROOM = 1.1  # the candidate, over the optimistic set


def question(samples, tall):
    problem = pendulum(samples, tall)
    return problem, uf.Ball(ROOM * uf.optimistic(pendulum(samples, tall)).value)


def prepare_prediction(samples, tall, threads):
    problem, candidate = question(samples, tall)

    def call():
        band = uf.predict(problem, candidate, np.zeros(AHEAD), threads=threads)
        assert band.status == "optimal", band
        return np.r_[(band.upper - band.lower).ravel(), 2 * band.states.half_widths]

    return call


def a_solve_a_bound(solver, unknowns, samples, tall):
    """The widths of the same bands and of the box around the state, all on one set-up where the solver allows that.

    The peer is told that the new samples have a closed form, so it solves over the record alone.
    """
    problem, candidate = question(samples, tall)
    model, noise, paths = problem.model, problem.noise.half_widths, trajectories([problem], FORMULATIONS[unknowns])
    _, A, (b,), G, (h,), linear, cones = _cone_program(paths, "ball")
    A, G, h = A[:, :-1], G[:, :-1], h - G[:, -1].toarray().ravel() * candidate.radius / paths.scale
    # Every state is measured, so the last one follows from its noise.
    last = -np.linalg.inv(model.C) * noise @ paths.noise.matrix[-model.ny :].toarray()
    responses = np.array([model.C @ np.linalg.matrix_power(model.A, k) for k in range(AHEAD + 1)])
    later = 2 * (candidate.radius * np.linalg.norm(responses[:-1] @ model.E, axis=2).cumsum(axis=0) + noise)
    rows = np.vstack([*responses[1:], np.eye(model.nx)]) @ last
    units = np.linalg.norm(rows, axis=1)
    least = solver(np.vstack([rows, -rows]) / np.tile(units, 2)[:, None], A, b, G, h, linear, cones)
    return lambda: np.r_[later.ravel(), np.zeros(model.nx)] - units * np.reshape(least(), (2, -1)).sum(axis=0)


def by_qoco(costs, A, b, G, h, linear, cones):
    def solve():
        solver, rows, values = qoco.QOCO(), (A, b) if len(b) else (None, None), []
        sizes, options = np.array(cones, dtype=np.int32), dict(abstol=TOLERANCE, reltol=TOLERANCE, max_ir_iters=0)
        solver.setup(G.shape[1], len(h), len(b), None, costs[0], *rows, G, h, linear, len(sizes), sizes, **options)
        for cost in costs:
            solver.update_vector_data(c=cost)
            values.append(found.obj if "SOLVED" in (found := solver.solve()).status else np.nan)
        return values

    return solve


def by_clarabel(costs, A, b, G, h, linear, cones):
    kinds = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(linear), *map(clarabel.SecondOrderConeT, cones)]
    matrix, flat = sparse.vstack([A, G], "csc"), sparse.csc_matrix((G.shape[1],) * 2)
    settings = clarabel_settings(dict(iterative_refinement_enable=False, direct_solve_method="qdldl"))

    def solve():
        solver, values = clarabel.DefaultSolver(flat, costs[0], matrix, np.r_[b, h], kinds, settings), []
        for cost in costs:
            solver.update(q=cost)
            values.append(clarabel_value(solver))
        return values

    return solve


def by_ecos(costs, A, b, G, h, linear, cones):
    options, rows = dict(abstol=TOLERANCE, reltol=TOLERANCE, feastol=TOLERANCE, verbose=False), (A, b) if len(b) else ()
    return lambda: [ecos.solve(c, G, h, {"l": linear, "q": cones}, *rows, **options)["info"]["pcost"] for c in costs]
