"""Solve seeded random models of every shape, and count disagreements with the oracle of the tests.

python benchmarks/oracle_sweep.py 2000 --cache oracle-answers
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
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import oracle
from random_models import disagreement, in_other_units, problem_of, random_case

import unfalsify as uf

ORACLE_SECONDS = 20
COUNTS = ("wrong optimal", "wrong otherwise", "error", "unverified", "limit", "Clarabel fallback", "other fallback")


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
    if fault := disagreement(result, answer, unit):
        found["wrong optimal" if result.status == "optimal" else "wrong otherwise"] = fault
    if not verification:
        found["unverified"] = " ".join(verification.faults)
    if result.status == "limit":
        found["limit"] = f"[{result.lower / unit:.9g}, {result.upper / unit:.9g}], expected {answer}"
    if result.info.fallback:
        found["Clarabel fallback" if "Clarabel" in result.info.fallback else "other fallback"] = result.info.fallback
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("count", type=int, help="how many models")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the oracle's answers")
    parser.add_argument("--time-limit", type=float, default=20.0, help="seconds for one solve")
    args = parser.parse_args()
    counts: Counter[str] = Counter()
    for seed in range(args.first, args.first + args.count):
        case, _ = random_case(seed)
        for solve, answer in zip((uf.optimistic, uf.pessimistic), oracle_answers(case, seed, args.cache), strict=True):
            counts[f"oracle {answer.status}"] += 1
            for kind, words in findings(solve, case, seed, answer, args.time_limit).items():
                counts[kind] += 1
                print(f"{kind}: seed {seed} {solve.__name__} {case.family} {'+'.join(case.tags)}: {words}", flush=True)
    print(f"{args.count} models, {2 * args.count} solves")
    for name in (*COUNTS, "oracle optimal", "oracle falsified", "oracle unbounded", "oracle undecided"):
        print(f"{counts[name]:6} {name}")
    return int(any(counts[name] for name in COUNTS[:4]))


if __name__ == "__main__":
    sys.exit(main())
