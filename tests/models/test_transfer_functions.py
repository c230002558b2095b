"""Transfer functions keep their accuracy. The oracles are closed forms, and sections sampled in state space."""

from functools import reduce

import control
import numpy as np
import pytest
from scipy import signal, special

import unfalsify as uf

LAGS = -np.linspace(0.5, 2, 20)


def pairs(frequencies, damping):
    upper = np.asarray(frequencies) * np.exp(1j * np.arccos(-damping))
    return np.c_[upper, upper.conj()].ravel()


def held_noise(count, inputs=1):
    return np.repeat(np.random.default_rng(0).uniform(-1, 1, (20, inputs)), count // 20, axis=0)


def response(system, dt, u):
    return control.forced_response(control.c2d(system, dt), U=u).outputs


def in_sections(zeros, poles):
    """A series of second-order systems in state space. Each pair of roots must be adjacent."""
    starts = range(0, len(poles), 2)
    sections = (control.ss(control.zpk(zeros[i : i + 2], poles[i : i + 2], 1)) for i in starts)
    return reduce(control.series, sections)


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


PLANTS = {
    "lags": ([], LAGS),
    "nearly equal lags": ([], -1 - 1e-13 * np.arange(8)),
    "modes": (pairs(np.arange(1.5, 10), 0.01), pairs(np.arange(1, 11), 0.01)),
    "close modes": ([], pairs([1, 1.001, 1.002], 0.001)),
    "repeated modes": ([], pairs([2] * 4, 0.3)),
    "integrators": ([-0.3], [0, 0, 0, -1, -2]),
    "unstable": ([1], [0.3, 0.3, 2j, -2j]),
    "stiff": ([-3, -30], -np.logspace(-1, 4, 6)),
    "biproper": (1.3 * LAGS[:12], LAGS[:12]),
}


@pytest.mark.parametrize("dt", [0.2, 0.002])
@pytest.mark.parametrize("name", PLANTS)
def test_sampled_response_is_that_of_the_sections_in_either_form(name, dt):
    zeros, poles = PLANTS[name]
    u = held_noise(round(8 / dt))
    expected = response(in_sections(zeros, poles), dt, u[:, 0])
    for system in (signal.lti(zeros, poles, 1), control.zpk(zeros, poles, 1)):
        assert_close(uf.simulate(uf.as_model(system, dt), u).y[:, 0], expected)


@pytest.mark.parametrize(("order", "gain"), [(2, 1e-20), (20, 1e-12), (20, 1e12), (40, 1)])
def test_equal_lags_step_like_the_gamma_distribution_with_states_of_the_same_size(order, gain):
    dt, steps = 0.01, np.arange(8000)
    x, y = uf.simulate(uf.as_model(signal.lti([], [-1] * order, gain), dt), np.ones(len(steps)))
    np.testing.assert_allclose(y[:, 0], gain * special.gammainc(order, dt * steps), rtol=1e-9)
    np.testing.assert_allclose(np.abs(x).max(axis=0), gain, rtol=0.5)


@pytest.mark.parametrize("order", [20, 110])
def test_fast_sampling_keeps_the_static_gain_of_a_long_chain(order):
    model = uf.as_model(signal.lti([], [-1] * order, 3), 0.001, disturbances=0)
    assert (model.C @ np.linalg.solve(np.eye(order) - model.A, model.E)).item() == pytest.approx(3, rel=1e-9)


def test_factors_keep_their_poles_to_the_last_digits():
    model = uf.as_model(signal.lti([], LAGS, 1), 0.001)
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(model.A)), np.sort(np.exp(0.001 * LAGS)), rtol=1e-15)


@pytest.mark.parametrize("cutoff", [0.005, 0.95])
def test_discrete_factors_filter_like_their_sections(cutoff):
    factors, u = signal.cheby2(20, 60, cutoff, output="zpk"), held_noise(3000)
    y = uf.simulate(uf.as_model(signal.dlti(*factors)), u).y
    assert_close(y, signal.sosfilt(signal.zpk2sos(*factors), u, axis=0))


def test_each_row_of_zeros_is_an_output():
    zeros, poles, gains, u = [[-1], [3]], [-2, -0.5], [2, 5], held_noise(100)
    y = uf.simulate(uf.as_model(signal.ZerosPolesGain(zeros, poles, gains), 0.1), u).y
    for i in range(2):
        assert_close(y[:, i], gains[i] * response(in_sections(zeros[i], poles), 0.1, u[:, 0]))


@pytest.mark.parametrize("discrete", [False, True])
def test_many_slow_channels_add_up_and_the_last_can_be_the_disturbance(discrete):
    rates, dt, u = np.random.default_rng(1).uniform(0.5, 5, (2, 10, 2)), 0.005, held_noise(1000, 10)
    denominators = [[np.poly(np.exp(-dt * pair) if discrete else -pair) for pair in row] for row in rates]
    system = control.tf([[[1, 2]] * 10] * 2, denominators, dt if discrete else 0)
    y = uf.simulate(uf.as_model(system, dt, disturbances=9), u[:, :9], w=u[:-1, 9:]).y
    for i in range(2):
        parts = [control.ss(system[i, j]) if discrete else control.ss(system[i, j]).sample(dt) for j in range(10)]
        assert_close(y[:, i], sum(control.forced_response(part, U=u[:, j]).outputs for j, part in enumerate(parts)))


def test_channels_with_one_denominator_share_its_unstable_and_marginal_poles():
    model = uf.as_model(control.tf([[[1], [2, 1], [3]]], [[[1, -1, 0], [2, -2, 0], [1, -1, 0]]]), 0.01)
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(model.A)), [1, np.exp(0.01)], rtol=1e-12)


@pytest.mark.parametrize(
    ("poles", "dt"),
    [
        (LAGS, 0.001),
        (pairs([1, 2, 3, 4], 0.1), 0.01),
        ([0, 0, -1], 0.01),
        ([-1e4, -2e4, -1], 1),
        (pairs([np.pi], 0), 1),
    ],
)
def test_disturbance_is_the_equation_error_even_where_sampling_hides_a_pole(poles, dt):
    w = held_noise(200)
    expected = reduce(lambda v, pole: signal.lfilter([1], [1, -np.exp(pole * dt)], v), poles, w[:, 0]).real
    for system in (signal.lti([], poles, 1), control.zpk([], poles, 1)):
        y = uf.simulate(uf.as_model(system, dt), np.zeros(len(w) + 1), w=w).y[1:, 0]
        assert_close(y[:5], expected[:5])
        assert_close(y, expected)


def test_sizes_are_those_of_the_difference_equation():
    numerator, denominator, dt = [1, 3], [1, 2, 4, 3], 0.3
    b, a, _ = signal.cont2discrete((numerator, denominator), dt)
    u, y = np.random.default_rng(2).normal(size=(2, 40))
    errors = np.convolve(a, y, "valid") - np.convolve(b[0], u, "valid")
    system = signal.lti(numerator, denominator)
    for form in (system, system.to_zpk()):
        problem = uf.Problem(form, uf.Data(u, y, dt=dt), steps="inferable")
        for solve in (uf.optimistic, uf.pessimistic):
            assert solve(problem).value == pytest.approx(np.abs(errors).max(), rel=1e-5)


def test_matrices_are_smooth_in_the_coefficients_at_critical_damping():
    below, at, above = (uf.as_model(control.tf(1, [1, 2 + change, 1]), 0.1) for change in (-1e-6, 0, 1e-6))
    for name in "ABE":
        assert_close(getattr(below, name), getattr(at, name), 1e-5)
        assert_close(getattr(above, name), getattr(at, name), 1e-5)


def test_a_few_factors_keep_their_order_as_their_poles_move():
    for poles in ([0.5, 0.6, 0.1], [0.6, 0.5, 0.1], [0.999, 0.5, 0.1]):
        np.testing.assert_array_equal(np.diag(uf.as_model(signal.dlti([0.3], poles, 1)).A), poles)


def test_slow_poles_listed_before_fast_ones_keep_the_static_gain():
    model = uf.as_model(signal.lti([-2] * 5, [-1] * 3 + [-1e4] * 3, 1e12), 1e-5)  # its peak gain is 4e7
    assert (model.C @ np.linalg.solve(np.eye(6) - model.A, model.B)).item() == pytest.approx(32, abs=1e-4)


REFUSALS = {
    "poles must be real or in conjugate pairs": signal.lti([], [-1 + 1j, -1 - 2j], 1),
    "zeros must be finite": signal.lti([np.nan], [-1], 1),
    "proper transfer function": signal.lti([1, 2], [-1], 1),
    "one for each row of zeros": signal.ZerosPolesGain([1], [-1], [1, 2]),
    "one unit of time": signal.lti([], [1e7], 1),
    "equation error overflows.*disturbances": signal.lti([], [-1] * 110, 1),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_has_no_real_sampled_model_is_refused(message):
    with pytest.raises(uf.InputError, match=message):
        uf.as_model(REFUSALS[message], 0.001)
