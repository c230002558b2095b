"""Calibrated bands and tubes against closed forms and true plants. `benchmarks/coverage_study.py` runs many more."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.stats import binom, norm
from true_loops import closed_loop_errors, gains, least_tube, multiples, random_plant, steps, two_heaters

import unfalsify as uf

WHITE = uf.LinearModel(A=0, C=1)
LAG = uf.LinearModel(A=0.8, B=1, C=1)


def lag_problem(seed=0, count=1500, scale=1.0):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, count)
    return uf.Problem(LAG, uf.Data(u, uf.simulate(LAG, u, w=scale * rng.normal(0, 0.1, count - 1)).y))


CALLS = {
    "band": lambda problem, **options: uf.calibrate_band(problem, 5, **options),
    "tube": lambda problem, **options: uf.calibrate_tube(problem, -0.5, 0.8, 5, **options),
}
either = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def test_the_band_of_white_noise_is_its_quantile():
    y = np.random.default_rng(0).normal(size=60_000)
    band = uf.calibrate_band(uf.Problem(WHITE, uf.Data(y=y)), 4, coverage=0.9)
    np.testing.assert_allclose(band.half_widths, norm.ppf((1 + 0.9 ** (1 / 4)) / 2), rtol=0.04)


def test_the_band_of_a_random_walk_widens_nearly_as_the_root_of_the_horizon():
    y = np.random.default_rng(1).normal(size=30_000).cumsum()
    widths = uf.calibrate_band(uf.Problem(uf.LinearModel(A=1, C=1), uf.Data(y=y)), 9, 0.9).half_widths[:, 0]
    assert 2.3 < widths[-1] / widths[0] < 3.2


@either
def test_the_factor_follows_the_rank_rule(call):
    found = call(lag_problem(count=4000), coverage=0.8, confidence=0.9)
    allowed = np.flatnonzero(binom.cdf(np.arange(len(found.scores)), len(found.scores), 0.2) <= 0.1).max()
    assert np.count_nonzero(found.scores > 1 + 1e-12) == allowed
    assert (np.diff(found.starts) >= found.horizon).all()


def test_a_band_of_white_noise_keeps_its_promise_as_often_as_it_says():
    def true_coverage(seed):
        y = np.random.default_rng(seed).normal(size=400)
        band = uf.calibrate_band(uf.Problem(WHITE, uf.Data(y=y)), 2, coverage=0.8, confidence=0.8)
        bounds = band.predict(uf.Data(y=np.zeros(max(band.past, 2))), 2)
        return np.prod(norm.cdf(bounds.upper) - norm.cdf(bounds.lower))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        short = np.count_nonzero(np.array([true_coverage(seed) for seed in range(100)]) < 0.8)
    assert binom.ppf(0.001, 100, 0.1) <= short <= binom.ppf(0.999, 100, 0.2)


@pytest.mark.parametrize("seed", range(6))
def test_a_tube_holds_the_true_loop_and_is_nearly_the_least(seed):
    plant = random_plant(rng := np.random.default_rng([seed, 1]))
    data = plant.log(rng, steps(rng, 12_000, plant.B.shape[1], 5))
    K, L = gains(plant.model, data, plant)
    tube = uf.calibrate_tube(uf.Problem(plant.model, data), K, L, 10, coverage=0.9, confidence=0.999)
    errors = closed_loop_errors(plant, plant.model, K, L, steps(rng, 15_000, plant.B.shape[1], 5), rng)
    held = np.mean(multiples(errors, tube.half_widths, 10) <= 1)
    assert held >= 0.9 and (tube.half_widths <= 1.25 * least_tube(errors, 10, held)).all()


def test_a_log_of_two_heaters_alone_gives_a_tube_near_the_least():
    plant, rng = two_heaters(), np.random.default_rng(3)
    data = plant.log(rng, steps(rng, 5000, 2, 40, 0, 100))
    found = uf.identify(data[:2500])
    K, L = gains(found.model, data[:2500])
    tube = uf.calibrate_tube(found.problem.replace(data=data[2500:]), K, L, 10, coverage=0.9)
    errors = closed_loop_errors(plant, found.model, K, L, steps(rng, 20_000, 2, 40, 0, 100), rng)
    assert np.mean(multiples(errors, tube.half_widths, 10) <= 1) >= 0.9
    assert (np.r_[tube.outputs.half_widths, tube.inputs.half_widths] <= 1.5 * least_tube(errors, 10, 0.9)).all()


def test_validation_counts_the_horizons_that_predictions_hold():
    band, later = uf.calibrate_band(lag_problem(), 5, coverage=0.7), lag_problem(1, 400)
    tested, data, held = uf.validate(later, band), later.data, []
    for start in tested.starts:
        bounds, y = band.predict(data[:start], data.u[start : start + 5]), data.y[start : start + 5]
        held.append(((bounds.lower <= y) & (y <= bounds.upper)).all())
    assert 0.5 < tested.coverage == np.mean(held) < 1 and bounds.verify()


@either
def test_validation_sees_a_plant_that_has_changed(call):
    found = call(lag_problem(), coverage=0.9)
    assert (
        uf.validate(lag_problem(1), found).coverage > 0.85 > 0.3 > uf.validate(lag_problem(1, scale=4), found).coverage
    )


def test_a_correction_makes_up_for_a_wrong_gain():
    problem = lag_problem(count=6000)
    right, wrong = (uf.calibrate_band(problem.replace(model=uf.LinearModel(0.8, B, 1)), 5, 0.9) for B in (1, 0.3))
    assert (wrong.half_widths <= 1.15 * right.half_widths).all()


def test_missing_outputs_are_neither_scored_nor_fatal():
    problem = lag_problem(count=4000)
    y = np.where(np.random.default_rng(0).random((4000, 1)) < 0.1, np.nan, problem.data.y)
    whole, gappy = (
        uf.calibrate_band(problem.replace(data=uf.Data(problem.data.u, z)), 5, 0.9) for z in (problem.data.y, y)
    )
    np.testing.assert_allclose(gappy.half_widths, whole.half_widths, rtol=0.2)


@pytest.mark.parametrize("free", [False, True])
def test_a_nonlinear_model_gets_a_band_as_narrow_as_its_disturbance(free):
    rng, x = np.random.default_rng(0), [0.0]
    u = rng.uniform(-2, 2, 900)
    for force in u[:-1]:
        x.append(0.9 * np.sin(x[-1]) + force + rng.uniform(-0.01, 0.01))
    model = uf.NonlinearModel(lambda x, u, w, theta: theta[0] * np.sin(x) + u + w, nx=1, nw=1)
    theta = {"parameters": uf.Box(0.4, center=[0.7])} if free else {"theta": [0.9]}
    problem = uf.Problem(model, uf.Data(u, x), noise=uf.Box(1e-4), **theta)
    band = uf.calibrate_band(problem.replace(data=problem.data[:600]), 3, coverage=0.9)
    assert band.half_widths.max() < 0.04 and band.theta == pytest.approx([0.9], abs=0.01)
    assert uf.validate(problem.replace(data=problem.data[600:]), band).coverage > 0.85


@either
def test_scores_that_climb_get_a_warning_and_rounding_gets_none(call):
    assert "drift" in " ".join(call(lag_problem(scale=np.linspace(1, 5, 1499))).warnings)
    assert call(lag_problem(scale=0)).warnings == ()


@either
def test_saturated_values_get_a_warning(call):
    assert "output_range" in " ".join(call(lag_problem().replace(output_range=(None, 1))).warnings)


def test_inputs_far_outside_the_log_get_a_warning():
    problem = lag_problem()
    with pytest.warns(UserWarning, match="goes to 50"):
        assert "Warning" in uf.calibrate_band(problem, 5).predict(problem.data, [0, 50]).message


def test_moving_an_input_that_the_log_held_still_opens_the_band():
    problem = lag_problem()
    data = uf.Data(np.c_[problem.data.u, np.ones(1500)], problem.data.y)
    band = uf.calibrate_band(uf.Problem(uf.LinearModel(A=0.8, B=[[1, 0]], C=1), data), 5)
    with pytest.warns(UserWarning, match="never leaves 1"):
        bounds = band.predict(data, [[0, 1], [0, 2]])
    assert bounds.status == "unbounded" and np.isfinite(bounds.upper[:, 0]).tolist() == [True, False]


@either
def test_it_comes_back_from_a_file_and_a_pickle(call, tmp_path):
    found, later = call(lag_problem()), lag_problem(1, 300)
    uf.save_result(found, tmp_path / "saved.json")
    for loaded in (uf.load_result(tmp_path / "saved.json"), pickle.loads(pickle.dumps(found))):
        assert type(loaded) is type(found) and str(loaded) == str(found)
        np.testing.assert_array_equal(uf.validate(later, loaded).scores, uf.validate(later, found).scores)


@either
def test_a_coverage_that_the_log_cannot_support_is_refused(call):
    with pytest.raises(uf.InputError, match="samples"):
        call(lag_problem(), coverage=0.999)


def test_bad_input_names_its_cause():
    problem = lag_problem()
    with pytest.raises(uf.InputError, match="stabilises"):
        uf.calibrate_tube(problem, K=1, observer=0.8, horizon=5)
    with pytest.raises(uf.InputError, match="varies in time"):
        uf.calibrate_band(problem.replace(model=uf.LinearModel(np.full((1500, 1, 1), 0.8), 1, 1)), 5)
    with pytest.raises(uf.InputError, match="calibrated for 5"):
        uf.calibrate_band(problem, 5).predict(problem.data, np.zeros(6))
