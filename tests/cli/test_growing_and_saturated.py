"""--grow-with and --output-range, from the log to the saved result and the report."""

import json
from pathlib import Path

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.cli import main

SIGNALS = "log.csv --inputs pump,fan --outputs level --noise 0"
GIVEN = f"{SIGNALS} --model model.json"


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    """The pump is 10% stronger than the model's, and nothing else disturbs the plant."""
    monkeypatch.chdir(tmp_path)
    u = np.random.default_rng(0).uniform(-2, 2, (600, 2))
    y = uf.simulate(uf.LinearModel(A=0.5, B=[[1.1, 0.3]], C=1), u).y
    write(u, y)
    Path("model.json").write_text('{"A": 0.5, "B": [[1, 0.3]], "C": 1}')
    return u, y


def write(u, y):
    np.savetxt("log.csv", np.c_[u, y], delimiter=",", header="Pump (V),Fan (A),Level (cm)", comments="")


@pytest.fixture
def command(capsys):
    def run(words, status=0):
        assert main(words.split()) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in words else out + err

    return run


@pytest.mark.parametrize(
    ("signals", "gains"), [("u", [0, 0.1, 0]), ("inputs", [0, 0.1, 0]), ("pump", [0, 0.1]), ("fan^2,pump", [0, 0, 0.1])]
)
def test_the_gain_error_is_found_saved_and_verified(command, log, signals, gains):
    answer = command(f"run {GIVEN} --grow-with {signals} --out sets.json --json")
    for kind, saved in uf.load_result("sets.json").items():
        assert answer[kind]["set"]["gains"] == pytest.approx(gains, abs=1e-6)
        assert saved.value == pytest.approx(0.1 * np.abs(log[0][:-1, 0]).mean(), rel=1e-5)
        assert saved.verify()


def test_text_and_report_name_the_signal_and_the_units(command):
    said = command(f"run {GIVEN} --grow-with pump --report page.html")
    for text in (said, Path("page.html").read_text(encoding="utf-8")):
        assert "mean radius of at least 0.1" in text
        assert " |Pump|) cm" in text
    assert "The disturbances under their bounds" in text


def test_a_set_that_grows_is_checked_and_calibrated(command):
    check = f"check {GIVEN} --bound 1 --grow-with pump --gains"
    assert "do not falsify" in command(f"{check} 0,0.101")
    assert "data falsify" in command(f"{check} 0.01,0.09", 1)
    answer = command(f"calibrate {GIVEN} --grow-with pump --window 5 --json --out set.json --report page.html")
    assert answer["validation"]["coverage"] > 0.9
    assert uf.load_result("set.json")["calibration"].set.gains[1] == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("ends", ["-1.5:1.5", "-1.5,1.5"])
def test_saturated_values_bound_the_output_on_one_side(command, log, ends):
    u, y = log
    write(u, y.clip(-1.5, 1.5))
    Path("model.json").write_text('{"A": 0.5, "B": [[1.1, 0.3]], "C": 1}')
    assert command(f"run {GIVEN} --json")["optimistic"]["value"] > 0.5
    answer = command(f"run {GIVEN} --steps all --output-range {ends} --out sets.json --report page.html --json")
    assert answer["optimistic"]["value"] < 1e-6
    saved = uf.load_result("sets.json")["optimistic"]
    assert saved.verify()
    assert saved.problem.data.y.max() == saved.problem.output_range.high[0] == 1.5
    assert f"{np.count_nonzero(abs(y) >= 1.5)} saturated values" in Path("page.html").read_text(encoding="utf-8")


def test_saturated_values_take_no_part_in_a_fit(command, log):
    write(log[0], log[1].clip(None, 1.5))
    assert command(f"run {SIGNALS} --arx 1,1,1 --output-range :1.5 --json")["optimistic"]["value"] < 1e-6


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run --grow-with valve", "u, y or some of 'Pump', 'Fan', 'Level', but it has 'valve'"),
        ("run --grow-with u --set ellipsoid", "a ball or a box"),
        ("check --bound 1 --grow-with u", "both --grow-with and --gains"),
        ("check --bound 1 --grow-with u --gains 1,1", "--gains needs 3 numbers"),
        ("run --output-range 10", "LOW:HIGH"),
        ("run --output-range 10:0", "below the high one"),
        ("run --output-range 0:1,0:2", "one for each of 1 output,"),
    ],
)
def test_bad_options_are_refused_with_their_cause(command, words, cause):
    assert cause in command(words.replace(" ", f" {GIVEN} ", 1), 2)


def cubed(u, y):
    return np.abs(y) ** 3


def test_a_function_of_the_signals_is_passed_again_on_loading(log):
    family = uf.SignalScaled(uf.Box(), cubed)
    result = uf.optimistic(uf.Problem(uf.read_model("model.json"), uf.Data(*log), uncertainty=family))
    uf.save_result(result, "set.json")
    with pytest.raises(uf.InputError, match=r"function cubed.*signals=\.\.\."):
        uf.load_result("set.json")
    for given in ({"signals": cubed}, {"uncertainty": family}):
        loaded = uf.load_result("set.json", **given)
        assert loaded.verify()
        assert loaded.set.gains.tolist() == result.set.gains.tolist()
