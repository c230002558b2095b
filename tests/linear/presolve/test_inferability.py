"""Which steps the data bound, against exact ranks and models whose answer is known."""

import pickle

import numpy as np
import oracle
import pytest
from random_models import in_other_units, problem_of, random_case

import unfalsify as uf
from unfalsify.linear.presolve.inferability import reach, selection, unbounded_cause
from unfalsify.models.structure import Prior, Span, bounded_steps, is_square

ARX = uf.LinearModel(A=[[1.2, 1, 0], [-0.4, 0, 1], [0, 0, 0]], C=[[1, 0, 0]], E=[[1], [0], [0]])
DELAY = uf.LinearModel(A=[[0.5, 1], [0, 0.3]], C=[[1, 0]], E=[[0], [1]])
SHORT = uf.LinearModel(A=[[0.5, 1], [0, 0.3]], C=[[1, 0]])
SQUARE = uf.LinearModel(A=[[0.5, 1], [0, 0.3]], C=np.eye(2))


def with_zero(zero):
    return uf.LinearModel(A=[[1.1, 1], [-0.3, 0]], C=[[1, 0]], E=[[1], [-zero]])


def problem(model, count=20, gaps=(), **options):
    y = np.zeros((count, model.ny))
    y[list(gaps)] = np.nan
    return uf.Problem(model, uf.Data(y=y), noise=uf.Box(0.1), **options)


def causes(found):
    return {reason.cause: reason.steps.tolist() for reason in found.reasons}


def test_random_models_in_any_units_agree_with_exact_ranks():
    for seed in range(200):
        case, _ = random_case(seed)
        found = uf.inferability(problem_of(in_other_units(case, seed)[0]))
        masks = found.bounded if len(case.records) > 1 else [found.bounded]
        expected = oracle.bounded_steps(case)
        assert [mask.tolist() for mask in masks] == [mask.tolist() for mask in expected], seed
        explained = sum(np.hstack(reason.steps).size for reason in found.reasons)
        assert explained == sum(np.count_nonzero(~mask) for mask in expected), seed


def test_a_square_model_bounds_every_step():
    found = uf.inferability(problem(SQUARE))
    assert found
    assert (found.steps.tolist(), found.unbounded_steps.size) == (list(range(19)), 0)


@pytest.mark.parametrize(
    ("posed", "expected"),
    [
        (problem(ARX), {"start": [0, 1]}),
        (problem(DELAY), {"delay": [18]}),
        (problem(SQUARE, gaps=[7]), {"gap": [6, 7]}),
        (problem(ARX, gaps=[10]), {"start": [0, 1], "gap": [9, 10, 11]}),
        (problem(with_zero(0.5)), {"zero": list(range(19))}),
        (problem(SHORT), {"short": list(range(19))}),
        (problem(uf.LinearModel(A=0.5, C=1, E=[[1, 2]]), states=uf.Box(1)), {"redundant": list(range(19))}),
        (problem(ARX, initial_state=uf.Box(1)), {}),
        (problem(with_zero(0.5), initial_state=uf.Box(1)), {}),
        (problem(SHORT, states=uf.Box(1)), {}),
        (problem(uf.LinearModel(A=np.diag([0.5, 2]), C=[[1, 0]], E=[[1], [1]])), {}),
    ],
)
def test_each_cause_is_named_with_its_steps(posed, expected):
    assert causes(uf.inferability(posed)) == expected


@pytest.mark.parametrize("zero", [1e-6, 0.5, -1, 3, 1e6])
def test_a_zero_leaves_every_step_unbounded_although_its_powers_leave_floating_point(zero):
    found = uf.inferability(problem(with_zero(zero), 100_000))
    assert found.steps.size == 0
    assert f"zero at {zero:.4g} " in found.message
    assert ("with `states`" in found.message) == (abs(zero) > 1)


def test_an_unstable_zero_under_a_bounded_initial_state_is_warned_of():
    assert "exponentially" in uf.inferability(problem(with_zero(2), initial_state=uf.Box(1))).message
    assert "exponentially" not in uf.inferability(problem(with_zero(0.5), initial_state=uf.Box(1))).message


def test_rounding_does_not_wear_away_a_zero_that_two_sensors_share():
    """The first sensor alone has a larger zero too, towards which rounding would drift while the second is missing."""
    A, E = np.eye(4, k=1), np.eye(4)[:, 3:]
    A[3] = [0.1, -0.2, 0.1, 0.3]
    C = np.array([np.poly([0.05, 4, -0.01])[::-1], np.poly([0.05, 0.7, 0.2])[::-1]])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    y = np.zeros((5000, 2))
    y[1000:3000, 1] = y[3001:, 1] = np.nan
    model = uf.LinearModel(A=turn @ A @ turn.T, C=C @ turn.T, E=turn @ E)
    assert uf.inferability(uf.Problem(model, uf.Data(y=y))).steps.size == 0


def test_a_slow_unobservable_state_does_not_drown_a_fast_zero_that_a_gap_excites():
    A, E, C = np.array([[1.1, 1, 0], [-0.3, 0, 0], [1, 1, 0.9]]), np.array([[1], [-0.01], [1]]), np.eye(1, 3)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    model = uf.LinearModel(A=turn @ A @ turn.T, C=C @ turn.T, E=turn @ E)
    assert uf.inferability(problem(model, 200, gaps=[10], initial_state=uf.Box(1))).steps.tolist() == list(range(9))


def test_a_list_of_records_gives_lists_that_pickle():
    records = [uf.Data(y=np.zeros(6)), uf.Data(y=np.zeros(4))]
    found = pickle.loads(pickle.dumps(uf.inferability(uf.Problem(DELAY, records))))
    assert [steps.tolist() for steps in found.unbounded_steps] == [[4], [2]]
    assert "2 of record 1" in found.message


def test_only_selected_steps_make_a_problem_unbounded():
    for steps, expected in (("all", [0, 1]), ([1, 5], [1]), ([5], None), ("inferable", None)):
        posed = problem(ARX, steps=steps)
        cause = unbounded_cause(posed, selection(posed))
        assert (cause and cause[0][0].tolist()) == expected


def test_a_problem_without_any_inferable_step_gets_the_diagnosis():
    posed = problem(with_zero(0.5), steps="inferable")
    assert "initial_state" in unbounded_cause(posed, selection(posed))[1]


def test_reach_tells_how_much_of_the_record_a_step_needs():
    def reach_of(posed):
        return reach(posed, selection(posed))

    assert reach_of(problem(ARX, 500, gaps=[200], steps="inferable")) == "local"
    assert reach_of(problem(with_zero(0.5), 500, initial_state=uf.Box(1))) == "past"
    assert reach_of(problem(with_zero(0.5), 500, initial_state=uf.Box(1), steps=[3])) == "local"
    y = np.zeros((500, 2))
    y[:-1, 1] = np.nan
    late_sensor = uf.LinearModel(A=with_zero(0.5).A, C=np.eye(2), E=with_zero(0.5).E)
    assert reach_of(uf.Problem(late_sensor, uf.Data(y=y))) == "whole"


@pytest.mark.parametrize("span", [Span.LOCAL, Span.PAST])
def test_a_step_that_windows_are_said_to_bound_is_bounded_by_its_own_window(span):
    rng, claims = np.random.default_rng(0), 0
    for seed in range(60):
        model = uf.LinearModel(**random_case(seed, count=200)[0].parts)
        missing = rng.random((200, model.ny)) < rng.choice([0.01, 0.9], model.ny)
        claimed = np.flatnonzero(bounded_steps(model, 200, missing, Prior.INITIAL_STATE, span))
        for step in claimed[::15]:
            start, stop = max(step - 64, 0) * (span == Span.LOCAL), min(step + 65, 200)
            prior = Prior.NONE if start else Prior.INITIAL_STATE
            assert bounded_steps(model._window(start, stop), stop - start, missing[start:stop], prior)[step - start]
            claims += 1
    assert claims > 100


def test_squareness_does_not_depend_on_units():
    units = np.array([1e-9, 1e9])
    for C, expected in (([[1, 2], [3, 4]], True), ([[0.1, 0.3], [0.7, 2.1]], False)):
        assert is_square(uf.LinearModel(A=np.eye(2), C=units[:, None] * C * units)) == expected
    assert not is_square(ARX)
