"""The optimistic problem of linear models, against the fastest general solver."""

from functools import cache, partial
from itertools import product

import numpy as np

import unfalsify as uf

from . import problems
from .harness import AGREEMENT, Workload, cases, measure, on_each_thread_count, ours, size, value_of
from .tuning import KINDS, tuned_peers

BATCH = size(10_000)


def against_peers(name, title, kind, N, **targets):
    make = partial(KINDS[kind].make, size(N))
    contenders = ours("optimistic", make) + tuned_peers(kind, [lambda: [make()]])
    return Workload(name, f"optimistic, {title}, N = {N:,}", contenders, long=N > 1000, turns=7, **targets)


@cache
def batch():
    return [uf.examples.cart_pendulum(45, seed) for seed in range(BATCH)]


def prepare_batch(threads):
    shared = problems.fresh(batch()[0])  # the peers too set up once for the model that all have in common
    many = [shared.replace(data=problem.data[:]) for problem in batch()]
    return lambda: [value_of(result) for result in uf.solve_many(many, "optimistic", threads)]


def agrees_at_the_batchs_scale(theirs, values):
    """Noise alone explains a few of the logs, and no solver finds zero to a relative tolerance."""
    return bool((np.abs(theirs - values) <= AGREEMENT * np.maximum(values, np.median(values))).all())


WORKLOADS = [
    *(
        against_peers(f"optimistic_{kind}_{label}", f"{kind} pendulum", kind, N, faster=target)
        for N, label, target in [(45, "45", 10), (1000, "1e3", 30), (100_000, "1e5", 100)]
        for kind in ("square", "tall")
    ),
    *(
        against_peers(name, f"random {shape}, {norm}", name, 20_000, faster=10, family="random", family_faster=50)
        for shape, norm in product(problems.SHAPES, ("ball", "box"))
        for name in [problems.random_name(shape, norm)]
    ),
    against_peers("hard_case", "every w on the surface", "hard", 20_000, faster=5),
    Workload(
        "batch",
        f"optimistic, {BATCH:,} pendulums of N = 45, peers on two cores",
        [
            *on_each_thread_count(prepare_batch, threads=[2]),
            # IPOPT leads on long records only, so here it runs last.
            *tuned_peers("square", [lambda: batch()[: BATCH // 2], lambda: batch()[BATCH // 2 :]])[::-1],
        ],
        faster=30,
        long=True,
        agrees=agrees_at_the_batchs_scale,
    ),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
