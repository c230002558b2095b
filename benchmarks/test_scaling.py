"""Time and memory against the length of the record. Ten times the samples may cost twelve times as much."""

from functools import partial

from .harness import Contender, Reading, Workload, as_yardstick, cases, measure, on_each_thread_count, ours, size
from .memory import payload_bytes, peak_bytes
from .problems import pendulum

LINEAR = 12
LONGEST = size(10_000_000)


def time_growth(solve, kind, power):
    long, short = (partial(pendulum, size(10**p), tall=kind == "tall") for p in (power, power - 1))
    contenders = ours(solve, long) + as_yardstick("a tenth of it", ours(solve, short))
    title = f"{solve}, {kind} pendulum, N = {10**power:,}"
    return Workload(f"linear_time_{solve}_{kind}_1e{power}", title, contenders, within=LINEAR)


def peaks(solve, N):
    return on_each_thread_count(lambda threads: lambda: Reading(amount=peak_bytes(solve, N, threads)))


def peak_memory(solve):
    payload = Contender("data and trajectory", lambda: lambda: Reading(amount=payload_bytes(LONGEST)), "yardstick")
    title = f"peak memory, {solve}, square pendulum, N = 10,000,000"
    return Workload(f"peak_memory_{solve}", title, [*peaks(solve, LONGEST), payload], within=2, unit="B")


WORKLOADS = [
    time_growth("optimistic", "square", 5),
    time_growth("pessimistic", "tall", 5),
    time_growth("optimistic", "square", 7),
    time_growth("pessimistic", "square", 7),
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
