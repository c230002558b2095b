"""The optimistic problem of linear models, against the fastest general solver."""

from functools import cache, partial
from itertools import product

import unfalsify as uf

from . import problems
from .harness import (
    Workload,
    agrees_at_their_scale,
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
        f"optimistic, {BATCH:,} pendulums of N = 45, both sides on two cores",
        [
            *on_each_thread_count(prepare_batch, threads=[2]),
            # IPOPT leads on long records only, so here it runs last.
            *tuned_peers("square", [lambda: batch()[: BATCH // 2], lambda: batch()[BATCH // 2 :]])[::-1],
        ],
        faster=50,
        long=True,
        agrees=agrees_at_their_scale,
    ),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
