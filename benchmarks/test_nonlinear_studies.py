"""Parameter bounds, the bands of a nonlinear model and detectable faults, against a general solve for each number."""

from functools import cache, partial

import numpy as np
import piqp

import unfalsify as uf
from unfalsify.examples.tanks import TRUE_THETA

from .harness import Contender, Workload, cases, measure, on_each_thread_count, over_seeds, size
from .nonlinear_bound_peers import lags_by_highs, lags_by_piqp, tanks_by_ipopt
from .nonlinear_fault_peers import SOLVERS, largest_faults
from .nonlinear_problems import CANDIDATE, linear_tanks, two_tanks
from .problems import pendulum

AS_GOOD = 1e-4  # of a width, which is a small difference of two values that a peer has to 1e-6
INPUTS = np.full((10, 1), 3.0)  # V
WINDOW, ROOM, SMALLEST = 45, 1.1, 1e-3  # as in the rows on prediction
IPOPT = {"IPOPT": {}, "IPOPT, adaptive": {"mu_strategy": "adaptive"}}
LINEAR = {
    "PIQP": partial(lags_by_piqp, options={}),
    "PIQP, condensed": partial(lags_by_piqp, options={"kkt_solver": piqp.KKTSolver.sparse_ldlt_ineq_cond}),
    "HiGHS": partial(lags_by_highs, options={"solver": "simplex"}),
}


def agrees(theirs, values):
    return bool((np.abs(theirs - values) <= AS_GOOD * values).all())


def fresh(problem):
    return problem.replace(data=problem.data[:], noise=uf.Box(problem.noise.half_widths))


def race(make, ours, peers):
    """`ours` answers a problem with a number of threads, and each of `peers` builds its call for a problem."""

    def prepare(threads):
        return partial(ours, fresh(make()), threads)

    def built(build):
        return build(make())

    return on_each_thread_count(prepare) + [Contender(name, cache(partial(built, one))) for name, one in peers.items()]


def by_ipopt(inputs):
    return {
        name: partial(tanks_by_ipopt, candidate=CANDIDATE, inputs=inputs, options=own) for name, own in IPOPT.items()
    }


def parameter_widths(status, problem, threads):
    bounds = uf.parameter_bounds(problem, CANDIDATE, threads=threads)
    assert bounds.status == status, bounds
    return bounds.upper - bounds.lower


def band_widths(problem, threads):
    band = uf.predict(problem, CANDIDATE, INPUTS, threads=threads)
    assert band.status == "local", band
    return np.r_[(band.upper - band.lower).ravel(), 2 * band.states.half_widths]


def convex_bounds(N, seed):
    peers = {name: partial(build, candidate=CANDIDATE) for name, build in LINEAR.items()}
    return race(partial(linear_tanks, size(N), seed), partial(parameter_widths, "optimal"), peers)


def local_bounds(N, seed):
    return race(partial(two_tanks, size(N), seed), partial(parameter_widths, "local"), by_ipopt(None))


def bands(free, seed):
    def make():
        problem = two_tanks(size(1000), seed)
        return problem if free else problem.replace(parameters=None, theta=TRUE_THETA)

    return race(make, band_widths, by_ipopt(INPUTS))


def faults(kind, seed):
    make = partial(pendulum, WINDOW, kind == "tall", seed=seed)
    ball = cache(lambda: uf.Ball(ROOM * max(uf.optimistic(make()).value, SMALLEST)))

    def ours(problem, threads):
        found = uf.detectable(problem, ball(), WINDOW, threads=threads)
        assert found.status == "optimal", found
        return np.r_[found.sensors, found.actuators]

    def peer(name, problem):
        return largest_faults(name, kind, problem, ball(), WINDOW)

    return race(make, ours, {name: partial(peer, name) for name in SOLVERS})


row = partial(Workload, long=True, agrees=agrees)
WORKLOADS = [
    row("bounds_convex", "parameter_bounds, linear tanks (convex), N = 10,000", convex_bounds(10_000, 0), faster=10),
    row("bounds_1e3", "parameter_bounds, two tanks, N = 1,000", over_seeds(partial(local_bounds, 1000)), faster=3),
    row("bounds_1e4", "parameter_bounds, two tanks, N = 10,000", local_bounds(10_000, 0), faster=3),
    *(
        row(
            f"local_band_{theta}",
            f"predict {len(INPUTS)} samples, two tanks with theta {theta}, N = 1,000",
            over_seeds(partial(bands, theta == "free")),
            faster=3,
        )
        for theta in ("fixed", "free")
    ),
    *(
        row(
            f"detectable_{kind}",
            f"detectable, {kind} pendulum, windows of {WINDOW}",
            over_seeds(partial(faults, kind)),
            faster=10,
        )
        for kind in ("square", "tall")
    ),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
