"""The package behaves inside somebody else's program."""

import multiprocessing
import pickle
import signal
import subprocess
import sys
import textwrap
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.examples import cart_pendulum

HEAVY = {"casadi", "clarabel", "control", "dask", "distributed", "matplotlib", "osqp", "pandas", "scipy"}
SOLVES = """
for tall in (False, True):
    problem = uf.examples.cart_pendulum(300, tall=tall)
    assert uf.optimistic(problem).verify() and uf.pessimistic(problem).verify()
uf.solve_many([problem, problem])
uf.growth(problem, [10, 20])
"""


def run_python(*parts):
    code = "\n".join(map(textwrap.dedent, parts))
    done = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def both(problem):
    return [(result.value, result.w.tobytes()) for result in (uf.optimistic(problem), uf.pessimistic(problem))]


@pytest.mark.parametrize("use", ["", SOLVES], ids=["import", "linear solves"])
def test_no_package_is_loaded_that_the_call_does_not_need(use):
    loaded = run_python("import sys, unfalsify as uf", use, "print(*sys.modules)").split()
    assert "unfalsify" in loaded
    assert not HEAVY & set(loaded)


def test_solving_prints_nothing_and_changes_no_global_state():
    snapshot = """
        import logging, os, random, signal, sys, threading, warnings
        import numpy as np, numpy.random

        def state():
            denormal = float(np.float64(sys.float_info.min) / 2)
            return repr([
                np.geterr(), np.get_printoptions(), np.random.get_state(), random.getstate(), dict(os.environ),
                warnings.filters, logging.root.handlers, logging.root.level, signal.getsignal(signal.SIGINT),
                os.getcwd(), sys.path, threading.active_count(), denormal,
            ])

        before = state()
        import unfalsify as uf
    """
    assert run_python(snapshot, SOLVES, "assert state() == before") == ""


def test_threads_sharing_problems_get_the_serial_answers():
    def problems():
        return [cart_pendulum(3000), cart_pendulum(60, tall=True), cart_pendulum(45)]

    expected = list(map(both, problems()))
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(both, problems() * 4)) == expected * 4


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_child_solves_after_a_fork_from_a_parent_that_has_used_threads():
    problem = cart_pendulum(50_000)
    expected = both(problem)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(both, [problem]).get(timeout=120) == expected


def test_problems_and_results_pickle_after_use():
    problem = cart_pendulum(30, tall=True).replace(steps=[1, 5, 20], initial_state=uf.Ball(1))
    for solve in (uf.optimistic, uf.pessimistic):
        result = solve(problem)
        copy = pickle.loads(pickle.dumps(result))
        assert str(copy) == str(result)
        assert copy.verify()
        assert solve(copy.problem).value == result.value
        assert not copy.problem.data.y.flags.writeable


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("call", ["uf.optimistic(problem)", "uf.pessimistic(problem)", "uf.solve_many([problem] * 4)"])
def test_ctrl_c_stops_a_solve_that_would_take_minutes(call):
    """The signal comes from a thread, which also shows that the kernels release the GIL."""
    code = f"""
        import os, signal, threading, numpy as np, unfalsify as uf

        signal.signal(signal.SIGINT, signal.default_int_handler)
        random, n = np.random.default_rng(0), 60
        model = uf.LinearModel(A=0.5 * np.eye(n), C=random.normal(size=(n, n)), E=random.normal(size=(n, n)))
        y = np.resize(random.normal(size=(2, n)), (40_000, n))
        problem = uf.Problem(model, uf.Data(y=y), noise=uf.Box(0.5), states=uf.Ball(1e3))
        uf.solve_many([uf.examples.cart_pendulum(10)])
        threading.Timer(0.5, os.kill, [os.getpid(), {int(signal.SIGINT)}]).start()
        signal.alarm(20)
        try:
            {call}
        except KeyboardInterrupt:
            print(uf.optimistic(uf.examples.cart_pendulum(10)).status)
    """
    assert run_python(code) == "optimal\n"


def test_memory_map_is_read_in_place(tmp_path):
    problem = cart_pendulum(2000)
    np.save(tmp_path / "log.npy", np.hstack([problem.data.u, problem.data.y]))
    log = np.load(tmp_path / "log.npy", mmap_mode="r")
    mapped = problem.replace(data=uf.Data(u=log[:, 0], y=log[:, 1:]))
    assert np.shares_memory(mapped.data.u, log)
    assert np.shares_memory(mapped.data.y, log)
    assert both(mapped) == both(problem)


@pytest.mark.parametrize("solve", ["optimistic", "pessimistic"])
def test_solving_a_memory_map_allocates_no_copy_of_it(tmp_path, solve):
    data = (problem := cart_pendulum(200_000)).data
    for name in "uy":
        np.save(tmp_path / name, getattr(data, name))
    getattr(uf, solve)(cart_pendulum(2000))
    tracemalloc.start()
    try:
        mapped = uf.Data(**{name: np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "uy"})
        result = getattr(uf, solve)(problem.replace(data=mapped))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < result.x.nbytes + result.w.nbytes + result.v.nbytes + data.y.nbytes


def test_type_marker_ships():
    assert files("unfalsify").joinpath("py.typed").is_file()
