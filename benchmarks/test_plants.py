"""The optimistic problem on physical plants: against general solvers, with a free box, and on ten times the samples."""

from functools import cache, partial
from itertools import product

import numpy as np
from physical_plants import KINDS, physical_log

import unfalsify as uf

from .harness import Contender, Workload, as_yardstick, cases, measure, ours, size
from .memory import peak_of
from .plant_peers import CLOSE_ENOUGH, SOLVERS, prepare_peer

SAMPLES = 2000
STATES = (4, 8, 20)
PLANTS = list(enumerate(product(KINDS, STATES)))  # the place of each is its seed
LINEAR = 12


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


def against_peers(seed, kind, states):
    peers = [Contender(name, partial(prepare_peer, name, partial(log_of, seed)), local=True) for name in SOLVERS]
    return Workload(
        f"plant_{kind}_{states}",
        title_of(kind, states),
        ours("optimistic", partial(problem_of, seed), direct=False) + peers,
        faster=4,
        long=True,
        family=f"optimistic, {len(PLANTS)} physical plants, N = {SAMPLES:,}",
        family_target=25,
        agrees=lambda theirs, value: bool(abs(theirs - value) <= CLOSE_ENOUGH * value),
    )


def free_box(seed, kind, states):
    """Both families take the units of the plant's own set."""
    widths = lambda: log_of(seed).shape.widths  # noqa: E731
    box = ours("optimistic", lambda: problem_of(seed, uncertainty=uf.FreeBox(weights=1 / widths())), direct=False)
    ball = lambda: problem_of(seed, uncertainty=uf.Scaled(uf.Ellipsoid(np.diag(widths() ** 2))))  # noqa: E731
    return Workload(
        f"free_box_{kind}_{states}",
        title_of(kind, states),
        box + as_yardstick("our ball", ours("optimistic", ball, direct=False)),
        turns=1,
        family=f"optimistic FreeBox, the same {len(PLANTS)} plants",
        family_target=3,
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
    *(against_peers(seed, *plant) for seed, plant in PLANTS),
    *(free_box(seed, *plant) for seed, plant in PLANTS),
    *(growth(seed, *plant, unit) for unit in "sB" for seed, plant in PLANTS if plant[1] == STATES[1]),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
