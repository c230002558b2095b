"""Slow, stiff and barely observable plants get right answers, by every route."""

from dataclasses import replace

import numpy as np
import pytest
from physical_plants import KINDS, SEAM, outcome, physical_log
from scipy.linalg import toeplitz
from scipy.optimize import linprog

import unfalsify as uf

NO_LIMIT = np.inf


@pytest.mark.parametrize("solve", ["optimistic", "check", "minimal_noise"])
@pytest.mark.parametrize("kind", KINDS)
def test_answers_respect_the_true_trajectory(kind, solve):
    for seed, (states, samples) in enumerate([(2, 300), (5, 40), (9, 200), (16, 100), (30, 60), (4, SEAM + 600)]):
        found = outcome(physical_log(seed, kind=kind, states=states, samples=samples), solve, NO_LIMIT)
        assert (found.status, found.broken) == ("optimal", []), seed


@pytest.mark.parametrize("kind", KINDS)
def test_sixty_states_are_solved(kind):
    found = outcome(physical_log(7, kind=kind, states=60, samples=120), "optimistic", NO_LIMIT)
    assert (found.status, found.broken) == ("optimal", [])


@pytest.mark.parametrize("kind", KINDS)
def test_the_pessimistic_set_covers_the_true_disturbances(kind):
    found = [outcome(physical_log(seed, kind=kind, states=6, samples=40), "pessimistic", NO_LIMIT) for seed in range(8)]
    assert [one.broken for one in found] == [[]] * len(found)
    assert any(one.status == "optimal" for one in found)


def test_a_worst_case_between_pinned_states_joins_the_record_at_the_first_try():
    log = physical_log(499, states=5, samples=200)
    states, box = uf.Box(2 * np.abs(log.x).max(axis=0)), uf.Scaled(uf.Box())
    result = uf.pessimistic(log.problem.replace(states=states, initial_state=None, steps="inferable", uncertainty=box))
    assert result.status == "optimal" and result.info.fallback is None and result.verify()


@pytest.mark.parametrize(
    "seed",
    [124, 259, 105, 260, 292, 664, 200788, 100054, 101450, 101285, 102000, 300035],
    ids=[
        "integrators",
        "long chain",
        "far masses",
        "far masses at rest",
        "late response",
        "weak lags",
        "quick inputs",
        "seam",
        "slow repair",
        "light damping",
        "unseen load",
        "load that only the state bound limits",
    ],
)
def test_states_whose_size_a_short_look_misjudges(seed):
    for solve in ("optimistic", "check"):
        found = outcome(physical_log(seed), solve, NO_LIMIT)
        assert (found.status, found.broken) == ("optimal", []), solve


def slow_lags(count=7, samples=400, noise=1e-3):
    """Lags into one sensor, from rest, and the response of y to each w."""
    rng, poles = np.random.default_rng(count), np.exp(-1 / np.linspace(40, 200, count))
    model = uf.LinearModel(A=np.diag(poles), B=(1 - poles) * np.arange(count), E=1 - poles, C=np.ones(count))
    u, w = np.repeat(rng.choice([-1.0, 1.0], (2, samples // 40)), 40, axis=1) * [[1], [0.1]]
    y = uf.simulate(model, u, w=w[:-1, None], v=rng.uniform(-noise, noise, (samples, 1))).y
    impulse = np.r_[0, poles ** np.arange(samples - 1)[:, None] @ (1 - poles)]
    return uf.Problem(model, uf.Data(u=u, y=y), noise=uf.Box(noise)), toeplitz(impulse, np.zeros(samples - 1))


def test_the_proof_of_a_least_noise_cancels_the_disturbances_of_a_slow_chain():
    found = outcome(physical_log(300045), "minimal_noise", NO_LIMIT)
    assert (found.status, found.broken) == ("optimal", [])


def test_slow_lags_from_rest_agree_with_a_dense_linear_program():
    problem, response = slow_lags()
    left = (problem.data.y - uf.simulate(problem.model, problem.data.u).y)[:, 0] / 1e-3
    effect, size = np.pad(response / 1e-3, ((0, 0), (0, 1))), np.pad(np.eye(399), ((0, 0), (0, 1)))
    level = np.eye(1, 400, 399)
    rows = np.vstack([effect, -effect, size - level, -size - level])
    expected = linprog(level[0], rows, np.r_[1 + left, 1 - left, np.zeros(798)], bounds=(None, None)).fun
    result = uf.optimistic(problem.replace(initial_state=uf.Box(0)))
    assert result.status == "optimal" and result.value == pytest.approx(expected, rel=1e-5)
    assert result.verify().faults == ()


def test_a_proof_that_needs_a_bound_on_the_states_says_so_and_fails_without_it(tmp_path):
    result = uf.optimistic(slow_lags(count=20, samples=200)[0])
    assert result.status == "optimal" and (result.state_bound > 100 * np.abs(result.problem.data.y).max()).all()
    assert "state_bound" in result.message and "assumed" in str(result)
    assert result.verify() and any("state_bound" in claim for claim in result.verify().unchecked)
    assert not replace(result, state_bound=None).verify()
    uf.save_result(result, tmp_path / "result.json")
    loaded = uf.load_result(tmp_path / "result.json")
    assert np.array_equal(loaded.state_bound, result.state_bound) and loaded.tol == 1e-6 and loaded.verify()


@pytest.mark.parametrize("family", [uf.FreeBox(), uf.FreeEllipsoid("trace"), uf.Scaled(uf.Ball(), free_center=True)])
@pytest.mark.parametrize("kind", KINDS)
def test_free_families_are_no_larger_than_their_member_around_the_true_disturbances(kind, family):
    logs = (physical_log(seed, kind=kind, states=10, samples=120) for seed in range(3, 30))
    log = next(log for log in logs if "ball" in log.tags or isinstance(family, uf.FreeBox))  # a ball needs one unit
    result = uf.optimistic(log.problem.replace(uncertainty=family))
    assert result.status == "optimal" and result.verify().faults == ()
    assert result.value <= family.enclose(log.w)[1] * (1 + 1e-5)


def test_a_monitor_follows_slow_lags_as_a_batch_solve_does():
    problem, _ = slow_lags()
    monitor = uf.Monitor(problem.model, noise=problem.noise, candidate=uf.Ball(0.1))
    for stop in range(100, 401, 100):
        monitor.update(problem.data[stop - 100 : stop])
        assert not monitor.falsified and monitor.optimistic.status == "optimal"
        assert monitor.optimistic.value == pytest.approx(uf.optimistic(monitor.problem).value, rel=1e-6)
    assert monitor.state_bound.shape == (7,)


def test_the_studies_stay_below_the_true_size_of_slow_lags():
    problem, _ = slow_lags(samples=120)
    problem = problem.replace(initial_state=uf.Box(0))
    results = [*uf.growth(problem, [40, 80, 120]).optimistic_results, *uf.tradeoff(problem, [1, 2]).optimistic_results]
    assert all(result.status == "optimal" and 0 < result.value <= 0.1 for result in results)


def test_nearly_equal_poles_in_a_chain_are_sampled_to_full_precision():
    model = uf.LinearModel.from_continuous(A=[[-10, 10], [0, -10 - 1e-13]], C=[1, 0], dt=1)
    assert model.A[0, 1] == pytest.approx(10 * np.exp(-10), rel=1e-11) and model.A[1, 0] == 0
