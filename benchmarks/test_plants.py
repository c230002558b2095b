"""The optimistic problem on physical plants: against general solvers, with a free box, and on long records."""

from functools import cache, partial
from itertools import product

import numpy as np
from physical_plants import KINDS, physical_log

import unfalsify as uf

from .harness import Contender, Workload, as_yardstick, cases, measure, ours, size
from .memory import peak_of
from .plant_peers import CLOSE_ENOUGH, peers_for, prepare_peer

SAMPLES = 2000
STATES = (4, 8, 20)
PLANTS = list(enumerate(product(KINDS, STATES)))  # the place of each is its seed
LINEAR = 12
SLOW = (1, 4, 10)  # the seeds of the plants of 8 states that turn by less than 0.1 rad a sample


@cache
def log_of(seed, samples=SAMPLES):
    kind, states = PLANTS[seed][1]
    return physical_log(seed, kind=kind, states=states, samples=size(samples))


def problem_of(seed, samples=SAMPLES, **changes):
    """With a model of its own, so that no analysis is reused."""
    problem = log_of(seed, samples).problem
    return problem.replace(model=problem.model._with(), **changes)


def tenth_of(seed, samples):
    problem = problem_of(seed, samples)
    return problem.replace(data=problem.data[: len(problem.data) // 10])


def title_of(kind, states):
    return f"{kind.replace('_', ' ')}, {states} states"


def with_free_box(seed):
    """In the units of the plant's own set."""
    return problem_of(seed, uncertainty=uf.FreeBox(weights=1 / log_of(seed).shape.widths))


def against_peers(name, seed, make, free=False, **line):
    log = log_of(seed)
    peers = [Contender(peer, partial(prepare_peer, peer, log, free), local=True) for peer in peers_for(log, free)]
    return Workload(
        "_".join(map(str, [name, *PLANTS[seed][1]])),
        title_of(*PLANTS[seed][1]) + ", FreeBox" * free,
        ours("optimistic", partial(make, seed), direct=False) + peers,
        faster=4,
        long=True,
        agrees=lambda theirs, value: bool(abs(theirs - value) <= CLOSE_ENOUGH * value),
        **line,
    )


def own_sets():
    family = f"optimistic, {len(PLANTS)} physical plants, N = {SAMPLES:,}"
    return [against_peers("plant", seed, problem_of, family=family, family_target=40) for seed, _ in PLANTS]


def free_boxes_as_linear_programs():
    """With one disturbance a free box is the plant's own set, which has its row."""
    seeds = [seed for seed, _ in PLANTS if log_of(seed).w.shape[1] > 1 and "PIQP" in peers_for(log_of(seed), free=True)]
    family = f"optimistic FreeBox, the {len(seeds)} plants with box noise and several disturbances"
    return [against_peers("plant_free", seed, with_free_box, free=True, family=family) for seed in seeds]


def free_box(seed, kind, states):
    """Both families take the units of the plant's own set."""

    def ball():
        return problem_of(seed, uncertainty=uf.Scaled(uf.Ellipsoid(np.diag(log_of(seed).shape.widths ** 2))))

    box = ours("optimistic", partial(with_free_box, seed), direct=False)
    return Workload(
        f"free_box_{kind}_{states}",
        title_of(kind, states),
        box + as_yardstick("our ball", ours("optimistic", ball, direct=False)),
        within=10,
        turns=1,
        family=f"optimistic FreeBox, the same {len(PLANTS)} plants",
        family_target=3,
    )


def two_threads(seed, kind, states, samples=25 * SAMPLES):
    on = partial(ours, "optimistic", partial(problem_of, seed, samples), direct=False)
    return Workload(
        f"two_threads_{kind}",
        title_of(kind, states),
        on(threads=[2]) + as_yardstick("one thread", on()),
        within=1,
        turns=1,
        family=f"optimistic, {len(SLOW)} slow plants of {states} states, N = {samples:,}, two threads",
    )


def growth(seed, kind, states, unit, samples=10 * SAMPLES):
    contenders = partial(ours, "optimistic", direct=False) if unit == "s" else partial(peak_of, "optimistic")
    long, short = (contenders(partial(make, seed, samples)) for make in (problem_of, tenth_of))
    return Workload(
        f"growth_{'time' if unit == 's' else 'memory'}_{kind}",
        title_of(kind, states),
        long + as_yardstick("a tenth of it", short),
        within=LINEAR,
        unit=unit,
        turns=1,
        family="peak memory, " * (unit == "B") + f"optimistic, {len(KINDS)} plants of {states} states, N = {samples:,}",
    )


WORKLOADS = [
    *own_sets(),
    *(free_box(seed, *plant) for seed, plant in PLANTS),
    *(growth(seed, *plant, unit) for unit in "sB" for seed, plant in PLANTS if plant[1] == STATES[1]),
    *(two_threads(seed, *PLANTS[seed][1]) for seed in SLOW),
    *free_boxes_as_linear_programs(),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
