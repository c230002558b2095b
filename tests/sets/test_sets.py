"""The sets themselves, and each of them in each role that a set can take in a problem."""

import pickle
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from set_oracle import Extremes, inside, logged, optimistic_size, scaled_about_center, shapes, solve, trajectories

import unfalsify as uf

KINDS = list(shapes(2))
FACETED = ["box", "polytope", "zonotope"]
SQUARE = np.vstack([np.eye(2), -np.eye(2)])
FLAT = {
    "box": uf.Box([1, 0], center=[0, 2]),
    "ellipsoid": uf.Ellipsoid(np.diag([1.0, 0]), center=[0, 2]),
    "polytope": uf.Polytope(SQUARE, [1, 2, 1, -2]),
    "zonotope": uf.Zonotope([[0.25, -0.75], [0, 0]], center=[0, 2]),
}


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_support_is_the_highest_point_and_that_point_is_on_the_boundary(kind, dim):
    shape, point = shapes(dim)[kind], cp.Variable((1, dim))
    for direction in np.random.default_rng(0).normal(size=(3, dim)):
        assert shape.support(direction) == pytest.approx(-solve(-point[0] @ direction, inside(shape, point)), rel=1e-6)
        spoke = point.value[0] - shape.center
        assert shape.contains(shape.center + [[0.9999], [1.0001]] * spoke).tolist() == [True, False]


@pytest.mark.parametrize("kind", KINDS)
def test_volume_is_the_share_of_the_bounding_box_that_the_set_contains(kind):
    box = (shape := shapes(3)[kind]).bounding_box()
    points = box.center + box.half_widths * np.random.default_rng(0).uniform(-1, 1, (100_000, 3))
    assert shape.volume() == pytest.approx(shape.contains(points).mean() * box.volume(), rel=0.01)
    axes = np.vstack([np.eye(3), -np.eye(3)])
    np.testing.assert_allclose(box.support(axes), shape.support(axes), rtol=1e-9)


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("kind", FACETED)
def test_vertices_and_halfspaces_describe_the_same_set(kind, dim):
    shape = shapes(dim)[kind]
    (H, h), vertices = shape.halfspaces(), shape.vertices()
    hull = ConvexHull(vertices)
    assert len(hull.vertices) == len(vertices)
    assert hull.volume == pytest.approx(shape.volume()) == pytest.approx(uf.Polytope(H, h).volume())
    directions = np.random.default_rng(0).normal(size=(50, dim))
    np.testing.assert_allclose((directions @ vertices.T).max(axis=1), shape.support(directions))
    assert (vertices @ H.T <= h + 1e-9).all()


@pytest.mark.parametrize("kind", FACETED)
def test_vertices_in_the_plane_run_anticlockwise(kind):
    x, y = (shape := shapes(2)[kind]).vertices().T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(shape.volume())


@pytest.mark.parametrize("seed", range(6))
def test_zonotope_with_parallel_and_coplanar_generators_has_the_vertices_of_its_corner_sums(seed):
    generators = np.hstack([np.eye(3), np.random.default_rng(seed).integers(-1, 2, (3, 5))])
    corners = np.unique(np.array(list(product((-1, 1), repeat=8))) @ generators.T, axis=0)
    found = np.unique(uf.Zonotope(generators).vertices().round(9), axis=0)
    np.testing.assert_allclose(found, corners[np.sort(ConvexHull(corners).vertices)], atol=1e-9)


@pytest.mark.parametrize("kind", FLAT)
def test_flat_set_is_a_segment_without_volume(kind):
    shape = FLAT[kind]
    assert shape.volume() == 0
    assert shape.contains([[0.99, 2], [1.01, 2], [0, 2.001]]).tolist() == [True, False, False]
    np.testing.assert_allclose(sorted(shape.vertices().tolist()), [[-1, 2], [1, 2]], atol=1e-9)
    np.testing.assert_allclose(uf.Polytope(*shape.halfspaces()).support(SQUARE), [1, 2, 1, -2], atol=1e-9)


@pytest.mark.parametrize("units", [[1e-9, 1e-9], [1e-7, 1e6], [1e8, 1e8]])
def test_units_do_not_matter(units):
    ellipsoid, polytope, zonotope = (shapes(2)[kind] for kind in ("ellipsoid", "polytope", "zonotope"))
    points = np.random.default_rng(0).normal(0, 2, (300, 2))
    for shape, converted in [
        (ellipsoid, uf.Ellipsoid(ellipsoid.P * np.outer(units, units), ellipsoid.center * units)),
        (polytope, uf.Polytope(polytope.H / units, polytope.h)),
        (zonotope, uf.Zonotope(np.diag(units) @ zonotope.generators, zonotope.center * units)),
    ]:
        np.testing.assert_array_equal(converted.contains(points * units), shape.contains(points))
        np.testing.assert_allclose(converted.support(points / units), shape.support(points), rtol=1e-8)
        assert converted.volume() / np.prod(units) == pytest.approx(shape.volume())


@pytest.mark.parametrize("seed", range(20))
def test_polytope_around_a_speck_or_a_sliver_far_from_the_origin_holds_it(seed):
    rng = np.random.default_rng(seed)
    H = shapes(2)["polytope"].H @ rng.normal(size=(2, 2))
    points = rng.normal(size=2) * 10.0 ** rng.uniform(-1, 4, 2) + rng.normal(size=(5, 2)) * 10.0 ** rng.uniform(
        -15, -9, 2
    )
    polytope = uf.Polytope(H, (points @ H.T).max(axis=0))
    assert polytope.contains(points).all()
    np.testing.assert_allclose(polytope.center, points[0], atol=1e-6)


def test_zonotope_with_too_many_faces_to_list_still_knows_its_points():
    generators = (rng := np.random.default_rng(0)).normal(size=(8, 30))
    corner = generators @ np.sign(rng.normal(size=8) @ generators)
    assert uf.Zonotope(generators).contains([0.999 * corner, 1.001 * corner]).tolist() == [True, False]


def test_scalar_sets_take_the_dimension_of_their_argument():
    assert uf.Ball(2).support([3, 4]) == uf.Ellipsoid(4).support([0, 3, 4]) == uf.Box(2).support([1, -1, 3]) == 10


@pytest.mark.parametrize("kind", KINDS)
def test_sets_cannot_change_and_survive_pickling(kind):
    shape = shapes(2)[kind]
    with pytest.raises(AttributeError, match="cannot be changed"):
        shape.dim = 3
    with pytest.raises(ValueError, match="read-only"):
        shape.center[0] = 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(shape)).support(SQUARE), shape.support(SQUARE))


def test_set_keeps_its_own_copy_of_an_argument():
    box = uf.Box(widths := np.ones(2))
    widths[0] = 5
    assert box.volume() == 4


REFUSALS = {
    "radius must be one number": lambda: uf.Ball([1, 2]),
    "half_widths must not be negative": lambda: uf.Box([1, -1]),
    "center must have 2 entries": lambda: uf.Box([1, 1], center=[0, 0, 0]),
    "P must be symmetric": lambda: uf.Ellipsoid([[1, 0.5], [0, 1]]),
    "P must be positive semidefinite": lambda: uf.Ellipsoid([[1, 2], [2, 1]]),
    "P must be a matrix": lambda: uf.Ellipsoid([1, 2]),
    "leaves a direction open": lambda: uf.Polytope(SQUARE[:3], 1),
    "no w has H w <= h": lambda: uf.Polytope(SQUARE, [1, 1, -2, 1]),
    "h must have 4 entries": lambda: uf.Polytope(SQUARE, [1, 1]),
    "generators must be a matrix": lambda: uf.Zonotope([1, 2]),
    "points must have 2 entries a row": lambda: uf.Box([1, 1]).contains([0, 0, 0]),
    "needs a dimension": lambda: uf.Ball().volume(),
    "vertices.. needs a set with flat faces": lambda: shapes(2)["ball"].vertices(),
    "halfspaces.. needs a set with flat faces": lambda: shapes(2)["ellipsoid"].halfspaces(),
    "vertices, above the limit of 100,000": lambda: uf.Box(np.ones(17)).vertices(),
    "halfspaces, above the limit": lambda: uf.Zonotope(np.random.default_rng(0).normal(size=(8, 30))).halfspaces(),
    "noise must have dimension 2": lambda: logged("square").replace(noise=shapes(3)["zonotope"]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_sets_are_refused(message):
    with pytest.raises(uf.InputError, match=message):
        REFUSALS[message]()


def with_prior(plant, role, kind):
    """Each prior is tight enough to change the answers."""
    problem = logged(plant, samples=4).replace(uncertainty=uf.FreeBox())
    if role == "noise":
        return problem.replace(noise=shapes(problem.model.nv, 0.025)[kind])
    if role == "initial_state":
        return problem.replace(initial_state=shapes(problem.model.nx, 0.01)[kind], steps="all")
    size = np.abs(problem.data.y).max()
    return problem.replace(states=shapes(problem.model.nx, size)[kind], noise=uf.Box(size), steps="all")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("plant", "role"), [("square", "noise"), ("tall", "noise"), ("hidden", "initial_state"), ("square", "states")]
)
def test_every_set_serves_as_a_prior(plant, role, kind):
    problem = with_prior(plant, role, kind)
    extremes = Extremes(problem)
    widths = np.abs([extremes.farthest(direction) for direction in SQUARE]).max(axis=0)
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert low.status == high.status == "optimal"
    assert low.value == pytest.approx(optimistic_size(problem), rel=1e-5, abs=1e-7)
    np.testing.assert_allclose(high.set.half_widths, widths, rtol=1e-5)
    assert low.verify() and high.verify()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plant", ["square", "tall"])
def test_worst_ball_under_any_noise_set_is_attained_and_not_exceeded(plant, kind):
    problem = with_prior(plant, "noise", kind).replace(uncertainty=uf.Scaled(uf.Ball()))
    result, extremes = uf.pessimistic(problem), Extremes(problem)
    assert result.status == "optimal" and result.verify()
    assert np.linalg.norm(result.w, axis=1).max() == pytest.approx(result.value, rel=2e-6)
    for direction in (*SQUARE, *result.w):
        assert np.linalg.norm(extremes.farthest(direction)) <= result.value * (1 + 1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plant", ["square", "tall"])
def test_check_turns_at_the_least_scaling_of_a_candidate(plant, kind):
    problem, shape, factor = logged(plant), shapes(2)[kind], cp.Variable()
    w, rules = trajectories(problem)
    least = solve(factor, rules + inside(shape, w + (factor - 1) * np.tile(shape.center, (w.shape[0], 1)), factor))
    above, below = (uf.check(problem, scaled_about_center(shape, least * share)) for share in (1.0001, 0.9999))
    assert above and above.set.contains(above.w).all() and above.verify()
    assert below.status == "falsified" and below.verify()


@pytest.mark.parametrize("kind", FLAT)
def test_flat_noise_set_is_an_exact_sensor_with_a_bias(kind):
    problem = logged("square")
    biased = problem.replace(noise=FLAT[kind], data=uf.Data(u=problem.data.u, y=problem.data.y * 10 + [0, 2]))
    model = uf.LinearModel(**{name: getattr(problem.model, name) for name in "ABCE"}, F=[[1], [0]])
    exact = uf.Problem(model, uf.Data(u=problem.data.u, y=problem.data.y * 10), noise=uf.Box(1))
    for solver in (uf.optimistic, uf.pessimistic):
        assert solver(biased).value == pytest.approx(solver(exact).value, rel=3e-6)
