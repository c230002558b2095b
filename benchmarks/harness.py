"""Time the contenders of a workload, check that their values agree, and note the outcome for the report.

A benchmark file lists its workloads and ends with

    @cases(WORKLOADS)
    def test_speed(benchmark, workload, contender):
        measure(benchmark, workload, contender)
"""

from __future__ import annotations

import json
import math
import multiprocessing
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pytest

import unfalsify as uf

SHRINK = int(os.environ.get("BENCHMARK_SHRINK", "1"))  # divides long records, to try the benchmarks out
THREADS = (1,)
SEEDS = range(21)  # of a short record, whose time depends on its data
# Which peer won each long row when all last ran. Unless all are asked for, the others are left out,
# except for those that `always` race.
FASTEST = Path(__file__).with_name("fastest.json")
WINNERS = {} if os.environ.get("BENCHMARK_ALL_PEERS") else json.loads(FASTEST.read_text())
AGREEMENT = 2e-5  # relative; a peer's tolerance of 1e-6 bounds its residuals, not the error of its value
SECONDS_A_CONTENDER = 0.3  # what the rounds of a quick contender add up to, in one turn
ROUNDS = (3, 5000)
LONG_ROUND = 1.0  # seconds: a longer call is run once to warm up, and once more
PATIENCE = 1.2  # a long peer is stopped at this multiple of the fastest peer's time
LONGEST_PEER = 300.0  # seconds, while no peer has finished

Prepare = Callable[[], Callable[[], Any]]


@dataclass(frozen=True)
class Contender:
    """One thing to time. `prepare` is not timed, runs before every round, and returns the call that is.

    The call returns its value or values, NaN where it failed, or a `Reading`. Several `prepare` functions are shares
    of the work, run at once in one process each.
    """

    name: str
    prepare: Prepare | Sequence[Prepare]
    side: str = "peer"  # "ours", "peer", or "yardstick": something to compare with that finds another value
    threads: int | None = None  # of ours
    local: bool = False  # it may miss the global value, which is reported and is no failure
    always: bool = False  # a peer that races whichever won the last time
    remark: Callable[[], str] | None = None  # something more to find out and report, which is not timed


@dataclass(frozen=True)
class Reading:
    """A call's value with more to say: a remark, or an amount measured inside it that replaces its time."""

    value: Any = ()
    amount: float | None = None
    remark: str = ""


@dataclass(frozen=True)
class Workload:
    """One row of the table. Ours come first among the contenders, then the peers, the likely fastest first.

    The target is `faster` (baseline / ours, at least) or `within` (ours / baseline, at most).
    """

    name: str  # for -k
    title: str
    contenders: Sequence[Contender]
    faster: float | None = None
    within: float | None = None
    long: bool = False  # peers get one round, in a process that is stopped once it has clearly lost
    unit: str = "s"  # or "B"
    turns: int = 3  # a shared machine's speed drifts, so contenders alternate, unless the row is long or about memory
    family: str = ""  # the title of the line that it shares with other rows, whose geometric mean has that target
    family_target: float | None = None
    repeated: bool = False  # another row gives our time for the same solve, so this one shows its ratio alone
    agrees: Callable[[Any, Any], bool] | None = None  # of (a peer's value, ours), if closeness is not the test
    _seen: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def order(self) -> list[Contender]:
        winner = WINNERS.get(self.name) if self.long else None
        racing = [one for one in self.contenders if one.side != "peer" or one.always or winner in (None, one.name)]
        return racing * (1 if self.long or self.unit != "s" else self.turns)


def size(count: int) -> int:
    """The length to use for a record of `count` samples: itself, unless the benchmarks are only being tried."""
    return max(count // SHRINK, min(count, 45))


def ours(
    solve: str,
    make: Callable[[], uf.Problem],
    status: str = "optimal",
    threads: Sequence[int] = THREADS,
    direct: bool = True,
) -> list[Contender]:
    """`uf.optimistic` or `uf.pessimistic`. `make` builds a fresh problem every time. `direct` forbids a fallback."""

    def prepare(threads: int) -> Callable[[], float]:
        problem, solver = make(), getattr(uf, solve)
        return lambda: value_of(solver(problem, threads=threads), status, direct)

    return on_each_thread_count(prepare, threads)


def over_seeds(contenders_of: Callable[[int], Sequence[Contender]]) -> list[Contender]:
    """Contenders whose round is one call for each seed, and whose time is the median of those."""

    def prepare(each: Sequence[Contender]) -> Callable[[], Reading]:
        calls = [one.prepare() for one in each]

        def timed(call: Callable[[], Any]) -> tuple[Any, float]:
            started, reading = perf_counter(), _reading(call())
            return np.ravel(reading.value), reading.amount or perf_counter() - started

        def run() -> Reading:
            values, seconds = zip(*map(timed, calls), strict=True)
            return Reading(np.concatenate(values), float(np.median(seconds)))

        return run

    return [replace(each[0], prepare=partial(prepare, each)) for each in zip(*map(contenders_of, SEEDS), strict=True)]


def agrees_at_their_scale(theirs: np.ndarray, values: np.ndarray) -> bool:
    """Noise alone explains a few short logs, and no solver finds zero to a relative tolerance."""
    return bool((np.abs(theirs - values) <= AGREEMENT * np.maximum(values, np.median(values))).all())


def on_each_thread_count(prepare: Callable[[int], Any], threads: Sequence[int] = THREADS) -> list[Contender]:
    return [Contender("unfalsify", partial(prepare, count), "ours", count) for count in threads]


def as_yardstick(name: str, contenders: Sequence[Contender]) -> list[Contender]:
    """Our own calls as the thing to compare with."""
    return [replace(contender, name=name, side="yardstick") for contender in contenders]


def value_of(result: uf.Result, status: str = "optimal", direct: bool = True) -> float:
    assert result.status == status, result
    assert result.info.fallback is None or not direct, result
    return result.value


def cases(workloads: Sequence[Workload]) -> Any:
    """Parametrise a test over every contender of every workload."""
    pairs = []
    for place, workload in enumerate(workloads):
        workload._seen["place"] = place
        for contender in workload.order:
            # The side stands for the name where that would make -k select parts of other workloads.
            parts = (workload.name, contender.name if contender.side == "peer" else contender.side, contender.threads)
            pairs.append(
                pytest.param(workload, contender, id="-".join(map(str, filter(None, parts))).replace(" ", "_"))
            )
    return pytest.mark.parametrize(("workload", "contender"), pairs)


def measure(benchmark: Any, workload: Workload, contender: Contender) -> None:
    """Time one contender, leave what the report needs in `benchmark.extra_info`, and check its value."""
    benchmark.group = workload.name
    notes = benchmark.extra_info
    notes.update(workload=_describe(workload), name=contender.name, side=contender.side, threads=contender.threads)
    notes["outcome"] = "failed"
    if workload.long and contender.side == "peer":
        reading = run_apart(contender.prepare, PATIENCE * workload._seen.get("fastest", math.inf), benchmark.pedantic)
    else:
        reading = _run_here(benchmark, contender, timed=workload.unit == "s")

    notes["amount"] = benchmark.stats.stats.median if reading is None or reading.amount is None else reading.amount
    if reading is None:
        notes["outcome"] = "stopped"
        return
    notes["remark"] = contender.remark() if contender.remark else reading.remark
    value = np.ravel(() if contender.side == "yardstick" else reading.value)
    if np.isnan(value).any():
        assert contender.side == "peer"
        return
    if value.size and (miss := _miss(workload, contender, value)):
        notes.update(outcome="missed", miss=miss)
        assert contender.local, f"{contender.name} is {miss:+.2e} off, relative to our value"
        return
    notes["outcome"] = "finished"
    if contender.side == "peer":
        workload._seen["fastest"] = min(notes["amount"], workload._seen.get("fastest", math.inf))


def _describe(workload: Workload) -> dict[str, Any]:
    names = ("name", "title", "faster", "within", "unit", "family", "family_target", "repeated", "long")
    more = {"contenders": len(workload.order), "place": workload._seen["place"]}
    return {name: getattr(workload, name) for name in names} | more


def _miss(workload: Workload, contender: Contender, value: np.ndarray) -> float:
    """Zero if the value agrees with ours, or else its largest relative error."""
    seen = workload._seen
    if "ours" not in seen:
        seen["ours"] = (
            value if contender.side == "ours" else np.ravel(_reading(workload.contenders[0].prepare()()).value)
        )
    expected, agrees = seen["ours"], workload.agrees if contender.side == "peer" else None
    errors = (value - expected) / expected
    worst = float(errors[np.abs(errors).argmax()])
    return 0.0 if (agrees(value, expected) if agrees else abs(worst) <= AGREEMENT) else worst


def _reading(returned: Any) -> Reading:
    return returned if isinstance(returned, Reading) else Reading(returned)


def _run_here(benchmark: Any, contender: Contender, timed: bool) -> Reading:
    """Rounds to load modules and to count how many fit, then the rounds that are timed. Memory needs only one."""
    rounds = 1
    if timed:
        for _ in range(2):
            call, started = contender.prepare(), perf_counter()
            call()
            if (seconds := perf_counter() - started) > SECONDS_A_CONTENDER:
                break
        rounds = 1 if seconds > LONG_ROUND else int(np.clip(SECONDS_A_CONTENDER / seconds, *ROUNDS))
    returned: list[Any] = []
    benchmark.pedantic(
        lambda call: returned.append(call()), setup=lambda: ((contender.prepare(),), {}), rounds=rounds, iterations=1
    )
    last = _reading(returned[-1])
    return last if last.amount is None else replace(last, amount=float(np.median([one.amount for one in returned])))


def run_apart(prepare: Prepare | Sequence[Prepare], limit: float, timed: Callable[..., Any]) -> Reading | None:
    """One round in child processes, run by `timed(round)`. None means that they were stopped at `limit` seconds."""
    context = multiprocessing.get_context("fork")
    shares = [prepare] if callable(prepare) else prepare
    lines, children = [], []
    for share in shares:
        line, far_end = context.Pipe()
        children.append(context.Process(target=_serve, args=(share, far_end), daemon=True))
        children[-1].start()
        far_end.close()
        lines.append(line)

    def race() -> list[Reading] | None:
        deadline = perf_counter() + min(limit, LONGEST_PEER)
        for line in lines:
            line.send("go")
        finished = all(line.poll(max(deadline - perf_counter(), 0)) for line in lines)
        try:
            return [line.recv() for line in lines] if finished else None
        except EOFError:
            return [Reading(np.nan, remark="crashed")]

    try:
        for line in lines:
            line.recv()
        readings = timed(race)
    finally:
        for child in children:
            child.kill()
            child.join()
    return readings and replace(readings[0], value=np.concatenate([np.ravel(one.value) for one in readings]))


def _serve(prepare: Prepare, line: Connection) -> None:
    call = prepare()
    line.send("ready")
    line.recv()
    line.send(_reading(call()))
