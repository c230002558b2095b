"""Both sizes against the noise bound."""

import numpy as np
import pytest
from set_oracle import logged, optimistic_size, scaled_about_center, shapes

import unfalsify as uf


def test_sizes_of_one_jump_follow_from_the_noise_on_its_two_ends():
    problem = uf.Problem(uf.LinearModel(A=1, C=1), uf.Data(y=[0, 1]), noise=uf.Box(0.1))
    table = uf.tradeoff(problem, [2, 0, 1, 10])
    np.testing.assert_array_equal(table.noise_scales, [2, 0, 1, 10])
    np.testing.assert_allclose(table.optimistic, [0.6, 1, 0.8, 0], rtol=2e-6, atol=1e-8)
    np.testing.assert_allclose(table.pessimistic, [1.4, 1, 1.2, 3], rtol=2e-6)


@pytest.mark.parametrize("kind", shapes(2))
def test_noise_set_is_scaled_about_its_centre(kind):
    noise = shapes(2, 0.02)[kind]
    problem = logged("square").replace(noise=noise, uncertainty=uf.FreeBox())
    table = uf.tradeoff(problem, [0, 0.5, 2])
    assert (np.diff(table.optimistic) < 0).all() and (np.diff(table.pessimistic) > 0).all()
    assert table.optimistic[0] == pytest.approx(table.pessimistic[0], rel=3e-6)
    expected = optimistic_size(problem.replace(noise=scaled_about_center(noise, 2)))
    assert table.optimistic[2] == pytest.approx(expected, rel=1e-5)
    assert all(result.verify() for result in table.optimistic_results + table.pessimistic_results)


def test_too_little_noise_shows_as_falsified():
    table = uf.tradeoff(logged("tall"), [0.001, 1])
    assert table.optimistic[0] == table.pessimistic[0] == np.inf
    _, first, second = str(table).splitlines()
    assert first.split() == ["0.001", "falsified", "falsified"]
    np.testing.assert_allclose([*map(float, second.split())], [1, table.optimistic[1], table.pessimistic[1]], 1e-6)


def test_rows_are_shown_only_when_asked(capsys):
    uf.tradeoff(logged("square"), [1, 2])
    assert capsys.readouterr() == ("", "")
    table = uf.tradeoff(logged("square"), [1, 2], progress=True)
    assert capsys.readouterr().err.splitlines() == str(table).splitlines()[1:]


@pytest.mark.parametrize("scales", [[], [-1], [np.nan], [np.inf], np.ones((2, 2)), "1"])
def test_bad_scales_are_refused(scales):
    with pytest.raises(uf.InputError, match="noise_scales"):
        uf.tradeoff(logged("square"), scales)


def test_problem_without_noise_is_refused():
    with pytest.raises(uf.InputError, match="must have a noise set"):
        uf.tradeoff(logged("square").replace(noise=None), [1])
