"""What it costs to stream a record, and to import what a solve needs."""

import subprocess
import sys
from functools import partial

import unfalsify as uf

from .harness import Contender, Reading, Workload, cases, measure, on_each_thread_count, size, value_of
from .problems import pendulum

SAMPLES = size(1_000_000)
CHUNK = 1000


def prepare_monitor():
    problem = pendulum(SAMPLES)
    u, y = problem.data.u, problem.data.y

    def stream():
        monitor = uf.Monitor(problem.model, uncertainty=problem.uncertainty, noise=problem.noise)
        for start in range(0, SAMPLES, CHUNK):
            monitor.update(u=u[start : start + CHUNK], y=y[start : start + CHUNK])
            low, high = monitor.optimistic, monitor.pessimistic
        assert low.status == high.status == "optimal"
        return low.value, high.value

    return stream


def prepare_batch_solve(threads):
    problem = pendulum(SAMPLES)
    return lambda: [value_of(solve(problem, threads=threads)) for solve in (uf.optimistic, uf.pessimistic)]


def prepare_import(statement):
    code = f"from time import perf_counter as now; started = now(); {statement}; print(now() - started)"
    return lambda: Reading(amount=float(subprocess.check_output([sys.executable, "-c", code])))


def importing(name, statement, within):
    contenders = [
        Contender("unfalsify", partial(prepare_import, statement), "ours", threads=1),
        Contender("import numpy", partial(prepare_import, "import numpy"), "yardstick"),
    ]
    return Workload(name, f"`{statement}`", contenders, within=within, turns=2)


WORKLOADS = [
    Workload(
        "monitor",
        "Monitor, N = 1,000,000, two threads, both brackets read after each chunk of 1,000",
        [
            *on_each_thread_count(lambda threads: prepare_monitor(), threads=[2]),
            Contender("one batch solve of both", partial(prepare_batch_solve, 2)),
        ],
        within=5,
    ),
    importing("import_solvers", "from unfalsify import Problem, optimistic, pessimistic", within=2),
]


@cases(WORKLOADS)
def test_speed(benchmark, workload, contender):
    measure(benchmark, workload, contender)
