"""Time and memory against the length of the record. Ten times the samples may cost twelve times as much."""

from functools import partial

from .harness import Contender, Reading, Workload, as_yardstick, cases, measure, ours, size
from .memory import payload_bytes, peak_of
from .problems import pendulum

LINEAR = 12
LONGEST = size(10_000_000)


def time_growth(solve, kind, power, **options):
    long, short = (partial(pendulum, size(10**p), tall=kind == "tall") for p in (power, power - 1))
    contenders = ours(solve, long) + as_yardstick("a tenth of it", ours(solve, short))
    title = f"{solve}, {kind} pendulum, N = {10**power:,}"
    return Workload(f"linear_time_{solve}_{kind}_1e{power}", title, contenders, within=LINEAR, **options)


def peaks(solve, N):
    return peak_of(solve, partial(pendulum, N))


def peak_memory(solve):
    def payload():
        return Reading(amount=payload_bytes(pendulum(45).model, LONGEST))

    contenders = [*peaks(solve, LONGEST), Contender("data and trajectory", lambda: payload, "yardstick")]
    title = f"peak memory, {solve}, square pendulum, N = 10,000,000"
    return Workload(f"peak_memory_{solve}", title, contenders, within=2, unit="B")


def two_threads(N):
    make = partial(pendulum, size(N))
    contenders = ours("optimistic", make, threads=[2]) + as_yardstick("one thread", ours("optimistic", make))
    return Workload("two_threads", f"optimistic, square pendulum, N = {N:,}, two threads", contenders, within=1)


WORKLOADS = [
    time_growth("optimistic", "square", 5, repeated=True),
    time_growth("pessimistic", "tall", 5, repeated=True),
    two_threads(1_000_000),
    time_growth("optimistic", "square", 7, turns=1),
    time_growth("pessimistic", "square", 7, turns=1),
    Workload(
        "linear_memory",
        "peak memory, optimistic, square pendulum, N = 1,000,000",
        peaks("optimistic", size(1_000_000)) + as_yardstick("a tenth of it", peaks("optimistic", size(100_000))),
        within=LINEAR,
        unit="B",
    ),
    peak_memory("optimistic"),
    peak_memory("pessimistic"),
]


@cases(WORKLOADS)
def test_cost(benchmark, workload, contender):
    measure(benchmark, workload, contender)
