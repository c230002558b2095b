"""The update of a trust region's radius."""

from math import inf, nan

import pytest

from unfalsify.nonlinear.sqp.trust_region import RadiusRule, TrustRegion

RULE = RadiusRule(0.1, 0.7, shrink=1 / 4, shrink_misled=1 / 8, misled=-10, doubtful=0.2, exact=0.99, longest=4)


@pytest.mark.parametrize(
    ("ratio", "accepted", "radius"),
    [(nan, False, 1 / 8), (-10, False, 1 / 8), (0, False, 1 / 4), (0.1, True, 1 / 2), (0.5, True, 1), (0.7, True, 2)],
)
def test_radius_follows_the_share_of_the_gain_that_a_step_earned(ratio, accepted, radius):
    region = TrustRegion(1.0, 1e-9)
    assert region.update(RULE, 1.0, ratio) == accepted and region.radius == radius


def test_one_refusal_brings_a_huge_step_down_to_one_unit():
    region = TrustRegion(inf, 1e-9)
    assert not region.update(RULE, 1e9, 0.0) and region.radius == 1


def test_region_widens_only_while_it_confines_a_step_and_no_step_was_refused():
    region = TrustRegion(0.01, 1e-9)
    assert not region.widen(0.001) and region.widen(0.01)
    region.update(RULE, region.radius, 0.0)
    assert not region.widen(region.radius)
