"""The optimistic problem of linear models, against the fastest general solver."""

from functools import cache, partial
from itertools import product

import numpy as np

import unfalsify as uf

from . import problems
from .harness import (
    Workload,
    agrees_at_their_scale,
    as_yardstick,
    cases,
    measure,
    on_each_thread_count,
    ours,
    over_seeds,
    size,
    value_of,
)
from .tuning import KINDS, tuned_peers

BATCH = size(10_000)
SHORT = 1000  # samples, up to which the time is a median over seeds
RANDOM = "optimistic, 8 random models, N = 20,000"


def against_peers(name, title, kind, N, **targets):
    def contenders(**seed):
        make = partial(KINDS[kind].make, size(N), **seed)
        return ours("optimistic", make) + tuned_peers(kind, [lambda: [make()]])

    racing = over_seeds(lambda seed: contenders(seed=seed)) if N <= SHORT else contenders()
    return Workload(
        name, f"optimistic, {title}, N = {N:,}", racing, long=N > 45, agrees=agrees_at_their_scale, **targets
    )


@cache
def batch():
    return [uf.examples.cart_pendulum(45, seed) for seed in range(BATCH)]


def prepare_batch(threads):
    shared = problems.fresh(batch()[0])  # the peers too set up once for the model that all have in common
    u, y = (np.stack([getattr(problem.data, name) for problem in batch()]) for name in "uy")

    def call():
        found = uf.solve_batch(shared, u, y, threads=threads)
        assert (found.status == "optimal").all(), found
        return found.value

    return call


def prepare_many(threads):
    shared = problems.fresh(batch()[0])
    many = [shared.replace(data=problem.data[:]) for problem in batch()]
    return lambda: [value_of(result) for result in uf.solve_many(many, "optimistic", threads)]


WORKLOADS = [
    *(
        against_peers(f"optimistic_{kind}_{label}", f"{kind} pendulum", kind, N, faster=target)
        for N, label, target in [(45, "45", 15), (1000, "1e3", 30), (100_000, "1e5", 100)]
        for kind in ("square", "tall")
    ),
    *(
        against_peers(name, f"random {shape}, {norm}", name, 20_000, faster=10, family=RANDOM, family_target=50)
        for shape, norm in product(problems.SHAPES, ("ball", "box"))
        for name in [problems.random_name(shape, norm)]
    ),
    against_peers("hard_case", "every w on the surface", "hard", 20_000, faster=5),
    Workload(
        "batch",
        f"optimistic, `solve_batch` on {BATCH:,} pendulums of N = 45, both sides on two cores",
        [
            *on_each_thread_count(prepare_batch, threads=[2]),
            # IPOPT leads on long records only, so here it runs last.
            *tuned_peers("square", [lambda: batch()[: BATCH // 2], lambda: batch()[BATCH // 2 :]])[::-1],
        ],
        faster=30,
        long=True,
        agrees=agrees_at_their_scale,
    ),
    Workload(
        "batch_of_problems",
        f"optimistic, `solve_many` on {BATCH:,} pendulums of N = 45, two threads",
        on_each_thread_count(prepare_many, threads=[2])
        + as_yardstick("`solve_batch`", on_each_thread_count(prepare_batch, threads=[2])),
    ),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
