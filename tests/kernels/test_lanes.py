"""Short records of one model are solved side by side, and each gets the answer that it would get alone."""

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.linear.conic.assembly import level_programs
from unfalsify.linear.conic.clarabel_backend import solve_with_clarabel
from unfalsify.linear.optimistic.usual_records import usual_results
from unfalsify.linear.settings import Settings

SIZES = [(1, 1, 1), (2, 1, 2), (3, 2, 1), (4, 4, 2), (5, 3, 3), (6, 2, 2), (9, 4, 3)]  # states, outputs, disturbances


def problems_of(seed, count=5, samples=24):
    """Every part of a constant model, with the shape, the feedthrough and the gaps taken in turn."""
    rng, (n, p, m) = np.random.default_rng(seed), SIZES[seed % len(SIZES)]
    A, B, C, D, E, G = (rng.normal(size=size) for size in [(n, n), (n, 1), (p, n), (p, 1), (n, m), (p, m)])
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    gaps, G, drift, bias = seed % 2, G * (seed % 4 > 1), rng.normal(size=n), rng.normal(size=p)
    F = np.diag(rng.uniform(0.5, 2, p)) + (not gaps) * 0.2 * rng.normal(size=(p, p))
    model = uf.LinearModel(A, B, C, D, E, F, G if G.any() else None, offset_x=drift, offset_y=bias)
    root, noise = rng.normal(size=(m, m)) + 2 * np.eye(m), uf.Box(np.full(p, 0.02), center=np.full(p, 0.01))
    family = uf.Scaled([uf.Ball(), uf.Box(rng.uniform(0.5, 2, m)), uf.Ellipsoid(root @ root.T)][seed % 3])
    problems = []
    for _ in range(count):
        u, w, x = rng.normal(size=(samples, 1)), rng.uniform(-0.1, 0.1, (samples, m)), np.ones((samples, n))
        for k in range(samples - 1):
            x[k + 1] = A @ x[k] + B @ u[k] + E @ w[k] + drift
        y = x @ C.T + u @ D.T + w @ G.T + rng.uniform(-0.01, 0.03, (samples, p)) @ F.T + bias
        y[rng.random(y.shape) < 0.05 * gaps] = np.nan
        problems.append(uf.Problem(model, uf.Data(u, y), uncertainty=family, noise=noise))
    return problems


@pytest.mark.parametrize("seed", range(3 * len(SIZES)))
def test_the_compiled_route_closes_and_agrees_with_clarabel(seed):
    problems = problems_of(seed)
    for problem, result in zip(problems, usual_results(problems, 1e-6, None), strict=True):
        (program,) = level_programs(problem, problem._sizing.gauge, [None])
        assert result.status == "optimal" and result.verify()
        assert result.value == pytest.approx(
            solve_with_clarabel(program, Settings(1e-8), 0.0).upper, rel=2e-6, abs=1e-9
        )


@pytest.mark.parametrize("seed", range(len(SIZES)))
def test_an_answer_does_not_depend_on_its_neighbours(seed):
    problems = problems_of(seed, count=7)
    wild = problems[0].replace(data=uf.Data(problems[0].data.u, 1e6 * problems[0].data.y[::-1]))
    together = uf.solve_many([wild, *problems], "optimistic", threads=2)[1:]
    for problem, result in zip(problems, together, strict=True):
        (alone,) = uf.solve_many([problem], "optimistic")
        assert (alone.lower, alone.upper) == (result.lower, result.upper) and np.array_equal(alone.x, result.x)


def test_the_lanes_take_few_iterations():
    """The staged solver would take about as many again, so a record that the lanes left open shows in the count."""
    problems = [uf.examples.cart_pendulum(45, seed, tall=True) for seed in range(40)]
    assert np.median([result.info.iterations for result in uf.solve_many(problems, "optimistic")]) <= 10


def test_a_tight_tolerance_and_a_level_of_zero_are_left_to_the_staged_solver():
    problems = problems_of(3)
    for result in uf.solve_many(problems, "optimistic", tol=1e-10):
        assert result.status == "optimal" and result.upper - result.lower <= 1e-10 * result.upper + 1e-12
    quiet = uf.Problem(uf.LinearModel(A=0.5, C=1), uf.Data(y=0.01 * np.cos(np.arange(20))), noise=uf.Box(0.1))
    assert [result.value for result in uf.solve_many([quiet] * 2, "optimistic")] == pytest.approx([0, 0], abs=1e-12)
