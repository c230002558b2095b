"""The optimistic problem of the nonlinear pendulum with unknown length, against IPOPT and fatrop."""

from functools import cache, partial

import unfalsify as uf

from .harness import Contender, Workload, cases, measure, ours, size
from .nonlinear_peers import with_fatrop, with_ipopt

DISTURBANCE = 0.01
AS_GOOD = 1e-4  # relative: our value may exceed a peer's by this much
LONGEST_FOR_FATROP = 1000  # samples; the time CasADi takes to build its fatrop solver grows at least as N^2
PEERS = {
    "IPOPT": (with_ipopt, {}),
    "IPOPT, adaptive": (with_ipopt, {"mu_strategy": "adaptive"}),
    "fatrop": (with_fatrop, {}),
}


@cache
def logged(N):
    return uf.examples.nonlinear_pendulum(size(N), disturbance=DISTURBANCE)


def fresh(N):
    problem = logged(N)
    return problem.replace(data=problem.data[:], noise=uf.Box(problem.noise.half_widths))


@cache
def built(name, N):
    """A CasADi solver starts anew at every call, so the rounds can share one."""
    build, options = PEERS[name]
    return build(logged(N), options)


def peers(N):
    names = [name for name in PEERS if name != "fatrop" or size(N) <= LONGEST_FOR_FATROP]
    return [Contender(name, partial(built, name, N)) for name in names]


WORKLOADS = [
    Workload(
        f"nonlinear_{label}",
        f"optimistic, nonlinear pendulum with unknown length, N = {N:,}",
        ours("optimistic", partial(fresh, N), "local") + peers(N),
        faster=3,
        long=N > 1000,
        agrees=lambda theirs, value: bool(abs(value - theirs) <= AS_GOOD * theirs),
    )
    for N, label in [(1000, "1e3"), (10_000, "1e4")]
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
