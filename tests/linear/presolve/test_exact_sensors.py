"""Sensors without noise, against closed forms."""

import numpy as np
import pytest

import unfalsify as uf


def lag_beside(mode, samples=60, start=1.0):
    """A disturbed lag with a noisy sensor, and an undisturbed mode with an exact one. Also the size that it needs."""
    rng = np.random.default_rng(3)
    model = uf.LinearModel(A=np.diag([0.0, mode]), C=np.eye(2), E=[[1], [0]])
    y = np.c_[rng.uniform(-1, 1, samples), start * mode ** np.arange(samples)]
    return uf.Problem(model, uf.Data(y=y), noise=uf.Box([0.1, 0])), np.abs(y[1:, 0]).max()


@pytest.mark.parametrize("mode", [0.0, 1e-3, 0.5, 1.0, -1.0, 1.2])
@pytest.mark.parametrize("missing", [slice(0), slice(0, 7), slice(20, 45), slice(1, None)])
def test_an_exact_sensor_on_an_undisturbed_mode_changes_no_size(mode, missing):
    problem, largest = lag_beside(mode)
    y = problem.data.y.copy()
    y[missing, 1] = np.nan
    for solve, expected in ((uf.optimistic, largest - 0.1), (uf.pessimistic, largest + 0.1)):
        result = solve(problem.replace(data=uf.Data(y=y)))
        assert result.status == "optimal" and result.value == pytest.approx(expected, rel=1e-6)
        assert result.verify().faults == ()


@pytest.mark.parametrize("mode", [0.5, 1.0, 1.2])
def test_an_exact_sensor_that_leaves_its_mode_falsifies_the_model(mode):
    problem, _ = lag_beside(mode, samples=20)
    y = problem.data.y.copy()
    y[4, 1] *= 1.001
    result = uf.optimistic(problem.replace(data=uf.Data(y=y)))
    assert result.status == "falsified" and result.verify().faults == ()


def test_a_redundant_exact_sensor_says_nothing_new():
    w = np.random.default_rng(0).uniform(-1, 1, (39, 1))
    model = uf.LinearModel(A=0.7, C=[1, 3, 1 / 7])
    problem = uf.Problem(model, uf.Data(y=uf.simulate(model, w=w, x0=[2]).y))
    for solve in (uf.optimistic, uf.pessimistic):
        assert solve(problem).value == pytest.approx(np.abs(w).max(), rel=1e-6)


@pytest.mark.parametrize("start", [0.0, 5.0])
def test_the_band_of_an_exact_sensor_is_the_run_of_its_mode(start):
    problem, _ = lag_beside(0.9, start=start)
    band = uf.predict(problem, uf.Box(1.0), 3)
    run = start * 0.9 ** np.arange(60, 63)
    assert band.status == "optimal" and band.verify().faults == ()
    assert (band.lower[:, 1] <= run).all() and (run <= band.upper[:, 1]).all()
    assert band.upper == pytest.approx(np.c_[np.full(3, 1.1), run], rel=1e-6, abs=1e-9)
