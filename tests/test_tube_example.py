import runpy
from pathlib import Path

import matplotlib
import numpy as np


def test_true_plant_stays_within_the_tube_and_the_limits(tmp_path):
    matplotlib.use("agg")
    example = runpy.run_path(Path(__file__).parents[1] / "examples" / "tube_controller.py")
    planned, margins, runs = example["main"](tmp_path / "tube.png")
    assert (np.abs(runs - planned) <= margins).all()
    assert (np.abs(runs) <= example["LIMITS"]).all()
    np.testing.assert_allclose(np.abs(planned).max(axis=0) + margins, example["LIMITS"], rtol=1e-6)
    assert (np.abs(runs - planned).max(axis=(0, 1)) > 0.2 * margins).all(), "the tube is far wider than need be"
    assert (tmp_path / "tube.png").stat().st_size > 10_000
