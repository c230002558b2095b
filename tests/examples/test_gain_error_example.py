import runpy
from pathlib import Path

import matplotlib
import pytest


def test_the_gains_find_the_error_of_the_actuator_and_narrow_the_bands(tmp_path):
    matplotlib.use("agg")
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "gain_error.py")
    constant, low, high, (wide, narrow) = example["main"](tmp_path / "gain.png")
    assert [low.set.gains[1], high.set.gains[1]] == pytest.approx([example["GAIN_ERROR"]] * 2, rel=0.03)
    assert low.set.gains[0] < example["LOAD"] < high.set.gains[0] and high.value < constant.value / 4
    assert (wide.lower < narrow.lower).all() and (narrow.upper < wide.upper).all()
    assert (tmp_path / "gain.png").stat().st_size > 10_000
