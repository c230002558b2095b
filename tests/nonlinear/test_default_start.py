"""The default start on plants with hidden states, wrapped angles, friction and tables."""

import numpy as np
import pytest
from nonlinear_cases import sine_problem
from nonlinear_plants import NUMPY, PLANTS, log_of, true_size, wrapped
from scipy import optimize

import unfalsify as uf
from unfalsify._core import _kalman
from unfalsify.nonlinear.sqp.following import forward_filter

# From `benchmarks/nonlinear_sweep.py`: IPOPT started from the true trajectory.
BY_IPOPT = {
    ("car by GPS", 4): 0.4174,
    ("car by GPS", 7): 0.4649,
    ("battery", 0): 0.5626,
    ("robot with a compass", 2): 0.3674,
    ("ship whose heading wraps", 0): 0.6373,
    ("ship whose heading wraps", 2): 0.3994,
    ("dry friction", 6): 0.4443,
    ("dry friction by position", 2): 0.4885,
    ("reactor", 1): 0.6352,
    ("pendulum by an encoder", 2): 0.3336,
    ("saturated servo", 1): 0.3500,
    ("radar", 0): 0.4830,
    ("oven with a clipped sensor", 0): 0.3734,
}


@pytest.mark.parametrize(("name", "seed"), BY_IPOPT)
def test_default_start_does_as_well_as_one_from_the_truth(name, seed):
    result = uf.optimistic(log_of(name, seed).problem)
    assert result.status == "local" and result.verify() and "doubtful" not in result.message
    assert result.value <= 1.01 * BY_IPOPT[name, seed]


def with_gaps(problem):
    y = problem.data.y.copy()
    y[np.random.default_rng(0).random(y.shape) < 0.15] = y[20:26] = np.nan
    return problem.replace(data=uf.Data(problem.data.u, y))


def implicit(problem):
    step, output = problem.model.step, problem.model.output
    return problem.replace(
        model=uf.NonlinearModel(residual=lambda a, *rest: a - step(*rest), output=output, nx=4, nw=2)
    )


def in_other_units(problem):
    step, output, unit = problem.model.step, problem.model.output, np.array([40.0, 170.0, 0.005, 0.003])
    model = uf.NonlinearModel(
        lambda x, *rest: unit * step(x / unit, *rest), output=lambda x, *rest: output(x / unit, *rest), nx=4, nw=2
    )
    return problem.replace(model=model)


def in_records(problem):
    return problem.replace(data=[problem.data[:15], problem.data[15:]])


@pytest.mark.parametrize("change", [with_gaps, implicit, in_other_units, in_records])
def test_car_is_followed_however_its_problem_is_put(change):
    log = log_of("car by GPS", 20, 40)
    result = uf.optimistic(change(log.problem))
    assert result.status == "local" and result.verify() and result.value < true_size("car by GPS", log)


def test_record_that_is_smoothed_in_parts_has_the_same_answer(monkeypatch):
    problem = log_of("dry friction by position", 0).problem
    whole = uf.optimistic(problem).value
    monkeypatch.setattr(forward_filter, "_LAG", 15)
    assert uf.optimistic(problem).value == pytest.approx(whole, rel=1e-4)


def test_size_with_friction_is_the_least_over_all_sides_of_its_jumps():
    """Two samples lie within the noise of zero, and each choice of their signs is a linear program."""
    y, noise = np.array([0.9, 0.31, 0.02, -0.45, -0.03, 0.58, 0.4]), 0.05
    u = y[1:] - 0.8 * y[:-1] + 0.3 * np.array([1, 1, -1, -1, 1, 1]) + [0.1, -0.1, 0.1, -0.1, 0.1, -0.1]
    rows, sizes = np.eye(6, 7, 1) - 0.8 * np.eye(6, 7), []
    for signs in ([1, 1, a, -1, b, 1, 1] for a in (1, -1) for b in (1, -1)):
        offset = 0.3 * np.array(signs[:6]) - u
        bounds = [
            np.sort(s * np.maximum(s * (one + np.array([-noise, noise])), 0)) for one, s in zip(y, signs, strict=True)
        ]
        matrix = np.hstack([np.vstack([rows, -rows]), -np.ones((12, 1))])
        sizes.append(optimize.linprog(np.eye(8)[7], matrix, np.r_[-offset, offset], bounds=[*bounds, (0, None)]).fun)
    model = uf.NonlinearModel(lambda x, u, w, theta: 0.8 * x - 0.3 * np.sign(x) + u + w, nx=1, nw=1)
    problem = uf.Problem(model, uf.Data(np.r_[u, 0], y), noise=uf.Box(noise))
    assert sizes[1] > 5 * min(sizes)  # the signs of y are the wrong ones
    for guess in (None, y):
        result = uf.optimistic(problem, guess=guess)
        assert result.status == "local" and result.value == pytest.approx(min(sizes), rel=1e-4)


def test_angle_that_wraps_only_in_the_log_is_reported_with_its_steps():
    heading = 0.13 * np.arange(100) + np.random.default_rng(0).uniform(-0.01, 0.01, 100)
    data = uf.Data(np.full(100, 0.13), y := wrapped(heading, NUMPY))
    model = uf.NonlinearModel(lambda x, u, w, theta: x + u + w, nx=1, nw=1)
    result = uf.optimistic(uf.Problem(model, data, noise=uf.Box(0.005)))
    assert np.flatnonzero(np.diff(y) < 0).tolist() == result.critical_steps.tolist() == [24, 72]
    assert "doubtful" in result.message and "k = 24, 72" in result.message
    assert "doubtful" not in uf.optimistic(sine_problem(count=100)).message


def test_hypothesis_at_which_the_model_raises_is_dropped():
    log = log_of("Van der Pol", 0, 40)
    step, output, refused = log.problem.model.step, log.problem.model.output, []

    def tabulated(x, u, w, theta):
        if np.abs(x).max() > 30:
            refused.append(x)
            raise ValueError("beyond the table")
        return step(x, u, w, theta)

    model = uf.NonlinearModel(tabulated, output=output, nx=2, nw=2)
    result = uf.optimistic(log.problem.replace(model=model, parameters=None, theta=[1.8]))
    assert refused and result.status == "local" and result.value < true_size("Van der Pol", log)


@pytest.mark.parametrize("name", ["dry friction", "ship whose heading wraps", "valve with a table"])
def test_pessimistic_size_at_the_true_theta_covers_the_true_disturbance(name):
    log = log_of(name, 0, 40)
    result = uf.pessimistic(log.problem.replace(theta=PLANTS[name].theta, parameters=None))
    assert result.status == "local" and result.verify() and result.value >= true_size(name, log)


def test_filter_arithmetic_is_that_of_the_textbook():
    rng = np.random.default_rng(0)
    root, mean, C, A, miss = (rng.normal(size=shape) for shape in ((4, 4), (1, 4), (2, 4), (2, 4), (1, 2)))
    P, R = root @ root.T, np.array([[0.5, 0.1], [0.1, 0.3]])
    gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
    expected, corrected, covariance, cost = mean + miss @ gain.T, P - gain @ C @ P, P[None].copy(), np.zeros(1)
    _kalman.correct(mean, covariance, cost, miss, C[None], R)
    np.testing.assert_allclose(np.r_[mean, covariance[0]], np.r_[expected, corrected], atol=1e-9)

    transition = np.vstack([A, np.zeros(4), np.eye(4)[3]])
    predicted = transition @ corrected @ transition.T + np.diag([0, 0, 0.04, 0])
    smoother = _kalman.predict(mean, covariance, cost, np.array([[0.2]]), miss, A[None])
    np.testing.assert_allclose(covariance[0], predicted, atol=1e-9)
    np.testing.assert_allclose(smoother[0], corrected @ transition.T @ np.linalg.inv(predicted), atol=1e-8)
    with pytest.raises(ValueError, match="disagree in shape"):
        _kalman.correct(mean, covariance, cost, miss, C[None, :, :3].copy(), R)
