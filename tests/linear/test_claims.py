"""What a result says of itself: its method, why it stopped and what it assumed, and that its trajectory is tame."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from physical_plants import physical_log
from test_physical_plants import slow_lags

import unfalsify as uf
from unfalsify.linear import pipeline

PENDULUM = uf.examples.cart_pendulum(30, tall=True)


def test_info_still_unpacks_into_four_fields():
    method, iterations, seconds, fallback = info = uf.optimistic(PENDULUM).info
    assert method and iterations > 0 and seconds > 0 and fallback is None is info.stopped_by


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic, uf.minimal_noise])
def test_a_solve_without_time_says_so(solve):
    result = solve(uf.examples.cart_pendulum(3000, tall=True).replace(uncertainty=uf.FreeBox()), time_limit=0)
    assert (result.status, result.info.stopped_by) == ("limit", "time")


def test_a_tolerance_below_the_rounding_of_the_log_is_stopped_by_precision():
    result = uf.pessimistic(slow_lags(samples=80)[0].replace(initial_state=uf.Box(1)), tol=1e-12)
    assert (result.status, result.info.stopped_by) == ("limit", "precision")


def test_a_solver_that_claims_too_much_is_stopped_by_the_audit(monkeypatch):
    problem, honest = PENDULUM.replace(uncertainty=uf.FreeBox()), pipeline.least_set
    least = uf.optimistic(problem).value

    def boastful(*arguments):
        found = honest(*arguments)
        return replace(found, w=0.9 * found.w)

    monkeypatch.setattr(pipeline, "least_set", boastful)
    result = uf.optimistic(problem)
    assert (result.status, result.info.stopped_by) == ("limit", "audit")
    assert result.lower <= least * (1 + 1e-6) and result.x is None


def test_a_fixed_theta_is_verified_as_the_linear_model_is():
    fixed = PENDULUM.replace(model=uf.ParametricModel(lambda theta: PENDULUM.model), theta=[1.0])
    for solve in (uf.optimistic, uf.pessimistic):
        result = solve(fixed)
        assert result.status == "optimal" and set(result.verify().checked) > set(solve(PENDULUM).verify().checked)
    result = uf.optimistic(fixed)
    assert not replace(result, lower=1.01 * result.lower, status=uf.Status.LIMIT, upper=np.inf).verify()


def test_weak_states_are_bounded_alike_whether_or_not_the_matrices_are_given_for_each_sample():
    problem, _ = slow_lags(samples=200)
    model = problem.model
    repeated = uf.LinearModel(np.tile(model.A, (200, 1, 1)), model.B, model.C, E=model.E)
    constant, varying = uf.optimistic(problem), uf.optimistic(problem.replace(model=repeated))
    assert varying.status == "optimal" and varying.value == pytest.approx(constant.value, rel=1e-6)
    assert varying.state_bound == pytest.approx(constant.state_bound, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_trajectory_of_a_weakly_observable_plant_obeys_its_equations_at_the_true_scale(seed):
    log = physical_log(seed, kind="heat_rod", states=16, samples=300)
    result, model = uf.optimistic(log.problem), log.problem.model
    x, u = result.x, log.problem.data.u
    misses = x[1:] - x[:-1] @ model.A.T - u[:-1] @ model.B.T - result.w @ model.E.T - model.offset_x
    assert result.status == "optimal" and (np.abs(misses) <= 1e-8 * np.abs(log.x).max(axis=0)).all()


@pytest.mark.parametrize("seed", [2, 9])
def test_weak_states_on_which_the_size_does_not_depend_stay_tame(seed):
    """An interior point alone leaves them thousands of times as large as the true ones."""
    log = physical_log(seed, kind="heat_rod", states=20, samples=600)
    result = uf.optimistic(log.problem)
    assert result.status == "optimal" and np.abs(result.x).max() < 10 * np.abs(log.x).max()


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="only Linux lists the threads of a process")
def test_no_solve_leaves_a_thread_behind():
    code = """
import os, time, numpy, scipy.optimize, scipy.linalg, clarabel, unfalsify as uf
problem, threads = uf.examples.cart_pendulum(3000), lambda: len(os.listdir("/proc/self/task"))
simplex = uf.Polytope([*(-numpy.eye(4)), [1] * 4], [1] * 5)
before = threads()
for family in (uf.FreeEllipsoid(), uf.FreeBox(), uf.Scaled(simplex)):
    uf.pessimistic(problem.replace(uncertainty=family), threads=2)
    uf.optimistic(problem.replace(data=problem.data[:200], uncertainty=family), threads=2)
uf.calibrate(problem, 30, threads=2)
time.sleep(0.2)
assert threads() <= before, (before, threads())
"""
    subprocess.run([sys.executable, "-c", code], check=True)
