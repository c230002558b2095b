"""Sets that grow with the signals, against linear and conic programs that share nothing with the package."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from lp_oracle import Trajectories, agrees, bands, boxed_case, steps_of
from matplotlib.figure import Figure
from random_models import problem_of
from scipy.optimize import linprog
from set_oracle import inside, shapes, solve, trajectories

import unfalsify as uf
from unfalsify.families.least_gains import least_gains

A = [[0.9, 0.2], [-0.2, 0.7]]
MODELS = {
    "square": uf.LinearModel(A=A, B=[0, 1], C=np.eye(2)),
    "tall": uf.LinearModel(A=A, B=[0, 1], C=np.eye(2), E=[0, 1]),
    "innovations": uf.LinearModel.from_innovations(A=0.8, B=1, C=1, D=0, K=0.5),
}
ON_U = uf.SignalScaled(uf.Box(), "u")


def signals(u, y):
    return np.abs(u) if u.shape[1] else np.sin(np.arange(len(y))) ** 2


def lagged(u, y):
    return np.abs(np.roll(u, 1, axis=0))


def logged(name, samples, seed=0, family=ON_U):
    """The disturbances keep within 0.01 + 0.1 |u|."""
    model, rng = MODELS[name], np.random.default_rng(seed)
    u = rng.normal(size=(samples, 1))
    w = ((0.01 + 0.1 * np.abs(u)) * rng.uniform(-1, 1, (samples, model.nw)))[: samples - (model.G is None)]
    y = uf.simulate(model, u, w=w, v=rng.uniform(-0.005, 0.005, (samples, model.ny))).y
    start = None if model.G is None else uf.Box(0.1)
    return uf.Problem(model, uf.Data(u, y), uncertainty=family, noise=uf.Box(0.005), initial_state=start)


@pytest.mark.parametrize("seed", range(30))
def test_both_sizes_and_the_check_are_those_of_a_linear_program(seed):
    case = boxed_case(seed)
    problem = problem_of(case).replace(uncertainty=uf.SignalScaled(uf.Box(), signals))
    if (steps := steps_of(problem)) == []:
        assert uf.pessimistic(problem).status == "unbounded"
        return
    feasible, low = Trajectories(case, steps, signals), uf.optimistic(problem)
    assert agrees(low, feasible.optimistic()) and agrees(uf.pessimistic(problem), feasible.pessimistic())
    if low.value > 1e-6:
        passed, failed = (
            uf.check(problem, uf.SignalScaledSet(uf.Box(), signals, f * low.set.gains)) for f in (1, 0.99)
        )
        assert passed and passed.verify() and failed.status == "falsified" and failed.verify()


@pytest.mark.parametrize("name", MODELS)
def test_a_long_record_has_the_size_of_one_conic_program(name):
    problem = logged(name, 1500, family=uf.SignalScaled(uf.Ball(), "y"))
    (w, rules), gains = trajectories(problem), cp.Variable(1 + problem.model.ny, nonneg=True)
    factors = gains[0] + np.abs(problem.data.y[: w.shape[0]]) @ gains[1:]
    result = uf.optimistic(problem)
    assert agrees(result, solve(cp.mean(factors), [*rules, cp.norm(w, axis=1) <= factors]))
    assert result.info.method == "window search over the gains"


@pytest.mark.parametrize("kind", ["box", "polytope", "ellipsoid", "zonotope"])
def test_any_shape_around_the_origin_will_do(kind):
    shape = shapes(2)[kind]
    shape = shape + -shape.center if kind == "ellipsoid" else shape
    problem = logged("square", 12, family=uf.SignalScaled(shape, "u"))
    (w, rules), gains = trajectories(problem), cp.Variable(2, nonneg=True)
    factors = gains[0] + gains[1] * np.abs(problem.data.u[:-1, 0])
    rules += [rule for k in range(11) for rule in inside(shape, w[k : k + 1], factors[k])]
    assert agrees(uf.optimistic(problem), solve(cp.mean(factors), rules))


@pytest.mark.parametrize("shape", [uf.Ball(), uf.Box([1, 2])])
def test_the_pessimistic_gains_reach_every_corner_of_the_noise(shape):
    problem = logged("square", 400, family=uf.SignalScaled(shape, "u"))
    (u, y), corners = (problem.data.u, problem.data.y), uf.Box([0.005, 0.005]).vertices()
    spread = (corners[:, None] - corners @ np.transpose(A)).reshape(-1, 2)
    points = (y[1:] - y[:-1] @ np.transpose(A) - u[:-1] * [0, 1])[:, None] + spread
    needs = (np.linalg.norm(points, axis=2) if isinstance(shape, uf.Ball) else np.abs(points / [1, 2]).max(axis=2)).max(
        1
    )
    rows, result = np.column_stack([np.ones(399), np.abs(u[:-1])]), uf.pessimistic(problem)
    assert agrees(result, linprog(rows.mean(axis=0), -rows, -needs).fun)
    assert (result.set.factors(problem.data)[:-1] >= needs - 1e-12).all()
    assert "the set covers every step" in result.verify().checked
    smaller = uf.SignalScaledSet(result.set.shape, "u", result.set.gains * [1.5, 0.8])
    assert any("covers every step" in fault for fault in replace(result, set=smaller).verify().faults)


def test_a_step_of_a_tall_model_needs_what_it_needs_alone():
    problem = logged("tall", 150)
    constant = problem.replace(uncertainty=uf.Scaled(uf.Box()))
    needs = np.array([uf.pessimistic(constant.replace(steps=[k])).value for k in range(149)])
    rows = np.column_stack([np.ones(149), np.abs(problem.data.u[:-1])])
    assert agrees(uf.pessimistic(problem), linprog(rows.mean(axis=0), -rows, -needs).fun)


@pytest.mark.parametrize("count", [1, 3, 9000])
@pytest.mark.parametrize("width", [1, 4])
def test_the_least_gains_are_those_of_highs(count, width):
    rng = np.random.default_rng(count)
    values = np.round(rng.exponential(size=(width, count)), 1) * 10.0 ** rng.integers(-3, 4, (width, 1))
    rows = np.vstack([np.ones(count), values]).T
    needs = rows @ (rng.random(width + 1) / (1e-9 + rows.mean(axis=0))) * rng.choice([1.0, 0.5], count)
    gains, lower, _ = least_gains(values, needs, rows.mean(axis=0))
    assert (rows @ gains >= needs * (1 - 1e-12)).all() and gains.min() >= 0
    assert [lower, rows.mean(axis=0) @ gains] == pytest.approx([linprog(rows.mean(axis=0), -rows, -needs).fun] * 2)


def test_records_share_the_gains_and_are_weighed_by_their_steps():
    model = uf.LinearModel(A=0, B=1, C=1)
    records = [uf.Data(u=[0, 0, 0, 0], y=[0, 0.1, -0.1, 0]), uf.Data(u=[2, 0], y=[0, 2.5])]
    for solver in (uf.optimistic, uf.pessimistic):
        result = solver(uf.Problem(model, records, uncertainty=ON_U))
        assert result.set.gains == pytest.approx([0.1, 0.2]) and agrees(result, 0.2)


@pytest.mark.parametrize("solver", [uf.optimistic, uf.pessimistic])
def test_verification_refutes_a_claim_that_was_changed(solver):
    result = pickle.loads(pickle.dumps(solver(logged("tall", 60))))
    assert result.verify()
    mean = np.abs(result.problem.data.u[:-1]).mean()
    flatter = uf.SignalScaledSet(uf.Box([1]), "u", result.set.gains + np.array([0.02 * mean, -0.02]))
    assert "w is in the set" in " ".join(replace(result, set=flatter).verify().faults)
    assert "size of the set" in " ".join(replace(result, set=uf.Box([result.value])).verify().faults)
    larger = dict.fromkeys(["lower", "value", "upper"], 1.01 * result.value)
    larger["set"] = uf.SignalScaledSet(uf.Box([1]), "u", 1.01 * result.set.gains)
    if solver is uf.optimistic:
        assert "proves the lower bound" in " ".join(replace(result, **larger).verify().faults)


@pytest.mark.parametrize("solver", [uf.optimistic, uf.pessimistic])
def test_a_time_limit_leaves_a_true_bracket(solver):
    problem = logged("tall", 3000)
    rushed, full = solver(problem, time_limit=0), solver(problem)
    assert rushed.lower <= full.upper and rushed.upper >= full.lower and rushed.verify()


@pytest.mark.parametrize("name", MODELS)
def test_a_score_is_the_factor_that_its_window_needs_with_the_signals_of_the_whole_record(name):
    records = [logged(name, 40, seed).data for seed in (1, 2)]
    problem, candidate = logged(name, 40).replace(data=records), uf.SignalScaledSet(uf.Box(), lagged, [0.1, 0.05])
    found = uf.validate(problem, candidate, 10)
    for score, record, start in zip(found.scores, found.records, found.starts, strict=True):
        window = problem.replace(data=records[record][start : start + 10], initial_state=None)
        (w, rules), factor = trajectories(window), cp.Variable()
        widths = 0.1 + 0.05 * lagged(records[record].u, None)[start : start + w.shape[0]]
        assert score == pytest.approx(solve(factor, [*rules, cp.abs(w) <= factor * widths]), rel=1e-5)
    assert 0 < found.coverage == np.mean(found.scores <= 1) < 1


def test_calibrated_gains_keep_their_promise_with_a_far_smaller_set():
    problem = logged("tall", 12_000)
    found = uf.calibrate(problem, 20, coverage=0.9)
    assert found.status == "optimal" and found.value == pytest.approx(found.set.factors(problem.data)[:-1].mean())
    assert found.value < 0.5 * uf.calibrate(problem.replace(uncertainty=uf.Scaled(uf.Box())), 20, coverage=0.9).value
    again = uf.validate(problem, found.set, 20)
    assert found.value * again.scores[again.starts >= found.starts[0]] == pytest.approx(found.scores, rel=1e-5)
    new = uf.validate(logged("tall", 20_000, seed=1), found.set, 20)
    assert 0.9 - 3 * np.sqrt(0.9 * 0.1 / len(new.scores)) <= new.coverage < 0.97
    assert pickle.loads(pickle.dumps(found)).set.gains.tolist() == found.set.gains.tolist()


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 10, 12])
def test_a_prediction_has_the_bounds_of_a_linear_program(seed):
    case = boxed_case(seed)
    case = replace(case, records=case.records[:1], states=None, steps="all")
    case.parts.update({name: part[0] for name, part in case.parts.items() if part.ndim == 3 and "offset" not in name})
    width, feasible = case.records[0][0].shape[1], Trajectories(case, None, signals)
    gains, u = np.ones(feasible.factors.shape[1]), np.random.default_rng(0).normal(size=(3, width))
    gains *= 1.2 * max(feasible.factor_on(gains), 0.1)
    band = uf.predict(problem_of(case), uf.SignalScaledSet(uf.Box(), signals, gains), u if width else 3)
    np.testing.assert_allclose([band.lower, band.upper], bands(case, u, gains, signals), rtol=1e-5, atol=1e-5)
    assert band.verify() and band.candidate.gains.tolist() == gains.tolist()


def test_a_prediction_is_falsified_by_an_earlier_record():
    records = [uf.Data(u=[0, 0], y=[0, 1]), uf.Data(u=[0, 1], y=[0, 0])]
    problem, candidate = (
        uf.Problem(uf.LinearModel(A=0, B=1, C=1), records),
        uf.SignalScaledSet(uf.Box(), "u", [0.1, 0.5]),
    )
    assert uf.predict(problem, candidate, [2, 0]).status == "falsified"
    band = uf.predict(problem.replace(data=records[1]), candidate, [2, 0])
    np.testing.assert_allclose([band.lower.ravel(), band.upper.ravel()], [[0.4, 0.9], [1.6, 3.1]], atol=1e-6)


@pytest.mark.parametrize("of_y", ["y", lambda u, y: np.where(y[:, 0] > 0, 1, 0), lambda u, y: np.nan_to_num(y) ** 2])
def test_a_prediction_refuses_signals_of_the_outputs(of_y):
    with pytest.raises(uf.InputError, match="grows with y"):
        uf.predict(logged("innovations", 10), uf.SignalScaledSet(uf.Box(), of_y, [1, 1]), [0, 0])


@pytest.mark.parametrize(
    ("shape", "signals", "words"),
    [
        (uf.Box(), lambda u, y: u, "signal 0 is -0.13.* at sample 1"),
        (uf.Box(), "y", "Signal 1 is NaN at sample 4.*missing"),
        (uf.Box(), lambda u, y: np.full(len(u), np.inf), "finite"),
        (uf.Box(), lambda u, y: np.abs(u).T, "one row .* 10 samples"),
        (uf.Box(), lambda u, y: 1.0, "one row"),
        (uf.Box(), lambda u, y: None, "real numbers"),
        (uf.Box(), "x", '"u", "y" or a function'),
        (uf.Box([0, 1]), "u", "surround the origin"),
        (uf.Box(1, center=2), "u", "surround the origin"),
        (uf.Ball(1, center=[0.1, 0]), "u", "centre at the origin"),
        (uf.Box([1, 1, 1]), "u", "dimension 2"),
        (1.0, "u", "must be a set"),
    ],
)
def test_bad_signals_and_shapes_are_refused(shape, signals, words):
    problem = logged("square", 10)
    y = problem.data.y.copy()
    y[4, 1] = np.nan
    with pytest.raises(uf.InputError, match=words):
        uf.optimistic(problem.replace(data=uf.Data(problem.data.u, y), uncertainty=uf.SignalScaled(shape, signals)))


def test_a_step_that_is_left_out_needs_no_signal():
    data = uf.Data(y=[1, 0.1, np.nan, 2, 0.2])
    problem = uf.Problem(uf.LinearModel(A=0, C=1), data, uncertainty=uf.SignalScaled(uf.Box(), "y"), steps=[0, 3])
    assert uf.optimistic(problem).set.gains == pytest.approx([0, 0.1], abs=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda W: W.contains([0.0]), r"at\(s\)"),
        (lambda W: W + uf.Box(), r"at\(s\)"),
        (lambda W: W.at([1, 2]), "each of the 1 signals"),
        (lambda W: uf.SignalScaledSet(uf.Box(), "u", [1, -1]), "none negative"),
        (lambda W: uf.check(logged("tall", 5), uf.SignalScaledSet(uf.Box(), "y", [1, 1])), "gains for 1 signals"),
        (lambda W: uf.optimistic(logged("tall", 5).replace(noise=W)), r"at\(s\)"),
        (lambda W: uf.check(uf.Problem(uf.LinearModel(A=0, C=1), uf.Data(y=[0, 1])), W), "no inputs"),
        (lambda W: uf.check(uf.examples.nonlinear_pendulum(5), W), "linear model"),
        (lambda W: uf.validate(uf.examples.nonlinear_pendulum(5), W, 2), "linear model"),
        (lambda W: uf.pessimistic(uf.examples.nonlinear_pendulum(5).replace(uncertainty=ON_U)), "linear model"),
    ],
)
def test_what_cannot_take_such_a_set_says_so(call, words):
    with pytest.raises(uf.InputError, match=words):
        call(uf.SignalScaledSet(uf.Box(), "u", [1, 1]))


def test_a_batch_gives_the_answers_of_single_calls():
    problems = [logged("square", 20, seed) for seed in range(3)]
    assert [one.value for one in uf.solve_many(problems, "optimistic")] == [
        uf.optimistic(one).value for one in problems
    ]


@pytest.mark.parametrize("signals", ["u", "y"])
def test_the_picture_has_every_point_under_its_line_and_the_rings_on_it(signals):
    result = uf.optimistic(logged("square", 80, family=uf.SignalScaled(uf.Ball(), signals)))
    line, points, rings = (one.get_xydata() for one in uf.plot.disturbances(result, ax=Figure().subplots()).lines)
    assert len(points) == 79 and (points[:, 1] <= np.interp(points[:, 0], *line.T) + 1e-9).all()
    assert len(rings) and rings[:, 1] == pytest.approx(np.interp(rings[:, 0], *line.T), abs=1e-5)
    with pytest.raises(uf.InputError, match="signal must be an index"):
        uf.plot.signal_bound(result, signal=2)
