"""Hold seeded random models against the oracle of the tests, and physical plants against their true disturbance.

Awkward logs go through every entry, whose answers must agree with each other and with the truth.

python benchmarks/oracle_sweep.py 2000 --cache oracle-answers
python benchmarks/oracle_sweep.py --plants 500 --solves optimistic,check --processes 2
python benchmarks/oracle_sweep.py --logs 20000 --time-limit 3 --processes 2
"""

from __future__ import annotations

import argparse
import hashlib
import json
import pickle
import signal
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import oracle
from awkward_logs import awkward_log
from every_entry import disagreements, untruths
from physical_plants import SEAM, SOLVES, outcomes, physical_log
from random_models import SHAPES, disagreement, in_other_units, problem_of, random_case

import unfalsify as uf

ORACLE_SECONDS = 20
LONGER = {"long_share": 1.0, "long_counts": (13, 48)}  # the oracle is dense: 100 samples take it many seconds
COUNTS = (
    "wrong optimal",
    "wrong otherwise",
    "error",
    "unverified",
    "limit",
    "within state_bound",
    "Clarabel fallback",
    "other fallback",
)
STATUSES = ("optimal", "unbounded", "limit", "falsified", "error")


class Report(NamedTuple):
    """What one seed adds to a sweep."""

    kind: str
    states: int
    samples: int
    counts: dict[Any, float]
    lines: list[str]


def patient_oracle(case: Any) -> Any:
    """The oracle is dense, so a few long cases would take it hours. They count as undecided."""

    def give_up(*_: Any) -> None:
        raise oracle.UndecidedError

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, ORACLE_SECONDS)
    try:
        return oracle.solve(case)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def oracle_answers(case: Any, seed: int, cache: Path | None) -> list[Any]:
    if cache is None:
        return list(patient_oracle(case))
    digest = hashlib.sha256(pickle.dumps(case) + Path(oracle.__file__).read_bytes()).hexdigest()[:12]
    path = cache / f"{seed}-{digest}.json"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(patient_oracle(case)))
        path.with_suffix(".part").replace(path)
    return [oracle.Answer(*answer) for answer in json.loads(path.read_text())]


def findings(solve: Any, case: Any, seed: int, answer: Any, time_limit: float) -> dict[str, str]:
    """What is to be counted of one solve, with a few words on each."""
    converted, unit = in_other_units(case, seed)
    try:
        result = solve(problem_of(converted), time_limit=time_limit)
        verification = result.verify()
    except Exception as error:
        return {"error": textwrap.shorten(repr(error), 200)}
    found = {}
    if (
        (fault := disagreement(result, answer, unit))
        and result.state_bound is not None
        and result.upper / unit > answer.upper
    ):
        found["within state_bound"] = fault  # the oracle assumes no bound
    elif fault:
        found["wrong optimal" if result.status == "optimal" else "wrong otherwise"] = fault
    if not verification:
        found["unverified"] = " ".join(verification.faults)
    if result.status == "limit":
        found["limit"] = f"[{result.lower / unit:.9g}, {result.upper / unit:.9g}], expected {answer}"
    if result.info.fallback:
        found["Clarabel fallback" if "Clarabel" in result.info.fallback else "other fallback"] = result.info.fallback
    return found


def model_report(args: argparse.Namespace, seed: int) -> Report:
    case, _ = random_case(seed, **(LONGER if seed // len(SHAPES) % 2 else {}))
    counts: Counter[str] = Counter()
    lines = []
    for solve, answer in zip((uf.optimistic, uf.pessimistic), oracle_answers(case, seed, args.cache), strict=True):
        counts[f"oracle {answer.status}"] += 1
        for kind, words in findings(solve, case, seed, answer, args.time_limit).items():
            counts[kind] += 1
            lines.append(f"{kind}: seed {seed} {solve.__name__} {case.family} {'+'.join(case.tags)}: {words}")
    return Report(case.tags[0], case.parts["A"].shape[-1], len(case.records[0][1]), dict(counts), lines)


def plant_report(args: argparse.Namespace, seed: int) -> Report:
    log, counts, lines = physical_log(seed), {}, []
    for solve, (status, seconds, broken, result) in outcomes(log, args.solves, args.time_limit).items():
        counts |= {(solve, status): 1, (solve, "broken"): bool(broken), (solve, "seconds"): seconds}
        where = f"seed {seed} {solve} ({log}) {seconds:.2f} s"
        lines += [f"broken: {where}, {status}: {textwrap.shorten(fact, 200)}" for fact in broken]
        if status == "limit":
            lines.append(f"limit: {where}: [{result.lower:.9g}, {result.upper:.9g}]")
    return Report(log.kind, log.x.shape[1], len(log.x), counts, lines)


def log_report(args: argparse.Namespace, seed: int) -> Report:
    log, counts, lines = awkward_log(seed), {}, []
    for test in (disagreements, untruths):
        try:
            found = dict.fromkeys(test(log, args.time_limit))
        except Exception as error:
            found = {("error", textwrap.shorten(repr(error), 200)): None}
        counts |= {(test.__name__, verdict): 1 for verdict, _ in found}
        lines += [f"{verdict}: seed {seed} ({log}): {words}" for verdict, words in found]
    return Report(log.tags[0], log.x.shape[1], len(log.problem.data), counts, lines)


def reports(report: Callable[[int], Report], seeds: range, processes: int) -> Iterator[Report]:
    if processes == 1:
        yield from map(report, seeds)
    else:
        with ProcessPoolExecutor(processes) as pool:
            yield from pool.map(report, seeds)


def sweep(report: Callable[..., Report], count: int, what: str, args: argparse.Namespace) -> Counter[Any]:
    """Print each finding as it comes, and then the scope."""
    counts: Counter[Any] = Counter()
    done, seeds = [], range(args.first_seed, args.first_seed + count)
    for one in reports(partial(report, args), seeds, args.processes):
        counts.update(one.counts)
        done.append(one)
        for line in one.lines:
            print(line, flush=True)
    kinds, states, samples, *_ = zip(*done, strict=True)
    print(f"{count} {what}, seeds {seeds[0]} to {seeds[-1]}:", ", ".join(f"{n} {k}" for k, n in Counter(kinds).items()))
    print(
        f"{min(states)} to {max(states)} states, {min(samples)} to {max(samples)} samples "
        f"(median {sorted(samples)[count // 2]}), {sum(n > SEAM for n in samples) / count:.1%} of records cross a seam"
    )
    return counts


def sweep_models(args: argparse.Namespace) -> bool:
    counts = sweep(model_report, args.count, "models", args)
    for name in (*COUNTS, "oracle optimal", "oracle falsified", "oracle unbounded", "oracle undecided"):
        print(f"{counts[name]:6} {name}")
    return any(counts[name] for name in COUNTS[:4])


def sweep_plants(args: argparse.Namespace) -> bool:
    counts, columns = sweep(plant_report, args.plants, "plants", args), (*STATUSES, "broken", "seconds")
    print(" " * 14 + "".join(f"{column:>10}" for column in columns))
    for solve in args.solves:
        print(f"{solve:14}" + "".join(f"{counts[solve, column]:10.0f}" for column in columns))
    return any(counts[solve, "broken"] for solve in args.solves)


def sweep_logs(args: argparse.Namespace) -> bool:
    counts, tests = sweep(log_report, args.logs, "logs", args), ("disagreements", "untruths")
    for test in tests:
        print(f"{test:14}", ", ".join(f"{counts[test, one]} logs {one}" for one in ("wrong", "error", "limit")))
    return any(counts[test, verdict] for test in tests for verdict in ("wrong", "error"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("count", type=int, nargs="?", default=0, help="how many random models")
    parser.add_argument("--plants", type=int, default=0, help="how many physical plants")
    parser.add_argument("--logs", type=int, default=0, help="how many awkward logs")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--solves", type=lambda names: names.split(","), default=SOLVES, help="for the plants")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the oracle's answers")
    parser.add_argument("--time-limit", type=float, default=20.0, help="seconds for one solve")
    parser.add_argument("--processes", type=int, default=1)
    args = parser.parse_args()
    if max(args.count, args.plants, args.logs) < 1:
        parser.error("give a count of random models, --plants COUNT or --logs COUNT")
    if not set(args.solves) <= set(SOLVES):
        parser.error(f"--solves takes any of {','.join(SOLVES)}")
    sweeps = ((args.count, sweep_models), (args.plants, sweep_plants), (args.logs, sweep_logs))
    return int(sum(run(args) for count, run in sweeps if count > 0) > 0)


if __name__ == "__main__":
    sys.exit(main())
