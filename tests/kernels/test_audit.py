"""The compiled audit confirms right answers and no spoiled one, and a spoiled one never leaves a solver."""

from dataclasses import replace

import numpy as np
import pytest
from set_oracle import logged

import unfalsify as uf
from unfalsify._core import kernels
from unfalsify.linear.audit import confirmed, what_holds
from unfalsify.linear.bracket import Bracket

SOLVES = {
    "ball": uf.optimistic,
    "free box": lambda problem: uf.optimistic(problem.replace(uncertainty=uf.FreeBox())),
    "pessimistic": uf.pessimistic,
    "check": lambda problem: uf.check(problem, uf.Box(2.0)),
    "noise": uf.minimal_noise,
}


def tall(samples=70):
    return uf.examples.cart_pendulum(samples, seed=3, tall=True)


def nudged(result, name, row, amount):
    signal = getattr(result, name).copy()
    signal[row, -1] += amount
    return replace(result, **{name: signal})


@pytest.mark.parametrize("solve", SOLVES)
def test_a_right_answer_is_confirmed_and_one_wrong_sample_is_found(solve):
    result = SOLVES[solve](tall())
    assert result.status == "optimal" and confirmed(result)
    for name in "xwv":
        for row in (0, 31, 32, -1):
            assert not any(confirmed(nudged(result, name, row, amount)) for amount in (1e-5, np.nan, np.inf))


def test_gaps_records_priors_and_feedthrough_are_confirmed():
    y = tall().data.y.copy()
    y[[0, 40], 1] = np.nan
    gappy = tall().replace(data=[uf.Data(u=tall().data.u, y=y), tall(33).data], steps=[5, 6, 20])
    for problem in (gappy, tall().replace(states=uf.Box(50), initial_state=uf.Ball(9)), logged("feedthrough", 50)):
        assert confirmed(uf.optimistic(problem))


def test_a_long_record_is_audited_to_its_end_on_any_number_of_threads():
    result = uf.pessimistic(uf.examples.cart_pendulum(70_000))
    assert confirmed(result, threads=2) and not confirmed(nudged(result, "x", 69_000, 1e-5), threads=2)


@pytest.mark.parametrize("solve", ["ball", "free box", "noise"])
def test_an_unproved_lower_bound_goes_and_the_trajectory_stays(solve):
    result = SOLVES[solve](tall())
    (window, *others), inflated = result.certificate.windows, replace(result, lower=result.lower * 1.01)
    barely = replace(result, lower=result.lower * 1.00001)
    assert not confirmed(barely) and 0.99 * result.lower < what_holds(barely).lower < result.lower
    skewed = window._replace(costates=window.costates * 1.01)
    for spoiled in (inflated, replace(result, certificate=type(result.certificate)((skewed, *others)))):
        kept = what_holds(spoiled)
        assert not confirmed(spoiled) and (kept.status, kept.lower, kept.upper) == ("limit", 0, result.upper)


def test_a_wrong_trajectory_goes_and_the_lower_bound_stays():
    result = uf.optimistic(tall())
    kept = what_holds(nudged(result, "x", 9, 1e-3))
    assert (kept.status, kept.lower, kept.upper, kept.set, kept.x) == ("limit", result.lower, np.inf, None, None)


def test_a_pessimistic_set_goes_with_the_certificate_that_is_refuted():
    result = uf.pessimistic(tall())
    skewed = result.certificate.windows[0]._replace(outputs=result.certificate.windows[0].outputs * 1.1)
    spoiled = replace(result, certificate=type(result.certificate)((skewed,)))
    kept = what_holds(spoiled)
    assert not confirmed(spoiled)
    assert (kept.status, kept.lower, kept.upper, kept.set) == ("limit", result.lower, np.inf, None)


@pytest.fixture
def lying_search(monkeypatch):
    """The windowed search and the lanes solve for data with an outlier that the user's have not."""
    honest, honest_box = kernels.least_level, kernels.least_box

    def box(program, *options):
        return honest_box(program._replace(y=program.y + np.eye(1, len(program.y), 800).T * [0, 0, 0, 0.05]), *options)

    def search(program, *options):
        y = program.y.copy()
        y[len(y) // 2] += options[5] * np.arange(y.shape[1])
        return honest(program._replace(y=y), *options)

    monkeypatch.setattr(kernels, "least_level", search)
    monkeypatch.setattr(kernels, "least_box", box)


@pytest.mark.parametrize("solve", ["ball", "free box", "check", "noise"])
def test_a_false_claim_is_replaced_by_the_answer_of_the_safest_route(solve, request):
    problem = tall(1600)
    expected = SOLVES[solve](problem)
    request.getfixturevalue("lying_search")
    result = SOLVES[solve](problem)
    assert result.status == "optimal" and "audit" in result.info.fallback and result.verify()
    assert solve == "check" or result.value == pytest.approx(expected.value, rel=2e-6)


def test_a_monitor_raises_no_alarm_on_a_false_claim(request):
    problem = tall(300)
    expected = uf.optimistic(problem).value
    request.getfixturevalue("lying_search")
    monitor = uf.Monitor(problem.model, noise=problem.noise, candidate=uf.Box(2.0))
    monitor.update(problem.data)
    assert not monitor.falsified and monitor.optimistic.value == pytest.approx(expected, rel=2e-6)


def test_crossed_bounds_are_not_closed_and_lose_their_lower_one():
    assert Bracket(1.0, 1.0000005).closed(1e-6) and Bracket(1.0000005, 1.0).reported_lower(1e-6) == 1
    assert not Bracket(1.1, 1.0).closed(1e-6) and Bracket(1.1, 1.0).reported_lower(1e-6, -5.0) == -5
    assert not Bracket(np.inf, np.inf).closed(1e-6) and not Bracket(0.0, np.inf, np.inf).closed(1e-6)


@pytest.mark.parametrize("solve", ["ball", "free box", "pessimistic", "noise"])
def test_verify_refutes_optimal_with_an_open_gap(solve):
    result = SOLVES[solve](tall())
    forged = replace(result, lower=result.lower * 0.999)
    assert any("gap is closed" in fault for fault in forged.verify().faults)
    assert replace(forged, tol=0.01).verify() and any(
        "`tol`" in claim for claim in replace(forged, tol=None).verify().unchecked
    )


def test_check_is_undecided_when_no_step_is_held():
    problem = uf.Problem(uf.LinearModel(A=0.3, C=1, E=[[1, 2]]), uf.Data(y=np.arange(9.0)), steps="inferable")
    result = uf.check(problem, uf.Ball(1e-9))
    assert not result and result.status == "limit" and "no step is inferable" in result.message


def test_an_unknown_lower_bound_of_a_size_that_can_be_negative_is_not_zero():
    family = uf.FreePolytope([[1], [-1]], weights=[1, 3])
    problem = uf.Problem(uf.LinearModel(A=0, C=1), uf.Data(y=np.ones(4000)), uncertainty=family)
    assert uf.optimistic(problem, time_limit=0).lower <= uf.optimistic(problem).value == pytest.approx(-2)
