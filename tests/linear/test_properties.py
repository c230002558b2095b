"""What the theory promises, on seeded random models."""

from dataclasses import replace

import numpy as np
import pytest
from random_models import SHAPES, in_other_units, problem_of, random_case

import unfalsify as uf

COUNT, SLACK = 12, 1e-8


def well_conditioned(seeds):
    for seed in seeds:
        case, w = random_case(seed, COUNT, honest=True)
        if not any(tag.startswith("ill") or tag == "varying" for tag in case.tags):
            yield seed, case, w


def test_optimistic_size_never_falls_as_data_grow():
    for seed, case, _ in well_conditioned(range(40)):
        (u, y), *others = case.records
        shorter = (replace(case, records=[(u[:n], y[:n]), *others], steps="all") for n in (2, 4, 8, COUNT))
        sizes = np.array([uf.optimistic(problem_of(part)).value for part in shorter])
        assert (sizes[1:] >= sizes[:-1] * (1 - 2e-6) - SLACK).all(), seed
        assert np.isfinite(sizes).all(), seed


def test_optimistic_size_never_exceeds_the_pessimistic_one():
    compared = 0
    for seed, case, _ in well_conditioned(range(40, 100)):
        low, high = uf.optimistic(problem_of(case)), uf.pessimistic(problem_of(case))
        if high.status != "unbounded":
            assert low.value <= high.value * (1 + 2e-6) + SLACK < np.inf, seed
            compared += 1
    assert compared >= 20


def test_both_sizes_are_equal_for_a_square_model_without_noise():
    compared = 0
    for seed, case, _ in well_conditioned(range(SHAPES.index("square"), 400, len(SHAPES))):
        problem = problem_of(replace(case, noise=None, initial_state=None, states=None, steps="all"))
        if "unobservable" not in case.tags and uf.inferability(problem):
            low, high = uf.optimistic(problem), uf.pessimistic(problem)
            assert (low.status, high.status) == ("optimal", "optimal"), seed
            assert low.value == pytest.approx(high.value, rel=2e-6), seed
            compared += 1
    assert compared >= 10


def test_the_set_that_generated_the_data_is_never_falsified_and_the_true_disturbances_are_covered():
    for seed, case, w in well_conditioned(range(100, 160)):
        problem = problem_of(case)
        assert uf.check(problem.replace(steps="all"), uf.Box(1.0)), seed
        if (high := uf.pessimistic(problem)).status != "unbounded":
            steps = high.steps if isinstance(high.steps, list) else [high.steps] * len(w)
            chosen = np.vstack([part if rows is None else part[rows] for part, rows in zip(w, steps, strict=True)])
            assert high.set.contains(chosen, tol=1e-6).all(), seed


@pytest.mark.parametrize("solve", ["optimistic", "pessimistic"])
def test_answers_do_not_change_with_units_or_state_coordinates(solve):
    for seed, case, _ in well_conditioned(range(160, 210)):
        case = replace(case, initial_state=None, states=None)
        parts, nx = case.parts, len(case.parts["A"])
        T = np.linalg.qr(np.random.default_rng(seed).normal(size=(nx, nx)))[0] * np.geomspace(1, 5, nx)
        turned = {name: T @ parts[name] for name in ("A", "B", "E", "offset_x")}
        turned |= {"A": turned["A"] @ np.linalg.inv(T), "C": parts["C"] @ np.linalg.inv(T)}
        moved, unit = in_other_units(replace(case, parts=parts | turned), seed)
        first, second = (getattr(uf, solve)(problem_of(each)) for each in (case, moved))
        assert first.status == second.status, seed
        assert second.value / unit == pytest.approx(first.value, rel=3e-6, abs=SLACK), seed
