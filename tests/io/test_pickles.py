"""Pickles that releases wrote, with every set, family, result and study. The files are never written again."""

import pickle
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import pytest

import unfalsify as uf

VERSION_1 = Path(__file__).with_name("results_version_1.pickle")
VERSION_2 = Path(__file__).with_name("studies_version_2.pickle")
MONITORS = Path(__file__).with_name("monitors_version_2.pickle")
FIRST_HOMES = Path(__file__).with_name("public_names_version_1.txt").read_text().splitlines()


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


def test_a_pickled_reference_of_the_first_release_finds_every_public_name():
    for module, name in map(str.split, FIRST_HOMES):
        assert pickle.loads(f"c{module}\n{name}\n.".encode()).__name__ == name


def test_released_studies_and_references_load():
    saved = pickle.loads(VERSION_2.read_bytes())
    for name, found in saved["public"].items():
        assert found is attrgetter(name.removeprefix("unfalsify."))(uf)
    calibration, band = saved["calibration"], saved["prediction"]
    assert calibration.scores == pytest.approx(uf.calibrate(calibration.problem, 4).scores, rel=1e-5)
    assert band.upper == pytest.approx(uf.predict(band.problem, band.candidate, band.u).upper, rel=1e-5)
    assert saved["tube"].support([1]) == pytest.approx(0.4, rel=1e-5)
    assert saved["settled"].verify() and saved["validation"].coverage == 1
    assert all(map(str, saved.values()))


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2, MONITORS])
def test_released_pickle_loads_before_the_package_is_imported(path):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, path], check=True)


def test_a_pickle_holds_nothing_that_a_solve_has_worked_out(saved):
    problem = saved["results"][0].problem.replace(uncertainty=uf.FreeBox())
    uf.pessimistic(problem)
    assert b"Sizing" not in pickle.dumps(problem)


def test_released_monitors_keep_their_samples_and_go_on():
    """Both had seen 0, 1.5, 0, 1 and 0.5, with w = y and a noise bound of 0.1. The second has a window of 3."""
    whole, latest = pickle.loads(MONITORS.read_bytes())
    assert (len(whole), whole.optimistic.value) == (5, pytest.approx(1.4))
    assert (len(latest), latest.start, latest.optimistic.value) == (5, 2, pytest.approx(0.9))
    for monitor in (whole, latest, pickle.loads(pickle.dumps(latest))):
        monitor.update(y=3)
        assert (len(monitor), monitor.falsified) == (6, True)
