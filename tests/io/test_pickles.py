"""A pickle that release 0.1.0 wrote, with every set, family and kind of result. The file is never written again."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import unfalsify as uf

VERSION_1 = Path(__file__).with_name("results_version_1.pickle")


@pytest.fixture(scope="module")
def saved():
    return pickle.loads(VERSION_1.read_bytes())


def test_released_results_verify_and_solve_again(saved):
    assert {result.kind for result in saved["results"]} == {"optimistic", "pessimistic", "check", "minimal_noise"}
    for result in saved["results"]:
        assert result.verify()
        candidate = [result.set] if result.kind == "check" else []
        again = getattr(uf, result.kind)(result.problem, *candidate)
        assert again.status == result.status and again.value == pytest.approx(result.value, rel=1e-5)


def test_released_diagnosis_and_functions_load(saved):
    unbounded = next(result for result in saved["results"] if result.status == "unbounded")
    assert str(uf.inferability(unbounded.problem)).startswith(str(saved["inferability"]).removesuffix("."))
    assert saved["functions"] == [uf.check, uf.minimal_noise, uf.inferability, uf.load_result]


def test_released_pickle_loads_before_the_package_is_imported():
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, VERSION_1], check=True)


def test_a_pickle_holds_nothing_that_a_solve_has_worked_out(saved):
    problem = saved["results"][0].problem.replace(uncertainty=uf.FreeBox())
    uf.pessimistic(problem)
    assert b"Sizing" not in pickle.dumps(problem)
