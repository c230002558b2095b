"""Values at the ends of `output_range`, against linear programs that share nothing with the package."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from lp_oracle import Trajectories, agrees, bands, boxed_case, steps_of
from random_models import problem_of

import unfalsify as uf

WALK = uf.LinearModel(A=1, B=1, C=1)
OSCILLATOR = uf.LinearModel(A=[[0.9, 0.2], [-0.2, 0.7]], B=[0, 1], C=np.eye(2), E=[0, 1])


def signals(u, y):
    return np.sin(np.arange(len(y))) ** 2


def saturating(case):
    """A range that cuts off about a third of each output."""
    low, high = np.nanquantile(np.nan_to_num(np.vstack([y for _, y in case.records])), [0.1, 0.8], axis=0)
    return low - 1e-9, high


def clipped(samples, seed=0, noise=None):
    """The first sensor saturates at both ends, and the true disturbances keep within 0.1."""
    rng = np.random.default_rng(seed)
    u, w, v = rng.normal(size=samples), rng.uniform(-0.1, 0.1, samples - 1), rng.uniform(-0.01, 0.01, (samples, 2))
    ends = ([-1, -np.inf], [1.2, np.inf])
    data = uf.Data(u, uf.simulate(OSCILLATOR, u, w=w, v=v).y.clip(*ends))
    return uf.Problem(OSCILLATOR, data, uncertainty=uf.Scaled(uf.Box()), noise=noise or uf.Box(0.01), output_range=ends)


@pytest.mark.parametrize("seed", [*range(8, 20), *range(21, 36), 445])
def test_both_sizes_and_the_check_are_those_of_a_linear_program(seed):
    case, grows = boxed_case(seed), seed % 4 == 0
    problem = problem_of(case).replace(output_range=saturating(case))
    problem = problem.replace(uncertainty=uf.SignalScaled(uf.Box(), signals)) if grows else problem
    if (steps := steps_of(problem)) == []:
        assert uf.pessimistic(problem).status == "unbounded"
        return
    feasible, low = Trajectories(case, steps, signals if grows else None, *saturating(case)), uf.optimistic(problem)
    assert agrees(low, feasible.optimistic()) and agrees(uf.pessimistic(problem), feasible.pessimistic())
    if low.value > 1e-6:
        smaller = uf.SignalScaledSet(uf.Box(), signals, 0.99 * low.set.gains) if grows else uf.Box(0.99 * low.value)
        passed, failed = uf.check(problem, low.set), uf.check(problem, smaller)
        assert passed and passed.verify() and failed.status == "falsified" and failed.verify()


def test_a_skewed_model_with_exact_sensors_keeps_a_true_bracket():
    case = boxed_case(20)
    result = uf.pessimistic(problem := problem_of(case).replace(output_range=saturating(case)))
    expected = Trajectories(case, steps_of(problem), None, *saturating(case)).pessimistic()
    assert result.lower * (1 - 1e-5) <= expected <= result.upper * (1 + 1e-5) and result.verify()


@pytest.mark.parametrize("side", [1, -1])
def test_an_end_says_more_than_a_gap_and_less_than_a_value(side):
    """The plant is pushed up by 9 and back. It must pass 10, and the sensor cannot say by how much."""
    ends = (None, 10) if side > 0 else (-10, None)
    for push, one_sided, as_a_value in ((4, 2, 2), (9, 0, 3)):
        data = uf.Data(u=side * np.array([push, -push, 0]), y=side * np.array([4, 10, 4]))
        assert agrees(uf.optimistic(uf.Problem(WALK, data, output_range=ends)), one_sided)
        assert agrees(uf.optimistic(uf.Problem(WALK, data)), as_a_value)


@pytest.mark.parametrize("push", [1e2, 1e4])
def test_the_output_may_lie_far_beyond_the_range(push):
    data = uf.Data(u=[push, -push, 0, 0], y=[0, 1, 0, 0.25])
    problem = uf.Problem(WALK, data, output_range=(None, 1))
    assert agrees(uf.optimistic(problem), 0.25) and uf.check(problem, uf.Box(0.3))
    assert uf.validate(problem, uf.Box(1), 4).scores == pytest.approx([0.25], rel=1e-5)


def test_the_worst_case_is_bounded_only_where_something_limits_the_output():
    problem = uf.Problem(WALK, uf.Data(u=np.zeros(5), y=[0, 1, 0.5, 0.25, 0]), output_range=(None, 1))
    open_ended = uf.pessimistic(problem)
    assert open_ended.status == "unbounded" and "output_range" in open_ended.message
    assert open_ended.critical_steps.tolist() == [0, 1]
    assert agrees(uf.pessimistic(problem.replace(steps="inferable")), 0.25)
    assert agrees(uf.pessimistic(problem.replace(states=uf.Box(500))), 500)


def test_two_one_sided_values_can_bound_a_step_between_them():
    twins, y = uf.LinearModel(A=0, C=[1, 1]), [[0, 3], [1, 3]]  # the second state is at least 1 and at most 3
    problem = uf.Problem(twins, uf.Data(y=y), output_range=([None, 3], [1, None]))
    assert agrees(uf.optimistic(problem), 1) and agrees(uf.pessimistic(problem), 3)


def test_a_worst_case_far_beyond_the_range_is_not_taken_for_an_unbounded_one():
    twins = uf.LinearModel(A=0, C=[1, 0.001])  # the second state is at least 1, and a thousandth of it at most 3
    problem = uf.Problem(twins, uf.Data(y=[[0, 3], [1, 3]]), output_range=([None, 3], [1, None]))
    assert agrees(uf.pessimistic(problem), 3000)


def test_a_long_record_with_round_noise_has_the_size_of_one_conic_program():
    problem = clipped(1200, noise=uf.Ball(0.015))
    (u, y), x, w, v = (
        (problem.data.u, problem.data.y),
        cp.Variable((1200, 2)),
        cp.Variable((1199, 1)),
        cp.Variable((1200, 2)),
    )
    above, below = y >= [1.2, np.inf], y <= [-1, -np.inf]
    rules = [x[1:] == x[:-1] @ OSCILLATOR.A.T + (u[:-1] + w) @ OSCILLATOR.B.T, cp.norm(v, axis=1) <= 0.015]
    rules += [(x + v)[~above & ~below] == y[~above & ~below], (x + v)[above] >= 1.2, (x + v)[below] <= -1]
    assert above.sum() > 100 and agrees(
        uf.optimistic(problem), cp.Problem(cp.Minimize(cp.max(cp.abs(w))), rules).solve(cp.CLARABEL)
    )
    high = uf.pessimistic(problem)
    assert high.status == "optimal" and 0.1 < high.value < 0.15 and high.verify()


def test_verification_holds_a_trajectory_and_a_certificate_to_the_right_side():
    problem = uf.Problem(WALK, uf.Data(u=[4, -4, 0], y=[4, 10, 4]), output_range=(None, 10))
    result = pickle.loads(pickle.dumps(uf.optimistic(problem)))
    assert result.verify()
    as_a_gap = uf.optimistic(uf.Problem(WALK, uf.Data(u=[4, -4, 0], y=[4, np.nan, 4])))
    assert "reproduces y" in " ".join(replace(as_a_gap, problem=problem).verify().faults)
    pushed = problem.replace(data=uf.Data(u=[9, -9, 0], y=[4, 10, 4]))
    as_a_value = uf.optimistic(pushed.replace(output_range=None))
    assert "proves the lower bound" in " ".join(replace(as_a_value, problem=pushed).verify().faults)


def test_verification_refutes_a_falsification_that_bounds_the_saturated_output():
    log = uf.Problem(WALK, uf.Data(u=[100, -100, 0], y=[0, 1, 0]))
    as_a_value = uf.check(log, uf.Box(1))
    assert as_a_value.status == "falsified" and as_a_value.verify()
    assert "own side" in " ".join(replace(as_a_value, problem=log.replace(output_range=(None, 1))).verify().faults)


def test_windows_and_batches_get_the_answers_of_single_calls():
    problem = clipped(600)
    problem = problem.replace(
        model=uf.LinearModel(OSCILLATOR.A, [0, 1], [1, 0], E=[0, 1]),
        data=uf.Data(problem.data.u, problem.data.y[:, 0]),
        noise=uf.Box(0.01),
        output_range=(-1, 0.9),
    )
    windows = [problem.replace(data=problem.data[start : start + 10]) for start in range(0, 600, 10)]
    sizes = [uf.optimistic(window).value for window in windows]
    assert uf.calibrate(problem, 10).scores == pytest.approx(sizes, rel=1e-5, abs=1e-7)
    assert 0.05 * uf.validate(problem, uf.Box(0.05), 10).scores == pytest.approx(sizes, rel=1e-5, abs=1e-7)
    assert [one.value for one in uf.solve_many(windows, "optimistic")] == pytest.approx(sizes, rel=1e-5, abs=1e-7)
    gaps = uf.Data(problem.data.u, np.where((problem.data.y <= -1) | (problem.data.y >= 0.9), np.nan, problem.data.y))
    assert (uf.calibrate(problem.replace(data=gaps), 10).scores < 0.99 * np.array(sizes)).any()


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 10, 12])
def test_a_prediction_has_the_bounds_of_a_linear_program(seed):
    case = boxed_case(seed)
    case = replace(case, records=case.records[:1], states=None, steps="all")
    case.parts.update({name: part[0] for name, part in case.parts.items() if part.ndim == 3 and "offset" not in name})
    ends, width = saturating(case), case.records[0][0].shape[1]
    size, u = 0.1 + 1.2 * Trajectories(case, None, None, *ends).optimistic(), np.zeros((3, width))
    band = uf.predict(problem_of(case).replace(output_range=ends), uf.Box(size), u if width else 3)
    np.testing.assert_allclose([band.lower, band.upper], bands(case, u, [size], None, *ends), rtol=1e-5, atol=1e-5)
    assert band.verify()


def test_a_record_that_is_saturated_throughout_bounds_the_next_outputs_on_one_side():
    problem = uf.Problem(WALK, uf.Data(u=[0, -5], y=[10, 10]), output_range=(None, 10))
    band = uf.predict(problem, uf.Box(1), [0, 0])
    np.testing.assert_allclose([band.lower.ravel(), band.upper.ravel()], [[4, 3], [10, 10]], atol=1e-4)
    assert band.status == "optimal" and band.states.upper == np.inf and band.states.lower == pytest.approx(10, abs=1e-4)


def test_a_range_that_the_log_never_reaches_changes_only_the_bands():
    problem = uf.Problem(WALK, uf.Data(u=[0, 3], y=[0, 0.5]), output_range=(-1, 4))
    assert agrees(uf.pessimistic(problem), 0.5)
    assert uf.predict(problem, uf.Box(1), [0]).upper.item() == 4


def test_the_logged_values_stay_as_they_were():
    data = uf.Data(u=[0, 0, 0], y=[0, 11, 0])
    problem = uf.Problem(WALK, data, output_range=(None, 10))
    assert problem.data.y[1, 0] == 11 and agrees(uf.optimistic(problem), 10)
    assert agrees(uf.optimistic(problem.replace(output_range=None)), 11)


@pytest.mark.parametrize(
    ("ends", "words"),
    [
        (10, "a pair"),
        ("ab", "a pair"),
        ((0, 1, 2), "a pair"),
        ((1, 1), "low below high"),
        (([0, 10], [0, 5]), "low below high"),
        ((0, np.nan), "must hold numbers"),
        ((0, "10"), "must hold numbers"),
        ((0, [1, 2, 3]), "each of the 2 outputs"),
    ],
)
def test_a_bad_range_is_refused(ends, words):
    with pytest.raises(uf.InputError, match=words):
        clipped(5).replace(output_range=ends)


def test_minimal_noise_refuses_what_it_cannot_honour():
    with pytest.raises(uf.InputError, match="output_range"):
        uf.minimal_noise(clipped(100))
