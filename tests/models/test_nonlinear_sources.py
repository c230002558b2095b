"""Models from an ODE, from python-control, from a CasADi callback and in single precision."""

import pickle

import numpy as np
import pytest
from nonlinear_cases import sine, sine_problem
from scipy.integrate import solve_ivp
from test_nonlinear_models import compiled

import unfalsify as uf

control, casadi = pytest.importorskip("control"), pytest.importorskip("casadi")


def lag(x, u, w, theta):
    return u + w - theta[0] * np.sin(x)


def symbolic_lag():
    symbols = x, u, w, gain = [casadi.SX.sym(name) for name in "xuwg"]
    return casadi.Function("ode", symbols, [u + w - gain * casadi.sin(x)])


ODES = {
    "vectorised": lambda: dict(ode=lag),
    "one sample": lambda: dict(ode=lag, vectorized=False),
    "casadi": lambda: dict(ode=symbolic_lag()),
    "compiled": lambda: dict(ode=compiled(lambda x, u, w, gain: u + w - gain * np.sin(x)), nu=1, ntheta=1),
}


def lag_log(gain):
    (u, w), x = np.random.default_rng(0).normal(size=(2, 8)), [0.5]
    for push in u[:-1] + w[:-1] / 10:
        x.append(
            solve_ivp(lambda t, x, push=push: lag(x, push, 0, [gain]), (0, 0.5), x[-1:], rtol=1e-12, atol=1e-12).y[
                0, -1
            ]
        )
    return uf.Data(u, x), w[:-1] / 10


@pytest.mark.parametrize("form", ODES)
def test_continuous_model_recovers_the_disturbance_that_was_held(form):
    data, w = lag_log(2.0)
    model = uf.NonlinearModel.from_continuous(**ODES[form](), nx=1, nw=1, dt=0.5, substeps=30)
    np.testing.assert_allclose(model.roll_out([0.5], data.u, w, [2.0]), data.y, atol=1e-7)
    np.testing.assert_allclose(model.step([0.5], data.u[0], w[:1], [2.0]), data.y[1], atol=1e-7)
    result = uf.optimistic(uf.Problem(model, data, theta=[2.0]))
    np.testing.assert_allclose(result.w[:, 0], w, atol=1e-6)
    assert result.verify() and "substeps" not in result.message


def test_too_few_substeps_are_named_and_the_model_pickles():
    model = pickle.loads(pickle.dumps(uf.NonlinearModel.from_continuous(lag, nx=1, nw=1, dt=0.5, substeps=1)))
    assert "substeps=1" in uf.optimistic(uf.Problem(model, lag_log(5.0)[0], theta=[5.0])).message


def solved(step, theta=None, y=(0.0, 1.0, 0.5), **options):
    model = uf.NonlinearModel(step, **{"nx": 1, "nw": 1} | options)
    return uf.optimistic(uf.Problem(model, uf.Data(np.ones(3), y), theta=theta))


def unpacking(x, u, w, theta):
    gain, offset = theta
    return gain * x + offset + w


MISTAKES = [
    ("length 1, but none was given", lambda: solved(sine)),
    ("length 1, but none was given", lambda: solved(sine, vectorized=False)),
    ("length 1, but none was given", lambda: solved(lambda x, u, w, theta: theta * x + w)),
    ("length 1, but none was given", lambda: solved(symbolic_lag())),
    ("length 2, but it has length 1", lambda: solved(unpacking, [1.0])),
    ("ode needs a theta", lambda: uf.NonlinearModel.from_continuous(lag, nx=1, nw=1, dt=1).roll_out([0], [1, 1])),
    (r"step must take the 4 arguments \(x, u, w, theta\).*takes \(x, u\)", lambda: solved(lambda x, u: x)),
    ("output must take the 4", lambda: solved(sine, output=lambda x: x)),
    ("residual must take the 5", lambda: solved(None, residual=sine)),
    ("ode must take the 4", lambda: uf.NonlinearModel.from_continuous(lambda t, x: x, nx=1, nw=1, dt=1)),
    ("must have 2 columns, but it has 1. Pass output=", lambda: solved(sine, [1.0], nx=2)),
    ("substeps must be", lambda: uf.NonlinearModel.from_continuous(lag, nx=1, nw=1, dt=1, substeps=0)),
    ("dt is required", lambda: uf.NonlinearModel.from_continuous(lag, nx=1, nw=1, dt=None)),
    ("Leave jacobian out", lambda: uf.NonlinearModel.from_continuous(lag, nx=1, nw=1, dt=1, jacobian=lag)),
]


@pytest.mark.parametrize(("words", "mistake"), MISTAKES)
def test_common_mistake_is_named(words, mistake):
    with pytest.raises(uf.InputError, match=words):
        mistake()


SINGLE = {
    "all of step": dict(step=lambda *arguments: sine(*(one.astype(np.float32) for one in arguments))),
    "all but w": dict(step=lambda x, u, w, theta: np.sin(x.astype(np.float32)) * np.float32(theta[0]) + u + w),
    "output": dict(output=lambda x, u, w, theta: x.astype(np.float32)),
}


@pytest.mark.parametrize("part", SINGLE)
@pytest.mark.parametrize(("solve", "free"), [(uf.optimistic, True), (uf.pessimistic, False)])
def test_single_precision_is_noticed_and_gives_the_size_of_double(part, solve, free):
    result, double = solve(sine_problem(free=free, **SINGLE[part])), solve(sine_problem(free=free))
    assert result.status == "local" and result.verify()
    assert result.value == pytest.approx(double.value, rel=1e-3)
    assert "float32" in result.message and "float32" not in double.message


@pytest.mark.parametrize("options", [{}, {"enable_fd": True}])
def test_casadi_callback_gives_the_answer_of_the_function_it_calls(options):
    class Sine(casadi.Callback):
        def __init__(self):
            super().__init__()
            self.construct("step", options)

        def get_n_in(self):
            return 4

        def eval(self, arguments):
            return [sine(*(one.full().ravel() for one in arguments))]

    result = uf.optimistic(sine_problem(Sine(), free=True, count=8))
    assert result.value == pytest.approx(uf.optimistic(sine_problem(free=True, count=8)).value, rel=1e-5)


def seasonal(t, x, u, params):
    return params["gain"] * np.sin(x) + params["weights"] @ [u[0], np.cos(3 * t)]


PARAMS = {"gain": 0.5, "label": "a plant", "weights": np.array([1.0, 0.4])}
TIMES, U = np.linspace(5, 5.6, 7), np.random.default_rng(0).normal(size=7)


def plant(dt):
    return control.nlsys(seasonal, None, states=1, inputs=1, outputs=1, dt=dt, params=PARAMS)


def response(dt, **params):
    accurate = {} if dt else dict(solve_ivp_kwargs=dict(rtol=1e-11, atol=1e-12))
    return control.input_output_response(plant(dt), TIMES, U, 0.2, params=params, **accurate)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_system_explains_its_own_response_with_its_times_and_params(dt):
    problem = uf.Problem(plant(dt), [response(dt, gain=0.8), response(dt, gain=-0.3)])
    assert uf.optimistic(problem).value < 1e-6
    assert uf.optimistic(problem.replace(data=problem.data[0][2:])).value < 1e-6
    assert uf.optimistic(problem.replace(data=uf.Data(U, problem.data[0].y, dt=0.1))).value > 0.01


def test_theta_stands_for_the_params_that_hold_numbers_or_for_those_chosen():
    data = response(0.1, gain=0.8, weights=np.array([1.2, 0.1]))
    result = uf.optimistic(uf.Problem(plant(0.1), data, parameters=uf.Box([2, 2, 2])))
    np.testing.assert_allclose(result.theta, [0.8, 1.2, 0.1], atol=1e-6)
    chosen = uf.as_model(plant(0.1), params="gain")
    assert uf.optimistic(uf.Problem(chosen, data, theta=[0.8])).value < 1e-8
    assert uf.optimistic(uf.Problem(chosen, data, theta=[0.5])).value > 0.1
    with pytest.raises(uf.InputError, match=r"\['gain', 'weights'\], so it must have 3"):
        uf.Problem(plant(0.1), data, theta=[0.8])
    with pytest.raises(uf.InputError, match="params must name"):
        uf.Problem(uf.as_model(plant(0.1), params="label"), data, theta=[0.8])


def test_time_of_a_roll_out_and_of_a_plain_log_counts_from_zero():
    expected = control.input_output_response(plant(0.1), 0.1 * np.arange(7), U, 0.2).y
    np.testing.assert_allclose(uf.as_model(plant(0.1)).roll_out([0.2], U).T, expected, atol=1e-12)
    for dt in (None, 0.1):
        assert uf.optimistic(uf.Problem(plant(0.1), uf.Data(U, expected.T, dt=dt)[3:])).value < 1e-8
