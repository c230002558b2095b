import pickle
from itertools import combinations_with_replacement

import numpy as np
import pytest

import unfalsify as uf

SETS = {
    "ball": uf.Ball(0.5, center=[1, 0]),
    "box": uf.Box([0.3, 1], center=[0, -2]),
    "ellipsoid": uf.Ellipsoid([[2, 0.5], [0.5, 1]]),
    "zonotope": uf.Zonotope([[1, 0.2, 0], [1, -0.4, 0.1]]),
    "triangle": uf.Polytope([[-1, 0], [0, -1], [1, 2]], [1, 1, 1]),
}
DIRECTIONS = np.random.default_rng(0).normal(size=(12, 2))
pairs = pytest.mark.parametrize(("one", "other"), list(combinations_with_replacement(SETS, 2)))


@pairs
def test_the_support_of_a_sum_is_the_sum_of_the_supports(one, other):
    total = pickle.loads(pickle.dumps(SETS[one] + SETS[other]))
    expected = SETS[one].support(DIRECTIONS) + SETS[other].support(DIRECTIONS)
    np.testing.assert_allclose(total.support(DIRECTIONS), expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("rows", [1, 2, 3])
def test_the_support_of_an_image_is_that_along_the_transpose(name, rows):
    M, directions = np.random.default_rng(rows).normal(size=(rows, 2)), np.random.default_rng(1).normal(size=(8, rows))
    np.testing.assert_allclose((M @ SETS[name]).support(directions), SETS[name].support(directions @ M), atol=1e-7)


def test_a_box_and_a_ball_make_a_box_with_round_corners():
    rounded, points = uf.Box([1, 2]) + uf.Ball(0.5), np.random.default_rng(0).uniform(-3, 3, (60, 2))
    distances = np.linalg.norm(np.maximum(np.abs(points) - [1, 2], 0), axis=1)
    np.testing.assert_array_equal(rounded.contains(points), distances <= 0.5)


def test_a_sum_is_a_set_like_any_other(tmp_path):
    rounded, corner = uf.Box([1, 1]) + uf.Ball(0.5), 1 + 0.5 / np.sqrt(2)
    problem = uf.Problem(uf.LinearModel(A=np.zeros((2, 2)), C=np.eye(2)), uf.Data(y=[[0, 0], [3, 3], [1, 0]]))
    result = uf.optimistic(problem.replace(uncertainty=uf.Scaled(rounded)))
    assert result.value == pytest.approx(3 / corner, rel=1e-6) and result.verify() and not uf.check(problem, rounded)
    uf.save_result(result, tmp_path / "saved.json")
    assert uf.load_result(tmp_path / "saved.json").verify()


def test_like_sets_keep_their_kind():
    assert repr(uf.Box(1) + uf.Box(2)) == "Box(3)" and repr(uf.Ball(1) + uf.Ball(2)) == "Ball(3)"
    assert isinstance(np.eye(2) @ SETS["ball"], uf.Ellipsoid) and (SETS["box"] + [1, 2]).center.tolist() == [1, 0]


def test_sizes_that_do_not_fit_are_refused():
    with pytest.raises(uf.InputError, match="sum"):
        SETS["box"] + uf.Box([1, 1, 1])
    with pytest.raises(uf.InputError, match="shape"):
        np.eye(3) @ SETS["box"]
