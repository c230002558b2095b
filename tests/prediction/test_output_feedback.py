"""The tube of a loop with an observer, against its impulse responses, which a plain simulation gives."""

import numpy as np
import pytest
from scipy.optimize import linprog
from true_loops import lqr

import unfalsify as uf

W, V = np.array([0.1, 0.03]), np.array([0.02, 0.05])


def loop(seed):
    rng = np.random.default_rng(seed)
    A, B, C, D, E = (rng.normal(size=shape) for shape in ((3, 3), (3, 1), (2, 3), (2, 1), (3, 2)))
    A *= 1.05 / np.abs(np.linalg.eigvals(A)).max()
    model = uf.LinearModel(A, B, C, D, E=E)
    return model, lqr(A, B, np.eye(3), np.eye(1)), -lqr(A.T, C.T, np.eye(3), np.eye(2)).T


def run(model, K, L, w, v):
    """Rows of x, y and u, less their plans."""
    x, estimate, rows = np.zeros(3), np.zeros(3), []
    for disturbance, noise in zip(w, v, strict=True):
        u = K @ estimate
        y = model.C @ x + model.D @ u + noise
        rows.append(np.r_[x, y, u])
        estimate = model.A @ estimate + model.B @ u + L @ (y - model.C @ estimate - model.D @ u)
        x = model.A @ x + model.B @ u + model.E @ disturbance
    return np.array(rows)


def generators(model, K, L, horizon):
    """What each w and v, at its bound, adds to the row at the horizon."""
    pulses = np.zeros((4, horizon + 1, 4))
    pulses[:, 0] = np.diag(np.r_[W, V])
    return np.vstack([run(model, K, L, *np.hsplit(pulse, 2)) for pulse in pulses]).T


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("horizon", [0, 1, 12, None])
def test_each_box_is_the_sum_of_its_impulse_responses(seed, horizon):
    model, K, L = loop(seed)
    tube = uf.tube(model, uf.Box(W), K, horizon, observer=L, noise=uf.Box(V))
    widths = np.concatenate([box.half_widths for box in (tube.bounding_box(), tube.outputs, tube.inputs)])
    expected = np.abs(generators(model, K, L, 600 if horizon is None else horizon)).sum(axis=1)
    np.testing.assert_allclose(widths, expected, rtol=2e-6, atol=1e-15)


@pytest.mark.parametrize("seed", range(3))
def test_contains_agrees_with_a_linear_program(seed):
    model, K, L = loop(seed)
    tube, G = uf.tube(model, uf.Box(W), K, 8, observer=L, noise=uf.Box(V)), generators(model, K, L, 8)[:3]
    for point in np.random.default_rng(seed).normal(size=(5, 3)):
        bounds = [(-1, 1)] * G.shape[1] + [(0, None)]
        edge = linprog(-np.eye(len(bounds))[-1], A_eq=np.c_[G, -point], b_eq=np.zeros(3), bounds=bounds).x[-1] * point
        assert tube.contains([0.999 * edge, 1.001 * edge]).tolist() == [True, False]


def test_halfspaces_touch_the_tube():
    model, K, L = loop(0)
    directions = np.random.default_rng(0).normal(size=(6, 3))
    H, h = uf.tube(model, uf.Box(W), K, 8, observer=L, noise=uf.Box(V)).halfspaces(directions)
    np.testing.assert_allclose(h, np.abs(H @ generators(model, K, L, 8)[:3]).sum(axis=1))
    np.testing.assert_array_equal(H, directions)


def test_a_set_that_grows_with_the_signals_is_refused_at_once():
    log = uf.examples.cart_pendulum(20).replace(uncertainty=uf.SignalScaled(uf.Ball(), "u"))
    with pytest.raises(uf.InputError, match="at"):
        uf.tube(log.model, uf.optimistic(log).set, horizon=3)


def test_an_observer_that_diverges_or_has_another_shape_is_refused():
    model, K, L = loop(0)
    with pytest.raises(uf.InputError, match="observer"):
        uf.tube(model, uf.Box(W), K, observer=0 * L)
    with pytest.raises(uf.InputError, match="observer"):
        uf.tube(model, uf.Box(W), K, observer=np.ones((2, 2)))
