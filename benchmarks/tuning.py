"""Each peer's best formulation and options for each kind of problem, found by trial and kept in tuning.json.

`python -m benchmarks.tuning` repeats the trials, which is worth doing when a peer has a new version.
HPIPM's "absolute" may win the short trial of the random (2, 1, 1) model, but does not converge on 20,000 samples of it.
Keep "speed" there.
"""

from __future__ import annotations

import json
import math
import signal
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from time import perf_counter, process_time
from typing import NamedTuple

import numpy as np

import unfalsify as uf

from . import problems
from .formulations import FORMULATIONS
from .harness import AGREEMENT, Contender, Reading, run_apart
from .peers import PEERS

CHOICES = Path(__file__).with_name("tuning.json")
TRIAL_SECONDS = 1.5  # of processor time, which other work on the machine does not change


class Kind(NamedTuple):
    make: Callable[[int], uf.Problem]  # of the number of samples
    norm: str
    trial_samples: int = 1000


KINDS = {
    "square": Kind(problems.pendulum, "ball"),
    "tall": Kind(partial(problems.pendulum, tall=True), "ball"),
    "hard": Kind(problems.hard, "ball"),
} | {
    problems.random_name(shape, norm): Kind(
        partial(problems.random_stable, shape=shape, family=norm), norm, 3000 // shape[0]
    )
    for shape, norm in product(problems.SHAPES, ("ball", "box"))
}


def tuned_peers(kind: str, shares: Sequence[Callable[[], list[uf.Problem]]]) -> list[Contender]:
    """Every peer at its best, the fastest in the trials first. Each share of the problems gets a process."""
    contenders = []
    for choice in json.loads(CHOICES.read_text())[kind]:
        prepares = [cache(partial(_prepare, share, KINDS[kind].norm, **choice)) for share in shares]
        name = choice["peer"]
        contenders.append(Contender(name, prepares if len(shares) > 1 else prepares[0], always=PEERS[name].always))
    return contenders


def _prepare(
    make: Callable[[], list[uf.Problem]], norm: str, peer: str, unknowns: str, options: str
) -> Callable[[], Reading]:
    """Options that won a short trial may fail on a long record. The peer then gets a new clock and safe ones."""
    paths = PEERS[peer].describe(make(), FORMULATIONS[unknowns])
    build, choices = PEERS[peer].build, PEERS[peer].options
    solve, safest = build(paths, norm, choices[options]), next(iter(choices))

    def call() -> Reading:
        values, seconds = solve(), None
        if options != safest and np.isnan(values).any():
            again, started = build(paths, norm, choices[safest]), perf_counter()
            values, seconds = again(), perf_counter() - started
        return Reading(paths.scale * np.array(values), seconds)

    return call


def best_choices(kind: Kind) -> list[dict[str, str]]:
    problem = kind.make(kind.trial_samples)
    expected = uf.optimistic(problem).value
    best = []
    for name, peer in PEERS.items():
        if peer.linear_only and kind.norm == "ball" and problem.model.nw > 1:
            continue
        fastest, winner = math.inf, None
        for unknowns, options in product(peer.unknowns, peer.options):
            choice = dict(peer=name, unknowns=unknowns, options=options)
            trial = partial(_trial, problem, kind.norm, min(TRIAL_SECONDS, 1.5 * fastest), **choice)
            reading = run_apart(trial, math.inf, lambda race: race())
            right = reading is not None and abs(reading.value[0] - expected) <= AGREEMENT * expected
            if right and reading.amount < fastest:
                fastest, winner = reading.amount, choice
        best.append((fastest, winner or dict(peer=name, unknowns=peer.unknowns[0], options=next(iter(peer.options)))))
        print(f"  {fastest:8.4f} s  {best[-1][1]}", flush=True)
    return [choice for _, choice in sorted(best, key=lambda pair: pair[0])]


def _trial(
    problem: uf.Problem, norm: str, limit: float, peer: str, unknowns: str, options: str
) -> Callable[[], Reading]:
    paths = PEERS[peer].describe([problem], FORMULATIONS[unknowns])
    solve = PEERS[peer].build(paths, norm, PEERS[peer].options[options])

    def call() -> Reading:
        signal.setitimer(signal.ITIMER_PROF, limit)  # which ends the process
        started = process_time()
        return Reading(paths.scale * solve()[0], process_time() - started)

    return call


def main() -> None:
    lines = []
    for name, kind in KINDS.items():
        print(name)
        choices = ",\n".join(f"    {json.dumps(choice)}" for choice in best_choices(kind))
        lines.append(f'  "{name}": [\n{choices}\n  ]')
    CHOICES.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
