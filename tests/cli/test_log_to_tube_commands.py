import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import unfalsify as uf
from unfalsify.cli import main

SIGNALS = "--inputs heater --outputs room"


def write_log(name, seed, count=1500):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(0, 1, count // 5), 5)
    y = lfilter([0, 1], [1, -0.8], u + rng.uniform(-0.05, 0.05, count))
    np.savetxt(name, np.c_[u, y], delimiter=",", header="heater,room", comments="")
    return u, y


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_log("log.csv", 0)


@pytest.fixture
def answer(capsys):
    def call(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return call


def test_run_needs_neither_a_model_nor_a_noise_bound(answer):
    found = answer(f"run log.csv {SIGNALS}")
    assert found["verdict"].startswith("Ten samples ahead, room is within ±0.")
    assert "order 1" in found["identification"]["message"] and any("--noise" in note for note in found["notes"])
    assert found["optimistic"]["verified"] and found["optimistic"]["value"] <= 0.05 <= found["pessimistic"]["value"]


def test_the_saved_model_is_read_by_the_other_commands(answer):
    assert answer(f"identify log.csv {SIGNALS} --out model.json")["identification"]["status"] == "local"
    assert pytest.approx(np.array([[0.8]]), abs=0.01) == uf.read_model("model.json").A
    write_log("later.csv", 1)
    assert answer(f"run later.csv {SIGNALS} --model model.json")["pessimistic"]["status"] == "optimal"
    assert answer(f"band later.csv {SIGNALS} --model model.json --coverage 0.8")["validation"]["coverage"] > 0.75


def test_the_table_is_a_narrow_band_around_the_true_response(answer, log):
    u, y = log
    future = np.linspace(0, 1, 10)
    np.savetxt("next.csv", future, header="heater", comments="")
    answer(f"band log.csv {SIGNALS} --future next.csv --table band.csv")
    header, *rows = csv.reader(Path("band.csv").read_text().splitlines())
    sample, inputs, lower, upper = np.array(rows, dtype=float).T
    true = lfilter([1], [1, -0.8], np.r_[u[-1], future[:-1]], zi=[0.8 * y[-1]])[0]
    assert header == ["sample", "heater", "room lower", "room upper"] and sample[0] == 1500
    assert (inputs == future).all() and (lower < true).all() and (true < upper).all() and (upper - lower < 0.5).all()


def test_a_name_stays_text_in_the_table(answer):
    Path("log.csv").write_text(Path("log.csv").read_text().replace("room", "=1+1"))
    answer("band log.csv --inputs heater --outputs 2 --arx 1,1,1 --table band.csv")
    assert "'=1+1 lower" in Path("band.csv").read_text()


def test_a_tube_takes_the_gains_of_the_model_file(answer):
    Path("model.json").write_text(json.dumps({"A": 0.8, "B": 1, "C": 1, "feedback": -0.8, "observer": 0.8}))
    found = answer(f"tube log.csv {SIGNALS} --model model.json")
    # Both gains are deadbeat, so y strays by w[k-1] + 0.8 w[k-2], and u by 0.64 w[k-2].
    assert found["gains"] == {"K": [[-0.8]], "L": [[0.8]]}
    widths = np.array(found["tube"]["half_widths"])
    assert (widths >= 0.9 * np.array([0.08, 0.032])).all() and (widths <= 1.4 * np.array([0.09, 0.032])).all()


def test_a_cheaper_input_narrows_the_outputs_and_widens_the_inputs(answer):
    dear, cheap = (
        answer(f"tube log.csv {SIGNALS} --arx 1,1,1 --output-weights 1 --input-weights {weight}")["tube"]["half_widths"]
        for weight in (100, 0.01)
    )
    assert cheap[0] < dear[0] and cheap[1] > dear[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"band log.csv {SIGNALS} --coverage 0.999", "samples"),
        ("tube log.csv --outputs room", "needs --inputs"),
        (f"band log.csv {SIGNALS} --arx 1,1,1 --future log.csv", "--horizon 1500"),
        (f"identify log.csv {SIGNALS} --horizon 400", "too short"),
    ],
)
def test_bad_input_exits_with_2_and_names_its_cause(line, words, capsys):
    assert main(line.split()) == 2 and words in capsys.readouterr().err
