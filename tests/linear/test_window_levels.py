"""The direct call for the windows of a record gives what a solve of each window alone would."""

import numpy as np
import pytest
from physical_plants import KINDS, physical_log

import unfalsify as uf
from unfalsify.linear.optimistic.window_levels import window_levels
from unfalsify.linear.settings import Settings


def one_by_one(problem, window):
    records = problem.data if isinstance(problem.data, tuple) else [problem.data]
    parts = [record[k : k + window] for record in records for k in range(0, len(record) - window + 1, window)]
    return [uf.optimistic(problem.replace(data=part, initial_state=None)) for part in parts]


def test_scalar_windows_have_their_closed_form():
    y = np.random.default_rng(0).normal(size=(2, 31))
    problem = uf.Problem(uf.LinearModel(A=0, C=1), [uf.Data(y=y[0]), uf.Data(y=y[1, :11])], noise=uf.Box(0.1))
    found = window_levels(problem, 5, Settings())
    windows = np.vstack([y[0, :30].reshape(-1, 5), y[1, :10].reshape(-1, 5)])
    assert found.upper == pytest.approx(np.abs(windows[:, 1:]).max(axis=1) - 0.1, rel=2e-6)
    assert found.lower == pytest.approx(found.upper, rel=1e-6)
    assert found.record.tolist() == [0] * 6 + [1] * 2
    assert found.start.tolist() == [0, 5, 10, 15, 20, 25, 0, 5]


def test_only_the_window_with_a_contradiction_is_infinite():
    y = np.zeros((12, 2))
    y[5, 0] = 1
    found = window_levels(uf.Problem(uf.LinearModel(A=1, C=[1, 1]), uf.Data(y=y), noise=uf.Box(0.1)), 4, Settings())
    assert np.isinf(found.lower).tolist() == np.isinf(found.upper).tolist() == [False, True, False]


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_windows_of_physical_plants_match_single_solves(seed):
    log = physical_log(seed, states=2 + seed, samples=290)
    found, true = window_levels(log.problem, 40, Settings()), log.shape.gauge(log.w)
    for upper, alone in zip(found.upper, one_by_one(log.problem, 40), strict=True):
        # An optimum that leans on the bound on a weak state moves a little with that bound, which the record sets.
        assert upper == pytest.approx(alone.value, rel=1e-4 if alone.state_bound is None else 1e-2, abs=1e-6 * true)
    assert found.closed.all()
    assert found.lower == pytest.approx(found.upper, rel=2e-6, abs=1e-6 * true)
    assert found.upper.max() <= true * (1 + 1e-5)
