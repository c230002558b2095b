"""What the pessimistic search says when it has no set, and its steps in theta."""

import os
import signal
import subprocess
import sys

import numpy as np
import osqp
import pytest
from nonlinear_cases import sine_problem
from nonlinear_plants import PLANTS, log_of
from scipy import optimize

import unfalsify as uf
from unfalsify.nonlinear.theta.quadratic_program import least_quadratic
from unfalsify.nonlinear.worst_case.climbing import Climber


def at_true_theta(name, count):
    return log_of(name, 0, count).problem.replace(theta=PLANTS[name].theta, parameters=None)


def test_zero_dynamics_are_named_before_any_climb(monkeypatch):
    monkeypatch.delattr(Climber, "climb")
    result = uf.pessimistic(at_true_theta("pendulum by an encoder", 40))
    assert result.status == "unbounded" and "zero" in result.message and "`states`" in result.message


def test_message_for_too_many_disturbances_names_no_matrix():
    result = uf.pessimistic(at_true_theta("saturated servo", 15))
    assert result.status == "unbounded" and "fewer disturbances" in result.message and " E" not in result.message


def test_search_that_was_stopped_before_any_worst_case_gives_no_size(monkeypatch):
    climb = Climber.climb

    def too_late(self, *arguments):
        self.settings.clock.give_up()
        return climb(self, *arguments)

    monkeypatch.setattr(Climber, "climb", too_late)
    result = uf.pessimistic(sine_problem(), time_limit=100)
    assert result.status == "limit" and "No size is known" in result.message and "size of" not in result.message


def test_arrhenius_constants_are_followed_along_their_valley():
    problem = log_of("reactor", 0, 50).problem
    result = uf.pessimistic(problem)
    assert result.status == "local" and result.verify() and result.info.iterations < 400
    rate, energy, cooling = result.theta
    for more in (-30, 30):  # with the same rate of reaction at 335 K
        theta = [rate * np.exp(more / 335), energy + more, cooling]
        if problem.parameters.contains(theta):
            assert result.value <= uf.pessimistic(problem.replace(theta=theta, parameters=None)).value


def test_osqp_converges_in_every_call_on_the_tanks(monkeypatch):
    solve, statuses = osqp.OSQP.solve, []

    def noted(self, **options):
        statuses.append((found := solve(self, **options)).info.status)
        return found

    monkeypatch.setattr(osqp.OSQP, "solve", noted)
    assert uf.pessimistic(uf.examples.two_tanks(15)).status == "local"
    assert set(statuses) == {"solved"}


@pytest.mark.parametrize("seed", range(5))
def test_nearly_parallel_rows_give_the_answer_of_the_simplex_method(seed):
    rng = np.random.default_rng(seed)
    slopes = rng.choice([-1, 1], (30, 1)) * ([0.5, 0.3, 0.2] + 1e-3 * rng.normal(size=(30, 3)))
    rows = np.block([[slopes, -np.ones((30, 1))], [np.eye(3, 4)], [-np.eye(3, 4)]])
    heights, cost = np.r_[1e-3 * rng.random(30), np.ones(6)], np.eye(4)[3]
    expected = optimize.linprog(cost, rows, heights, bounds=(None, None)).fun
    assert least_quadratic(np.zeros((4, 4)), cost, rows, heights)[3] == pytest.approx(expected, abs=2e-8)


INTERRUPTED = """
import os, signal, threading, time
import numpy as np
from unfalsify.nonlinear.theta.quadratic_program import least_quadratic

signal.signal(signal.SIGINT, signal.default_int_handler)
rng, done = np.random.default_rng(0), threading.Event()
program = np.eye(30), rng.normal(size=30), rng.normal(size=(300, 30)), np.ones(300)
least_quadratic(*program)

def solve():
    while not done.is_set():
        least_quadratic(*program)

for _ in range(2):
    threading.Thread(target=solve).start()
heard = 0
for _ in range(10):
    time.sleep(0.02)
    try:
        os.kill(os.getpid(), signal.SIGINT)
        for _ in range(200):
            time.sleep(0.01)
    except KeyboardInterrupt:
        heard += 1
done.set()
print(heard)
"""


@pytest.mark.skipif(os.name != "posix", reason=f"{signal.SIGINT.name} cannot be sent to oneself")
def test_ctrl_c_reaches_python_while_threads_run_osqp():
    assert (
        subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True).stdout.split()[-1] == "10"
    )
