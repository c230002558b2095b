"""The answers for nonlinear and parametric models, against the linear solvers, grids and SciPy."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import random_models
from nonlinear_cases import NOISE, disguised, linear_problem, measured, sine_problem, sine_worst_case, two_states
from scipy import optimize

import unfalsify as uf

GENERATORS = [[1, 0, 1], [0, 1, 1]]
FAMILIES = {
    "ball": uf.Scaled(uf.Ball()),
    "box": uf.Scaled(uf.Box()),
    "moving ball": uf.Scaled(uf.Ball(), free_center=True),
    "ellipsoid": uf.Scaled(uf.Ellipsoid([[2, 1], [1, 1]])),
    "zonotope": uf.Scaled(uf.Zonotope(GENERATORS)),
    "free box": uf.FreeBox(free_center=True),
    "limited box": uf.FreeBox(limits=(0.09, 1)),
    "free polytope": uf.FreePolytope([[1, 0], [0, 1], [-1, -1]]),
    "free zonotope": uf.FreeZonotope(GENERATORS),
    "trace": uf.FreeEllipsoid("trace"),
    "volume": uf.FreeEllipsoid("volume"),
}
both = pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])


def assert_local(result, value, rel=1e-5):
    assert result.status == "local", result
    assert result.value == pytest.approx(value, rel=rel, abs=1e-8)
    assert result.verify()


@both
@pytest.mark.parametrize("family", FAMILIES)
def test_linear_model_written_as_nonlinear_gives_the_linear_answer(solve, family):
    problem = linear_problem(uncertainty=FAMILIES[family])
    assert_local(solve(disguised(problem)), solve(problem).value)


@both
@pytest.mark.parametrize("seed", [0, 2, 3, 5, 8, 9, 10, 11, 12, 14, 15, 18, 19, 20, 142, 156])
def test_linear_answers_hold_with_gaps_priors_records_and_any_structure(solve, seed):
    problem = random_models.problem_of(random_models.random_case(seed)[0])
    if problem.model._varying():
        problem = problem.replace(model=problem.model._with(**{k: v[0] for k, v in problem.model._varying().items()}))
    expected, result = solve(problem), solve(disguised(problem, implicit=seed % 3 == 0))
    if expected.status == "optimal":
        assert_local(result, expected.value)
    else:
        assert result.status == {"falsified": "limit", "unbounded": "unbounded"}[expected.status]


@pytest.mark.parametrize("tall", [False, True])
def test_long_record_has_the_linear_answer_at_a_theta_that_none_nearby_beats(tall):
    problem = linear_problem(tall, count=1500)
    model = uf.ParametricModel(lambda theta: two_states(theta, tall))
    result = uf.optimistic(problem.replace(model=model, parameters=uf.Box(0.3, center=[0.7])))
    sizes = [uf.optimistic(problem.replace(model=model.at(result.theta + move))).value for move in (0, -1e-4, 1e-4)]
    assert_local(result, sizes[0])
    assert sizes[0] < min(sizes[1:])


@pytest.mark.parametrize("free", [False, True])
def test_optimistic_size_is_that_of_a_general_solver(free):
    problem = sine_problem(free=free)
    u, y = problem.data.u[:-1, 0], problem.data.y[:, 0]

    def room(z):
        w = z[3:] - z[1] * np.sin(z[2:-1]) - u
        return np.r_[z[0] - w, z[0] + w]

    bounds = [(0, 1), (0.3, 1.3) if free else (0.8, 0.8), *zip(y - NOISE, y + NOISE, strict=True)]
    rows = {"type": "ineq", "fun": room}
    expected = optimize.minimize(lambda z: z[0], np.r_[1, 0.8, y], bounds=bounds, constraints=rows, tol=1e-12)
    result = uf.optimistic(problem)
    assert_local(result, expected.fun)
    assert (result.lower, result.upper) == (0, result.value)


@pytest.mark.parametrize(("noise", "seed"), [(0.05, 0), (0.8, 1), (0.8, 2), (1.2, 3)])
def test_pessimistic_size_is_the_exact_range_even_across_a_crest(noise, seed):
    problem = sine_problem(noise=noise, seed=seed)
    result = uf.pessimistic(problem)
    assert_local(result, sine_worst_case(problem, 0.8))
    assert result.lower == pytest.approx(np.abs(result.w).max()) and result.upper == np.inf


def test_pessimistic_size_with_a_free_gain_is_the_least_exact_range():
    problem = sine_problem(free=True)
    least = optimize.minimize_scalar(
        lambda gain: sine_worst_case(problem, gain), bounds=(0.3, 1.3), options={"xatol": 1e-9}
    )
    result = uf.pessimistic(problem)
    assert_local(result, least.fun)
    assert (result.lower, result.upper) == (0, np.inf)


@pytest.mark.parametrize("family", ["free box", "trace"])
def test_pessimistic_theta_is_the_best_of_the_linear_answers(family):
    problem = linear_problem(count=6, uncertainty=FAMILIES[family])
    result = uf.pessimistic(problem.replace(model=uf.ParametricModel(two_states), parameters=uf.Box(0.3, center=[0.7])))
    sizes = [uf.pessimistic(problem.replace(model=two_states(result.theta + move))).value for move in (0, -1e-3, 1e-3)]
    assert_local(result, sizes[0])
    assert sizes[0] < min(sizes[1:])


def test_pessimistic_theta_stops_at_the_edge_of_those_that_explain_the_data():
    problem = linear_problem(tall=True)
    result = uf.pessimistic(
        problem.replace(model=uf.ParametricModel(lambda t: two_states(t, True)), parameters=uf.Box(0.3, center=[0.7]))
    )
    at = [uf.pessimistic(problem.replace(model=two_states(result.theta + move, True))) for move in (0, -1e-3, 1e-3)]
    assert_local(result, at[0].value, rel=1e-4)
    assert sorted(one.status for one in at[1:]) == ["falsified", "optimal"]
    assert result.value < min(one.value for one in at[1:])


def test_pessimistic_theta_moves_to_where_the_limits_can_be_met():
    problem = sine_problem(free=True)
    least = uf.pessimistic(problem).value
    assert_local(uf.pessimistic(problem.replace(uncertainty=uf.Scaled(uf.Ball(), limits=(0, 1.001 * least)))), least)
    too_low = uf.Scaled(uf.Ball(), limits=(0, 0.9 * least))
    assert uf.pessimistic(problem.replace(uncertainty=too_low)).status == "limit"
    assert uf.pessimistic(problem.replace(uncertainty=too_low, parameters=None)).status == "unbounded"


@both
def test_parametric_model_at_a_fixed_theta_is_solved_globally(solve):
    problem = linear_problem()
    result = solve(problem.replace(model=uf.ParametricModel(two_states), theta=[0.8]))
    assert (result.status, result.value) == ("optimal", solve(problem).value)
    assert result.verify()


def test_check_accepts_just_above_the_optimum_and_never_claims_to_falsify():
    problem = sine_problem(free=True)
    size = uf.optimistic(problem).value
    above, below = uf.check(problem, uf.Ball(1.001 * size)), uf.check(problem, uf.Ball(0.999 * size))
    assert above and above.status == "local" and above.verify()
    assert not below and below.status == "limit" and below.value == pytest.approx(1 / 0.999, rel=1e-5)


@both
def test_data_that_no_trajectory_explains_end_in_limit(solve):
    result = solve(sine_problem(output=lambda x, u, w, theta: 0.1 * np.tanh(x)))
    assert (result.status, result.set, result.x) == ("limit", None, None)
    assert "does not prove" in result.message


@both
def test_time_limit_of_zero_ends_in_limit(solve):
    result = solve(sine_problem(free=True), time_limit=0)
    assert result.status == "limit" and "time limit" in result.message and result.verify()


def test_more_starts_find_a_better_theta_and_repeat_with_their_seed():
    rng = np.random.default_rng(0)
    u = rng.uniform(-2, 2, (30, 1))
    model = uf.NonlinearModel(lambda x, u, w, theta: np.sin(theta[0] * u) + w, output=measured, nx=1, nw=1)
    data = uf.Data(u=u, y=model.roll_out([0], u, rng.uniform(-0.05, 0.05, (29, 1)), [6.0]))
    problem = uf.Problem(model, data, noise=uf.Box(0.01), theta=[1.0], parameters=uf.Box(3.5, center=[3.5]))
    assert uf.optimistic(problem, guess=data.y).value > 0.5 > 0.05 > uf.optimistic(problem).value
    first, again = (uf.optimistic(problem, guess=data.y, starts=8, seed=1) for _ in range(2))
    assert first.value < 0.05 and first.theta == pytest.approx([6.0], abs=0.05) and first.value == again.value


def test_guess_picks_the_branch_and_more_starts_find_the_worse_one():
    model = uf.NonlinearModel(lambda x, u, w, theta: 1 + w, output=lambda x, u, w, theta: x**2, nx=1, nw=1)
    problem = uf.Problem(model, uf.Data(y=np.ones(3)), noise=uf.Box(0.21))
    assert_local(uf.optimistic(problem, guess=-1.0), 1 + 0.79**0.5)
    assert_local(uf.pessimistic(problem, guess=1.0), 1 - 0.79**0.5)
    assert_local(uf.pessimistic(problem, guess=1.0, starts=8), 2.1)


def test_curvature_bounds_a_step_that_the_linearisation_leaves_free():
    model = uf.NonlinearModel(lambda x, u, w, theta: w, output=lambda x, u, w, theta: np.sum(x**2, axis=-1), nx=2, nw=2)
    problem = uf.Problem(model, uf.Data(y=np.ones(3)), noise=uf.Box(0.21), uncertainty=uf.Scaled(uf.Box()))
    assert_local(uf.pessimistic(problem, guess=[0.6, 0.8]), 1.1)


@both
def test_answers_do_not_depend_on_the_units_of_the_states(solve):
    problem, unit = sine_problem(), 1e-6
    model = uf.NonlinearModel(
        lambda x, u, w, theta: unit * (theta[0] * np.sin(x / unit) + u) + w,
        output=lambda x, u, w, theta: x / unit,
        nx=1,
        nw=1,
    )
    assert solve(problem.replace(model=model)).value / unit == pytest.approx(solve(problem).value, rel=1e-5)


def test_verify_rejects_a_trajectory_or_theta_that_was_tampered_with():
    result = uf.optimistic(sine_problem(free=True))
    assert not replace(result, x=result.x + 1e-4).verify()
    assert not replace(result, theta=result.theta + 1e-4).verify()


def test_tank_parameters_are_found_with_the_upper_level_hidden():
    problem = uf.examples.two_tanks(60)
    y = np.where([True, False], np.nan, problem.data.y)
    result = uf.optimistic(problem.replace(data=uf.Data(u=problem.data.u, y=y)))
    assert result.status == "local" and result.verify() and result.value <= uf.optimistic(problem).value


def run_example(name, folder):
    answer = runpy.run_path(Path(__file__).parents[2] / "examples" / f"{name}.py")["main"](folder / "picture.png")
    assert (folder / "picture.png").stat().st_size > 10_000
    return answer


def test_true_dynamics_explain_the_pendulum_without_a_disturbance(tmp_path):
    (linear, _), (low, high) = run_example("nonlinear_pendulum", tmp_path).values()
    assert low.value < 1e-6 * linear.value and low.theta == pytest.approx([0.5], rel=1e-3)
    assert high.status == "local" and high.verify()


def test_true_tank_disturbances_lie_between_the_two_boxes(tmp_path):
    low, high = run_example("two_tanks", tmp_path)
    assert low.value < 0.03 + 0.01 < high.value
    assert low.theta == pytest.approx([0.05, 0.06, 0.04], rel=0.1)
