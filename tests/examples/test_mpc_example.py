import runpy
from pathlib import Path

import matplotlib


def test_the_controller_from_a_log_keeps_the_true_plant_close_to_its_limit(tmp_path):
    matplotlib.use("agg")
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "log_to_mpc.py")
    true, held = example["main"](tmp_path / "mpc.png")
    assert held.mean() >= example["COVERAGE"] and (tmp_path / "mpc.png").stat().st_size > 10_000
    assert 59 < true[100:, 0].mean() < 60 and (true[:, 0] > example["HOTTEST"]).mean() < 0.01
