import runpy
from pathlib import Path

import numpy as np


def run(name, folder):
    names = runpy.run_path(Path(__file__).parents[2] / "examples" / f"{name}.py")
    answer = names["main"](folder / "picture.png")
    assert (folder / "picture.png").stat().st_size > 10_000
    return names, answer


def test_grey_box_holds_the_true_coefficients_and_the_next_outputs(tmp_path):
    names, (bounds, band, later) = run("grey_box", tmp_path)
    assert bounds.status == band.status == "local" and bounds.lower_at_prior.tolist() == [False, True, True]
    assert (bounds.lower < names["TRUE_THETA"]).all() and (bounds.upper > names["TRUE_THETA"]).all()
    assert ((band.lower < later) & (later < band.upper)).all()


def test_each_fault_raises_an_alarm_in_time_and_only_its_part_stays_a_suspect(tmp_path):
    names, (margins, suspects) = run("fault_detection", tmp_path)
    window, sound = names["WINDOW"], np.ones(len(margins), dtype=bool)
    for part, onset in zip(names["SENSORS"] + names["ACTUATORS"], names["ONSETS"], strict=True):
        felt = range(onset, onset + names["LASTING"] + window)
        sound[felt] = False
        assert margins[onset + window // 2 - 1] < 0
        assert set.intersection(*(set(suspects[k]) for k in felt if margins[k] < 0)) == {part}
    assert (margins[sound] > 0).all()
