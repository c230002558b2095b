"""Every family in both problems, against CVXPY and the enumerated corners of all feasible disturbances."""

from itertools import product

import numpy as np
import pytest
from set_oracle import (
    GENERATORS,
    NORMALS,
    feasible,
    logged,
    optimistic_size,
    pessimistic_size,
    scaled_about_center,
    shapes,
)

import unfalsify as uf

FAMILIES = {
    **{kind: uf.Scaled(shape) for kind, shape in shapes(2).items()},
    **{f"moving {kind}": uf.Scaled(shape, free_center=True) for kind, shape in shapes(2).items()},
    "free box": uf.FreeBox([1, 3]),
    "moving free box": uf.FreeBox(free_center=True),
    "limited free box": uf.FreeBox(limits=([0, 0.9], [5, None])),
    "free polytope": uf.FreePolytope(NORMALS, weights=[1, 0.5, 1, 2, 1.2]),
    "limited free polytope": uf.FreePolytope(NORMALS, limits=(0.4, 5)),
    "free zonotope": uf.FreeZonotope(GENERATORS, weights=[1, 1, 0.6]),
    "moving free zonotope": uf.FreeZonotope(GENERATORS, free_center=True),
    "limited free zonotope": uf.FreeZonotope(GENERATORS, limits=(0.1, [0.3, 5, 5])),
    "trace": uf.FreeEllipsoid("trace"),
    "moving trace": uf.FreeEllipsoid("trace", free_center=True),
    "limited trace": uf.FreeEllipsoid("trace", limits=(0.55, 5)),
    "volume": uf.FreeEllipsoid(),
    "moving volume": uf.FreeEllipsoid(free_center=True),
    "limited volume": uf.FreeEllipsoid(limits=(0.55, 5)),
}
CASES = [
    *product(["square", "tall"], FAMILIES),
    *product(["hidden", "feedthrough"], ["moving polytope", "free box", "moving free zonotope", "trace", "volume"]),
]
CAPPED = {
    "scaled": lambda high: uf.Scaled(uf.Ball(), limits=(0, high)),
    "moving scaled": lambda high: uf.Scaled(uf.Ball(), free_center=True, limits=(0, high)),
    "box": lambda high: uf.FreeBox(limits=(0, high)),
    "polytope": lambda high: uf.FreePolytope(NORMALS, limits=(None, high)),
    "zonotope": lambda high: uf.FreeZonotope(GENERATORS, limits=(0, high)),
    "trace": lambda high: uf.FreeEllipsoid("trace", limits=(0, high)),
    "moving volume": lambda high: uf.FreeEllipsoid(free_center=True, limits=(0, high)),
}
SEVERAL = ["moving ball", "free box", "moving free box", "free polytope", "free zonotope", "trace", "moving trace"]


def chosen(result):
    return result.w if result.steps is None else result.w[result.steps]


def assert_answer(result, expected):
    assert result.status == "optimal", result.message
    assert result.value == pytest.approx(expected, rel=1e-5)
    assert result.lower <= result.value == result.upper <= result.lower * (1 + 2e-6)
    assert result.set.contains(chosen(result)).all()
    assert (verdict := result.verify()), verdict


@pytest.mark.parametrize(("plant", "name"), [case for case in CASES if "volume" not in case[1]])
def test_optimistic_size_is_that_of_the_convex_program(plant, name):
    problem = logged(plant).replace(uncertainty=FAMILIES[name])
    assert_answer(result := uf.optimistic(problem), optimistic_size(problem))
    assert uf.check(problem, scaled_about_center(result.set, 1.0001))
    if "limited" not in name:
        assert uf.check(problem, scaled_about_center(result.set, 0.999)).status == "falsified"


@pytest.mark.parametrize(("plant", "name"), CASES)
def test_pessimistic_set_is_the_least_around_every_feasible_trajectory(plant, name):
    corners, sampled = feasible(plant)
    result = uf.pessimistic(logged(plant).replace(uncertainty=FAMILIES[name]))
    assert_answer(result, pessimistic_size(FAMILIES[name], corners))
    assert result.set.contains(sampled, tol=1e-8).all()
    assert not scaled_about_center(result.set, 0.999).contains(sampled).all()


@pytest.mark.parametrize("name", ["trace", "moving volume", "moving ball", "free zonotope"])
def test_pessimistic_set_holds_the_trajectories_of_random_corners_of_the_noise(name):
    problem = logged("square", samples=40).replace(uncertainty=FAMILIES[name])
    model, data = problem.model, problem.data
    x = (data.y - np.random.default_rng(0).choice([-0.05, 0.05], (3000, 40, 2))) @ np.linalg.inv(model.C).T
    w = (x[:, 1:] - x[:, :-1] @ model.A.T - data.u[:-1] @ model.B.T) @ np.linalg.inv(model.E).T
    found = uf.pessimistic(problem).set
    assert found.contains(w).all() and not scaled_about_center(found, 0.999).contains(w).all()


@pytest.mark.parametrize(("plant", "name"), [*product(["square"], SEVERAL), *product(["tall"], SEVERAL[1:5])])
def test_long_record_has_the_optimistic_size_of_the_convex_program(plant, name):
    problem = logged(plant, samples=70 if "trace" in name else 400).replace(uncertainty=FAMILIES[name])
    assert_answer(uf.optimistic(problem), optimistic_size(problem))


@pytest.mark.parametrize(
    ("plant", "samples", "name"),
    [("square", 12, "limited volume"), ("tall", 12, "moving volume"), ("hidden", 80, "volume")],
)
def test_least_volume_is_local_and_no_worse_than_that_of_the_least_trace(plant, samples, name):
    family = FAMILIES[name]
    problem = logged(plant, samples).replace(uncertainty=family)
    by_trace = uf.optimistic(problem.replace(uncertainty=uf.FreeEllipsoid("trace", family.free_center, family.limits)))
    result = uf.optimistic(problem)
    assert result.status == "local" and result.verify()
    assert result.value == pytest.approx(result.set.volume())
    assert result.value <= by_trace.set.volume() * (1 + 1e-5)
    assert result.value == pytest.approx(pessimistic_size(family, chosen(result)), rel=1e-5)


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
def test_flat_ellipsoid_is_said_to_have_no_volume(solve):
    y = np.outer(np.random.default_rng(0).normal(size=20), [1, 2])
    result = solve(
        uf.Problem(uf.LinearModel(A=np.zeros((2, 2)), C=np.eye(2)), uf.Data(y=y), uncertainty=FAMILIES["volume"])
    )
    assert result.value == 0 and "flat" in result.message
    assert result.set.contains(y[1:]).all()


@pytest.mark.parametrize("name", CAPPED)
@pytest.mark.parametrize(("plant", "samples"), [("square", 7), ("tall", 700)])
def test_limit_that_cannot_be_met_is_named(plant, samples, name):
    problem = logged(plant, samples).replace(uncertainty=CAPPED[name](0.0625))
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert (low.status, high.status) == ("falsified", "unbounded")
    assert "limit 0.0625" in low.message and "limit 0.0625" in high.message
    assert low.set is high.set is None
    assert low.verify() and high.verify()


@pytest.mark.parametrize("metric", ["trace", "volume"])
@pytest.mark.parametrize("free_center", [False, True])
def test_upper_limit_on_the_semi_axes_rounds_the_ellipsoid(metric, free_center):
    problem, (corners, _) = logged("square"), feasible("square")
    free = uf.pessimistic(problem.replace(uncertainty=uf.FreeEllipsoid(metric, free_center))).set
    ball = uf.pessimistic(problem.replace(uncertainty=uf.Scaled(uf.Ball(), free_center))).value
    family = uf.FreeEllipsoid(metric, free_center, (0, (ball + np.linalg.eigvalsh(free.P)[-1] ** 0.5) / 2))
    assert_answer(uf.pessimistic(problem.replace(uncertainty=family)), pessimistic_size(family, corners))


@pytest.mark.parametrize("name", ["moving ball", "free box", "trace"])
def test_records_share_one_set(name):
    problem = logged("tall", samples=80 if name == "trace" else 700).replace(uncertainty=FAMILIES[name])
    parts = [problem.data[:10], problem.data[10:-30], problem.data[-30:]]
    for solve in (uf.optimistic, uf.pessimistic):
        together = solve(problem.replace(data=parts))
        assert together.status == "optimal" and together.verify()
        assert together.value == pytest.approx(solve(problem.replace(data=parts[::-1])).value, rel=3e-6)
        assert together.value >= max(solve(problem.replace(data=part)).lower for part in parts)


@pytest.mark.parametrize("unit", [1e-7, 1e5])
@pytest.mark.parametrize("name", SEVERAL)
def test_sizes_follow_the_units(name, unit):
    problem = logged("tall").replace(uncertainty=FAMILIES[name])
    data = uf.Data(u=problem.data.u * unit, y=problem.data.y * unit)
    for solve in (uf.optimistic, uf.pessimistic):
        expected = solve(problem).value * unit ** (2 if "trace" in name else 1)
        result = solve(problem.replace(data=data, noise=uf.Box(0.05 * unit)))
        assert result.status == "optimal" and result.value / expected == pytest.approx(1, rel=3e-6)


@pytest.mark.parametrize("name", ["trace", "moving volume", "moving ball"])
def test_every_round_brackets_the_optimum_and_an_early_set_is_safe(name):
    corners, sampled = feasible("tall")
    problem, least = logged("tall").replace(uncertainty=FAMILIES[name]), pessimistic_size(FAMILIES[name], corners)
    result = uf.pessimistic(problem)
    lowers, uppers, _ = np.transpose(result.rounds)
    assert (np.diff(lowers) >= 0).all() and (np.diff(uppers) <= 0).all()
    assert lowers[-1] <= least * (1 + 1e-6) and uppers[-1] >= least * (1 - 1e-6)
    assert result.set.contains([scenario.w for scenario in result.scenarios]).all()
    assert uf.pessimistic(problem, tol=0.3).set.contains(sampled).all()
    stopped = uf.pessimistic(logged("square").replace(uncertainty=FAMILIES[name]), time_limit=0)
    assert stopped.set.contains(feasible("square")[1], tol=1e-8).all()


@pytest.mark.parametrize("load", [[0, 0], [1e3, 1]])
@pytest.mark.parametrize("name", ["moving ball", "moving free zonotope", "free polytope", "moving trace"])
def test_constant_disturbance_without_noise_gives_a_set_of_one_point(name, load):
    model = logged("square").model
    y = uf.simulate(model, u := np.zeros(300), w=np.tile(load, (299, 1))).y
    for solve in (uf.optimistic, uf.pessimistic):
        result = solve(uf.Problem(model, uf.Data(u=u, y=y), uncertainty=FAMILIES[name]))
        assert result.status == "optimal"
        np.testing.assert_allclose(result.set.bounding_box().center, load, atol=1e-7)
        np.testing.assert_allclose(result.set.bounding_box().half_widths, 0, atol=1e-7)


def test_size_that_can_fall_without_end_says_so():
    data = uf.Data(y=np.random.default_rng(0).normal(size=10))
    problem = uf.Problem(uf.LinearModel(A=0.5, C=1, E=[[1, 1]]), data, uncertainty=uf.FreePolytope(NORMALS))
    result = uf.optimistic(problem)
    assert (result.status, result.lower) == ("limit", -np.inf) and "without end" in result.message


def test_shape_that_cannot_surround_the_disturbances_says_so():
    problem = logged("square").replace(uncertainty=uf.Scaled(uf.Box([1, 0])))
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert (low.status, high.status) == ("falsified", "unbounded")
    assert "flat" in low.message and "flat" in high.message and low.verify()


REFUSALS = {
    "shape must be a set": lambda: uf.Scaled(1.0),
    "shape must have some extent": lambda: uf.Scaled(uf.Ball(0)),
    "weights must be positive": lambda: uf.FreeBox([1, 0]),
    "weights must have 2 entries": lambda: logged("square").replace(uncertainty=uf.FreeBox([1, 1, 1])),
    "weights must have 5 entries": lambda: uf.FreePolytope(NORMALS, [1, 1]),
    "limits must be a pair": lambda: uf.FreeBox(limits=3),
    "0 <= low <= high": lambda: uf.FreeBox(limits=(2, 1)),
    "vectors of 3": lambda: uf.FreeZonotope(GENERATORS, limits=(0, [1, 1])),
    "two numbers for this family": lambda: uf.FreeEllipsoid(limits=(0, [1, 2])),
    "metric must be": lambda: uf.FreeEllipsoid("area"),
    "free_center must be True or False": lambda: uf.FreeBox(free_center=[0, 0]),
    "no zero column": lambda: uf.FreeZonotope([[1, 0], [1, 0]]),
    "leaves a direction open": lambda: uf.FreePolytope(np.eye(2)),
    "uncertainty must have dimension 2": lambda: logged("square").replace(uncertainty=uf.FreeZonotope(np.eye(3))),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_families_are_refused(message):
    with pytest.raises(uf.InputError, match=message):
        REFUSALS[message]()
