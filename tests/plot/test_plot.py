import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import unfalsify as uf
from unfalsify import plot

TALL = uf.examples.cart_pendulum(30, seed=7, tall=True)


def drawn(function, subject, **options):
    ax = Figure(figsize=(5, 4)).subplots()
    assert function(subject, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def known(w, **options):
    """A problem whose only feasible disturbances are the rows of w."""
    w = np.reshape(w, (len(w), -1))
    names = options.pop("names", None)
    model = uf.LinearModel(A=np.zeros((w.shape[1],) * 2), C=np.eye(w.shape[1]), state_names=names)
    return uf.Problem(model, uf.Data(y=np.vstack([0 * w[:1], w])), **options)


def line(ax, label):
    (found,) = [line for line in ax.lines if line.get_label() == label]
    return found.get_xydata()


def rings(ax):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_markerfacecolor() == "none"])


def test_a_ball_is_drawn_as_a_circle_through_its_deciding_point():
    ax = drawn(plot.disturbances, uf.pessimistic(known([[1, 0], [3, -4], [0, 2]])))
    np.testing.assert_allclose(np.linalg.norm(ax.patches[0].get_xy(), axis=1), 5, rtol=1e-4)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 0], [3, -4], [0, 2]], atol=1e-9)
    np.testing.assert_allclose(rings(ax), [[3, -4]])


def test_a_box_is_projected_on_the_components_that_spread_most_whatever_their_units():
    result = uf.pessimistic(known([[2e-7, 1e-9, 1e7], [-1e-7, 0, 5e7]], uncertainty=uf.FreeBox(free_center=True)))
    corners = drawn(plot.disturbances, result).patches[0].get_xy()
    np.testing.assert_allclose([corners.min(axis=0), corners.max(axis=0)], [[-1e-7, 1e7], [2e-7, 5e7]], rtol=1e-5)
    assert drawn(plot.disturbances, result, components=(1, 0)).get_xlabel() == "w[k, 1]"


def test_one_component_is_a_histogram_of_every_step():
    ax = drawn(plot.disturbances, uf.pessimistic(known([0.1, -2, 0.3, 0.3])))
    counts, edges, _ = ax.patches[1].get_data()
    assert counts.sum() == 4 and counts[0] == 1 and edges[[0, -1]] == pytest.approx([-2, 2])


@pytest.mark.parametrize(
    ("family", "sizes"),
    [(uf.Scaled(uf.Ball()), [1, 5, 2]), (uf.Scaled(uf.Box()), [1, 4, 2]), (uf.FreeBox(), [1 / 3, 1, 1 / 2])],
)
def test_size_over_time_is_the_norm_of_the_set(family, sizes):
    ax = drawn(plot.over_time, uf.pessimistic(known([[1, 0], [3, -4], [0, 2]], uncertainty=family)))
    np.testing.assert_allclose(line(ax, "pessimistic")[:3, 1], sizes, rtol=1e-5)
    np.testing.assert_allclose(rings(ax), [[1, max(sizes)]], rtol=1e-5)


def test_records_follow_one_another_and_steps_left_out_are_gaps():
    first, second = known([1, 9, 2]), known([3, 9, 4])
    ax = drawn(plot.over_time, uf.pessimistic(first.replace(data=[first.data, second.data], steps=[0, 2])))
    np.testing.assert_allclose(line(ax, "pessimistic")[:, 1], [1, np.nan, 2, np.nan, 3, np.nan, 4, np.nan], rtol=1e-5)
    np.testing.assert_allclose(rings(ax), [[6, 4]], rtol=1e-5)


def test_a_long_record_is_thinned_without_losing_an_outlier():
    w = np.random.default_rng(0).uniform(-1, 1, (300_000, 2))
    w[123_457], w[200_001] = (0, 30), (-20, 0)
    result = uf.pessimistic(known(w))
    curve = line(drawn(plot.over_time, result), "pessimistic")
    assert len(curve) <= 2000 and curve[curve[:, 1] > 2, 0].tolist() == [123_457, 200_001]
    cloud = drawn(plot.disturbances, result).lines[0].get_xydata()
    assert len(cloud) < 5000 and (np.linalg.norm(cloud, axis=1) > 2).sum() == 2


def test_a_falsified_result_shades_its_window_and_says_why_the_rest_is_empty():
    y = TALL.data.y.copy()
    y[20, 0] += 1
    result = uf.optimistic(TALL.replace(data=uf.Data(TALL.data.u, y)))
    shaded = drawn(plot.over_time, result).collections[0].get_paths()[0].vertices[:, 0]
    assert 15 < shaded.min() < 20 < shaded.max() < 25
    for function in (plot.disturbances, plot.bracket):
        assert "falsified" in drawn(function, result).texts[0].get_text()


def test_an_unbounded_result_is_named_beside_one_that_has_a_set():
    problem = known([1, 2, 3]).replace(data=uf.Data(y=[0, 1, np.nan, 3]))
    results = {"low": uf.optimistic(problem), "high": uf.pessimistic(problem)}
    for function in (plot.disturbances, plot.over_time):
        assert "unbounded" in " ".join(drawn(function, results).get_legend_handles_labels()[1])


def test_growth_is_log_log_in_order_and_marks_a_size_of_zero():
    ax = drawn(plot.growth, uf.growth(known([0.05, 1, 3], noise=uf.Box(0.1)), [4, 2, 3]))
    assert ax.get_xscale() == ax.get_yscale() == "log"
    np.testing.assert_allclose(line(ax, "pessimistic"), [[2, 0.15], [3, 1.1], [4, 3.1]], rtol=1e-5)
    np.testing.assert_allclose(line(ax, "optimistic")[:, 1], [np.nan, 0.9, 2.9], rtol=1e-5)
    assert line(ax, "optimistic: zero")[:, 0] == [2]


def test_the_tradeoff_marks_noise_that_falsifies():
    study = uf.tradeoff(TALL, [0.01, 1, 2])
    ax = drawn(plot.tradeoff, study)
    assert line(ax, "optimistic: falsified")[:, 0] == [0.01]
    np.testing.assert_array_equal(line(ax, "pessimistic")[1:, 1], study.pessimistic[1:])


def test_the_bracket_ends_in_the_bounds_of_the_result():
    result = uf.pessimistic(TALL.replace(uncertainty=uf.FreeEllipsoid()))
    ax = drawn(plot.bracket, result)
    lower, upper = line(ax, "pessimistic, lower")[:, 1], line(ax, "pessimistic, upper")[:, 1]
    assert len(lower) > 1 and (lower[-1], upper[-1]) == (result.lower, result.upper)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("w", [np.zeros((3, 1)), np.zeros((3, 2)), [[1, 0], [2, 0]]])
@pytest.mark.parametrize("family", [uf.Scaled(uf.Ball()), uf.FreeBox(free_center=True), uf.FreeEllipsoid("trace")])
def test_flat_sets_are_drawn_without_a_warning(w, family):
    result = uf.pessimistic(known(w, uncertainty=family))
    for function in (plot.disturbances, plot.over_time, plot.bracket):
        assert np.isfinite(drawn(function, result).axis()).all()


@pytest.mark.filterwarnings("error")
def test_names_are_plain_text_and_one_that_the_font_lacks_is_left_out():
    ax = drawn(plot.disturbances, uf.pessimistic(known([[1, 2]], names=[r"$\nonsense{$", "\U0001e900"])))
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"w[k, 0], on $\nonsense{$", "w[k, 1]")


def test_bad_arguments_are_named():
    result = uf.optimistic(TALL)
    for call, name in [
        (lambda: plot.over_time(TALL), "results"),
        (lambda: plot.over_time(uf.minimal_noise(TALL)), "minimal_noise"),
        (lambda: plot.disturbances(result, components=(0, 2)), "components"),
        (lambda: plot.disturbances([result, uf.optimistic(known([1]))]), "number of disturbances"),
        (lambda: plot.bracket(result, ax=Figure()), "ax"),
        (lambda: plot.growth(result), "study"),
    ]:
        with pytest.raises(uf.InputError, match=name):
            call()


def test_matplotlib_loads_only_to_draw_and_its_settings_stay():
    script = """
import sys, unfalsify as uf, unfalsify.plot
assert "matplotlib" not in sys.modules
import matplotlib
matplotlib.use("Agg")
before = dict(matplotlib.rcParams)
ax = uf.plot.disturbances(uf.optimistic(uf.examples.cart_pendulum(20)))
assert ax is sys.modules["matplotlib.pyplot"].gca() and dict(matplotlib.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
