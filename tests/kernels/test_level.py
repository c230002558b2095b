"""The optimistic search in blocks and windows, against one solve of the whole record and against Clarabel."""

import numpy as np
import pytest
from long_records import KINDS, long_problem

import unfalsify as uf
from unfalsify.linear.conic.assembly import level_programs
from unfalsify.linear.conic.clarabel_backend import solve_with_clarabel
from unfalsify.linear.conic.least_level import least_level
from unfalsify.linear.settings import WHOLE, Settings


def program_of(problem):
    return level_programs(problem, problem._sizing.gauge, [None])[0]


@pytest.mark.parametrize("shape", [uf.Ball(), uf.Box()], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_windows_give_the_answer_of_the_whole_record(kind, shape):
    problem = long_problem(kind, uncertainty=uf.Scaled(shape))
    result, whole = uf.optimistic(problem), least_level(program_of(problem), Settings().again(WHOLE))
    assert result.status == "optimal" and result.verify().faults == ()
    assert (result.lower, result.upper) == pytest.approx((whole.lower, whole.upper), rel=2e-6)


@pytest.mark.parametrize("count", [2, 3, 45, 97, 300])
@pytest.mark.parametrize("kind", ["square", "tall", "large"])
def test_the_size_is_clarabels(kind, count):
    problem = long_problem(kind, count)
    expected = solve_with_clarabel(program_of(problem), Settings(1e-7)).upper
    assert uf.optimistic(problem).value == pytest.approx(expected, rel=2e-6, abs=1e-9)


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
@pytest.mark.parametrize("kind", ["square", "gaps"])
def test_no_bit_depends_on_the_number_of_threads(kind, solve):
    problem = long_problem(kind, 70_000 if kind == "square" else 9000).replace(steps="inferable")
    one, several = (solve(problem, threads=threads) for threads in (1, 3))
    assert one.status == "optimal" and (one.lower, one.upper) == (several.lower, several.upper)
    assert all(np.array_equal(getattr(one, name), getattr(several, name)) for name in "xwv")


def test_a_short_record_gets_the_same_result_from_the_general_driver():
    for kind in KINDS:
        problem = long_problem(kind, 30)
        quick, (general,) = uf.optimistic(problem), [uf.optimistic(problem.replace(data=[problem.data]))]
        assert quick.status == general.status == "optimal" and quick.verify()
        assert max(quick.lower, general.lower) <= min(quick.upper, general.upper) * (1 + 1e-9)
        assert set(quick.critical_steps) & set(general.critical_steps[0])


def test_a_solve_does_not_depend_on_the_one_before():
    first = [uf.optimistic(long_problem(kind, 21)).w for kind in KINDS]
    again = [uf.optimistic(long_problem(kind, 21)).w for kind in KINDS[::-1]][::-1]
    assert all(map(np.array_equal, first, again))


@pytest.mark.parametrize("place", [0, 1023, 1250, 2499])
def test_a_bad_sample_is_named_by_a_short_window_that_falsifies_alone(place):
    problem = long_problem("tall")
    y = problem.data.y.copy()
    y[place] += [3, -2, 1]
    problem = problem.replace(data=uf.Data(u=problem.data.u, y=y))
    result = uf.optimistic(problem)
    window = result.critical_steps
    assert result.status == "falsified" and result.info.fallback is None and result.verify().faults == ()
    assert place in window and len(window) < 10
    alone = problem.replace(data=problem.data[window[0] : window[-1] + 1])
    assert solve_with_clarabel(program_of(alone), Settings()).status == "infeasible"


@pytest.mark.parametrize("kind", ["square", "tall", "exact_sensor"])
@pytest.mark.parametrize("loud", [0.0, 1e-7, 1.0])
def test_a_start_that_needs_no_disturbance_does_not_mislead_the_rest(kind, loud):
    problem, rng = long_problem(kind, 4000), np.random.default_rng(0)
    model, u = problem.model, problem.data.u
    w = rng.uniform(-loud, loud, (3999, model.nw)) * (np.arange(3999) > 3000)[:, None]
    y = uf.simulate(model, u, w=w, v=rng.uniform(-0.02, 0.02, (4000, model.nv))).y
    problem = problem.replace(data=uf.Data(u=u, y=y))
    result, tail = uf.optimistic(problem), uf.optimistic(problem.replace(data=problem.data[2900:]))
    assert result.status == tail.status == "optimal" and result.verify().faults == ()
    assert result.value == pytest.approx(tail.value, rel=1e-5, abs=1e-11)
    assert result.value <= np.linalg.norm(w, axis=1).max() + 1e-11


def stabilised_log(count, pole, turned):
    """Feedback holds an unstable mode that w cannot reach. The true w is within 0.1."""
    rng = np.random.default_rng(1)
    A, B, E = np.array([[0.9, 0.3], [0, pole]]), np.array([0.0, 1]), np.array([1.0, 0])
    C = np.array([[1.0, 0.5], [0, 1]])
    x, u, w = np.zeros((count + 1, 2)), rng.uniform(-1, 1, count), rng.uniform(-0.1, 0.1, count)
    for k in range(count):
        u[k] -= (pole - 0.5) * x[k, 1]
        x[k + 1] = A @ x[k] + B * u[k] + E * w[k]
    T = np.linalg.qr(rng.normal(size=(2, 2)))[0] if turned else np.eye(2)
    model = uf.LinearModel(A=T @ A @ T.T, B=T @ B, C=C @ T.T, E=T @ E)
    return uf.Problem(model, uf.Data(u=u, y=x[:-1] @ C.T + rng.uniform(-0.01, 0.01, (count, 2))), noise=uf.Box(0.011))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("count", "pole"), [(200, 1.3), (3000, 1.3), (3000, -1.05)])
def test_an_unstable_mode_that_w_cannot_reach_needs_no_general_solver(count, pole, turned):
    problem = stabilised_log(count, pole, turned)
    result, expected = uf.optimistic(problem), solve_with_clarabel(program_of(problem), Settings(1e-7)).upper
    assert result.status == "optimal" and "Clarabel" not in str(result.info.fallback) and result.verify()
    assert result.value == pytest.approx(expected, rel=5e-6) and 0.05 < result.value <= 0.1


def test_a_free_box_of_one_disturbance_is_the_scaled_box():
    problem = stabilised_log(300, 0.7, False)
    free, weighted, scaled = (
        uf.optimistic(problem.replace(uncertainty=family))
        for family in (uf.FreeBox(), uf.FreeBox([2]), uf.Scaled(uf.Box()))
    )
    assert free.status == "optimal" and free.verify() and free.set.half_widths == pytest.approx([free.value])
    assert [free.value, weighted.value / 2] == pytest.approx([scaled.value] * 2, rel=2e-6)
