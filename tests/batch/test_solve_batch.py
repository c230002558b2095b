import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import unfalsify as uf

PENDULUMS = [uf.examples.cart_pendulum(30, seed, tall=True) for seed in range(19)]
FIRST, U, Y = PENDULUMS[0], *(np.array([getattr(one.data, name) for one in PENDULUMS]) for name in "uy")
SCALAR = uf.Problem(uf.LinearModel(A=0.5, B=1, C=1), uf.Data([0, 0], [0, 0]), noise=uf.Box(0.1))


def test_two_samples_give_the_closed_form_of_both_sizes():
    u, y = np.random.default_rng(0).normal(size=(2, 50, 2))
    low, high = uf.solve_batch(SCALAR, u, y, "both")
    missed = np.abs(y[:, 1] - 0.5 * y[:, 0] - u[:, 0])
    np.testing.assert_allclose(low.value, np.maximum(missed - 0.15, 0), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(high.value, missed + 0.15, rtol=1e-6)
    assert (low.status == "optimal").all() and (low.kind, high.kind) == ("optimistic", "pessimistic")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"uncertainty": uf.FreeBox()},
        {"initial_state": uf.Box(10)},
        {"steps": range(5, 20)},
        {"output_range": (None, 0.8 * Y.max())},
        {"model": FIRST.model._with(A=np.linspace(1, 1.0001, 30)[:, None, None] * FIRST.model.A)},
    ],
    ids=lambda changes: "".join(changes) or "fast",
)
def test_each_record_gets_the_answer_of_a_solve_of_its_own(changes):
    y = Y[:9].copy()
    y[2, 7:9], y[4] = np.nan, y[4, ::-1]  # a gap, and a record that falsifies the model
    problem = FIRST.replace(**changes)
    batch = uf.solve_batch(problem, U[:9], y)
    for i, result in enumerate(batch):
        alone = uf.optimistic(problem.replace(data=uf.Data(U[i], y[i])))
        assert (result.status, result.lower, result.upper) == (batch.status[i], batch.lower[i], batch.upper[i])
        assert result.status == alone.status and batch.value[i] == pytest.approx(alone.value, rel=2e-6)
        assert result.verify()
    assert batch.status[4] == "falsified"


def test_threads_and_executors_change_no_number():
    expected = uf.solve_batch(FIRST, U, Y, threads=1).value
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        for options in ({"threads": 3}, {"executor": threads}, {"executor": processes}):
            np.testing.assert_array_equal(uf.solve_batch(FIRST, U, Y, **options).value, expected)
        high = uf.solve_batch(FIRST, U[:3], Y[:3], "pessimistic", executor=processes)
    assert high[-1].verify() and high.value[2] == uf.pessimistic(PENDULUMS[2]).value


def test_a_batch_keeps_its_own_copy_and_pickles():
    y = Y.copy()
    batch = pickle.loads(pickle.dumps(found := uf.solve_batch(FIRST, U, y)))
    y[:] = 0
    assert (
        found[5].value == batch[5].value == batch.value[5]
        and repr(batch) == "Batch(optimistic, 19 records: 19 optimal)"
    )
    with pytest.raises(IndexError):
        batch[19]


def test_frames_are_matched_by_name():
    names = list("abcd")
    problem = FIRST.replace(model=FIRST.model._with(output_names=tuple(names)), data=uf.Data(U[0], Y[0]))
    frames = [pd.DataFrame(y, columns=names)[names[::-1]] for y in Y[:3]]
    np.testing.assert_array_equal(uf.solve_batch(problem, U[:3], frames).value, uf.solve_batch(FIRST, U, Y).value[:3])


def test_no_time_gives_limits_and_no_sizes():
    batch = uf.solve_batch(FIRST, U[:3], Y[:3], time_limit=0)
    assert (batch.status == "limit").all() and batch[0].info.stopped_by == "time"


@pytest.mark.parametrize(
    ("u", "y", "words"),
    [
        (U[0], Y[0], "same records|4 outputs"),
        (U[:3], Y, "same records and samples"),
        (U[:0], Y[:0], "a record or more"),
        (np.where(U[3, 4] == U, np.nan, U), Y, r"u\[3, 4, 0\] is nan"),
        (None, Y, "input"),
        (U[:2], [Y[0], Y[1, 1:]], "same length"),
    ],
)
def test_bad_input_names_its_cause(u, y, words):
    with pytest.raises(uf.InputError, match=words):
        uf.solve_batch(FIRST, u, y)
