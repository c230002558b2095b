"""The windows of a calibration get what a solve of each alone would, however they are solved."""

import numpy as np
import pytest
from physical_plants import KINDS, physical_log

import unfalsify as uf


def windows_of(problem, window):
    starts = range(0, len(problem.data) - window + 1, window)
    return [problem.replace(data=problem.data[k : k + window], initial_state=None) for k in starts]


def test_scalar_windows_have_their_closed_form():
    y = np.random.default_rng(0).normal(size=(2, 31))
    problem = uf.Problem(uf.LinearModel(A=0, C=1), [uf.Data(y=y[0]), uf.Data(y=y[1, :11])], noise=uf.Box(0.1))
    windows = np.vstack([y[0, :30].reshape(-1, 5), y[1, :10].reshape(-1, 5)])
    assert uf.calibrate(problem, 5).scores == pytest.approx(np.abs(windows[:, 1:]).max(axis=1) - 0.1, rel=1e-6)


def test_only_the_window_with_a_contradiction_is_infinite():
    y = np.zeros((12, 2))
    y[5, 0] = 1
    problem = uf.Problem(uf.LinearModel(A=1, C=[1, 1]), uf.Data(y=y), noise=uf.Box(0.1))
    assert np.isinf(uf.calibrate(problem, 4).scores).tolist() == [False, True, False]


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_windows_of_physical_plants_match_single_solves_and_pass_with_the_calibrated_set(seed):
    log = physical_log(seed, states=2 + seed, samples=290)
    found, true = uf.calibrate(log.problem, 40), log.shape.gauge(log.w)
    assert found.status == "optimal" and found.scores.max() <= true * (1 + 1e-6)
    for score, window in zip(found.scores, windows_of(log.problem, 40), strict=True):
        assert score == pytest.approx(uf.optimistic(window).value, rel=1e-6, abs=1e-8 * true)
        assert uf.check(window, found.set)
    assert uf.validate(log.problem, found.set, 40).coverage == 1


def test_a_set_of_size_zero_passes_the_windows_that_need_no_disturbance():
    y = 0.8 ** np.arange(60) + np.random.default_rng(1).uniform(-0.01, 0.01, 60)
    problem = uf.Problem(uf.LinearModel(A=0.8, C=1), uf.Data(y=y), noise=uf.Box(0.01))
    tested = uf.validate(problem, uf.Ball(0.0), 6)
    assert (tested.status, tested.coverage) == ("optimal", 1)
