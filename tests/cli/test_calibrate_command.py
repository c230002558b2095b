import json
from pathlib import Path

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.cli import main

RANDOM = np.random.default_rng(0)
U = RANDOM.normal(size=900)
Y = uf.simulate(uf.LinearModel(A=0.5, B=1, C=1), U, w=RANDOM.uniform(-0.1, 0.1, (899, 1))).y[:, 0]
SIGNALS = "--inputs u --outputs y --noise 0 --window 10"


def write_log(name, u=U, y=Y):
    np.savetxt(name, np.c_[u, y], delimiter=",", header="u,y", comments="")


def largest_errors(u, y):
    """Of each window of 10 samples, under the true model."""
    return np.r_[np.abs(y[1:] - 0.5 * y[:-1] - u[:-1]), 0].reshape(-1, 10)[:, :9].max(axis=1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_log("log.csv")
    Path("model.json").write_text('{"A": [[0.5]], "B": [[1]], "C": [[1]]}')


@pytest.fixture
def answer(capsys):
    def call(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return call


def test_the_last_third_is_held_back(answer):
    found, errors = answer(f"calibrate log.csv {SIGNALS} --model model.json --coverage 0.7"), largest_errors(U, Y)
    calibration, validation = found["calibration"], found["validation"]
    np.testing.assert_allclose(calibration["scores"], errors[:60], rtol=1e-5)
    assert calibration["value"] == pytest.approx(np.sort(errors[:60])[-12], rel=1e-5) and validation["starts"][0] == 600
    assert validation["coverage"] == np.mean(errors[60:] <= calibration["value"])
    assert "at least 70% of new windows of 10 samples" in found["verdict"] and found["samples"] == [900]


def test_a_drift_in_the_test_log_alone_reaches_the_verdict(answer):
    write_log("fading.csv", *(signal * np.geomspace(1, 0.01, 900) for signal in (U, Y)))
    write_log("steady.csv", -U, -Y)
    line = f"calibrate log.csv {SIGNALS} --model model.json --test"
    assert "doubt" not in answer(f"{line} steady.csv")["verdict"]
    assert "doubt" in answer(f"{line} fading.csv")["verdict"]


@pytest.mark.parametrize("fit", ["least-squares", "pessimistic"])
def test_nothing_is_fitted_or_calibrated_on_what_is_tested(answer, fit):
    line = f"calibrate log.csv {SIGNALS} --arx 1,1,1 --fit {fit} --out saved.json"
    plain = answer(line)
    write_log("log.csv", y=Y * np.repeat([1, 1, 3], 300))
    changed, saved = answer(line), uf.load_result("saved.json")
    del changed["calibration"]["info"]["seconds"], plain["calibration"]["info"]["seconds"]
    assert changed["calibration"] == plain["calibration"] and plain["calibration"]["starts"][0] == 300
    assert changed["validation"]["coverage"] == 0 and "do not rely" in changed["verdict"]
    fitted = uf.fit_arx(uf.Data(U[:300], Y[:300]), 1, objective=fit.replace("-", "_"))
    np.testing.assert_allclose(saved["validation"].problem.model.A, fitted.A, rtol=1e-12)


def test_with_test_logs_the_whole_log_calibrates(answer):
    write_log("other.csv", 2 * U[:50], 2 * Y[:50])
    found = answer(f"calibrate log.csv {SIGNALS} --model model.json --test other.csv")
    assert len(found["calibration"]["scores"]) == 90 and found["validation"]["records"] == [1] * 5
    expected = 2 * largest_errors(U[:50], Y[:50]) / largest_errors(U, Y).max()
    np.testing.assert_allclose(found["validation"]["scores"], expected, rtol=1e-5)


def test_a_model_that_no_set_saves_has_no_test(answer):
    found = answer(f"calibrate log.csv {SIGNALS} --model model.json --states 0.1")
    assert found["calibration"]["status"] == "falsified" and found["validation"] is None


def test_text_and_report_say_which_samples_served_what(capsys):
    assert main(f"calibrate log.csv {SIGNALS} --arx 1,1,1 --report report.html".split()) == 0
    split = "Samples 0-299 choose the model, samples 300-599 calibrate the set, and samples 600-899 test it."
    page = Path("report.html").read_text("utf-8")
    assert split in capsys.readouterr().out and split in page and page.count("<img") == 5


def test_run_fits_the_least_pessimistic_box(answer):
    line = "run log.csv --inputs u --outputs y --noise 0.01 --arx 1,1,1"
    assert answer(f"{line} --fit pessimistic")["pessimistic"]["value"] < answer(line)["pessimistic"]["value"]


def test_run_points_to_calibrate_where_there_is_no_pessimistic_set(capsys):
    Path("short.json").write_text('{"A": [[0.5, 1], [0, 0.2]], "B": [[0], [1]], "C": [[1, 0]]}')
    assert main(["run", "log.csv", "--inputs=u", "--outputs=y", "--noise=0.01", "--model=short.json"]) == 0
    assert "unfalsify calibrate" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--arx 1,1,1 --coverage 0.99", "needs 8,960 samples"),
        ("--model model.json --coverage 90", "pass 0.9"),
        ("--model model.json --window 901", "at most 900"),
        ("--model model.json --window 900", "needs 1,800 samples"),
        ("--model model.json --fit pessimistic", "leave --fit out"),
        ("--model model.json --test ./log.csv", "cannot test"),
        ("--model model.json --test short.csv", "No test log has a whole window"),
        ("--model model.json --test short.csv --out short.csv", "would overwrite"),
    ],
)
def test_bad_input_exits_with_2_and_names_its_cause(options, words, capsys):
    write_log("short.csv", U[:5], Y[:5])
    assert main(f"calibrate log.csv {SIGNALS} {options}".split()) == 2
    assert words in capsys.readouterr().err
