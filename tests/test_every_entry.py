"""The same awkward logs through every entry of the package. `benchmarks/oracle_sweep.py --logs` runs many more."""

import pytest
from awkward_logs import awkward_log
from every_entry import TOL, compared, disagreements, untruths

import unfalsify as uf

SEEDS = range(40)
ONE_VALUE = 32  # its log is one number for eight states, and the bound on one of them stays loose
# Their answers rest on the last digits of exact sensors, and each way of meeting those nearly gives another.
DELICATE = [3531, 3801, 4077, 5219, 5506, 5636, 5646, 5972]
KINDS = {"exact", "redundant", "apart", "undisturbed", "lags", "varying", "offset", "initial_state", "states", "outage"}


def test_the_logs_are_of_every_kind():
    assert {tag for seed in SEEDS for tag in awkward_log(seed).tags} >= KINDS


@pytest.mark.parametrize("seed", SEEDS)
def test_every_entry_gives_the_same_answer(seed):
    assert list(disagreements(awkward_log(seed))) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_the_truth_is_never_falsified_and_lies_in_the_band(seed):
    assert list(untruths(awkward_log(seed))) == [("limit", "predict")] * (seed == ONE_VALUE)


@pytest.mark.parametrize("seed", DELICATE)
def test_an_answer_that_rests_on_rounding_may_stay_open_but_is_never_wrong(seed):
    log = awkward_log(seed)
    assert [words for verdict, words in (*disagreements(log), *untruths(log)) if verdict != "limit"] == []


def test_sizes_a_few_tolerances_apart_count_as_a_disagreement():
    one, other = (uf.Reading("optimal", size, size * (1 - TOL), size) for size in (1.0, 1 + 3 * TOL))
    assert [verdict for verdict, _ in compared("one", one, other)] == ["wrong"]
