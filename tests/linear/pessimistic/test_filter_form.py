"""Models whose w is one filter of y - v, against the dense oracle and against SciPy's filters."""

from dataclasses import replace
from itertools import product

import numpy as np
import oracle
import pytest
from invertible_models import invertible_case
from random_models import disagreement, in_other_units, problem_of
from scipy import signal
from scipy.linalg import solve_discrete_are

import unfalsify as uf

EVERY_STEP = "the set covers every step"
BY_FILTER = "closed-form separation"


def is_refuted_when_smaller(result):
    return any(EVERY_STEP in fault for fault in replace(result, set=result.set._dilated(1 - 1e-4)).verify().faults)


def test_small_models_have_the_oracles_answer_and_a_proof_of_every_step():
    filtered = refuted = 0
    for seed in range(45):
        case = invertible_case(seed)
        records = [oracle.Record(case, index) for index in range(len(case.records))]
        given, unit = in_other_units(case, seed)
        result = uf.pessimistic(problem_of(given))
        assert result.status != "limit" and not disagreement(result, oracle.pessimistic(case, records), unit), seed
        assert result.verify().faults == (), seed
        if result.info.method == BY_FILTER:
            assert EVERY_STEP in result.verify().checked, seed
            filtered, refuted = filtered + 1, refuted + is_refuted_when_smaller(result)
    assert filtered >= 25 and refuted >= 0.9 * filtered


def test_repeated_poles_on_the_unit_circle_do_not_spoil_the_proof():
    problem = problem_of(in_other_units(invertible_case(115), 115)[0])
    assert np.sum(np.abs(np.abs(np.linalg.eigvals(problem.model.A)) - 1) < 1e-4) > 1
    assert uf.pessimistic(problem).verify().faults == ()


def arx(rng, outputs, lags, count):
    """The model, its coefficients, a log without noise, and the disturbance of each sample."""
    a = rng.normal(size=(lags, outputs, outputs)) * 0.6 / (lags * np.sqrt(outputs))
    y, w = np.zeros((count, outputs)), rng.uniform(-0.1, 0.1, (count, outputs))
    for k in range(lags, count):
        y[k] = np.einsum("lij,lj->i", a, y[k - lags : k][::-1]) + w[k]
    A = np.eye(lags * outputs, k=outputs)
    A[:, :outputs] = np.vstack(a)
    return uf.LinearModel(A=A, C=np.eye(outputs, len(A)), E=np.eye(len(A), outputs)), a, y, w


@pytest.mark.parametrize(("outputs", "lags"), [(1, 20), (12, 3)])
def test_an_arx_model_with_gaps_and_two_records_has_the_box_of_its_residuals(outputs, lags):
    model, a, y, w = arx(np.random.default_rng(outputs), outputs, lags, 900)
    y[[100, 101, 700], 0] = np.nan
    complete = np.convolve(np.isnan(y[:, 0]), np.ones(lags + 1))[:900] == 0
    complete[:lags] = complete[500 : 500 + lags] = False
    data = [uf.Data(y=y[:500]), uf.Data(y=y[500:])]
    result = uf.pessimistic(uf.Problem(model, data, noise=uf.Box(0.01), uncertainty=uf.FreeBox(), steps="inferable"))
    expected = np.abs(w[complete]).max(axis=0) + 0.01 * (1 + np.abs(a).sum(axis=(0, 2)))
    assert result.status == "optimal" and result.info.method == BY_FILTER and result.initial_bound is None
    assert result.set.half_widths == pytest.approx(expected, rel=1e-6)
    assert result.verify() and EVERY_STEP in result.verify().checked and is_refuted_when_smaller(result)


def innovations(seed, outputs=2, count=2500, noise=0.01):
    """A problem whose log starts far from rest, its disturbances, and the taps from v to w."""
    rng = np.random.default_rng(seed)
    A, C = rng.normal(size=(4, 4)), rng.normal(size=(outputs, 4))
    A *= 0.97 / np.abs(np.linalg.eigvals(A)).max()
    P = solve_discrete_are(A.T, C.T, 0.02 * np.eye(4), np.eye(outputs))
    K = A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(outputs))
    model = uf.LinearModel.from_innovations(A, rng.normal(size=4), C, None, K)
    u, w = rng.normal(size=count), rng.uniform(-0.1, 0.1, (count, outputs))
    y = uf.simulate(model, u, w=w, x0=10 * rng.normal(size=4)).y
    taps = np.array([-np.eye(outputs), *(C @ np.linalg.matrix_power(A - K @ C, i) @ K for i in range(600))])
    return uf.Problem(model, uf.Data(u=u, y=y), noise=uf.Box(noise), steps="settled"), w, taps


def test_settled_steps_have_the_true_disturbance_plus_the_gain_of_the_inverse():
    problem, w, taps = innovations(0)
    y = problem.data.y.copy()
    y[1200:1203] = np.nan
    result = uf.pessimistic(problem.replace(data=uf.Data(u=problem.data.u, y=y), uncertainty=uf.FreeBox()))
    assert result.status == "optimal" and EVERY_STEP in result.verify().checked and result.verify()
    assert result.steps[0] > 50 and not np.isin(np.arange(1200, 1250), result.steps).any() and result.steps[-1] == 2499
    expected = np.abs(w[result.steps]).max(axis=0) + 0.01 * np.abs(taps).sum(axis=(0, 2))
    assert result.set.half_widths == pytest.approx(expected, rel=1e-6)
    assert "initial_bound" in result.message and "missing outputs" in result.message and "x[0]" in str(result)
    assert (result.initial_bound > 30).all()


def test_settled_steps_follow_tol_and_a_given_start_and_serve_every_solver(tmp_path):
    problem = innovations(1)[0]
    close, rough = uf.pessimistic(problem), uf.pessimistic(problem, tol=1e-2)
    given = uf.pessimistic(problem.replace(initial_state=uf.Box(50)))
    assert rough.steps[0] < close.steps[0] and given.initial_bound is None and rough.verify() and given.verify()
    assert given.value == pytest.approx(close.value, rel=2e-6) and close.problem is problem
    least = uf.optimistic(problem)
    assert np.array_equal(least.steps, close.steps) and least.verify() and least.value < close.value
    uf.save_result(close, tmp_path / "settled.json")
    again = uf.load_result(tmp_path / "settled.json")
    assert np.array_equal(again.initial_bound, close.initial_bound) and EVERY_STEP in again.verify().checked


def test_the_messages_of_an_innovation_model_name_what_cures_it():
    problem = innovations(2, count=400)[0].replace(steps="all")
    assert 'steps="settled"' in uf.pessimistic(problem).message
    plain = uf.LinearModel(A=problem.model.A, B=problem.model.B, C=problem.model.C)
    message = uf.pessimistic(problem.replace(model=plain)).message
    assert "from_innovations" in message and "calibrate" in message
    started = uf.pessimistic(problem.replace(initial_state=uf.Box(50)))
    assert "% is the unknown start" in started.message and 'steps="settled"' in started.message
    with pytest.raises(uf.InputError, match="K must have 4 rows and 2 columns"):
        uf.LinearModel.from_innovations(plain.A, None, plain.C, None, np.ones((3, 2)))


@pytest.mark.parametrize(("zero", "words"), [(1.2, "not inside the unit circle"), (0.999, "Log for longer")])
def test_a_start_that_is_never_forgotten_is_said_to_be_so(zero, words):
    model = uf.LinearModel.from_innovations(0.5, None, 1, None, 0.5 - zero)
    problem = uf.Problem(model, uf.Data(y=np.sin(np.arange(200))), noise=uf.Box(0.01), steps="settled")
    result = uf.pessimistic(problem)
    assert result.status == "unbounded" and words in result.message and str(zero) in result.message
    with pytest.raises(uf.InputError, match=words):
        uf.optimistic(problem)


@pytest.mark.parametrize("noise", [0.003, 1.0])
def test_the_ball_of_a_long_filter_is_the_farthest_corner_of_any_step(noise):
    problem, w, taps = innovations(3, noise=noise)
    result = uf.pessimistic(problem)
    generators = noise * np.hstack(list(taps)).T
    angles = np.arctan2(generators[:, 1], generators[:, 0])
    generators *= np.where((angles < 0) | (angles == np.pi), -1, 1)[:, None]
    edges = 2 * generators[np.argsort(angles % np.pi)]
    corners = np.cumsum(np.vstack([edges, -edges]), axis=0) - generators.sum(axis=0)
    farthest = np.linalg.norm(w[result.steps, None] + corners, axis=2).max()
    assert result.status == "optimal" and result.value == pytest.approx(farthest, rel=1.5e-6)
    assert EVERY_STEP in result.verify().checked and is_refuted_when_smaller(result)


FAMILIES = [
    uf.Scaled(uf.Box([1, 2]), free_center=True),
    uf.Scaled(uf.Ball(), free_center=True),
    uf.Scaled(uf.Zonotope([[1, 0, 1], [0, 1, 1]])),
    uf.FreeEllipsoid("trace"),
]


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
@pytest.mark.parametrize("start", [uf.Ball(40), uf.Polytope(np.vstack([np.eye(4), -np.ones(4)]), np.full(5, 60))])
def test_every_family_has_the_size_that_windows_find(family, start):
    problem = innovations(4, count=12)[0].replace(uncertainty=family, initial_state=start, steps="all")
    result, by_windows = uf.pessimistic(problem), uf.pessimistic(problem.replace(states=uf.Box(1e4)))
    assert (result.info.method, by_windows.info.method) == (BY_FILTER, "window separation")
    assert result.status == "optimal" and result.value == pytest.approx(by_windows.value, rel=3e-6) and result.verify()


def one_zero(zero, count, spare_sensor=False):
    """y = (q - zero) / (q (q - 0.5)) w from rest. The spare sensor sees a filtered copy, and so shares the zero."""
    A, C = [[0.5, 1, 0], [0, 0, 0], [1, 0, 0.5]], np.eye(3)[[0, 2] if spare_sensor else [0]]
    model, rng = uf.LinearModel(A=A, C=C, E=[1, -zero, 0]), np.random.default_rng(0)
    y = uf.simulate(model, w=rng.uniform(-1, 1, (count - 1, 1)), v=rng.uniform(-0.009, 0.009, (count, len(C)))).y
    return uf.Problem(model, uf.Data(y=y), noise=uf.Box(0.01), initial_state=uf.Box(0), steps="inferable")


def test_an_unstable_zero_gives_the_exact_size_while_that_is_a_number():
    problem = one_zero(1.3, 300)
    centers = signal.lfilter([1, -0.5], [1, -1.3], problem.data.y[1:, 0])
    gains = np.abs(signal.lfilter([1, -0.5], [1, -1.3], np.eye(1, 299)[0])).cumsum()
    result = uf.pessimistic(problem)
    assert result.status == "optimal" and result.verify() and "1.3" in result.message and "`states`" in result.message
    assert result.value == pytest.approx((np.abs(centers) + 0.01 * gains).max(), rel=1e-6) and result.value > 1e30


@pytest.mark.parametrize(("start", "spare_sensor"), list(product([0.0, 0.1], [False, True])))
def test_growth_beyond_any_number_is_proved_by_a_trajectory_without_a_search(start, spare_sensor):
    result = uf.pessimistic(one_zero(-2.5, 3000, spare_sensor).replace(initial_state=uf.Box(start)))
    assert result.status == "limit" and result.info.method == "the trajectory of a zero" and result.verify()
    assert result.lower == pytest.approx(np.abs(result.w).max()) and result.lower > 1e4
    assert all(words in result.message for words in ("-2.5", "1e1193", "`states`"))


def test_a_large_set_comes_with_its_cause():
    slow, quiet = uf.pessimistic(one_zero(0.999, 3000)), uf.pessimistic(one_zero(0.2, 300))
    share = 0.01 * (1 + 0.499 * (1 - 0.999 ** slow.critical_steps[0]) / 0.001) / slow.value
    assert f"{share:.0%} is noise, amplified by a transmission zero at 0.999" in slow.message
    assert "%" not in quiet.message
    mass = uf.LinearModel.from_continuous(A=[[0, 1], [0, 0]], C=np.eye(2), E=np.eye(2), dt=1e-3)
    assert "fast sampling" in uf.pessimistic(uf.Problem(mass, uf.Data(y=np.zeros((50, 2))), noise=uf.Box(0.1))).message
    wide = uf.Problem(uf.LinearModel(A=0.5 * np.eye(2), C=[1, 1]), uf.Data(y=np.zeros(40)), noise=uf.Box(0.01))
    message = uf.pessimistic(wide.replace(states=uf.Box(5))).message
    assert "100% is the bound on the states" in message and "tighten `states`" in message


def test_a_ball_in_many_dimensions_is_safe_within_the_factor_that_it_states():
    model, a, y, w = arx(np.random.default_rng(0), 24, 3, 150)
    result = uf.pessimistic(uf.Problem(model, uf.Data(y=y), noise=uf.Box(0.3), steps="inferable"))
    assert result.status == "limit" and result.verify()
    stated = float(result.message.split("within a factor of ")[1].split()[0])
    assert result.upper / result.lower <= stated <= np.sqrt(np.pi / 2)
    generators, points = 0.3 * np.hstack([np.eye(24), *a]), np.tile(w[3:], (10, 1))
    reached = np.random.default_rng(1).normal(size=points.shape)
    for _ in range(30):
        reached = points + np.sign(reached @ generators) @ generators.T
    assert np.linalg.norm(reached, axis=1).max() <= result.upper
    assert np.linalg.norm(result.w[result.steps], axis=1).max() == pytest.approx(result.lower)
