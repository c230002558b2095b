"""The vector kernels against the scalar ones."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from unfalsify._core import _baseline

SCRIPT = """
import json
import unfalsify as uf
from long_records import KINDS, long_problem
from unfalsify._core import kernels

problems = [long_problem(kind, count).replace(steps="inferable") for kind in KINDS for count in (23, 300)]
results = [solve(problem) for problem in problems for solve in (uf.optimistic, uf.pessimistic)]
print(json.dumps([kernels.__name__, [r.status for r in results], [r.value for r in results]]))
"""


def answers(kernels):
    environment = os.environ | {"UNFALSIFY_KERNELS": kernels}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, cwd=Path(__file__).parents[1])
    )


@pytest.fixture(scope="module")
def scalar():
    return answers("baseline")


@pytest.mark.parametrize("name", _baseline.runnable()[1:])
def test_every_build_gives_the_same_answers(name, scalar):
    vector = answers(name)
    assert scalar[0].endswith("_baseline") and vector[0].endswith(name)
    assert scalar[1] == vector[1] and scalar[1].count("optimal") >= 30
    assert scalar[2] == pytest.approx(vector[2], rel=2e-6)
