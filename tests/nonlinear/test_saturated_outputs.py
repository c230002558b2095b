"""Values at the end of a sensor's range count on one side only, for nonlinear models and free parameters too."""

import numpy as np
import pytest
from nonlinear_oracle import Oracle
from nonlinear_plants import PLANTS, log_of

import unfalsify as uf


def clipped(problem, shares=(0.15, 0.8)):
    """The problem of sensors that saturate at these quantiles of each output."""
    low, high = np.quantile(problem.data.y, shares, axis=0)
    return problem.replace(data=uf.Data(problem.data.u, problem.data.y.clip(low, high)), output_range=(low, high))


def as_missing(problem):
    y, (low, high) = problem.data.y, problem.output_range
    return problem.replace(
        data=uf.Data(problem.data.u, np.where((y <= low) | (y >= high), np.nan, y)), output_range=None
    )


def random_walk(y, **options):
    model = uf.NonlinearModel(lambda x, u, w, theta: x + w, nx=1, nw=1)
    return uf.Problem(model, uf.Data(y=y), output_range=(-10, 10), **options)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_saturated_value_must_be_reached_and_may_be_passed(sign, noise):
    options = {"noise": uf.Box(noise) if noise else None}
    problem = random_walk(sign * np.array([0, 10, 12, 10, 1]), **options)
    reached, worst = uf.optimistic(problem), uf.pessimistic(problem.replace(states=uf.Box(30)))
    assert reached.status == worst.status == "local" and reached.verify() and worst.verify()
    assert (reached.value, worst.value) == pytest.approx((10 - 2 * noise, 30 + noise))
    assert uf.pessimistic(problem).status == "unbounded"


def test_state_may_pass_the_end_by_many_times_the_span_of_the_log():
    model = uf.NonlinearModel(lambda x, u, w, theta: x + u + w, nx=1, nw=1)
    data = uf.Data(u=[1000, -1000, 0], y=[9.0, 10, 9.2])
    result = uf.optimistic(uf.Problem(model, data, output_range=(None, 10)))
    assert result.status == "local" and result.value == pytest.approx(0.1) and result.x[1] == pytest.approx([1009.1])


@pytest.mark.parametrize("name", ["reactor", "Van der Pol", "predators by their prey", "valve with a table"])
def test_parameter_bounds_are_those_of_ipopt(name):
    plant, log = PLANTS[name], log_of(name, 1, 50)
    log = log._replace(problem=clipped(log.problem))
    bounds, expected = uf.parameter_bounds(log.problem, uf.Box(plant.w)), Oracle(plant, log, 50).bounds("theta")
    assert bounds.status == "local" and bounds.verify()
    assert np.abs((np.array([bounds.lower, bounds.upper]) - expected) / (bounds.upper - bounds.lower)).max() < 1e-5


@pytest.mark.parametrize("count", [60, 900])
@pytest.mark.parametrize("noise", [uf.Box(0.05), uf.Ball(0.08)])
def test_linear_model_written_as_a_function_gives_the_linear_answers(count, noise):
    random = np.random.default_rng(0)
    linear = uf.LinearModel(A=[[0.9, 0.3], [-0.1, 0.8]], B=[0, 1], C=np.eye(2))
    u, w, v = random.normal(size=(count, 1)), *(random.uniform(-1, 1, (count, 2)) * size for size in (0.1, 0.05))
    problem = clipped(uf.Problem(linear, uf.Data(u, uf.simulate(linear, u, w=w[1:], v=v).y), noise=noise))
    model = uf.NonlinearModel(lambda x, u, w, theta: x @ linear.A.T + u @ linear.B.T + w, nx=2, nw=2)
    local = uf.optimistic(problem.replace(model=model))
    assert local.status == "local" and local.verify()
    assert local.value == pytest.approx(uf.optimistic(problem).value, rel=1e-5)
    exact, band = (uf.predict(problem.replace(model=one), uf.Box(0.1), u[:3]) for one in (linear, model))
    np.testing.assert_allclose([band.lower, band.upper], [exact.lower, exact.upper], atol=1e-5)


def test_one_sided_values_keep_a_convex_problem_convex_and_narrow_its_bounds():
    model = uf.ParametricModel(lambda theta: uf.LinearModel(A=0, B=theta[0], C=1))
    data = uf.Data(u=[1, 10, 0], y=[0, 1, 10])
    problem = uf.Problem(model, data, parameters=uf.Bounds([0], [5]), output_range=(None, 10))
    bounds, looser = (uf.parameter_bounds(one, uf.Box(0.2)) for one in (problem, as_missing(problem)))
    assert bounds.status == "optimal" and bounds.verify()
    assert np.r_[bounds.lower, bounds.upper, looser.lower] == pytest.approx([0.98, 1.2, 0.8])


def test_masking_a_window_keeps_the_other_saturated_values():
    twins = uf.LinearModel(A=1, C=[1, 1])
    data = uf.Data(y=[[0, 0], [0, 5], [0, 0], [0, 0], [0, 0], [10, 10], [0, 0]])
    found = uf.deciding_windows(
        uf.Problem(twins, data, noise=uf.Box(0.1), output_range=(None, 10)), "optimistic", 1, margin=0
    )
    assert found.sizes == pytest.approx([np.inf, 9.8])


def test_sets_that_follow_the_signals_are_refused_with_the_cause():
    problem, family = uf.examples.two_tanks(20), uf.SignalScaled(uf.Box([1, 1]), "u")
    linear = uf.Problem(uf.LinearModel(A=np.eye(2), B=[1, 0], C=np.eye(2)), problem.data, uncertainty=family)
    grown = uf.optimistic(linear).set
    for ask in (
        lambda: uf.optimistic(problem.replace(uncertainty=family)),
        lambda: uf.pessimistic(problem.replace(uncertainty=family)),
        lambda: uf.check(problem, grown),
        lambda: uf.parameter_bounds(problem, grown),
        lambda: uf.predict(problem, grown, [3]),
        lambda: uf.detectable(linear, grown, 4),
    ):
        with pytest.raises(uf.InputError, match=r"(?i)signal"):
            ask()
