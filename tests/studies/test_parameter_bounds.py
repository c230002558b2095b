"""The range of each parameter: against a linear program where it is convex, and against IPOPT elsewhere."""

import pickle
from dataclasses import replace

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from nonlinear_oracle import Oracle
from nonlinear_plants import PLANTS, log_of

import unfalsify as uf

A, C = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[1.0, 0]])
TRUTH, WIDTHS, NOISE = np.array([0.5, 0.1]), np.array([0.02, 0.05]), 0.03
PRIOR = uf.Bounds([0, -1], [2, 1])


def driven(theta):
    """A hidden state, with an unknown gain and an unknown load."""
    return uf.LinearModel(A=A, B=[0, theta[0]], C=C, offset_x=[0, theta[1]])


def record(count, seed):
    random = np.random.default_rng(seed)
    u, w = random.uniform(0, 2, (count, 1)), random.uniform(-1, 1, (count - 1, 2)) * WIDTHS
    return uf.Data(u, uf.simulate(driven(TRUTH), u, w=w, v=random.uniform(-NOISE, NOISE, (count, 1))).y)


def affine_problem(data, parameters=PRIOR, **options):
    return uf.Problem(uf.ParametricModel(driven), data, noise=uf.Box(NOISE), parameters=parameters, **options)


def by_linear_program(problem, widths=WIDTHS, fixed=None):
    """The lower and the upper bounds, with theta[0] `fixed` if that is given."""
    theta, prior = cp.Variable(2), problem.parameters
    rows = [cp.abs(theta - prior.center) <= prior.half_widths] + ([] if fixed is None else [theta[0] == fixed])
    for data in problem.data if isinstance(problem.data, tuple) else [problem.data]:
        x, logged = cp.Variable((len(data), 2)), ~np.isnan(data.y[:, 0])
        free = x[1:] - x[:-1] @ A.T
        held = slice(None) if isinstance(problem.steps, str) else problem.steps
        rows += [cp.abs(free[held, 0]) <= widths[0], cp.abs(x[logged, 0] - data.y[logged, 0]) <= NOISE]
        rows += [cp.abs(free[:, 1] - theta[0] * data.u[:-1, 0] - theta[1])[held] <= widths[1]]
    return [[cp.Problem(aim(entry), rows).solve(cp.CLARABEL) for entry in theta] for aim in (cp.Minimize, cp.Maximize)]


def assert_agrees(bounds, expected, tol=1e-5):
    errors = (np.array([bounds.lower, bounds.upper]) - expected) / (bounds.upper - bounds.lower)
    assert np.abs(errors).max() < tol and bounds.verify()


def with_gaps(data):
    return replace(data, y=np.where(np.arange(len(data))[:, None] % 7 == 3, np.nan, data.y))


@pytest.mark.parametrize(
    "problem",
    [
        affine_problem(record(40, 0)),
        affine_problem(record(900, 1)),  # long enough to be solved on windows
        affine_problem([record(20, 2), record(30, 3)]),
        affine_problem(with_gaps(record(40, 4))),
        affine_problem(record(40, 5), steps=range(10, 30)),
    ],
    ids=["short", "long", "records", "gaps", "steps"],
)
def test_convex_bounds_are_optimal_and_those_of_a_linear_program(problem):
    bounds = uf.parameter_bounds(problem, uf.Box(WIDTHS))
    assert bounds.status == "optimal" and not (bounds.lower_at_prior | bounds.upper_at_prior).any()
    assert (bounds.lower < TRUTH).all() and (bounds.upper > TRUTH).all()
    assert_agrees(bounds, by_linear_program(problem))


def test_theta_of_each_bound_is_the_last_that_the_linear_check_passes():
    problem = affine_problem(record(40, 0))
    bounds = uf.parameter_bounds(problem, uf.Ball(0.06))
    for sign, results in ((-1, bounds.lower_results), (1, bounds.upper_results)):
        for axis, result in zip(np.eye(2), results, strict=True):
            inward, outward = result.theta + 1e-4 * (TRUTH - result.theta), result.theta + 1e-4 * sign * axis
            verdicts = [
                uf.check(problem.replace(theta=one, parameters=None), uf.Ball(0.06)) for one in (inward, outward)
            ]
            assert [verdict.status for verdict in verdicts] == ["optimal", "falsified"]


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize(
    "name", ["reactor", "robot with a compass", "Van der Pol", "predators by their prey", "valve with a table"]
)
def test_local_bounds_are_those_of_ipopt_and_hold_the_truth(name, seed):
    plant, log = PLANTS[name], log_of(name, seed, 40)
    bounds = uf.parameter_bounds(log.problem, uf.Box(plant.w))
    assert bounds.status == "local" and "inner bounds" in bounds.message
    assert (bounds.lower <= plant.theta).all() and (bounds.upper >= plant.theta).all()
    assert_agrees(bounds, Oracle(plant, log, 40).bounds("theta"))


def test_theta_times_a_state_is_convex_only_where_exact_sensors_give_that_state():
    model, y = uf.ParametricModel(lambda theta: uf.LinearModel(A=theta[0], C=1)), np.array([2.0, 1.0, 0.6])
    problem = uf.Problem(model, uf.Data(y=y), parameters=uf.Box([1.0]))
    exact, noisy = (uf.parameter_bounds(problem.replace(noise=noise), uf.Box(0.1)) for noise in (None, uf.Box(0.01)))
    assert exact.status == "optimal" and np.r_[exact.lower, exact.upper] == pytest.approx([0.5, 0.55])
    assert noisy.status == "local" and noisy.upper == pytest.approx([1.11 / 1.99])


def test_bound_that_is_only_the_edge_of_the_prior_is_marked():
    problem = affine_problem(record(40, 0), uf.Bounds([0, -1], [0.5, 1]))
    bounds = uf.parameter_bounds(problem, uf.Box(WIDTHS))
    assert bounds.upper_at_prior.tolist() == [True, False] and not bounds.lower_at_prior.any()
    assert "gives the upper bound of theta[0]" in bounds.message and "0.5 (prior)" in str(bounds)
    assert "also limits the lower bound of theta[1]" in bounds.message
    assert_agrees(bounds, by_linear_program(problem))


def test_parameter_that_the_data_do_not_feel_is_its_prior_or_unbounded():
    model = uf.NonlinearModel(lambda x, u, w, theta: theta[0] + theta[1] * u + w, nx=1, nw=1)
    problem = uf.Problem(model, uf.Data(u=np.zeros(4), y=np.ones(4)), theta=[1, 1], parameters=uf.Box(5))
    closed, open_ = (
        uf.parameter_bounds(one, uf.Box(0.1)) for one in (problem, problem.replace(parameters=uf.Bounds(0)))
    )
    assert np.r_[closed.lower, closed.upper] == pytest.approx([0.9, -5, 1.1, 5], abs=1e-5)
    assert closed.lower_at_prior.tolist() == closed.upper_at_prior.tolist() == [False, True]
    assert open_.status == "unbounded" and open_.upper == pytest.approx([1.1, np.inf]) and open_.verify()
    with pytest.raises(uf.InputError, match="finite bounds"):
        open_.region()


def test_further_starts_find_a_part_that_is_not_connected():
    model = uf.NonlinearModel(lambda x, u, w, theta: theta[0] ** 2 + w + 0 * x, nx=1, nw=1)
    problem = uf.Problem(model, uf.Data(y=np.ones(4)), theta=[1.0], parameters=uf.Box(3))
    bounds = uf.parameter_bounds(problem, uf.Box(0.21), starts=12)
    assert bounds.status == "local" and np.r_[bounds.lower, bounds.upper] == pytest.approx([-1.1, 1.1])


def test_set_that_is_too_small_is_falsified_only_where_that_is_proved():
    problem = affine_problem(record(40, 0))
    convex = uf.parameter_bounds(problem, uf.Box(WIDTHS / 50))
    assert np.isinf(by_linear_program(problem, WIDTHS / 50)).all() and convex.status == "falsified"
    curved = uf.parameter_bounds(uf.examples.two_tanks(30), uf.Box(1e-4))
    assert curved.status == "limit" and "No theta was found" in curved.message
    for bounds in (convex, curved):
        assert np.isnan([bounds.lower, bounds.upper]).all() and bounds.verify() and "theta[0]" not in str(bounds)


def test_time_limit_leaves_inner_bounds_or_none():
    bounds = uf.parameter_bounds(uf.examples.two_tanks(30), uf.Box([0.03, 0.01]), time_limit=0)
    assert bounds.status == "limit" and bounds.info.stopped_by == "time" and bounds.verify()


def test_bounds_do_not_depend_on_the_units_of_theta():
    problem, units = uf.examples.two_tanks(40), np.array([1e-7, 1, 1e6])
    step, box = problem.model.step, problem.parameters
    model = uf.NonlinearModel(lambda x, u, w, theta: step(x, u, w, theta / units), nx=2, nw=2)
    other = problem.replace(model=model, theta=None, parameters=uf.Box(box.half_widths * units, box.center * units))
    plain, scaled = (uf.parameter_bounds(one, uf.Box([0.03, 0.01])) for one in (problem, other))
    assert_agrees(scaled, np.array([plain.lower, plain.upper]) * units)


def test_verification_survives_pickling_and_refutes_a_wider_bound_or_a_smaller_set():
    bounds = pickle.loads(pickle.dumps(uf.parameter_bounds(uf.examples.two_tanks(30), uf.Box([0.03, 0.01]))))
    assert bounds.verify() and "that no other theta explains the data" in bounds.verify().unchecked
    assert not replace(bounds, upper=1.01 * bounds.upper).verify()
    assert not replace(bounds, candidate=uf.Box([0.02, 0.01])).verify()


def test_slices_of_the_region_are_those_of_a_linear_program():
    problem = affine_problem(record(40, 0))
    bounds = uf.parameter_bounds(problem, uf.Box(WIDTHS))
    rows = bounds.region(slices=5)
    expected = [np.array(by_linear_program(problem, fixed=value))[:, 1] for value in rows[:, 0]]
    np.testing.assert_allclose(rows[:, 1:], expected, atol=1e-3 * (bounds.upper - bounds.lower)[1])


def test_picture_shows_the_region_its_box_and_the_edge_of_the_prior():
    matplotlib.use("agg")
    problem = affine_problem(record(40, 0), uf.Bounds([0, -1], [0.5, 1]))
    bounds = uf.parameter_bounds(problem, uf.Box(WIDTHS))
    ax = uf.plot.parameters(bounds, slices=7, ax=Figure().subplots())
    region, edge = ax.collections[0].get_paths()[0], {line.get_label(): line for line in ax.lines}["edge of the prior"]
    assert region.contains_point(np.mean([one.theta for one in bounds.lower_results + bounds.upper_results], axis=0))
    assert not region.contains_point(bounds.lower) and edge.get_xdata() == pytest.approx([0.5, 0.5])
    empty = uf.plot.parameters(uf.parameter_bounds(problem, uf.Box(1e-4)), ax=Figure().subplots())
    assert "No region" in empty.texts[0].get_text()


def test_bad_question_is_refused():
    problem = affine_problem(record(10, 0))
    with pytest.raises(uf.InputError, match="needs free parameters"):
        uf.parameter_bounds(problem.replace(parameters=None), uf.Box(1))
    with pytest.raises(uf.InputError, match="candidate must be a set"):
        uf.parameter_bounds(problem, 0.1)
    bounds = uf.parameter_bounds(problem, uf.Box(1))
    for pair in [(0, 0), (0, 2), 1, (0, 1, 1), (0, 0.5)]:
        with pytest.raises(uf.InputError, match="pair"):
            bounds.region(pair)
    with pytest.raises(uf.InputError, match="slices"):
        bounds.region(slices=1)


def test_hidden_tank_that_a_bound_drives_empty_does_not_halt_the_search():
    def step(x, u, w, theta):
        flows = theta[:2] * np.sqrt(x)
        return x + np.column_stack([theta[2] * u[:, 0], flows[:, 0]]) - flows + w

    model = uf.NonlinearModel(step, output=lambda x, u, w, theta: x[:, 1:], nx=2, nw=2)
    overflowing = uf.NonlinearModel(lambda *signals: step(*signals).clip(0, 10), nx=2, nw=2)
    random, k = np.random.default_rng(1), np.arange(500)
    u = 3 + 1.5 * np.sin(0.03 * k + random.uniform(0, 6)) + 1.4 * np.sin(0.08 * k + random.uniform(0, 6))
    y = overflowing.roll_out([4, 4], u, theta=[0.2, 0.2, 0.17])[:, 1] + random.uniform(-0.05, 0.05, len(k))
    priors = {"states": uf.Bounds(lower=0), "parameters": uf.Bounds([0.02] * 3, [0.8] * 3), "theta": [0.2] * 3}
    bounds = uf.parameter_bounds(uf.Problem(model, uf.Data(u, y), noise=uf.Box(0.05), **priors), uf.Box(0.2))
    assert bounds.status == "local" and bounds.verify() and bounds.info.iterations < 200
    assert min(result.x.min() for result in bounds.lower_results) < 1e-3
