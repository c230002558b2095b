"""A band proves itself, and a huge count or horizon is answered or refused before any work."""

from dataclasses import replace

import numpy as np
import pytest

import unfalsify as uf

LAG = uf.Problem(uf.LinearModel(A=0.5, C=1), uf.Data(y=[0, 0.1, 0, 0.2]), noise=uf.Box(0.1))
SWING = uf.LinearModel(A=[[0.9, 0.2], [-0.1, 0.8]], C=[1, 0])


@pytest.fixture(scope="module")
def band():
    problem = uf.examples.cart_pendulum(40, tall=True)
    return uf.predict(problem, uf.Ball(2 * uf.optimistic(problem).value), np.zeros(4))


def test_a_band_verifies(band):
    verification = band.verify()
    assert verification and any("every feasible trajectory" in claim for claim in verification.checked)


@pytest.mark.parametrize(("share", "fault"), [(-1e-3, "too narrow"), (1e-3, "too wide")])
def test_an_edited_band_does_not(band, share, fault):
    edited = replace(band, upper=band.upper + share * (band.upper - band.lower))
    assert fault in " ".join(edited.verify().faults)


def test_a_band_of_a_falsified_set_verifies_only_as_falsified(band):
    small = uf.Ball(band.candidate.radius / 4)
    assert uf.predict(band.problem, small, band.u).verify()
    assert not replace(band, candidate=small).verify()


def test_a_band_without_time_is_safe_and_says_why_it_is_open():
    problem = uf.examples.cart_pendulum(2000, tall=True)
    stopped = uf.predict(problem, uf.Ball(100.0), np.zeros(3), time_limit=0)
    assert (stopped.status, stopped.info.stopped_by) == ("limit", "time")
    assert (stopped.upper >= uf.predict(problem, uf.Ball(100.0), np.zeros(3)).upper - 1e-6).all()


@pytest.mark.parametrize("u", [10**12, range(10**12)])
def test_more_new_samples_than_memory_holds_are_refused(u):
    with pytest.raises(uf.InputError, match="above the limit"):
        uf.predict(LAG, uf.Box(0.3), u)


def test_a_huge_horizon_of_a_stable_loop_is_its_limit():
    assert uf.tube(LAG.model, uf.Box(1), horizon=10**30).support([1]) == pytest.approx(2, rel=1e-6)
    with pytest.raises(uf.InputError, match="above the limit"):
        uf.tube(uf.LinearModel(A=1, C=1), uf.Box(1), horizon=10**12)


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_a_tube_scales_with_its_set_to_the_ends_of_floating_point(size):
    expected = size * uf.tube(SWING, uf.Box(1)).bounding_box().half_widths
    assert uf.tube(SWING, uf.Box(size)).bounding_box().half_widths == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_box_given_by_its_faces_has_the_tube_of_that_box():
    faces = uf.Polytope(np.vstack([np.eye(2), -np.eye(2)]), [1, 2, 1, 2])
    expected = uf.tube(SWING, uf.Box([1, 2])).bounding_box().half_widths
    assert uf.tube(SWING, faces).bounding_box().half_widths == pytest.approx(expected, rel=1e-6)
