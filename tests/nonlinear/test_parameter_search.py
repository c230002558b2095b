"""Searches over theta: never worse than the given one, frank about the prior, and in few steps."""

import casadi
import numpy as np
import pytest
from nonlinear_cases import linear_problem, sine_problem, two_states
from nonlinear_plants import PLANTS, log_of, reactor
from scipy import optimize

import unfalsify as uf
from unfalsify.nonlinear.sqp.descent import Descent
from unfalsify.nonlinear.sqp.following.forward_filter import Filter
from unfalsify.nonlinear.theta import least_coverage


def lags(theta):
    return uf.LinearModel(A=[[theta[0], theta[1]], [0, theta[2]]], B=[[0], [1]], E=[[1], [0.3]], C=[[1, 0]])


def two_lags(count, build=lags, **options):
    rng = np.random.default_rng(0)
    u, w, v = rng.normal(size=(count, 1)), rng.uniform(-0.1, 0.1, (count - 1, 1)), rng.uniform(-0.02, 0.02, (count, 1))
    data = uf.Data(u, uf.simulate(lags([0.8, 0.3, 0.6]), u, w=w, v=v).y)
    prior = uf.Bounds([0.5, 0.1, 0.3], [0.95, 0.5, 0.8])
    return uf.Problem(uf.ParametricModel(build), data, noise=uf.Box(0.02), parameters=prior, **options)


def test_parametric_search_needs_no_filter_and_few_builds(monkeypatch):
    built = []
    monkeypatch.delattr(Filter, "run")
    problem = two_lags(1000, lambda theta: built.append(theta) or lags(theta))
    result = uf.optimistic(problem)
    assert result.status == "local" and result.verify() and len(built) < 500

    def size(theta):
        return uf.optimistic(problem.replace(theta=theta, parameters=None)).value

    least = optimize.minimize(size, [0.8, 0.3, 0.6], method="Nelder-Mead", options={"fatol": 1e-8, "xatol": 1e-6})
    assert result.value <= least.fun * (1 + 1e-5) and result.value == pytest.approx(size(result.theta), rel=1e-5)


@pytest.mark.parametrize("guessed", [False, True])
@pytest.mark.parametrize("hidden", [False, True])
def test_narrow_valley_at_the_given_theta_is_kept(hidden, guessed):
    rng = np.random.default_rng(0)
    u, nx = rng.uniform(-2, 2, (40, 1)), 1 + hidden

    def step(x, u, w, theta):
        return np.hstack([x[:, 1:], np.sin(theta[0] * u) + w])

    model = uf.NonlinearModel(step, output=lambda x, u, w, theta: x[:, :1], nx=nx, nw=1)
    x = model.roll_out(np.zeros(nx), u, rng.uniform(-0.05, 0.05, (39, 1)), [300.0])
    fixed = uf.Problem(model, uf.Data(u, x[:, 0]), noise=uf.Box(0.01), theta=[300.01])
    result = uf.optimistic(fixed.replace(parameters=uf.Bounds(0, 1000)), guess=x if guessed else None)
    assert result.status == "local" and result.value <= uf.optimistic(fixed).value


def test_given_theta_wins_where_the_least_squares_theta_needs_a_larger_set():
    u = np.r_[np.ones(30), 2.0, 0]
    y = np.r_[0, np.full(30, np.sin(1)), -np.sin(2)]
    model = uf.NonlinearModel(lambda x, u, w, theta: np.sin(theta[0] * u) + w, nx=1, nw=1)
    fixed = uf.Problem(model, uf.Data(u, y), theta=[np.pi - 1])
    assert uf.optimistic(fixed.replace(parameters=uf.Bounds(0, 2.2))).value <= uf.optimistic(fixed).value + 1e-8


@pytest.mark.parametrize("name", ["parametric", "valve with a table", "Van der Pol"])
def test_time_that_runs_out_once_theta_is_freed_leaves_the_set_of_the_given_theta(name, monkeypatch):
    problem = two_lags(100) if name == "parametric" else log_of(name, 0, 40).problem
    expected, run = uf.optimistic(problem.replace(parameters=None)), Descent.run

    def too_late(self, *arguments, **options):
        if self.stack.free_theta:
            self.settings.clock.give_up()
        run(self, *arguments, **options)

    monkeypatch.setattr(Descent, "run", too_late)
    result = uf.optimistic(problem, time_limit=100)
    assert result.status == "limit" and result.verify() and result.value <= expected.value * (1 + 1e-6)


def test_pessimistic_search_that_is_stopped_keeps_a_set_no_larger_than_the_given_theta_needs(monkeypatch):
    monkeypatch.setattr(least_coverage, "master_step", lambda *arguments: arguments[-1].clock.give_up())
    problem = sine_problem(free=True)
    best = [0.58]  # better for the worst case than the theta of the optimistic answer
    result = uf.pessimistic(problem.replace(theta=best), time_limit=100)
    assert result.status == "limit" and "best theta so far" in result.message and result.verify()
    assert result.value <= uf.pessimistic(problem.replace(theta=best, parameters=None)).value * (1 + 1e-6)


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
@pytest.mark.parametrize("prior", [uf.Bounds(0.7, 2), uf.Bounds(lower=0.7), uf.Ball(0.2, center=[0.9])])
def test_theta_on_the_edge_of_its_prior_is_named(solve, prior):
    result = solve(sine_problem().replace(parameters=prior))
    assert result.theta == pytest.approx([0.7]) and "theta[0] lies on the edge" in result.message
    assert "edge" not in solve(sine_problem(free=True)).message


def test_pinned_entry_of_theta_is_not_on_an_edge():
    assert "edge" not in uf.optimistic(sine_problem().replace(parameters=uf.Box([0], center=[0.8]))).message


def test_build_that_raises_counts_as_undefined():
    def build(theta):
        if theta[0] > 0.9:
            raise np.linalg.LinAlgError("singular")
        return two_states(theta)

    problem = linear_problem().replace(model=uf.ParametricModel(two_states), parameters=uf.Box(0.5, center=[0.6]))
    result = uf.optimistic(problem.replace(model=uf.ParametricModel(build)))
    assert result.status == "local" and result.value == pytest.approx(uf.optimistic(problem).value, rel=1e-5)


def test_casadi_integrator_that_fails_at_a_trial_point_shortens_the_step():
    x, u, w, theta = (casadi.MX.sym("s", size) for size in (1, 0, 1, 1))
    quiet = {"disable_internal_warnings": True, "show_eval_warnings": False, "abstol": 1e-12, "reltol": 1e-10}
    flow = casadi.integrator("flow", "cvodes", {"x": x, "p": theta, "ode": theta * x**2}, 0, 1.0, quiet)
    model = uf.NonlinearModel(casadi.Function("f", [x, u, w, theta], [flow(x0=x, p=theta)["xf"] + w]), nx=1, nw=1)
    problem = uf.Problem(model, uf.Data(y=[1.0, 5.0]), theta=[0.1], parameters=uf.Bounds(0, 10))
    result = uf.optimistic(problem, guess=problem.data.y)
    assert result.theta == pytest.approx([0.8], rel=1e-6) and "step raised RuntimeError" in result.message


def test_worst_case_of_a_long_parametric_record_is_the_global_one_at_a_theta_that_none_nearby_beats():
    problem = two_lags(300, initial_state=uf.Box(0.1))
    result = uf.pessimistic(problem)
    moves = np.vstack([np.zeros(3), 1e-3 * np.random.default_rng(0).normal(size=(12, 3))])
    sizes = [uf.pessimistic(problem.replace(theta=result.theta + move, parameters=None)).value for move in moves]
    assert result.status == "local" and result.verify()
    assert result.value == pytest.approx(sizes[0], rel=1e-5) and sizes[0] < min(sizes[1:])


def test_reactor_with_a_hidden_concentration_is_examined_at_few_thetas(monkeypatch):
    plant = PLANTS["reactor by temperature"]
    heated = plant._replace(step=lambda x, u, w, theta, m: reactor(x, u, [0, w[0]], theta, m), w=[0.3])
    monkeypatch.setitem(PLANTS, "heated", heated)
    problem = log_of("heated", 1, 40).problem.replace(states=uf.Bounds([0, 280], [1, 420]))
    result = uf.pessimistic(problem)
    assert result.status == "local" and result.verify() and result.info.iterations < 1000
    fixed = [uf.pessimistic(problem.replace(theta=one, parameters=None)).value for one in (result.theta, plant.theta)]
    assert result.value == pytest.approx(fixed[0], rel=1e-5) and fixed[0] < fixed[1]
