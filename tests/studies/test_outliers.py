"""Bad samples are planted in a log, and must be found in the order of their size."""

import numpy as np
import pytest
from set_oracle import logged

import unfalsify as uf


def spoiled(problem, errors):
    y = problem.data.y.copy()
    for sample, error in errors.items():
        y[sample, -1] += error
    return problem.replace(data=uf.Data(u=problem.data.u, y=y))


@pytest.mark.parametrize("which", ["optimistic", "pessimistic"])
def test_bad_samples_come_in_order_and_leave_the_clean_size(which):
    clean = logged("square", samples=200)
    found = uf.deciding_windows(spoiled(clean, {50: 5, 120: -9, 170: 3}), which, count=3)
    assert all(start < sample < stop for (_, start, stop, _), sample in zip(found.windows, [120, 50, 170], strict=True))
    assert (np.diff(found.sizes) < 0).all()
    rest = clean.replace(steps=found.results[-1].problem.steps)
    assert found.sizes[-1] == pytest.approx(getattr(uf, which)(rest).value, rel=1e-5)
    assert all(result.verify() for result in found.results)


def test_without_noise_or_margin_the_sizes_are_the_sorted_disturbances():
    y = np.random.default_rng(0).normal(size=30)
    found = uf.deciding_windows(uf.Problem(uf.LinearModel(A=0, C=1), uf.Data(y=y)), count=4, margin=0)
    order = np.argsort(-np.abs(y[1:]))
    assert [window.start for window in found.windows] == order[:4].tolist()
    np.testing.assert_allclose(found.sizes, np.abs(y[1:])[order[:5]], rtol=1e-6)
    assert str(found).splitlines()[2].split()[:2] == ["step", str(order[0])]


@pytest.mark.parametrize("family", [uf.FreeBox(), uf.FreeEllipsoid("trace")], ids=repr)
@pytest.mark.parametrize("which", ["optimistic", "pessimistic"])
def test_of_several_deciding_windows_the_one_that_matters_most_goes_first(which, family):
    problem = spoiled(logged("square", samples=100), {70: 4}).replace(uncertainty=family)
    [window] = uf.deciding_windows(problem, which, count=1).windows
    assert window.start < 70 < window.stop


@pytest.mark.parametrize("which", ["optimistic", "pessimistic"])
def test_samples_that_falsify_the_model_are_blanked(which):
    problem = spoiled(logged("tall", samples=100), {40: 5})
    found = uf.deciding_windows(problem, which, count=1)
    assert [result.status for result in found.results] == ["falsified", "optimal"]
    assert 40 in found.windows[0].blanked and len(found.windows[0].blanked) <= 3
    assert not np.isnan(problem.data.y).any()


def test_window_names_its_record():
    clean = logged("square", samples=100)
    found = uf.deciding_windows(clean.replace(data=[clean.data, spoiled(clean, {30: 5}).data]), count=1)
    assert found.windows[0].record == 1 and "of record 1" in str(found)


def test_masking_ends_when_the_steps_run_out_or_none_decides():
    assert len(uf.deciding_windows(logged("square"), count=50).windows) < 6
    unbounded = uf.deciding_windows(logged("hidden").replace(steps="all"))
    assert unbounded.windows == () and unbounded.sizes.tolist() == [np.inf]


@pytest.mark.parametrize("options", [{"which": "both"}, {"count": 0}, {"margin": -1}], ids=str)
def test_bad_options_are_refused(options):
    with pytest.raises(uf.InputError, match=next(iter(options))):
        uf.deciding_windows(logged("square"), **options)
