"""Fitting an ARX model, and sampling a continuous one."""

import numpy as np
import pytest
from scipy import signal
from scipy.optimize import linprog

import unfalsify as uf


def arx_log(a, b, nk, count=120, constant=0.0, error=0.0, seed=0):
    rng = np.random.default_rng(seed)
    ny, nu = np.shape(b)[1:]
    u, y, e = rng.normal(size=(count, nu)), rng.normal(size=(count, ny)), error * rng.uniform(-1, 1, (count, ny))
    for k in range(max(len(a), nk + len(b) - 1), count):
        y[k] = constant + e[k] + sum(a[i] @ y[k - 1 - i] for i in range(len(a)))
        y[k] += sum(b[i] @ u[k - nk - i] for i in range(len(b)))
    return u, y


def response(model, z):
    return model.C @ np.linalg.solve(z * np.eye(model.nx) - model.A, model.B) + model.D


A2 = np.array([[[0.5, 0.1], [-0.2, 0.3]], [[0.1, 0.0], [0.2, -0.1]]])
B2 = np.random.default_rng(1).normal(size=(2, 2, 3))


@pytest.mark.parametrize("nk", [0, 1, 3])
def test_exact_data_with_gaps_in_two_records_give_back_the_transfer_function(nk):
    records = [arx_log(A2, B2, nk, constant=np.array([1.0, -2.0]), seed=seed) for seed in (0, 1)]
    records[0][1][[20, 50], [0, 1]] = np.nan
    model = uf.fit_arx([uf.Data(u=u, y=y) for u, y in records], 2, 2, nk)
    z = 1.3 + 0.4j
    expected = np.linalg.solve(np.eye(2) - A2[0] / z - A2[1] / z**2, (B2[0] + B2[1] / z) / z**nk)
    assert response(model, z) == pytest.approx(expected)
    assert model.offset_x[:2] == pytest.approx([1, -2])


def test_w_is_the_equation_error_of_plain_least_squares():
    u, y = arx_log([[[1.2]], [[-0.4]]], [[[0.5]], [[0.2]]], 3, constant=3.0, error=0.1)
    regressors = np.column_stack([y[3:-1], y[2:-2], u[1:-3], u[:-4], np.ones(len(y) - 4)])
    errors = y[4:] - regressors @ np.linalg.lstsq(regressors, y[4:], rcond=None)[0]
    data = uf.Data(u=u, y=y)
    result = uf.optimistic(uf.Problem(uf.fit_arx(data, 2, 2, 3), data, steps="inferable"))
    assert result.w[3:] == pytest.approx(errors, abs=1e-7)


def test_the_fit_does_not_depend_on_units_or_offsets():
    u, y = arx_log(A2, B2, 1, error=0.1)
    plain, moved = (uf.fit_arx(uf.Data(u=a, y=b), 2, 2, 1) for a, b in ((u, y), (1e7 * (u + 1e5), 1e-7 * (y + 1e5))))
    assert 1e14 * response(moved, 1.0) == pytest.approx(response(plain, 1.0), rel=1e-7)


def test_a_log_without_input_or_with_a_constant_one_gives_an_autoregression():
    y = 5 + 0.8 ** np.arange(30)
    for data in (uf.Data(y=y), uf.Data(u=np.full(30, 0.1), y=y)):
        model = uf.fit_arx(data, 1, 1, 1)
        assert (model.A.item(), model.offset_x.item(), model.B.any()) == (pytest.approx(0.8), pytest.approx(1), False)


def test_each_input_may_have_its_own_order_and_delay():
    u = np.random.default_rng(0).normal(size=(50, 2))
    model = uf.fit_arx(uf.Data(u=u, y=2 * u[:, 0] + 3 * np.roll(u[:, 1], 2)), 0, 1, [0, 2])
    assert response(model, 2.0) == pytest.approx(np.array([[2, 3 / 4]]))


@pytest.mark.parametrize(
    ("orders", "word"), [((-1, 1, 1), "na"), ((1, 1.5, 1), "nb"), ((1, 1, [1, 2]), "nk"), ((5, 5, 1), "more samples")]
)
def test_bad_orders_are_named(orders, word):
    with pytest.raises(uf.InputError, match=word):
        uf.fit_arx(uf.Data(u=np.arange(12), y=np.arange(12)), *orders)


def test_sampling_agrees_with_scipy_in_any_units():
    A, B, E, offset = np.array([[0, 1], [-4, -0.3]]), np.array([[0], [1]]), np.array([[1], [2]]), np.array([1, -1])
    sampled, held = signal.cont2discrete((A, np.column_stack([B, E, offset]), np.eye(2), 0), 0.2)[:2]
    units = np.array([[1e-7], [1e7]])
    model = uf.LinearModel.from_continuous(
        units * A / units.T, units * B, np.eye(2), E=units * E, offset_x=units[:, 0] * offset, dt=0.2
    )
    assert model.A / units * units.T == pytest.approx(sampled, rel=1e-12)
    assert np.column_stack([model.B, model.E, model.offset_x]) / units == pytest.approx(held, rel=1e-12)


def test_a_varying_model_is_sampled_step_by_step_and_w_stays_on_the_states():
    rates = np.array([-1.0, 0.0, 2.0])
    model = uf.LinearModel.from_continuous(rates[:, None, None], 1, 1, dt=0.5)
    assert model.A.ravel() == pytest.approx(np.exp(rates / 2))
    assert model.B.ravel() == pytest.approx([1 - np.exp(-0.5), 0.5, (np.e - 1) / 2])
    assert model.E.tolist() == [[1]]


def test_sampling_needs_a_sample_time():
    with pytest.raises(uf.InputError, match="dt is required"):
        uf.LinearModel.from_continuous(-1, 1, 1)


def least_box_by_one_dense_program(u, y, widths, output):
    """Of ARX(2,2,1). The unknowns are the coefficients, the magnitudes of those on y, and the largest residual."""
    rows = np.c_[y[1:-1], y[:-2], u[1:-1], u[:-2], np.ones(len(y) - 2)]
    complete = ~np.isnan(np.c_[rows, y[2:, output]]).any(axis=1)
    rows, target, lagged = rows[complete], y[2:, output][complete], 2 * y.shape[1]
    peak, own = np.c_[np.zeros((len(rows), lagged)), np.ones(len(rows))], np.eye(lagged, rows.shape[1])
    size = np.eye(lagged, lagged + 1)
    cost = np.r_[np.zeros(rows.shape[1]), np.tile(widths, 2), 1]
    left = np.block([[rows, -peak], [-rows, -peak], [own, -size], [-own, -size]])
    return linprog(cost, left, np.r_[target, -target, np.zeros(2 * lagged)], bounds=(None, None)).fun + widths[output]


def pessimistic_box(model, data, noise):
    problem = uf.Problem(model, data, uncertainty=uf.FreeBox(), noise=noise, steps="inferable")
    return uf.pessimistic(problem).set.half_widths


@pytest.mark.parametrize("case", ["plain", "no noise", "gap", "biased noise", "twin sensors", "constant input"])
def test_the_pessimistic_fit_has_the_least_pessimistic_box(case):
    random = np.random.default_rng(5)
    u = np.ones((400, 1)) if case == "constant input" else random.normal(size=(400, 1))
    plant = uf.LinearModel(A=[[0.9, 0.3], [-0.2, 0.7]], B=[1, 0.5], C=np.eye(2))
    y = uf.simulate(plant, u, w=random.exponential(0.1, (399, 2))).y + 50
    widths = np.array([0, 0] if case == "no noise" else [0.08, 0.02])
    y[100] = np.nan if case == "gap" else y[100]
    y[:, 1] = y[:, 0] if case == "twin sensors" else y[:, 1]
    data, noise = uf.Data(u, y), uf.Box(widths, center=[0.3, -1] if case == "biased noise" else None)
    found = pessimistic_box(uf.fit_arx(data, 2, 2, 1, objective="pessimistic", noise=noise), data, noise)
    np.testing.assert_allclose(found, [least_box_by_one_dense_program(u, y, widths, i) for i in range(2)], rtol=1e-5)
    assert (found < 0.9 * pessimistic_box(uf.fit_arx(data, 2, 2, 1), data, noise)).all()


def test_the_pessimistic_fit_does_not_depend_on_units():
    random = np.random.default_rng(6)
    u, y = random.normal(size=300), random.normal(size=300).cumsum()
    plain = uf.fit_arx(uf.Data(u, y), 2, objective="pessimistic", noise=uf.Box(0.1))
    scaled = uf.fit_arx(uf.Data(1e7 * u, 1e-9 * y), 2, objective="pessimistic", noise=uf.Ball(1e-10))
    np.testing.assert_allclose(scaled.A, plain.A, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "minimax"}, "objective must be"),
        ({"noise": uf.Box(1)}, "no part in least squares"),
        ({"objective": "pessimistic", "noise": 0.1}, "such as Box"),
        ({"objective": "pessimistic", "noise": uf.Ball(1)}, "bounding_box"),
        ({"objective": "pessimistic", "noise": uf.Box([1, 1, 1])}, "dimension 2"),
    ],
)
def test_a_bad_objective_is_refused(options, words):
    with pytest.raises(uf.InputError, match=words):
        uf.fit_arx(uf.Data(y=np.random.default_rng(0).normal(size=(20, 2))), 1, **options)
