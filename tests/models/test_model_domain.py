"""A model is called only within its prior sets, which may be open on a side."""

import math

import numpy as np
import pytest
from nonlinear_cases import linear_problem, sine, sine_problem

import unfalsify as uf
from unfalsify.models.domain import Domain

REGIONS = {
    "box": uf.Box([0.5, 0.5], [0.5, 0.5]),
    "open": uf.Bounds(0, [None, 1]),
    "ball": uf.Ball(0.5, [0.5, 0.5]),
    "triangle": uf.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]),
    "segment": uf.Polytope([[-1, 0], [0, -1], [1, 1], [-1, -1]], [0, 0, 1, -1]),
    "zonotope": uf.Zonotope([[0.3, 0, 0.2], [0, 0.3, 0.2]], [0.5, 0.5]),
}


@pytest.mark.parametrize("region", REGIONS)
def test_points_are_moved_into_a_set_and_those_within_it_stay(region):
    prior, points = REGIONS[region], np.random.default_rng(0).normal(0.5, 0.6, (200, 2))
    held, inside = Domain(prior).holding(points), prior.contains(points, 0)
    assert prior.contains(held, 1e-14).all() and prior.contains(Domain(prior).reflected(points), 1e-14).all()
    np.testing.assert_array_equal(held[inside], points[inside])


@pytest.mark.parametrize(
    ("region", "solve"),
    [*((one, uf.optimistic) for one in REGIONS), ("open", uf.pessimistic), ("ball", uf.pessimistic)],
)
def test_no_call_leaves_the_priors_and_the_answer_is_the_linear_one(region, solve):
    states, parameters, calls = REGIONS[region], uf.Bounds(0.8, 0.9), []
    y = Domain(states).holding(np.random.default_rng(1).normal(0.3, 0.6, (6, 2)))

    def noting(function):
        def noted(x, u, w, theta):
            calls.append((x, theta))
            return function(x, w, theta)

        return noted

    model = uf.NonlinearModel(noting(lambda x, w, theta: theta * x + w), output=noting(lambda x, *_: x), nx=2, nw=2)
    common = dict(data=uf.Data(y=y), noise=uf.Box(0.05), uncertainty=uf.Scaled(uf.Box()))
    result = solve(uf.Problem(model, states=states, parameters=parameters, theta=[0.85], **common))
    assert result.status == "local" and result.verify()
    x, theta = map(np.vstack, zip(*calls, strict=True))
    assert states.contains(x, 1e-14).all() and parameters.contains(theta, 0).all()
    linear = uf.LinearModel(A=result.theta[0] * np.eye(2), C=np.eye(2))
    closed = uf.Bounds(0, [100, 1]) if region == "open" else states
    assert result.value == pytest.approx(solve(uf.Problem(linear, states=closed, **common)).value, rel=1e-5)


@pytest.mark.parametrize("continuous", [False, True])
def test_tank_that_runs_empty_takes_a_bare_square_root(continuous):
    def rate(x, u, w, theta):
        return [u[0] + w[0] - 0.5 * math.sqrt(x[0])]

    model = uf.NonlinearModel(lambda x, *rest: x + rate(x, *rest), nx=1, nw=1, vectorized=False)
    if continuous:
        model = uf.NonlinearModel.from_continuous(rate, nx=1, nw=1, dt=1.0, substeps=1, vectorized=False)
    data = uf.Data([0, 0, 0, 0.3, 0.3, 0], [0.6, 0.25, 0.02, 0.01, 0.2, 0.3])
    problem = uf.Problem(model, data, noise=uf.Box(0.03), states=uf.Bounds(lower=0))
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert low.status == high.status == "local" and low.verify() and high.verify()
    assert low.value < high.value and min(low.x.min(), high.x.min()) >= 0
    if not continuous:
        x = np.maximum(data.y + np.linspace(-0.03, 0.03, 601), 0)
        w = x[1:, :, None] - (x + data.u - 0.5 * np.sqrt(x))[:-1, None]
        assert high.value == pytest.approx(np.abs(w).max(), rel=1e-3)


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
def test_open_parameters_give_the_answer_of_a_wide_box(solve):
    problem = sine_problem(sine, free=True)
    assert solve(problem.replace(parameters=uf.Bounds(0))).value == pytest.approx(solve(problem).value, rel=1e-5)
    assert solve(problem.replace(parameters=uf.Bounds(0.7))).theta == pytest.approx([0.7], abs=1e-5)


def test_bounds_answer_as_a_set():
    bounds = uf.Bounds([0, None], [np.inf, 3])
    assert bounds.support([[-1, 1], [1, 0]]).tolist() == [3, np.inf]
    assert bounds.contains([[0, -1e9], [-1e-9, 0], [1, 4]]).tolist() == [True, False, False]
    assert repr(linear_problem(states=uf.Bounds(-9, [9, 11])).states) == repr(uf.Box([9, 10], [0, 1]))


REFUSALS = {
    "states must be bounded": lambda: linear_problem(states=uf.Bounds(0)),
    "noise must be bounded": lambda: sine_problem().replace(noise=uf.Bounds(upper=1)),
    "Pass theta": lambda: sine_problem().replace(parameters=uf.Bounds([0]), theta=None),
    "must not exceed": lambda: uf.Bounds(1, 0),
    "same length": lambda: uf.Bounds([0, 0], [1, 1, 1]),
    "lower must be finite": lambda: uf.Bounds(np.nan),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_bounds_that_cannot_serve_are_refused(words):
    with pytest.raises(uf.InputError, match=words):
        REFUSALS[words]()
