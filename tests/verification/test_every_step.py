"""verify() proves or refutes that a pessimistic set covers a square model, and brute force says which is right."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.verification import long_filters, short_filters

CLAIM = "the set covers every step"
MARGIN = 1e-5  # of a size: well above the tolerance of verify(), and the error of the grid below
CIRCLE = np.column_stack([f(np.linspace(0, 2 * np.pi, 20_000)) for f in (np.cos, np.sin)])
NOISES = ("box", "zonotope", "polytope", "segment", "none")
SHAPES = ("ball", "ellipsoid", "box", "zonotope", "polytope")


def signs(count):
    return np.array(list(product((-1.0, 1.0), repeat=count)))


def noise_and_corners(rng, name, n):
    center, generators = 0.1 * rng.normal(size=n), rng.normal(size=(n, n + 1)) * rng.choice([0.03, 1.0])
    if name == "box":
        return uf.Box(np.abs(generators[:, 0]), center), center + signs(n) * generators[:, 0]
    if name == "zonotope":
        return uf.Zonotope(generators, center), center + signs(n + 1) @ generators.T
    if name == "polytope":
        return uf.Polytope(np.vstack([-np.eye(n), np.ones(n)]), np.eye(n + 1)[-1]), np.eye(n + 1, n)
    if name == "segment":
        return uf.Ellipsoid(np.outer(*[generators[:, 0]] * 2), center), center + signs(1) * generators[:, 0]
    return None, np.zeros((1, n))


def square_problem(rng, n, noise, count=12, loudness=1.0):
    A, C, E = 0.6 * rng.normal(size=(n, n)), *(np.eye(n) + 0.3 * rng.normal(size=(2, n, n)))
    data = uf.Data(u=rng.normal(size=(count, 1)) * loudness, y=rng.normal(size=(count, n)) * loudness)
    return uf.Problem(uf.LinearModel(A=A, B=np.ones((n, 1)), C=C, E=E), data, noise=noise)


def disturbances(problem, now, later):
    """w at every step, for each pair of rows of noise."""
    model, data = problem.model, problem.data
    x, following = ((y[:, None] - v) @ np.linalg.inv(model.C).T for y, v in ((data.y[:-1], now), (data.y[1:], later)))
    return (following - x @ model.A.T - (data.u[:-1] @ model.B.T)[:, None]) @ np.linalg.inv(model.E).T


def all_corners(problem, corners):
    pairs = np.repeat(corners, len(corners), axis=0), np.tile(corners, (len(corners), 1))
    return disturbances(problem, *pairs).reshape(-1, corners.shape[1])


def tightest(rng, name, points):
    """The sets of a random shape and centre, by a factor that is 1 where they just hold the points."""
    n = points.shape[1]
    center, factor = rng.normal(size=n), np.eye(n) + 0.4 * rng.normal(size=(n, n)) * (name not in ("ball", "box"))
    spokes = (points - center) @ np.linalg.inv(factor).T
    size = np.linalg.norm(spokes, {"ball": 2, "ellipsoid": 2, "polytope": 1}.get(name, np.inf), axis=1).max()
    normals = signs(n) @ np.linalg.inv(factor)
    return {
        "ball": lambda by: uf.Ball(by * size, center),
        "ellipsoid": lambda by: uf.Ellipsoid((by * size) ** 2 * factor @ factor.T, center),
        "box": lambda by: uf.Box(by * size, center),
        "zonotope": lambda by: uf.Zonotope(np.repeat(by * size * factor / 2, 2, axis=1), center),
        "polytope": lambda by: uf.Polytope(normals, by * size + normals @ center),
    }[name]


def verdict(problem, region, steps=None):
    """What verify() makes of the bare claim that a set covers the steps."""
    outcome = uf.Result(kind="pessimistic", problem=problem, status=uf.Status.LIMIT, set=region, steps=steps).verify()
    groups = {"refuted": outcome.faults, "proved": outcome.checked, "open": outcome.unchecked}
    (found,) = [name for name, lines in groups.items() if any("the set covers" in line for line in lines)]
    return found


def verdicts(problem, member):
    return verdict(problem, member(1 - MARGIN)), verdict(problem, member(1 + MARGIN))


def test_a_worst_case_that_is_only_local_is_refuted():
    y, x = np.array([[0, 0], [0.68, 0.68], [0.97, 0]]), np.array([[0, 0], [0.68, 0.68], [1.07, 0.1]])
    result = uf.pessimistic(
        uf.Problem(uf.LinearModel(A=np.zeros((2, 2)), C=np.eye(2)), uf.Data(y=y), noise=uf.Box(0.1))
    )
    size = np.linalg.norm(x[2])
    numbers = {"value": size, "lower": size, "upper": size, "set": uf.Ball(size, [0, 0])}
    (fault,) = replace(result, x=x, w=x[1:], v=y - x, scenarios=(), **numbers).verify().faults
    assert CLAIM in fault and "step 0" in fault


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", NOISES)
def test_the_verdict_turns_where_the_set_just_holds_every_corner(noise, shape):
    for seed in range(6):
        rng, n = np.random.default_rng(seed), 2 + seed % 3
        bound, corners = noise_and_corners(rng, noise, n)
        problem = square_problem(rng, n, bound)
        assert verdicts(problem, tightest(rng, shape, all_corners(problem, corners))) == ("refuted", "proved"), seed


@pytest.mark.parametrize("loudness", [0.0, 0.1, 1.0, 30.0])
def test_with_round_noise_the_verdict_turns_at_the_farthest_point_of_a_fine_grid(loudness):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        factor = rng.normal(size=(2, 2))
        problem = square_problem(rng, 2, uf.Ellipsoid(factor @ factor.T), loudness=loudness)
        zero = np.zeros((2, 2))
        middles = disturbances(problem, zero, zero)[:, :1]
        images = [(disturbances(problem, *pair) - middles)[0] for pair in ((factor.T, zero), (zero, factor.T))]
        heights = middles[:, 0] @ CIRCLE.T + sum(np.linalg.norm(image @ CIRCLE.T, axis=0) for image in images)
        assert verdicts(problem, uf.Ball(heights.max(), [0, 0])._dilated) == ("refuted", "proved"), seed


def test_round_noise_that_reaches_equally_far_in_every_direction_is_settled():
    model = uf.LinearModel(A=0.5 * np.eye(5), C=np.eye(5))
    problem = uf.Problem(model, uf.Data(y=np.zeros((4, 5))), noise=uf.Ball(2.0))
    assert verdicts(problem, lambda by: uf.Ball(3 * by, np.zeros(5))) == ("refuted", "proved")


def test_a_flat_ellipsoid_must_hold_w_within_its_plane_and_its_rim():
    model, y = uf.LinearModel(A=np.zeros((3, 3)), C=np.eye(3)), np.array([[0, 0, 0], [2.0, 3, 0]])
    problem = uf.Problem(model, uf.Data(y=y), noise=uf.Box([1, 1, 0]))

    def disc(by):
        return uf.Ellipsoid((5 * by) ** 2 * np.diag([1, 1, 0]))

    assert verdicts(problem, disc) == ("refuted", "proved")
    for side in (-1e-3, 1e-3):
        assert verdict(problem.replace(noise=uf.Box([1, 1, 0], [0, 0, side])), disc(2)) == "refuted"


def test_every_face_of_a_zonotope_with_many_generators_is_checked():
    rng = np.random.default_rng(0)
    generators, model = rng.normal(size=(3, 12)), uf.LinearModel(A=np.zeros((3, 3)), C=np.eye(3))
    for i in range(11):
        normal = np.cross(*generators.T[i : i + 2])
        on_the_face = np.delete(generators, [i, i + 1], axis=1) @ np.delete(np.sign(normal @ generators), [i, i + 1])
        problem = uf.Problem(model, uf.Data(y=[np.zeros(3), on_the_face]))
        assert verdicts(problem, lambda by: uf.Zonotope(by * generators)) == ("refuted", "proved")


def test_a_search_that_runs_out_is_listed_and_never_wrong(monkeypatch):
    for name in ("_CORNERS", "_CORNERS_A_STEP", "_CORNERS_A_REACH"):
        monkeypatch.setattr(short_filters, name, 0)
    monkeypatch.setattr(long_filters, "_MOST_DIRECTIONS", 0)
    found = set()
    for seed in range(10):
        rng = np.random.default_rng(seed)
        problem = square_problem(rng, 4, uf.Box(1.0))
        found.add(verdicts(problem, tightest(rng, "ball", all_corners(problem, signs(4)))))
    assert ("open", "open") in found
    assert found <= set(product(("refuted", "open"), ("proved", "open")))


def test_a_set_with_too_many_faces_is_listed_unless_its_bounding_box_fails():
    generators = np.random.default_rng(0).normal(size=(8, 30))
    problem = uf.Problem(uf.LinearModel(A=np.zeros((8, 8)), C=np.eye(8)), uf.Data(y=np.ones((3, 8))))
    assert [verdict(problem, uf.Zonotope(by * generators)) for by in (0.01, 1)] == ["refuted", "open"]


def test_a_prior_keeps_a_proof_but_no_refutation():
    rng = np.random.default_rng(0)
    problem = square_problem(rng, 2, uf.Box(1.0))
    member = tightest(rng, "ball", all_corners(problem, signs(2)))
    assert verdicts(problem.replace(states=uf.Box(100.0)), member) == ("open", "proved")


def test_only_the_steps_next_to_a_gap_stay_open():
    y = np.array([[0, 0], [2, 3], [np.nan, 0], [0, 0], [0, 0]])
    problem = uf.Problem(uf.LinearModel(A=np.zeros((2, 2)), C=np.eye(2)), uf.Data(y=y), noise=uf.Box(1.0))
    assert verdicts(problem, lambda by: uf.Ball(5 * by, [0, 0])) == ("refuted", "open")
    assert verdict(problem, uf.Ball(5, [0, 0]), steps=np.array([0, 3])) == "proved"


@pytest.mark.parametrize("noise", [uf.Box(0.3), uf.Ball(0.3)])
@pytest.mark.parametrize("family", [uf.Scaled(uf.Ball()), uf.Scaled(uf.Ball(), True), uf.FreeBox(), uf.FreeEllipsoid()])
def test_the_solvers_own_sets_are_proved(family, noise):
    for n in (2, 3):
        result = uf.pessimistic(square_problem(np.random.default_rng(n), n, noise).replace(uncertainty=family))
        outcome = result.verify()
        assert outcome.faults == () and CLAIM in outcome.checked
