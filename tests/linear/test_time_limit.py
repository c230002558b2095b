"""Solves that are stopped, on a clock that only moves when it is read, and small programs that are not solved."""

import itertools
from types import SimpleNamespace

import clarabel
import numpy as np
import pytest
from nonlinear_cases import sine_problem
from set_oracle import feasible, logged

import unfalsify as uf
from unfalsify._util import clock as _clock
from unfalsify.families import small_program
from unfalsify.linear.optimistic.feasible import any_trajectory
from unfalsify.linear.optimistic.several_sizes import solve_family
from unfalsify.linear.presolve.reduced import presolve
from unfalsify.linear.settings import Settings
from unfalsify.questions import OPTIMISTIC
from unfalsify.sets import clarabel_calls

TICK = 100.0  # seconds a reading, so that no kernel, which has a real clock, stops before the fake one does
FAMILIES = {
    "moving ball": uf.Scaled(uf.Ball(), free_center=True),
    "box": uf.FreeBox(),
    "zonotope": uf.FreeZonotope([[1, 0, 1], [0, 1, 1]]),
    "trace": uf.FreeEllipsoid("trace"),
    "volume": uf.FreeEllipsoid("volume"),
}
INTERVAL = uf.FreePolytope([[1], [-1]], weights=[1, 2])  # around the one point w = 1, its size is 1 - 2
ECHO = uf.NonlinearModel(lambda x, u, w, theta: w, output=lambda x, u, w, theta: x, nx=1, nw=1)
ONES = uf.Problem(ECHO, uf.Data(y=np.ones(20)), uncertainty=INTERVAL)


@pytest.fixture
def readings(monkeypatch):
    """Counts the readings of the fake clock, on which no work is brief."""
    ticks = itertools.count()
    monkeypatch.setattr(_clock, "thread_time", lambda: TICK * next(ticks))
    monkeypatch.setattr(_clock.Clock, "now", staticmethod(_clock.thread_time))
    return ticks


def stopped_everywhere(solve, problem, readings):
    """The answer, and those of solves that are stopped at places all along the way to it."""
    first = next(readings)
    whole = solve(problem, time_limit=1e12)
    stops = np.unique(np.geomspace(1, next(readings) - first, 10).round())
    return whole, [solve(problem, time_limit=TICK * (stop + 0.5)) for stop in stops]


def claim(monkeypatch, status):
    """Make Clarabel end with this status, and with vectors that prove nothing."""

    def run(program, options, clock):
        rows, columns = program.matrix.shape
        return SimpleNamespace(status=status, x=np.ones(columns), s=np.ones(rows), z=np.ones(rows), iterations=1)

    monkeypatch.setattr(clarabel_calls, "run_clarabel", run)


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_solve_stopped_anywhere_has_a_bracket_that_holds(name, solve, readings):
    whole, stopped = stopped_everywhere(solve, logged("square").replace(uncertainty=FAMILIES[name]), readings)
    assert stopped[0].status == "limit" or whole.info.method == "closed-form separation"
    for result in stopped:
        assert result.status in (whole.status, "limit")
        assert result.status != "limit" or "time limit" in result.message
        assert result.lower <= whole.upper * (1 + 1e-6) and result.upper >= whole.lower * (1 - 1e-6)
        assert result.verify()


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
def test_a_nonlinear_solve_stopped_anywhere_claims_nothing_false(solve, readings):
    whole, stopped = stopped_everywhere(
        solve, sine_problem(free=True).replace(uncertainty=FAMILIES["moving ball"]), readings
    )
    assert whole.status == "local" and any(result.status == "limit" for result in stopped)
    for result in stopped:
        assert result.status == "limit" or result.value == pytest.approx(whole.value, rel=1e-4)
        assert result.status != "limit" or "time limit" in result.message
        assert result.lower <= whole.value and result.verify()


@pytest.mark.parametrize("name", FAMILIES)
def test_a_trajectory_found_before_the_deadline_still_gives_a_set(name):
    problem = logged("square").replace(uncertainty=FAMILIES[name])
    reduced = presolve(problem)
    result = solve_family(reduced, Settings(time_limit=0), any_trajectory(OPTIMISTIC, reduced, Settings()))
    assert result.status == "limit" and result.set.contains(result.w).all()


def test_a_semidefinite_program_that_cannot_finish_is_not_started(readings, monkeypatch):
    monkeypatch.setattr(_clock, "perf_counter", lambda: 0.0)
    monkeypatch.delattr(clarabel, "DefaultSolver")
    dim = 60  # one iteration would take many minutes
    data = uf.Data(y=np.random.default_rng(0).normal(size=(65, dim)))
    problem = uf.Problem(uf.LinearModel(A=np.eye(dim) / 2, C=np.eye(dim)), data, uncertainty=FAMILIES["trace"])
    result = uf.optimistic(problem, time_limit=1000)
    assert result.status == "limit" and "time limit" in result.message and result.set.contains(result.w).all()


def test_no_round_starts_that_would_end_after_the_deadline(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(_clock, "thread_time", lambda: now[0])
    monkeypatch.setattr(_clock.Clock, "now", staticmethod(_clock.thread_time))
    clock = _clock.Clock(10.0)
    for _ in clock.paced(range(100)):
        now[0] += 3
    assert (now[0], clock.remaining) == (9, 0)


@pytest.mark.parametrize("family", [uf.Scaled(uf.Ball()), uf.FreeBox()])
def test_a_screen_that_is_cut_short_still_gives_a_safe_set(family):
    dim = 12  # so wide that the bounds of a group of steps rule out few of them
    y = np.random.default_rng(0).normal(size=(30_000, dim))
    problem = uf.Problem(uf.LinearModel(A=np.zeros((dim, dim)), C=np.eye(dim)), uf.Data(y=y), uncertainty=family)
    result = uf.pessimistic(problem, time_limit=0)
    assert result.set.contains(y[1:]).all() and result.lower <= uf.pessimistic(problem).upper


@pytest.mark.parametrize("status", ["AlmostPrimalInfeasible", "PrimalInfeasible", "AlmostDualInfeasible"])
@pytest.mark.parametrize("name", ["moving ball", "zonotope"])
def test_a_verdict_without_a_ray_proves_nothing(name, status, monkeypatch):
    problem = logged("square").replace(uncertainty=FAMILIES[name])
    least = uf.optimistic(problem).value
    claim(monkeypatch, status)
    with pytest.raises(small_program.NotSolved):
        FAMILIES[name].enclose(np.array([[1.0, 0], [0, 2], [-3, 1]]))
    assert uf.pessimistic(problem).status == "limit"
    result = uf.optimistic(problem)
    assert result.status in ("optimal", "limit") and result.lower <= least <= result.upper * (1 + 1e-5)
    assert result.set.contains(result.w).all()
    assert uf.pessimistic(sine_problem().replace(uncertainty=FAMILIES["moving ball"])).status == "limit"


def test_worst_cases_give_a_safe_set_even_if_the_least_is_not_found(monkeypatch):
    claim(monkeypatch, "NumericalError")
    result = uf.pessimistic(logged("square").replace(uncertainty=FAMILIES["zonotope"]))
    assert result.status == "limit" and result.set.contains(feasible("square")[1]).all()


def test_a_true_ray_proves_that_no_member_holds_the_points():
    assert uf.Scaled(uf.Ball(), free_center=True, limits=(0, 0.999)).enclose(np.array([[1.0, 0], [-1, 0]])) is None


@pytest.mark.parametrize("steps", ["all", "inferable"])
@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
def test_a_stopped_nonlinear_solve_allows_for_a_negative_size(solve, steps):
    problem = ONES.replace(noise=uf.Box(1e-3), steps=steps, states=uf.Box(0.5))
    assert solve(problem, time_limit=0).lower == -np.inf


def test_a_nonlinear_descent_goes_on_below_a_size_of_zero():
    """The noise lets every w be 1.5, which costs 1.5 - 2 * 1.5."""
    assert uf.optimistic(ONES.replace(noise=uf.Box(0.5))).value == pytest.approx(-1.5, rel=1e-5)
