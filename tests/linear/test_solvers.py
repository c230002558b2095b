"""`check`, `minimal_noise`, and the options that every solve takes."""

import re

import numpy as np
import pytest
from long_records import long_problem
from random_models import problem_of, random_case

import unfalsify as uf
from unfalsify._util.clock import Clock


@pytest.mark.parametrize("kind", ["square", "tall", "short", "gaps"])
def test_check_passes_the_optimistic_set_and_falsifies_it_shrunk(kind):
    problem = long_problem(kind, 400)
    size = uf.optimistic(problem).value
    passed, failed = uf.check(problem, uf.Ball(size)), uf.check(problem, uf.Ball(0.999 * size))
    assert passed and np.linalg.norm(passed.w, axis=1).max() <= size * (1 + 1e-8) and passed.verify()
    assert not failed and failed.status == "falsified" and failed.verify()
    window = problem.data[failed.critical_steps[0] : failed.critical_steps[-1] + 1]
    assert len(window) < 60 and uf.optimistic(problem.replace(data=window)).lower > 0.999 * size


def test_check_takes_a_set_away_from_the_origin():
    problem = uf.Problem(uf.LinearModel(A=1, C=1), uf.Data(y=[0, 1, 2.2, 3.1]))
    assert uf.check(problem, uf.Box(0.151, center=1.05))
    assert not uf.check(problem, uf.Box(0.149, center=1.05))


def test_minimal_noise_of_two_sensors_on_one_state_is_half_their_largest_difference():
    y = np.random.default_rng(0).normal(size=(500, 2))
    problem = uf.Problem(uf.LinearModel(A=0.5, C=[[1], [1]]), uf.Data(y=y), noise=uf.Box(0.1))
    least = uf.minimal_noise(problem)
    assert least.value == pytest.approx(np.ptp(y, axis=1).max() / 0.2, rel=1e-6) and least.verify()
    assert least.critical_steps.tolist() == [np.ptp(y, axis=1).argmax()]
    assert uf.optimistic(problem.replace(noise=uf.Box(0.1001 * least.value))).status == "optimal"
    assert "minimal_noise" in uf.pessimistic(problem.replace(noise=uf.Box(0.0999 * least.value))).message


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
@pytest.mark.parametrize("kind", ["square", "tall"])
def test_the_bracket_holds_wherever_the_time_runs_out(kind, solve, monkeypatch):
    """The clock is replaced by one that runs out at its first, second, ... reading."""
    problem = long_problem(kind, 3000).replace(steps="inferable")
    exact, statuses = solve(problem), set()
    for readings in range(8):
        left = iter([60.0] * readings)
        monkeypatch.setattr(Clock, "remaining", property(lambda _, left=left: next(left, 0.0)))
        result = solve(problem, time_limit=60)
        statuses.add(result.status)
        assert result.lower <= exact.upper and exact.lower <= result.upper and result.verify().faults == ()
    assert "optimal" in statuses and ("limit" in statuses or kind == "square")


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
def test_progress_shows_brackets_that_close_on_the_answer(solve, capsys):
    result = solve(long_problem("tall").replace(steps="inferable"), progress=True)
    shown = np.array(re.findall(r"\[(\S+), (\S+)\]", capsys.readouterr().err), dtype=float)
    assert (shown[:, 0] <= result.upper * (1 + 1e-8)).all() and (shown[:, 1] >= result.lower * (1 - 1e-8)).all()
    assert shown[-1] == pytest.approx([result.value] * 2, rel=2e-6)


@pytest.mark.parametrize("solve", [uf.optimistic, uf.pessimistic])
@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_optimal_means_that_the_gap_is_within_the_tolerance(solve, tol):
    result = solve(uf.examples.cart_pendulum(150, tall=True), tol=tol)
    assert result.status == "optimal" and 0 <= result.upper - result.lower <= tol * result.upper


def test_noise_that_is_lost_in_the_rounding_of_y_gives_no_unproved_answer():
    case, _ = random_case(20, count=24)
    assert np.nanmax(np.abs(case.records[0][1])) * 1e-16 > case.noise.sizes.max()
    result = uf.optimistic(problem_of(case))
    assert result.status == "limit" and result.verify().faults == ()


def test_sizes_past_the_limits_are_refused_before_anything_is_allocated():
    with pytest.raises(uf.InputError, match="above the limit"):
        uf.Data(y=np.broadcast_to(0.0, 10**11))
    with pytest.raises(uf.InputError, match="above the limit"):
        uf.LinearModel(A=np.broadcast_to(0.0, (10**6, 10**6)), C=1)
