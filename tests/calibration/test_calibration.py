from fractions import Fraction
from math import comb

import numpy as np
import pytest

import unfalsify as uf

WHITE = uf.LinearModel(A=0, C=1)  # in a window of two samples, w is the second
PAIR = uf.LinearModel(A=np.zeros((2, 2)), C=np.eye(2))


def with_scores(scores, model=WHITE, **options):
    y = np.zeros((2 * len(scores), *np.shape(scores)[1:]))
    y[1::2] = scores
    return uf.Problem(model, uf.Data(y=y), **options)


def rank_by_the_formula(count, coverage, confidence):
    miss, total = 1 - Fraction(str(coverage)), 0
    for r in range(count + 1):
        total += comb(count, r) * miss**r * (1 - miss) ** (count - r)
        if total > 1 - Fraction(str(confidence)):
            return r - 1


def each_window(problem, window):
    cuts = [record[k : k + window] for record in problem._records for k in range(0, len(record) - window + 1, window)]
    return [problem.replace(data=cut, initial_state=None, steps="all") for cut in cuts]


def test_the_promise_is_kept_over_a_thousand_logs_by_a_set_no_larger_than_the_formula_gives():
    """The scores are uniform on [0, 1], so the true coverage of a set is its size."""
    logs, r = np.random.default_rng(0).uniform(-1, 1, (1000, 50)), rank_by_the_formula(50, 0.8, 0.9)
    found = [uf.calibrate(with_scores(log), 2, 0.8, 0.9, threads=1) for log in logs]
    sizes = np.array([one.value for one in found])
    np.testing.assert_allclose(sizes, np.sort(np.abs(logs))[:, -1 - r], rtol=2e-6)
    assert 0.9 <= np.mean(sizes >= 0.8) < 0.97
    assert np.mean([bool(one.warnings) for one in found]) < 0.02


@pytest.mark.parametrize(("count", "coverage", "confidence"), [(59, 0.95, 0.95), (300, 0.9, 0.99), (3, 0.5, 0.5)])
def test_the_size_is_the_order_statistic(count, coverage, confidence):
    scores = np.random.default_rng(1).permutation(count) + 1.0
    found = uf.calibrate(with_scores(scores), 2, coverage, confidence)
    assert found.value == pytest.approx(count - rank_by_the_formula(count, coverage, confidence), rel=2e-6)
    assert (found.status, found.coverage, found.confidence, found.set.radius) == (
        "optimal",
        coverage,
        confidence,
        found.value,
    )


def test_the_default_coverage_is_the_most_that_the_log_supports():
    problem = with_scores(np.random.default_rng(2).uniform(size=100))
    found = uf.calibrate(problem, 2)
    assert found.value == found.scores.max() and found.coverage**100 == pytest.approx(0.05)
    assert "With 95% confidence, at least 97% of new windows of 2 samples" in found.message and "assumes" in str(found)
    assert uf.calibrate(problem, 2, found.coverage).value == found.value


@pytest.mark.parametrize(("family", "needed"), [(uf.Scaled(uf.Ball()), 598), (uf.FreeBox(), 898)])
def test_too_high_a_coverage_is_refused_with_the_samples_that_it_needs(family, needed):
    y = np.random.default_rng(3).normal(size=(needed, 2))
    assert len(uf.calibrate(uf.Problem(PAIR, uf.Data(y=y), uncertainty=family), 2, 0.99).scores) == 299
    with pytest.raises(uf.InputError, match=f"needs {needed} samples"):
        uf.calibrate(uf.Problem(PAIR, uf.Data(y=y[:-1]), uncertainty=family), 2, 0.99)


def test_scores_are_the_optimistic_sizes_of_the_windows_of_every_record():
    log = uf.examples.cart_pendulum(100, tall=True)
    y = log.data.y.copy()
    y[13], y[40:44, 1] = np.nan, np.nan
    data = uf.Data(log.data.u, y)
    problem = log.replace(data=[data[:57], data[57:60], data[60:]], initial_state=uf.Box(1e-9), steps="inferable")
    found = uf.calibrate(problem, 12)
    np.testing.assert_allclose(
        found.scores, [uf.optimistic(one).value for one in each_window(problem, 12)], 3e-6, 1e-12
    )
    assert found.records.tolist() == [0, 0, 0, 0, 2, 2, 2] and found.starts.tolist() == [0, 12, 24, 36, 0, 12, 24]


def test_a_model_with_no_pessimistic_set_has_a_calibrated_one():
    model, random = uf.LinearModel(A=[[0.9, 0.2], [0, 0.7]], C=[1, 0]), np.random.default_rng(4)
    problem = uf.Problem(model, uf.Data(y=uf.simulate(model, w=random.uniform(-1, 1, (399, 2))).y), noise=uf.Box(0.01))
    assert uf.pessimistic(problem).status == "unbounded"
    assert 0.5 < uf.calibrate(problem, 10).value <= uf.optimistic(problem).value * (1 + 2e-6)


def test_a_model_that_varies_in_time_is_cut_with_its_data():
    gains = np.arange(1.0, 13).reshape(-1, 1, 1)
    problem = uf.Problem(uf.LinearModel(A=0, C=1, E=gains), [uf.Data(y=np.ones(12)), uf.Data(y=np.ones(4))])
    np.testing.assert_allclose(uf.calibrate(problem, 2).scores, 1 / np.array([1, 3, 5, 7, 9, 11, 1, 3]), rtol=2e-6)


def test_listed_steps_leave_the_others_free_and_drop_the_windows_that_have_none():
    problem = uf.Problem(WHITE, uf.Data(y=[0, 9, 1, 0, 9, 9, 0, 2, 9]), steps=[1, 2, 6])
    found = uf.calibrate(problem, 3)
    assert found.starts.tolist() == [0, 6] and found.scores == pytest.approx([1, 2], rel=2e-6)


class Interval(uf.Family):
    def cost(self, dim):
        return [3.0]

    def constraints(self, dim):
        return uf.Conic([0, 0], [[1], [-1]], shared=[[2], [1]])

    def member(self, g, dim):
        return uf.Box(1.5 * g[0], center=-0.5 * g[0])


@pytest.mark.parametrize(
    ("family", "sizes"),
    [
        (uf.FreeBox(weights=[2]), [2, 8, 6]),
        (uf.FreeEllipsoid("trace"), [1, 16, 9]),
        (uf.Scaled(uf.Box(2), limits=(1, None)), [1, 2, 1.5]),
        (Interval(), [3, 6, 9]),
    ],
)
def test_a_family_with_one_size_scores_every_window(family, sizes):
    problem = with_scores([1, -4, 3], uncertainty=family)
    found = uf.calibrate(problem, 2)
    np.testing.assert_allclose([*found.scores, found.value], [*sizes, max(sizes)], rtol=1e-5)
    assert uf.validate(problem, found.set, 2).coverage == 1 > uf.validate(problem, found.set._dilated(0.99), 2).coverage


SEVERAL_SIZES = [
    uf.FreeBox([1, 2]),
    uf.FreeBox(free_center=True),
    uf.Scaled(uf.Ball(), free_center=True),
    uf.FreePolytope([[1, 0], [0, 1], [-1, -2]]),
    uf.FreeZonotope([[1, 0, 1], [0, 1, 1]]),
    uf.FreeEllipsoid("trace"),
    uf.FreeEllipsoid(free_center=True),
]


@pytest.mark.parametrize("family", SEVERAL_SIZES, ids=repr)
def test_several_sizes_take_their_shape_from_the_first_third_and_their_scale_from_the_rest(family):
    points = np.random.default_rng(5).normal(size=(60, 2)) * [1, 0.2] + [0.5, 0]
    found = uf.calibrate(with_scores(points, PAIR, uncertainty=family), 2, 0.8, 0.9)
    shape = uf.optimistic(with_scores(points[:20], PAIR, uncertainty=family, steps=range(0, 39, 2))).set
    factor = found.set.bounding_box().half_widths / shape.bounding_box().half_widths
    assert found.status == "optimal" and found.starts[0] == 40 and factor[0] == pytest.approx(factor[1], rel=2e-2)
    assert np.count_nonzero(~found.set.contains(points[20:], tol=1e-7)) == rank_by_the_formula(40, 0.8, 0.9)
    assert found.value == np.sort(found.scores)[-1 - rank_by_the_formula(40, 0.8, 0.9)]
    assert found.value == pytest.approx(family._sizing(2).size_of(found.set))


def test_a_flat_optimistic_shape_is_thickened_so_that_a_scale_exists():
    model, random = uf.LinearModel(A=np.zeros((2, 2)), C=[1, 2]), np.random.default_rng(6)
    problem = uf.Problem(model, uf.Data(y=random.normal(size=90)), uncertainty=uf.FreeBox())
    assert uf.optimistic(problem).set.half_widths[0] < 1e-5 < 0.01 < uf.calibrate(problem, 3).set.half_widths[0]


def test_a_first_third_that_noise_explains_still_gives_a_shape():
    found = uf.calibrate(with_scores([[0, 0], [1, 3], [2, 1]], PAIR, uncertainty=uf.FreeBox(), noise=uf.Box(0.5)), 2)
    np.testing.assert_allclose(found.set.half_widths, 2.5, rtol=1e-5)


@pytest.mark.parametrize("family", [uf.Scaled(uf.Box()), uf.FreeBox()])
def test_a_window_that_falsifies_the_model_scores_infinity(family):
    points = np.random.default_rng(7).uniform(-1, 1, (90, 2))
    points[[5, 50]] = 9
    problem = with_scores(points, PAIR, states=uf.Box(2), uncertainty=family)
    strict, lenient = uf.calibrate(problem, 2), uf.calibrate(problem, 2, 0.8)
    assert (strict.status, strict.value, strict.set) == ("falsified", np.inf, None) and "Lower" in strict.message
    assert lenient.status == "optimal" and 100 in lenient.starts[np.isinf(lenient.scores)]


def test_a_size_that_is_zero_to_rounding_is_zero():
    problem = uf.examples.cart_pendulum(300).replace(noise=uf.Box(10))
    found = uf.calibrate(problem, 15)
    assert (found.status, found.value, found.warnings) == ("optimal", 0, ()) and "too wide" in found.message
    assert uf.validate(problem, found.set, 15).coverage == 1


def test_drifting_scores_are_warned_of():
    found = uf.calibrate(with_scores(np.random.default_rng(8).uniform(size=120) * np.linspace(1, 3, 120)), 2)
    assert "Warning: The scores drift" in found.message and found.warnings[0] in found.message


def test_correlated_scores_are_warned_of():
    found = uf.calibrate(with_scores(np.repeat(np.random.default_rng(9).uniform(size=100), 2)), 2)
    assert "correlated" in found.message


def test_windows_that_say_little_are_warned_of():
    outage = with_scores(np.r_[1.0, 2, np.nan, 3]).data.y.copy()
    outage[4] = np.nan
    assert (
        "In 1 of the 4 windows most values are missing" in uf.calibrate(uf.Problem(WHITE, uf.Data(y=outage)), 2).message
    )
    chain = uf.LinearModel(A=np.eye(3, k=1), C=[1, 0, 0])
    assert "longer window" in uf.calibrate(uf.Problem(chain, uf.Data(y=np.arange(9))), 3).message


def test_the_time_limit_claims_no_set():
    found = uf.calibrate(uf.examples.cart_pendulum(450, tall=True), 45, time_limit=0)
    assert (found.status, found.set) == ("limit", None) and "more time" in found.message
    tested = uf.validate(found.problem, uf.Ball(1), 45, time_limit=0)
    assert (tested.status, tested.coverage, len(tested.falsified), len(tested.undecided)) == ("limit", 0, 0, 10)


def test_a_nonlinear_model_gets_local_scores():
    y = np.random.default_rng(10).uniform(-1, 1, 24)
    problem = uf.Problem(
        uf.NonlinearModel(lambda x, u, w, theta: np.sin(x) + w, output=lambda x, u, v, theta: x, nx=1, nw=1),
        uf.Data(y=y),
    )
    found, needs = uf.calibrate(problem, 4), np.abs(y[1:] - np.sin(y[:-1]))
    assert found.status == "local" and "local search" in found.message
    np.testing.assert_allclose(found.scores, np.r_[needs, 0].reshape(6, 4)[:, :3].max(axis=1), rtol=1e-5)
    tested = uf.validate(problem, uf.Box(0.8, center=0.1), 4)
    factors = np.r_[np.abs(y[1:] - np.sin(y[:-1]) - 0.1), 0].reshape(6, 4)[:, :3].max(axis=1) / 0.8
    np.testing.assert_allclose(tested.scores, factors, rtol=1e-4)
    assert tested.status == "local" and tested.falsified.tolist() == np.flatnonzero(factors > 1).tolist()


def test_free_parameters_are_fixed_on_the_first_third():
    y = np.r_[0.5 ** np.arange(4), 0.7 ** np.arange(4), 0.9 ** np.arange(4)]
    model = uf.ParametricModel(lambda theta: uf.LinearModel(A=theta[0], C=1))
    found = uf.calibrate(uf.Problem(model, uf.Data(y=y), parameters=uf.Box(1, center=[0])), 4)
    np.testing.assert_allclose([*found.theta, *found.scores], [0.5, 0.2, 0.4], atol=1e-4)


CANDIDATES = [uf.Ball(0.05), uf.Box([0.03, 0.05], center=[0.004, 0]), uf.Zonotope(0.03 * np.eye(2, 3) + 0.01)]


@pytest.mark.parametrize("shape", CANDIDATES, ids=lambda shape: type(shape).__name__)
def test_validate_fails_the_windows_that_check_falsifies(shape):
    problem, shape = uf.examples.cart_pendulum(200, tall=True), shape._with_dim(2, "shape")
    candidate = shape._dilated(np.median(uf.validate(problem, shape, 10).scores))
    found, passed = (
        uf.validate(problem, candidate, 10),
        [bool(uf.check(one, candidate)) for one in each_window(problem, 10)],
    )
    assert found.status == "optimal" and found.coverage == np.mean(passed) == 0.5
    assert found.falsified.tolist() == np.flatnonzero(np.logical_not(passed)).tolist()


@pytest.mark.parametrize(
    ("candidate", "scores"), [(uf.Box([2, 0]), [0.5, np.inf, 0, 1.5]), (uf.Ball(0), [np.inf, np.inf, 0, np.inf])]
)
def test_validate_takes_a_flat_set(candidate, scores):
    found = uf.validate(with_scores([[1, 0], [1, 1], [0, 0], [3, 0]], PAIR), candidate, 2)
    np.testing.assert_allclose(found.scores, scores, atol=1e-5)
    assert found.status == "optimal" and "fails at any scale" in found.message


def test_a_window_that_passes_lies_in_the_band_of_its_first_samples():
    problem = uf.examples.cart_pendulum(240, tall=True)
    found = uf.calibrate(problem, 12, 0.7, 0.5)
    tested = uf.validate(problem, found.set, 12)
    assert len(tested.falsified) == rank_by_the_formula(20, 0.7, 0.5)
    for one, score in zip(each_window(problem, 12), tested.scores, strict=True):
        if score <= 1:
            band, rest = uf.predict(one.replace(data=one.data[:8]), found.set, one.data.u[8:]), one.data.y[8:]
            assert (band.lower - 1e-8 <= rest).all() and (rest <= band.upper + 1e-8).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 1}, "at least 2"),
        ({"window": 2.5}, "whole number"),
        ({"window": 7}, "at most 6"),
        ({"window": 2, "coverage": 95}, "pass 0.95"),
        ({"window": 2, "confidence": 1}, "between 0 and 1"),
        ({"window": 2, "starts": 3}, "nonlinear"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(uf.InputError, match=words):
        uf.calibrate(with_scores([1, 2, 3]), **options)


def test_sets_that_are_not_nested_are_refused():
    with pytest.raises(uf.InputError, match="free_center"):
        uf.calibrate(with_scores([1, 2, 3], uncertainty=uf.Scaled(uf.Box(1, center=2))), 2)
