"""Both problems on random linear models of every shape, against the oracle. The oracle itself, against closed forms."""

import itertools

import numpy as np
import oracle
import pytest
from random_models import SHAPES, disagreement, in_other_units, problem_of, random_case

import unfalsify as uf


@pytest.mark.parametrize("shape", SHAPES)
def test_status_and_value_agree_with_the_oracle_and_verify(shape):
    decided = 0
    for seed in range(SHAPES.index(shape), 80, len(SHAPES)):
        case, _ = random_case(seed, count=3 + seed % 7)
        converted, unit = in_other_units(case, seed)
        for solve, answer in zip((uf.optimistic, uf.pessimistic), oracle.solve(case), strict=True):
            result = solve(problem_of(converted))
            assert disagreement(result, answer, unit) is None, (seed, result.kind)
            assert result.verify().faults == (), (seed, result.kind)
            assert result.status != "limit", (seed, result.kind)
            decided += answer.status != "undecided"
    assert decided >= 2 * (80 // len(SHAPES)) - 2


def two_samples(noise):
    parts = {"A": np.array([[0.5, 1], [-1, 0.25]]), "B": np.empty((2, 0)), "D": np.empty((2, 0))}
    parts |= {name: np.eye(2) for name in "CEF"} | {"offset_x": np.zeros(2), "offset_y": np.zeros(2)}
    y = np.array([[1.0, 2.0], [-1.0, 3.0]])
    return oracle.Case(parts, [(np.empty((2, 0)), y)], noise=noise), y[1] - parts["A"] @ y[0]


def test_the_oracle_finds_the_farthest_corner_of_a_square_model():
    case, w = two_samples(oracle.Bound("box", np.full(2, 0.1), np.zeros(2)))
    corners = 0.1 * np.array(list(itertools.product((-1, 1), repeat=4)))
    expected = np.linalg.norm(w + corners[:, :2] @ case.parts["A"].T - corners[:, 2:], axis=1).max()
    assert oracle.solve(case)[1][1:] == pytest.approx((expected, expected), rel=1e-6)


def test_the_oracle_gives_the_one_disturbance_of_a_square_model_without_noise():
    case, w = two_samples(None)
    assert [answer.upper for answer in oracle.solve(case)] == pytest.approx([np.linalg.norm(w)] * 2, rel=1e-6)


def test_a_slightly_wrong_value_counts_as_a_disagreement():
    case, w = two_samples(None)
    result, size = uf.optimistic(problem_of(case)), np.linalg.norm(w) * (1 + 1e-5)
    assert disagreement(result, oracle.Answer("optimal", size, size), 1.0) is not None
