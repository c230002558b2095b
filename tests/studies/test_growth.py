import numpy as np
import pytest

import unfalsify as uf
from unfalsify.examples import cart_pendulum

WALK = uf.LinearModel(A=1, C=1)
Y = np.array([0.0, 0.1, 0.5, 0.3, 1.2, 1.0])


def test_sizes_follow_the_largest_jump_so_far():
    study = uf.growth(uf.Problem(WALK, uf.Data(y=Y), noise=uf.Box(0.01)), range(2, 7))
    jumps = np.maximum.accumulate(np.abs(np.diff(Y)))
    assert study.lengths.tolist() == [2, 3, 4, 5, 6]
    np.testing.assert_allclose(study.optimistic, jumps - 0.02, rtol=1e-5)
    np.testing.assert_allclose(study.pessimistic, jumps + 0.02, rtol=1e-5)
    assert [len(result.x) for result in study.pessimistic_results] == [2, 3, 4, 5, 6]


def test_each_size_is_that_of_the_shorter_record():
    problem = cart_pendulum(30, tall=True)
    study = uf.growth(problem, [20, 10])
    for N, low, high in zip([20, 10], study.optimistic, study.pessimistic, strict=True):
        shorter = uf.Problem(problem.model, uf.Data(problem.data.u[:N], problem.data.y[:N]), noise=problem.noise)
        assert low == pytest.approx(uf.optimistic(shorter).value, rel=1e-5)
        assert high == pytest.approx(uf.pessimistic(shorter).value, rel=1e-5)


def test_varying_matrices_listed_steps_and_records_are_cut_together():
    gains = np.linspace(1, 2, 5)
    model = uf.LinearModel(A=gains.reshape(5, 1, 1), C=1)
    problem = uf.Problem(model, [uf.Data(y=Y), uf.Data(y=[0, 0.05, 2.0])], steps=[[0, 3], [1]])
    expected = [0.1, 2.0 - 0.05 * gains[1], 2.0 - 0.05 * gains[1]]
    np.testing.assert_allclose(uf.growth(problem, [2, 3, 6]).optimistic, expected, rtol=1e-5)


def test_table_gives_sizes_or_the_status_that_has_none(capsys):
    problem = uf.Problem(uf.LinearModel(A=1, C=[[1], [1]]), uf.Data(y=[[0, 0], [0.25, 0.25], [0, 1]]))
    study = uf.growth(problem, [2, 3], progress=True)
    header, first, second = (line.split() for line in str(study).splitlines())
    assert header == ["N", "optimistic", "pessimistic"]
    assert list(map(float, first)) == pytest.approx([2, 0.25, 0.25], rel=1e-5)
    assert second == ["3", "falsified", "falsified"]
    assert capsys.readouterr().err.splitlines() == str(study).splitlines()[1:]


@pytest.mark.parametrize("lengths", [5, [], [1], [7], [2.5], ["3"], [2]])
def test_bad_lengths_are_refused(lengths):
    with pytest.raises(uf.InputError, match="lengths"):
        uf.growth(uf.Problem(WALK, uf.Data(y=Y), steps=[3]), lengths)
