"""Unobservable states change no answer, and come back whole."""

from dataclasses import replace

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.linear import pipeline
from unfalsify.linear.presolve.coordinates import shows_every_state
from unfalsify.linear.presolve.reduced import presolve

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
NOISE = uf.Box(0.05)
SEEN = uf.LinearModel(A=0.8, B=1, C=1, offset_x=0.1)


def with_hidden(first, second, turn=TURN):
    A, column = np.array([[0.8, 0, 0], [1, first, 0.5], [-1, 0, second]]), np.ones((3, 1))
    return uf.LinearModel(turn @ A @ turn.T, turn @ column, turn.T[:1], E=turn @ column, offset_x=0.1 * turn[:, 0])


def log(count):
    rng = np.random.default_rng(1)
    return uf.Data(u=rng.normal(size=count), y=rng.normal(size=count))


@pytest.mark.parametrize("solve", ["optimistic", "pessimistic"])
@pytest.mark.parametrize("modes", [(0.5, -0.9), (1.0, 0.3), (2.0, 0.5), (0.5, -3.0), (1.5, 1.5)])
def test_hidden_modes_change_nothing_and_stay_finite_on_a_long_record(solve, modes):
    results = [getattr(uf, solve)(uf.Problem(model, log(3000), noise=NOISE)) for model in (SEEN, with_hidden(*modes))]
    assert results[1].value == pytest.approx(results[0].value, rel=2e-6)
    assert np.abs(results[1].x).max() < 1e4
    assert results[1].verify().faults == ()


@pytest.mark.parametrize("initial", [uf.Box(0.1, center=[1, 2, 3]), uf.Ball(0.2), uf.Box([0.3, 0, 0.1])])
def test_a_bounded_initial_state_counts_through_its_projection(initial):
    high, low = initial.support(TURN[:, 0]), -initial.support(-TURN[:, 0])
    data = uf.Data(u=np.zeros(4), y=[high + 0.04, 5, 4, 3])
    expected = uf.optimistic(
        uf.Problem(SEEN, data, noise=NOISE, initial_state=uf.Box((high - low) / 2, (high + low) / 2))
    )
    result = uf.optimistic(uf.Problem(with_hidden(0.5, 1.2), data, noise=NOISE, initial_state=initial))
    assert result.value == pytest.approx(expected.value, rel=2e-6)
    assert result.x[0] @ TURN[:, 0] == pytest.approx(high, abs=1e-4)
    assert result.verify().faults == ()


def test_a_fallback_is_verified_against_the_whole_initial_state(monkeypatch):
    problem = uf.Problem(with_hidden(0.5, -0.9), log(20), noise=NOISE, initial_state=uf.Box(5.0))
    driver, claims = pipeline.least_set, {}

    def with_fallback(part, settings):
        result = driver(part, settings)
        return replace(result, info=result.info._replace(fallback="any"), **claims)

    monkeypatch.setattr(pipeline, "least_set", with_fallback)
    assert uf.optimistic(problem).status == "optimal"
    claims["lower"] = 1e3
    assert uf.optimistic(problem).status == "limit"


def test_a_hidden_state_that_must_overflow_is_reported():
    data = uf.Data(u=np.ones(2000), y=np.zeros(2000))
    model = with_hidden(2.0, 0.5, np.eye(3))
    result = uf.optimistic(uf.Problem(model, data, noise=NOISE, initial_state=uf.Box(0.01, center=[0, 9, 0])))
    assert (result.status, np.isnan(result.x[-1]).any()) == ("optimal", True)
    assert "outgrows floating point" in result.message


def test_a_disturbance_that_moves_only_hidden_states_is_unbounded():
    model = with_hidden(0.5, 0.2)
    model = uf.LinearModel(model.A, model.B, model.C, E=TURN[:, :2])
    assert uf.pessimistic(uf.Problem(model, log(20), noise=NOISE)).status == "unbounded"


def test_a_sensor_that_was_never_logged_observes_nothing():
    y = np.column_stack([log(2000).y, np.full(2000, np.nan)])
    model = uf.LinearModel(np.diag([0.8, 2]), [1, 1], np.eye(2), E=[1, 1], offset_x=[0.1, 0])
    result = uf.optimistic(uf.Problem(model, uf.Data(u=log(2000).u, y=y), noise=NOISE))
    assert result.value == pytest.approx(uf.optimistic(uf.Problem(SEEN, log(2000), noise=NOISE)).value, rel=2e-6)
    assert result.verify().faults == ()


def test_nothing_is_removed_from_an_observable_model_or_under_a_bound_on_the_states():
    assert shows_every_state(uf.Problem(SEEN, log(5)))
    assert presolve(uf.Problem(with_hidden(0.5, 0.2), log(5), states=uf.Box(9))).problem.model.nx == 3
    assert presolve(uf.Problem(with_hidden(0.5, 0.2), log(5))).problem.model.nx == 1
