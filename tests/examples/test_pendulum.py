import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import unfalsify as uf
from unfalsify.examples import cart_pendulum
from unfalsify.examples.pendulum import true_step


def lagrange_rates(x, force):
    """The equations of motion in mass-matrix form."""
    _, speed, angle, rate = x
    arm = 0.3 * 0.5
    mass = [[1.3, arm * np.cos(angle)], [arm * np.cos(angle), arm * 0.5]]
    loads = [force - 0.5 * speed + arm * rate**2 * np.sin(angle), -0.02 * rate - arm * 9.81 * np.sin(angle)]
    cart, bob = np.linalg.solve(mass, loads)
    return np.array([speed, cart, rate, bob])


def test_log_follows_the_equations_of_motion_from_rest():
    data = cart_pendulum(40, seed=3, noise=0).data
    assert not data.y[0].any()
    for state, force, following in zip(data.y, data.u[:, 0], data.y[1:], strict=False):
        flow = solve_ivp(lambda t, x, force=force: lagrange_rates(x, force), (0, 0.05), state, rtol=1e-10, atol=1e-12)
        np.testing.assert_allclose(following, flow.y[:, -1], atol=1e-5)


def test_vectorised_step_is_the_simulator():
    data = cart_pendulum(500, noise=0).data
    np.testing.assert_allclose(true_step(data.y[:-1], data.u[:-1]), data.y[1:], atol=1e-13)


def test_model_is_the_discretised_jacobian():
    jacobian = np.zeros((7, 7))
    jacobian[:4, :5] = np.transpose([lagrange_rates(nudge[:4], nudge[4]) / 1e-7 for nudge in 1e-7 * np.eye(5)])
    jacobian[[1, 3], [5, 6]] = 1
    model = cart_pendulum(2, tall=True).model
    np.testing.assert_allclose(np.hstack([model.A, model.B, model.E]), expm(0.05 * jacobian)[:4], atol=1e-10)


@pytest.mark.parametrize("N", [2, 45, 48, 49, 333])
def test_longer_record_starts_with_the_motion_of_the_shorter_one(N):
    short, long = (cart_pendulum(count, seed=5, noise=0).data for count in (N, 1000))
    assert np.array_equal(short.u, long.u[:N])
    assert np.array_equal(short.y, long.y[:N])


def test_force_is_held_for_four_samples_within_two_newtons():
    holds = cart_pendulum(4000).data.u.reshape(-1, 4)
    assert (holds == holds[:, :1]).all()
    assert np.diff(holds[:, 0]).all()
    assert 1.98 < np.abs(holds).max() <= 2


@pytest.mark.parametrize(("tall", "share", "nw"), [(False, 1.0, 4), (True, 0.7, 2)])
def test_true_noise_fills_its_share_of_the_bound(tall, share, nw):
    problem = cart_pendulum(2000, noise=0.01, tall=tall)
    noise = problem.data.y - cart_pendulum(2000, noise=0).data.y
    assert np.abs(noise).max() == pytest.approx(0.01 * share, rel=0.005)
    assert np.all(problem.noise.half_widths == 0.01)
    assert problem.model.nw == nw


@pytest.mark.parametrize(("name", "value"), [("N", 1), ("N", 4.5), ("N", 10**12), ("seed", -1), ("noise", -0.1)])
def test_bad_argument_is_named(name, value):
    with pytest.raises(uf.InputError, match=f"^{name} "):
        cart_pendulum(**({"N": 10} | {name: value}))
