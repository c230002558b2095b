"""The worked example of a user's own family, and what happens when such a class is wrong."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from set_oracle import feasible, logged, shifted, solve, trajectories

import unfalsify as uf

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "custom_family.py"))
SlidingBall = EXAMPLE["SlidingBall"]
DIRECTION = np.array([1.0, -0.5])
SIGNS = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])


class Diamond(uf.Family):
    """|w[0]| + |w[1]| <= r, by way of lifted variables a >= |w|."""

    def cost(self, dim):
        return [2.0]

    def constraints(self, dim):
        point, lifted = np.vstack([np.eye(2), -np.eye(2), [0, 0]]), np.vstack([np.eye(2), np.eye(2), [-1, -1]])
        return uf.Conic(np.zeros(5), point, lifted, shared=np.eye(5)[:, 4:])

    def member(self, g, dim):
        return uf.Zonotope(g[0] / 2 * np.array([[1, 1], [1, -1]]))


class QuickDiamond(Diamond):
    """The same, with both steps of local reduction written out."""

    def enclose(self, points):
        radius = np.abs(points).sum(axis=1).max()
        return [radius], 2 * radius

    def question(self, g, dim):
        return uf.Outline(SIGNS, np.full(4, g[0]))


class ArrowBall(uf.Family):
    """|w| <= r as the semidefinite matrix [[r + w[0], w[1]], [w[1], r - w[0]]]."""

    def cost(self, dim):
        return [1.0]

    def constraints(self, dim):
        return uf.Conic(np.zeros(3), [[1, 0], [0, 2**0.5], [-1, 0]], shared=[[1], [0], [1]], semidefinite=(2,))

    def member(self, g, dim):
        return uf.Ball(g[0])


def least_radius(points, rules=()):
    return solve(cp.max(cp.norm(shifted(points, cp.Variable() * DIRECTION), axis=1)), list(rules))


@pytest.mark.parametrize("plant", ["square", "tall"])
def test_sliding_ball_has_the_sizes_of_the_convex_programs(plant):
    problem, (corners, sampled) = logged(plant).replace(uncertainty=SlidingBall(DIRECTION)), feasible(plant)
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert low.status == high.status == "optimal"
    assert low.value == pytest.approx(least_radius(*trajectories(problem)), rel=1e-5)
    assert high.value == pytest.approx(least_radius(corners), rel=1e-5)
    assert high.set.contains(sampled, tol=1e-8).all()
    assert low.verify() and high.verify()


@pytest.mark.parametrize(("plant", "samples"), [("square", 7), ("tall", 400)])
@pytest.mark.parametrize("solver", [uf.optimistic, uf.pessimistic])
@pytest.mark.parametrize("family", [Diamond, QuickDiamond, ArrowBall])
def test_family_agrees_with_the_same_shape_scaled(family, solver, plant, samples):
    shape = uf.Ball() if family is ArrowBall else uf.Polytope(SIGNS, 0.5)
    own, scaled = (solver(logged(plant, samples).replace(uncertainty=f)) for f in (family(), uf.Scaled(shape)))
    assert own.status == "optimal" and own.verify()
    assert own.value == pytest.approx(scaled.value, rel=3e-6)


def test_limits_come_with_the_base_class():
    problem = logged("square").replace(uncertainty=SlidingBall(DIRECTION, limits=(0, 0.125)))
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert (low.status, high.status) == ("falsified", "unbounded")
    assert "limit 0.125" in low.message and "limit 0.125" in high.message


def test_example_finds_the_load(capsys):
    problem = EXAMPLE["loaded_log"]().replace(uncertainty=SlidingBall([0, 1]))
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert low.value <= 0.1 <= high.value <= 0.13
    np.testing.assert_allclose(high.set.center, [0, 0.5], atol=0.01)
    EXAMPLE["main"]()
    assert str(high.set) in capsys.readouterr().out


MISTAKES = {
    "cost must return positive weights": {"cost": lambda self, dim: [0.0]},
    "constraints must return a Conic": {"constraints": lambda self, dim: np.eye(2)},
    "point must have 2 columns": {"constraints": lambda self, dim: uf.Conic([0], [[1]], shared=[[1]])},
    "a row for each of the 3": {"constraints": lambda s, d: uf.Conic([0], [[1, 1]], shared=[[1]], second_order=(3,))},
    "member must return a set": {"member": lambda self, g, dim: g},
    "describe different sets": {"member": lambda self, g, dim: uf.Ball(g[0] / 2)},
}


@pytest.mark.parametrize("solver", [uf.optimistic, uf.pessimistic])
@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_in_a_family_is_named(message, solver):
    with pytest.raises(uf.InputError, match=message):
        solver(logged("square").replace(uncertainty=type("Faulty", (Diamond,), MISTAKES[message])()))
