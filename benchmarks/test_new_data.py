"""Calibration and prediction, against general solvers on the same windows and the same bounds."""

from dataclasses import replace
from functools import cache, partial
from time import perf_counter

import clarabel
import numpy as np
import qoco
import scipy.sparse as sparse

import unfalsify as uf

from .formulations import FORMULATIONS, trajectories
from .harness import (
    Contender,
    Reading,
    Workload,
    agrees_at_their_scale,
    cases,
    measure,
    on_each_thread_count,
    over_seeds,
    size,
)
from .peers import TOLERANCE, _cone_program, clarabel_settings, clarabel_value
from .problems import pendulum
from .tuning import tuned_peers

SAMPLES, WINDOW, COVERAGE = size(1_000_000), 45, 0.95
ONE_IN = 20  # windows goes to the peers, whose time is multiplied by it. Each window is a problem of its own
AHEAD = 20  # samples
ROOM = 1.1  # the candidate over the optimistic set: near enough for w to limit the state, which is the hard case
SMALLEST = 1e-3  # radius, for a log that noise alone explains


def calibration(kind):
    make = partial(pendulum, SAMPLES, kind == "tall")

    @cache
    def shared():
        """A few windows of the tall pendulum falsify its model, and a peer would count as having failed on them."""
        return np.flatnonzero(np.isfinite(uf.calibrate(make(), WINDOW).scores))[::ONE_IN]

    def prepare(threads):
        problem, _ = make(), shared()

        def call():
            found = uf.calibrate(problem, WINDOW, COVERAGE, threads=threads)
            assert found.status == "optimal", found
            return found.scores[shared()] + np.finfo(float).tiny  # the harness divides by it

        return call

    def some_windows():
        problem = make()
        return [problem.replace(data=problem.data[start : start + WINDOW]) for start in WINDOW * shared()]

    # IPOPT leads on long records only. Clarabel misses the value of a window that nearly falsifies the model.
    peers = [peer for peer in tuned_peers(kind, [some_windows]) if peer.name != "IPOPT"]
    contenders = [
        *on_each_thread_count(prepare),
        *(replace(one, prepare=partial(on_all, one.prepare), local=one.name == "Clarabel") for one in peers),
    ]
    title = f"calibrate, {kind} pendulum, N = 1,000,000 in windows of {WINDOW}; peers timed on one in {ONE_IN}"
    return Workload(f"calibrate_{kind}", title, contenders, faster=60, long=True, agrees=agrees_at_their_scale)


def on_all(prepare):
    call = prepare()

    def timed():
        started, reading = perf_counter(), call()
        return Reading(reading.value, ONE_IN * (reading.amount or perf_counter() - started))

    return timed


def prediction(kind):
    def contenders(seed):
        asked = partial(question, kind == "tall", seed)
        solvers = {"Clarabel": by_clarabel, "QOCO": by_qoco}
        peers = [Contender(name, cache(partial(a_solve_a_bound, solver, asked))) for name, solver in solvers.items()]
        return [*on_each_thread_count(partial(prepare_prediction, asked)), *peers]

    title = f"predict {AHEAD} samples, {kind} pendulum, N = {WINDOW}, against a solve for each bound"
    return Workload(
        f"predict_{kind}", title, over_seeds(contenders), faster=20, long=True, agrees=agrees_at_their_scale
    )


def question(tall, seed):
    make = partial(pendulum, WINDOW, tall, seed=seed)
    return make(), uf.Ball(ROOM * max(uf.optimistic(make()).value, SMALLEST))


def prepare_prediction(asked, threads):
    problem, candidate = asked()

    def call():
        band = uf.predict(problem, candidate, np.zeros(AHEAD), threads=threads)
        assert band.status == "optimal", band
        return np.r_[(band.upper - band.lower).ravel(), 2 * band.states.half_widths]

    return call


def a_solve_a_bound(solver, asked):
    """The widths of the same bands and of the box around the state, all on one set-up.

    The peer is told that the new samples have a closed form, so it solves over the record alone.
    """
    problem, candidate = asked()
    model, noise, paths = problem.model, problem.noise.half_widths, trajectories([problem], FORMULATIONS["x"])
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


WORKLOADS = [make(kind) for make in (calibration, prediction) for kind in ("square", "tall")]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
