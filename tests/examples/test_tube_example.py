import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import unfalsify as uf


@pytest.fixture(scope="module")
def example():
    matplotlib.use("agg")
    return runpy.run_path(Path(__file__).parents[2] / "examples" / "tube_controller.py")


def test_true_plant_stays_within_the_tube_and_the_limits(example, tmp_path):
    planned, margins, runs = example["main"](tmp_path / "tube.png")
    assert (np.abs(runs - planned) <= margins).all()
    assert (np.abs(runs) <= example["LIMITS"]).all()
    np.testing.assert_allclose(np.abs(planned).max(axis=0) + margins, example["LIMITS"], rtol=1e-6)
    assert (tmp_path / "tube.png").stat().st_size > 10_000


@pytest.mark.parametrize("axis", [0, 1])
def test_the_worst_disturbances_reach_the_edge_of_the_tube(example, axis):
    A, B, K, widths = example["model"].A, example["model"].B, np.array([[6.0, 3.5]]), np.array([0.003, 0.02])
    error = np.zeros(2)
    for steps_left in reversed(range(300)):
        effect = np.linalg.matrix_power(A - B @ K, steps_left)[axis]
        w, v = np.sign(effect) * widths, -np.sign(effect @ B @ K) * example["NOISE"]
        error = A @ error - B @ K @ (error + v) + w
    assert error[axis] == pytest.approx(example["tube_margins"](uf.Box(widths), K)[axis])
