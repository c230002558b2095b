"""python-control, SciPy and pandas objects. Their own simulators are the oracles."""

import control
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import unfalsify as uf

DT = 0.1
N = 25
TIMES = DT * np.arange(N)
NAMES = dict(inputs=["heat", "fan"], outputs=["top", "bottom"], states=["core", "shell"])
PLANT = control.ss([[-1, 2], [-0.5, -0.3]], [[1, 0], [0.5, 2]], [[1, 0.2], [0, 1]], [[0, 0.1], [0, 0]], **NAMES)
SAMPLED = control.ss(PLANT.sample(DT), **NAMES)
MODEL = uf.LinearModel(A=SAMPLED.A, B=SAMPLED.B, C=SAMPLED.C, D=SAMPLED.D)
U, Y = np.random.default_rng(0).normal(size=(2, N, 2))
FRAME = pd.DataFrame({"note": "ok", "bottom": Y[:, 1], "fan": U[:, 1], "top": Y[:, 0], "heat": U[:, 0]})


def simulate(model, u, w=None):
    w = np.zeros((len(u), model.nw)) if w is None else w
    G = np.zeros((model.ny, model.nw)) if model.G is None else model.G
    return signal.dlsim((model.A, np.hstack([model.B, model.E]), model.C, np.hstack([model.D, G]), 1), np.c_[u, w])[1]


@pytest.mark.parametrize(
    "system",
    [
        PLANT,
        SAMPLED,
        control.ss(SAMPLED.A, SAMPLED.B, SAMPLED.C, SAMPLED.D, True),
        signal.lti(PLANT.A, PLANT.B, PLANT.C, PLANT.D),
        signal.dlti(SAMPLED.A, SAMPLED.B, SAMPLED.C, SAMPLED.D, dt=DT),
    ],
)
def test_state_space_gives_the_answer_of_its_sampled_matrices(system):
    data, noise = uf.Data(u=U, y=Y, dt=DT), uf.Box(0.01)
    expected = uf.optimistic(uf.Problem(MODEL, data, noise=noise)).value
    assert uf.optimistic(uf.Problem(system, data, noise=noise)).value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("system", "numerator", "denominator"),
    [
        (control.tf([1, 3], [2, 1, 4], DT), [1, 3], [2, 1, 4]),
        (control.tf([2, 1, 3], [1, -0.5, 0], True), [2, 1, 3], [1, -0.5, 0]),
        (control.tf([3], [2], DT), [3], [2]),
        (signal.dlti([1, 3], [2, 1, 4], dt=DT), [1, 3], [2, 1, 4]),
        (signal.dlti([0.5], [0.1, 0.2], 3), [3, -1.5], [1, -0.3, 0.02]),
        (control.tf([1, 3], [2, 1, 4]), *signal.cont2discrete(([1, 3], [2, 1, 4]), DT)[:2]),
        (signal.lti([1, 1, 3], [2, 1, 4]), *signal.cont2discrete(([1, 1, 3], [2, 1, 4]), DT)[:2]),
    ],
)
def test_disturbance_of_a_transfer_function_is_its_equation_error(system, numerator, denominator):
    numerator = np.pad(np.ravel(numerator), (len(denominator) - np.size(numerator), 0))
    u, w = U[:, :1], Y[:, :1]
    y = simulate(uf.as_model(system, DT), u, w)[:, 0]
    errors = (np.convolve(denominator, y) - np.convolve(numerator, u[:, 0]))[:N] / denominator[0]
    np.testing.assert_allclose(errors[1:], w[:-1, 0], atol=1e-9)


@pytest.mark.parametrize("dt", [0, DT])
def test_transfer_matrix_keeps_its_response_and_shares_equal_poles(dt):
    system = control.tf([[[1], [2, 1]], [[1, 0], [0]]], [[[1, 0.5], [1, 0.2, 0.3]], [[2, 1], [1]]], dt)
    model = uf.as_model(system, DT)
    for i in range(2):
        parts = [system[i, j] if dt else system[i, j].sample(DT) for j in range(2 - i)]
        expected = sum(control.forced_response(part, TIMES, U[:, j]).outputs for j, part in enumerate(parts))
        np.testing.assert_allclose(simulate(model, U)[:, i], expected, atol=1e-10)
    assert (model.nx, model.nw) == (4, 2)
    assert uf.as_model(control.tf([[[1], [2, 1]]], [[[1, 0.5], [2, 1]]], dt), DT).nx == 1


@pytest.mark.parametrize("disturbances", ["fan", ["fan"], 1])
def test_inputs_can_be_declared_disturbances(disturbances):
    model = uf.as_model(PLANT, DT, disturbances=disturbances)
    expected = control.forced_response(SAMPLED, TIMES, U.T).outputs.T
    np.testing.assert_allclose(simulate(model, U[:, :1], U[:, 1:]), expected, atol=1e-12)
    assert model.input_names == ("heat",)


@pytest.mark.parametrize("count", [2, N])
@pytest.mark.parametrize("options", [{}, {"transpose": True}, {"squeeze": False}])
def test_time_response_has_time_last_even_when_square(count, options):
    response = control.forced_response(SAMPLED, TIMES[:count], U[:count].T)(**options)
    problem = uf.Problem(PLANT, response)
    np.testing.assert_array_equal(problem.data.u, U[:count])
    np.testing.assert_allclose(problem.data.y, simulate(MODEL, U[:count]), atol=1e-12)
    assert problem.data.dt == pytest.approx(DT)


def test_each_trace_of_a_response_is_a_record():
    records = uf.Problem(SAMPLED, [control.step_response(SAMPLED, TIMES), control.initial_response(SAMPLED, TIMES, 1)])
    assert [record.u[-1].tolist() for record in records.data] == [[1, 0], [0, 1], [0, 0]]
    assert uf.optimistic(records).value == pytest.approx(0, abs=1e-8)


def test_signals_of_a_response_are_turned_when_their_shape_tells_and_refused_when_not():
    response = control.forced_response(SAMPLED, TIMES, U.T)
    np.testing.assert_array_equal(uf.Data(u=response.inputs, y=response.outputs.T).u, U)
    np.testing.assert_array_equal(uf.Data(y=response.inputs[["fan"]]).y, U[:, 1:])
    with pytest.raises(uf.InputError, match="does not show where time runs"):
        uf.Data(y=response.outputs[:, :2])


def test_columns_go_by_name_in_any_order():
    shuffled = uf.Data(u=FRAME[["fan", "heat"]], y=FRAME[["bottom", "top"]])
    for data in (FRAME, shuffled):
        problem = uf.Problem(SAMPLED, data)
        np.testing.assert_array_equal(problem.data.u, U)
        np.testing.assert_array_equal(problem.data.y, Y)


def test_names_carry_through_to_results():
    result = uf.optimistic(uf.Problem(SAMPLED, uf.Data(u=U, y=Y)))
    assert (result.input_names, result.output_names, result.state_names) == tuple(map(tuple, NAMES.values()))
    unnamed = control.ss(SAMPLED.A, SAMPLED.B, SAMPLED.C, SAMPLED.D, DT)
    data = uf.Data(u=FRAME[["heat", "fan"]], y=FRAME[["top", "bottom"]])
    for model in (MODEL, unnamed):
        assert uf.pessimistic(uf.Problem(model, data)).output_names == ("top", "bottom")


def test_pandas_missing_values_and_dates_are_understood():
    dates = pd.date_range("2020-03-29 00:30", periods=4, freq="30min", tz="Europe/London")
    data = uf.Data(y=pd.Series([1, None, 3, 4], dates, dtype="Int64", name="level"))
    np.testing.assert_array_equal(data.y[:, 0], [1, np.nan, 3, 4])
    assert (data.dt, data.output_names) == (1800, ("level",))


def swing(t, x, u, parameters):
    return np.array([x[1], -parameters["stiffness"] * np.sin(x[0]) + u[0]])


def test_discrete_nonlinear_system_recovers_its_disturbance_input():
    def update(t, x, u, parameters):
        return 0.8 * np.sin(x) + u[0] + 2 * u[1]

    system = control.nlsys(update, None, inputs=["push", "gust"], states=1, outputs=1, dt=DT)
    y = control.input_output_response(system, TIMES[:10], U[:10].T).y.T
    result = uf.optimistic(uf.Problem(uf.as_model(system, disturbances="gust"), uf.Data(u=U[:10, 0], y=y)))
    np.testing.assert_allclose(result.w[:, 0], U[:9, 1], atol=1e-6)
    assert result.input_names == ("push",)


def test_continuous_nonlinear_system_is_integrated_over_each_sample():
    system = control.nlsys(swing, None, inputs=1, states=2, outputs=2, params={"stiffness": 30})
    accurate = dict(solve_ivp_kwargs=dict(rtol=1e-11, atol=1e-12))
    y = control.input_output_response(system, TIMES[:5], 0.5, [1, 0], **accurate).y.T
    y[-1] += [0.03, 0.04]
    result = uf.optimistic(uf.Problem(system, uf.Data(u=np.full(5, 0.5), y=y, dt=DT)))
    np.testing.assert_allclose(result.w, [[0, 0], [0, 0], [0, 0], [0.03, 0.04]], atol=1e-7)


REFUSALS = {
    "continuous-time system, so it needs a sample time": lambda: uf.Problem(PLANT, uf.Data(u=U, y=Y)),
    "needs a sample time": lambda: uf.as_model(signal.lti([1], [1, 1])),
    "may be continuous or discrete": lambda: uf.as_model(control.ss(0.5, 1, 1, 0, None)),
    "sample time is 0.1, but the data's is 0.2": lambda: uf.Problem(SAMPLED, uf.Data(u=U, y=Y, dt=0.2)),
    "discrete with sample time 0.1": lambda: uf.as_model(SAMPLED, 0.2),
    "proper transfer function": lambda: uf.as_model(control.tf([1, 0, 0], [1, 1], DT)),
    "disturbances must be distinct inputs.*'wind'": lambda: uf.as_model(SAMPLED, disturbances="wind"),
    "set its E": lambda: uf.as_model(MODEL, disturbances=0),
    "must have states": lambda: uf.as_model(control.nlsys(swing, inputs=1), DT),
    "one column named 'fan'": lambda: uf.Problem(SAMPLED, FRAME.drop(columns="fan")),
    "no names say which": lambda: uf.Problem(MODEL, FRAME),
    "y must hold real numbers.*'ok'": lambda: uf.Data(y=FRAME),
    "column 'when' holds datetime": lambda: uf.Data(y=pd.DataFrame({"when": pd.date_range("2020", periods=3)})),
    "moves by 2 from row 2 to row 3": lambda: uf.Problem(SAMPLED, FRAME.drop(index=3)),
    "index must rise": lambda: uf.Problem(SAMPLED, FRAME[::-1]),
    "same index": lambda: uf.Data(u=FRAME["heat"][1:], y=FRAME["top"][:-1]),
    "time must rise in even steps": lambda: uf.Problem(
        MODEL, control.TimeResponseData([0, 1, 2, 5], Y[:4].T, issiso=False)
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_read_safely_is_refused(message):
    with pytest.raises(uf.InputError, match=message):
        REFUSALS[message]()
