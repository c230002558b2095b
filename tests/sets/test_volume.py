"""Volumes of polytopes on which a triangulation fails."""

from itertools import product
from math import comb, factorial

import numpy as np
import pytest

import unfalsify as uf


@pytest.mark.parametrize("dim", [2, 5, 7, 8])
def test_a_sheared_cube_that_a_slab_cuts_has_the_volume_that_the_sum_of_uniforms_gives(dim):
    shear, top = np.random.default_rng(dim).normal(size=(dim, dim)), 0.6 * dim
    below = sum((-1) ** k * comb(dim, k) * (top - k) ** dim for k in range(int(top) + 1)) / factorial(dim)
    H = np.vstack([np.eye(dim), np.ones(dim)]) @ shear
    h = np.tile(np.r_[np.full(dim, 0.5), top - dim / 2], 2)
    volume = uf.Polytope(np.r_[H, -H], h).volume()
    assert volume * abs(np.linalg.det(shear)) == pytest.approx(2 * below - 1, rel=1e-9)


@pytest.mark.parametrize("blur", [0, 1e-13, 1e-10])
def test_faces_that_nearly_meet_in_one_point_change_nothing(blur):
    H = np.array(list(product([1.0, -1.0], repeat=5)))
    diamond = uf.Polytope(H + blur * np.random.default_rng(0).normal(size=H.shape), 1)
    assert diamond.volume() == pytest.approx(2**5 / factorial(5), rel=1e-7)
    np.testing.assert_allclose(diamond.support(np.eye(5)), 1, rtol=1e-6)
