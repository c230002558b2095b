import numpy as np
import pytest
from matplotlib.figure import Figure

import unfalsify as uf

NAME = "<b>$x^$</b>"
WHITE = uf.LinearModel(A=0, C=1)
PAST = uf.Problem(WHITE, uf.Data(y=[0, 1, 0, 0, 0, 2, 0, 0], output_names=[NAME]), states=uf.Box(8))
LATER = PAST.replace(data=uf.Data(y=[0, 1, 0, 1, 0, 1, 1, 6, 0, 0, 9, 0], output_names=[NAME]))


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    ax.figure.draw_without_rendering()
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_scores_follow_the_log_with_the_level_and_the_windows_that_failed(ax):
    calibration = uf.calibrate(PAST, 4)
    drawn = lines(uf.plot.scores([uf.validate(LATER, calibration.set, 4), calibration], ax=ax))
    np.testing.assert_allclose(drawn["calibration windows"], [[1.5, 0.5], [5.5, 1]], rtol=1e-5)
    np.testing.assert_allclose(drawn["not explained"], [[13.5, 3]], rtol=1e-5)
    assert drawn["explained by no scale"][0, 0] == 17.5 and (drawn["the set, of size 2"][:, 1] == 1).all()


def test_held_back_outputs_are_drawn_in_their_bands(ax):
    drawn = lines(uf.plot.bands(uf.validate(LATER, uf.Box(2), 4), ax=ax))
    assert drawn["outside the band"][:, 1].tolist() == [6] and ax.get_ylabel() == NAME
    heights = np.concatenate([band.get_paths()[0].vertices[:, 1] for band in ax.collections])
    assert len(ax.collections) == 3 and np.abs(heights) == pytest.approx(2)


def test_an_infinite_band_fills_the_frame(ax):
    problem = uf.Problem(uf.LinearModel(A=np.eye(2), C=np.eye(2)), uf.Data(y=[[0, np.nan]] * 3))
    uf.plot.prediction(uf.predict(problem, uf.Box(1), 2), [[0, 1], [0, 2]], output=1, ax=ax)
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == ax.get_ylim() and lines(ax)["measured later"].tolist() == [[3, 1], [4, 2]]


def test_the_report_of_a_promise_keeps_names_as_text_and_says_when_it_is_broken(tmp_path):
    calibration = uf.calibrate(PAST, 2, confidence=0.5)
    uf.write_report([calibration, uf.validate(LATER, calibration.set, 2)], tmp_path / "kept.html")
    far = uf.validate(LATER.replace(data=uf.Data(y=np.full(40, 7))), calibration.set, 2)
    uf.write_report({"calibration": calibration, "validation": far}, tmp_path / "broken.html")
    kept, broken = ((tmp_path / name).read_text("utf-8") for name in ("kept.html", "broken.html"))
    assert NAME not in kept and "&lt;b&gt;$x^$" in kept and "do not rely" not in kept and "do not rely" in broken


def test_bad_input_is_refused(ax, tmp_path):
    calibration = uf.calibrate(PAST, 4)
    with pytest.raises(uf.InputError, match="one of each"):
        uf.write_report([calibration, calibration], tmp_path / "r")
    with pytest.raises(uf.InputError, match="set and window"):
        uf.write_report([calibration, uf.validate(LATER, uf.Ball(5), 4)], tmp_path / "r")
    with pytest.raises(uf.InputError, match="validate"):
        uf.plot.bands(calibration, ax=ax)
    with pytest.raises(uf.InputError, match="from 0 to 0"):
        uf.plot.prediction(uf.predict(PAST, uf.Box(2), 1), output=1, ax=ax)
