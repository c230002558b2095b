"""The routes through the closed form of a square model, against the general ones."""

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.linear.conic.assembly import level_programs
from unfalsify.linear.conic.least_level import least_level
from unfalsify.linear.pessimistic import covering_set
from unfalsify.linear.presolve.inferability import selection
from unfalsify.linear.presolve.reduced import as_given
from unfalsify.linear.settings import USUAL, WHOLE, Settings

SHAPES = {
    "ball": lambda rng, n: uf.Ball(),
    "box": lambda rng, n: uf.Box(rng.uniform(0.5, 2, n)),
    "ellipsoid": lambda rng, n: uf.Ellipsoid(np.cov(rng.normal(size=(n, 3 * n))).reshape(n, n)),
}


def square_problem(seed, shape, closeness=1.0):
    """Offsets, wild units, exact and shared sensors, and a few steps that stand out. `closeness` ruins C."""
    rng = np.random.default_rng(seed)
    n, nv, count = (int(rng.integers(*ends)) for ends in [(1, 6), (1, 6), (2, 120)])
    A, C, E = rng.normal(size=(3, n, n))
    C[-1] = C[0] + closeness * (C[-1] - C[0])
    states, outputs = 10.0 ** rng.integers(-6, 7, (2, n, 1))
    F = rng.normal(size=(n, nv)) if seed % 2 else np.eye(n)
    model = uf.LinearModel(
        A=states * A / states.T * (0.95 / np.abs(np.linalg.eigvals(A)).max()),
        B=states * rng.normal(size=(n, 2)),
        C=outputs * C / states.T,
        D=outputs * rng.normal(size=(n, 2)),
        E=states * E,
        F=outputs * F,
        offset_x=states[:, 0] * rng.normal(size=n),
        offset_y=outputs[:, 0] * rng.normal(size=n),
    )
    widths = closeness * rng.choice([0, 0.001, 0.01, 0.01], model.nv)
    noise = uf.Box(widths, center=0.01 * rng.normal(size=model.nv))
    u, v = rng.normal(size=(count, 2)), noise.center + widths * rng.uniform(-1, 1, (count, model.nv))
    data = uf.Data(u=u, y=uf.simulate(model, u, w=rng.normal(size=(count - 1, n)), v=v).y)
    steps = "all" if seed % 3 else np.unique(rng.integers(0, count - 1, count))
    return uf.Problem(model, data, noise=noise, uncertainty=uf.Scaled(SHAPES[shape](rng, n)), steps=steps)


def levels(problem):
    (program,) = level_programs(problem, problem._sizing.gauge, selection(problem))
    return (least_level(program, Settings().again(remedy)) for remedy in (USUAL, WHOLE))


def is_direct(level):
    return level.method.startswith("closed form")


@pytest.mark.parametrize("shape", SHAPES)
def test_the_closed_form_gives_the_interior_point_answer_with_a_proof(shape):
    taken = 0
    for seed in range(60):
        problem = square_problem(seed, shape)
        (first, whole), result = levels(problem), uf.optimistic(problem)
        taken += is_direct(first)
        assert not is_direct(whole)
        assert result.status == "optimal" and result.verify().faults == result.verify().unchecked == (), seed
        assert (first.lower, first.upper) == pytest.approx((whole.lower, whole.upper), rel=2e-6), seed
    assert taken >= 40


def test_nearly_dependent_sensors_are_left_to_the_interior_point_method():
    problems = [square_problem(seed, "ball", closeness=1e-7) for seed in range(12)]
    assert {is_direct(next(levels(problem))) for problem in problems if problem.model.nx > 1} == {False}


@pytest.mark.parametrize("closeness", [1e-3, 1e-4, 1e-5])
def test_nearly_dependent_exact_sensors_never_give_a_wrong_size(closeness):
    statuses = []
    for seed in [*range(25), 153, 461, 474, 593, 643, 762, 1000, 1138, 1735, 2904]:  # the last ones ruin the fit
        problem = square_problem(seed, list(SHAPES)[seed // 2 % 3], closeness)
        low, high = uf.optimistic(problem), uf.pessimistic(problem)
        assert low.status in ("optimal", "limit") and low.verify().faults == (), seed
        assert low.lower <= high.upper * (1 + 1e-5), seed
        statuses.append(low.status)
    assert statuses.count("optimal") >= 33


@pytest.mark.parametrize("shape", SHAPES)
def test_the_worst_case_of_the_filter_is_that_of_the_window_search(shape):
    for seed in range(12):
        problem = square_problem(seed, shape)
        quick, general = uf.pessimistic(problem), covering_set(as_given(problem), Settings())
        assert (quick.info.method, general.info.method) == ("closed-form separation", "window separation")
        assert quick.status == general.status == "optimal" and quick.verify()
        assert quick.value == pytest.approx(general.value, rel=2e-6)


def test_the_deciding_steps_alone_need_the_same_size():
    for seed in range(20):
        problem = uf.examples.cart_pendulum(200, seed)
        result = uf.optimistic(problem)
        assert is_direct(next(levels(problem))) and len(result.critical_steps) < 10
        assert uf.optimistic(problem.replace(steps=result.critical_steps)).value == pytest.approx(result.value, 1e-5)
