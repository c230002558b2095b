"""The ways to write a nonlinear model, and what happens when one is written wrongly."""

import ctypes
import math
import pickle
import traceback

import numpy as np
import pytest
from nonlinear_cases import measured, sine, sine_problem, two_states
from scipy import LowLevelCallable

import unfalsify as uf

DOUBLES = ctypes.POINTER(ctypes.c_double)


def compiled(function, arguments=4):
    def fill(*pointers):
        pointers[-2][0] = function(*(pointer[0] for pointer in pointers[:-2]))

    return LowLevelCallable(ctypes.CFUNCTYPE(None, *[DOUBLES] * (arguments + 1), ctypes.c_void_p)(fill))


def scalar_sine(x, u, w, gain):
    return gain * math.sin(x) + u + w


def residual(ahead, x, u, w, theta):
    return np.sinh(ahead) - np.sinh(sine(x, u, w, theta))


def jacobian(x, u, w, theta):
    return theta[0] * np.cos(x)[..., None], np.eye(1), None


def symbolic():
    casadi = pytest.importorskip("casadi")
    symbols = x, u, w, gain = [casadi.SX.sym(name) for name in "xuwg"]
    step, output = (casadi.Function("f", symbols, [value]) for value in (gain * casadi.sin(x) + u + w, x))
    return dict(step=step, output=output)


SIZES = dict(nu=1, ny=1, ntheta=1)
FORMS = {
    "one sample": lambda: dict(step=lambda *vectors: scalar_sine(*(v[0] for v in vectors)), vectorized=False),
    "implicit": lambda: dict(step=None, residual=residual),
    "jacobians": lambda: dict(jacobian=jacobian, output_jacobian=lambda *_: (np.eye(1), 0, 0)),
    "jacobians of one sample": lambda: dict(jacobian=jacobian, vectorized=False),
    "casadi": symbolic,
    "compiled": lambda: dict(step=compiled(scalar_sine), output=compiled(lambda x, *_: x), **SIZES),
    "compiled implicit": lambda: dict(
        step=None, residual=compiled(lambda a, *rest: a - scalar_sine(*rest), 5), **SIZES
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_model_gives_the_same_answers(form):
    for solve, free in ((uf.optimistic, True), (uf.pessimistic, False)):
        result = solve(sine_problem(free=free, count=10, **FORMS[form]()))
        assert result.status == "local" and result.verify()
        assert result.value == pytest.approx(solve(sine_problem(free=free, count=10)).value, rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_model_rolls_out_alike(form):
    u, w = np.random.default_rng(0).normal(size=(2, 12))
    expected = [0.3]
    for k in range(11):
        expected.append(scalar_sine(expected[-1], u[k], w[k], 0.7))
    model = sine_problem(**FORMS[form]()).model
    np.testing.assert_allclose(model.roll_out([0.3], u, w[:-1], [0.7])[:, 0], expected, atol=1e-10)


@pytest.mark.parametrize(
    "step",
    [
        lambda x, u, w, theta: np.array([theta[0] * np.sin(x[0]) + u[0] + w[0]]),
        lambda x, u, w, theta: [math.sin(x[0].item()) + u[0] + w[0]],
        lambda x, u, w, theta: x / (1 + np.linalg.norm(x)) + u + w,
        lambda x, u, w, theta: x + u[0] + w,
    ],
)
def test_function_that_is_not_vectorised_is_refused(step):
    with pytest.raises(uf.InputError, match="vectorized=False"):
        uf.optimistic(sine_problem(step))
    assert uf.optimistic(sine_problem(step, vectorized=False, count=6)).status == "local"


def fragile(x, u, w, theta):
    if theta[0] < 0.75:
        raise KeyError("off the table")
    return sine(x, u, w, theta)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
def test_exception_at_the_start_arrives_with_its_traceback(solve, vectorized):
    with pytest.raises(KeyError, match="off the table") as caught:
        solve(sine_problem(fragile, free=True, vectorized=vectorized).replace(theta=[0.7]))
    assert traceback.extract_tb(caught.tb)[-1].name == "fragile"


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
def test_exception_at_a_trial_point_counts_as_nan_and_is_named(solve, vectorized):
    def undefined(x, u, w, theta):
        return sine(x, u, w, theta) + (np.nan if theta[0] < 0.75 else 0)

    result, expected = (solve(sine_problem(one, free=True, vectorized=vectorized)) for one in (fragile, undefined))
    assert result.verify() and (result.status, result.value) == (expected.status, expected.value)
    assert "step raised KeyError" in result.message and "off the table" in result.message
    assert result.value == pytest.approx(solve(sine_problem().replace(theta=[0.75])).value, rel=1e-4)


def test_nan_at_a_trial_point_shortens_the_step():
    tried = []

    def rooted(x, u, w, theta):
        tried.append(theta[0])
        return np.sqrt(theta[0]) * np.sin(x) + u + w

    result = uf.optimistic(sine_problem(rooted).replace(theta=[9.0], parameters=uf.Box(10.0)))
    assert min(tried) < 0
    assert result.status == "local" and result.value == pytest.approx(
        uf.optimistic(sine_problem(free=True)).value, 1e-5
    )


def test_nan_at_the_start_names_the_sample():
    seventh = sine_problem().data.u[7, 0]
    with pytest.raises(uf.InputError, match=r"step must be finite .* sample 7"):
        uf.optimistic(sine_problem(lambda x, u, w, theta: np.where(u == seventh, np.nan, x + w)))


def test_function_that_overwrites_its_arguments_does_no_harm():
    def careless(x, u, w, theta):
        value = sine(x, u, w, theta)
        x[:] = u[:] = w[:] = theta[:] = 0
        return value

    assert uf.optimistic(sine_problem(careless, free=True)).value == uf.optimistic(sine_problem(free=True)).value


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (dict(residual=residual), "exactly one"),
        (dict(step=None), "exactly one"),
        (dict(step=3), "must be a function"),
        (dict(step=lambda x, u, w, theta: None), "returned None"),
        (dict(step=lambda x, u, w, theta: x + 1j), "real numbers"),
        (dict(step=lambda x, u, w, theta: np.concatenate([x, x], axis=-1)), "one a state"),
        (dict(output=lambda x, u, w, theta: x + w), "feedthrough=True"),
        (dict(step=None, residual=lambda ahead, x, u, w, theta: x + w), "does not determine the next state"),
        (dict(jacobian=lambda x, u, w, theta: (np.eye(1), np.eye(1), None)), r"does not match step.*x\[0\]"),
        (dict(jacobian=lambda x, u, w, theta: np.eye(1)), "tuple of 3"),
        (dict(step=compiled(scalar_sine)), "nu, ny and ntheta"),
        (dict(step=compiled(scalar_sine, 5), **SIZES), "C signature"),
        (dict(ntheta=2), "theta must have 2"),
        (dict(F=np.eye(2)), "F must have 1 rows"),
    ],
)
def test_faulty_model_is_refused_with_its_cause(options, words):
    with pytest.raises(uf.InputError, match=words):
        uf.optimistic(sine_problem(**options))


@pytest.mark.parametrize(("options", "words"), [(dict(guess=np.zeros((3, 2))), "guess"), (dict(starts=0), "starts")])
def test_faulty_option_is_refused(options, words):
    with pytest.raises(uf.InputError, match=words):
        uf.pessimistic(sine_problem(), **options)


def test_parametric_model_needs_theta_and_a_linear_model():
    data = uf.Data(u=np.zeros(4), y=np.zeros((4, 2)))
    with pytest.raises(uf.InputError, match="needs theta"):
        uf.Problem(uf.ParametricModel(two_states), data)
    with pytest.raises(uf.InputError, match="build must return"):
        uf.Problem(uf.ParametricModel(lambda theta: 1.0), data, theta=[1])


def test_roll_out_names_the_sample_where_it_leaves_the_domain():
    model = uf.NonlinearModel(lambda x, u, w, theta: np.sqrt(x) + u, output=measured, nx=1, nw=1)
    with pytest.raises(uf.InputError, match="sample 2"):
        model.roll_out([1.0], [0, -2, 0, 0])


@pytest.mark.parametrize("example", ["two_tanks", "nonlinear_pendulum"])
def test_example_problems_survive_pickling(example):
    problem = getattr(uf.examples, example)(20)
    assert uf.optimistic(pickle.loads(pickle.dumps(problem))).value == uf.optimistic(problem).value
