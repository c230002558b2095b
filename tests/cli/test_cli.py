import io
import json
import re
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.cli import main, terminal

# For x[k+1] = 0.5 x[k] + u[k] + w[k], w is 0.2, -1, 0.3 and 0. Noise of 0.1 moves each by up to 0.15.
LOG = "t,heater,temperature °C\n0,1,0\n1,0,1.2\n2,2,-0.4\n3,0,2.1\n4,0,1.05\n"
QUESTION = "log.csv --inputs heater --outputs 3 --model model.json --noise 0.1"
TWO_SENSORS = "log.csv --inputs 2 --outputs 1,3 --model tall.json"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(LOG, "utf-8")
    Path("model.json").write_text('{"A": [[0.5]], "B": [[1]], "C": [[1]]}')
    Path("tall.json").write_text('{"A": [[0.5]], "B": [[1]], "C": [[1], [1]]}')
    Path("square.json").write_text('{"A": [[1, 0], [0, 0.5]], "B": [[0], [1]], "C": [[1, 0], [0, 1]]}')
    Path("zero.json").write_text('{"A": [[0.5, 1], [0, 0.2]], "B": [[0], [1]], "C": [[1, 0]], "E": [[1], [0.3]]}')


@pytest.fixture
def command(capsys):
    def call(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def answer(command):
    def call(line):
        status, out, err = command(f"run {line} --json")
        assert (status, err) == (0, "")
        return json.loads(out, parse_constant=pytest.fail)

    return call


def sizes(answer):
    return pytest.approx([answer[kind]["value"] for kind in ("optimistic", "pessimistic")], rel=1e-5)


def test_json_holds_both_sizes_with_their_brackets(answer):
    found = answer(QUESTION)
    assert sizes(found) == [0.85, 1.15] and found["version"] == 1
    for result in (found["optimistic"], found["pessimistic"]):
        assert result["status"] == "optimal" and result["lower"] <= result["value"] <= result["upper"]
        assert result["verified"] and result["critical_steps"] == [[1]]


def test_remedies_are_spelled_as_options():
    message = "Use steps=\"settled\", or steps='all' with `initial_state`, or else `calibrate`."
    spelled = "Use --steps settled, or --steps all with --initial-state, or else `unfalsify calibrate`."
    assert terminal.in_options(message) == spelled


def test_text_opens_with_the_verdict(command):
    status, out, _ = command(f"run {QUESTION} --time t")
    assert status == 0 and re.match(r"The data need .* radius of at least 0.8\d*, and allow at most 1.15", out)
    assert "sample time 1" in out and "temperature °C" in out


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--steps 0,2-", [0.15, 0.45]),
        ("--steps 0-1 --initial-state 0 --initial-state-center -1e-1", [0.85, 1.15]),
        ("--steps 0 --initial-state 0 --initial-state-center -1e-1", [0.15, 0.35]),
        ("--steps 2 --states 1.2 --states-center 0.8", [0.15, 0.2]),
        ("--set box --free-center --steps 1,3", [0.35, 0.65]),
        ("--noise 0", [1, 1]),
    ],
)
def test_options_state_the_problem(answer, options, expected):
    assert sizes(answer(f"{QUESTION} {options}")) == expected


@pytest.mark.parametrize(
    ("shape", "size"), [("ball", 2**0.5), ("box", 1), ("free-box", 2), ("ellipsoid --metric trace --steps 1", 2)]
)
def test_each_set_has_its_own_size(answer, shape, size):
    """The first column rises by 1 at each step, so w[1] is (1, -1)."""
    assert sizes(answer(f"log.csv --inputs 2 --outputs 1,3 --model square.json --noise 0 --set {shape}")) == [size] * 2


def test_several_logs_are_records_and_not_one_long_log(answer):
    Path("far.csv").write_text("t,heater,y\n0,0,100\n1,0,52\n")
    found = answer(f"far.csv {QUESTION}")
    assert sizes(found) == [1.85, 2.15] and found["samples"] == [2, 5]


def test_an_arx_fit_matches_least_squares_and_names_the_steps_left_out(answer, command):
    u, y = np.random.default_rng(0).normal(size=(2, 40))
    np.savetxt("arx.txt", np.c_[u, y])
    regressors = np.c_[y[1:-1], y[:-2], u[1:-1], np.ones(38)]
    errors = y[2:] - regressors @ np.linalg.lstsq(regressors, y[2:], rcond=None)[0]
    line = "arx.txt --inputs 1 --outputs 2 --arx 2,1,1 --noise 0"
    found = answer(line)
    assert sizes(found) == [np.abs(errors).max()] * 2 and found["left_out"] == [[0]]
    assert re.search(r"Left out 1 step .* k = 0, .* initial state", command(f"run {line}")[1])
    unbounded = answer(f"{line} --steps all")["pessimistic"]
    assert (unbounded["status"], unbounded["upper"]) == ("unbounded", "Infinity")
    assert "--steps inferable" in unbounded["message"]


def test_with_no_inferable_step_run_still_gives_the_optimistic_set_and_the_remedy(answer):
    found = answer(QUESTION.replace("model.json", "zero.json"))
    assert found["optimistic"]["status"] == "optimal" and "--initial-state" in found["pessimistic"]["message"]


def test_the_noise_that_is_suggested_for_a_falsified_model_saves_it(answer):
    """Two sensors of one state read 4 and 1.05 at the last sample."""
    found = answer(f"{TWO_SENSORS} --noise 0.1")
    suggestion = re.search(r"--noise (\S+)", " ".join(found["notes"]))[1]
    assert found["optimistic"]["status"] == "falsified" and float(suggestion.split(",")[0]) == pytest.approx(
        1.475, 1e-3
    )
    assert answer(f"{TWO_SENSORS} --noise {suggestion}")["optimistic"]["status"] == "optimal"


@pytest.mark.parametrize(
    ("options", "status"),
    [("--bound 0.86", 0), ("--bound 0.84", 1), ("--bound 0.7 --center -0.3", 0), ("--bound 0.9 --set ellipsoid", 0),
     ("--bound 0.8 --set ellipsoid", 1), ("--bound -1", 2), ("--bound 1,1", 2), ("--bound 0.86 --time-limit 0", 3)],
)  # fmt: skip
def test_the_exit_status_of_check_is_its_answer(command, options, status):
    assert command(f"check {QUESTION} {options}")[0] == status


def test_a_crash_does_not_exit_as_falsified(command, monkeypatch):
    monkeypatch.setattr("unfalsify.cli.commands.check", lambda *_, **__: 1 / 0)
    status, _, err = command(f"check {QUESTION} --bound 1")
    assert status == 4 and "ZeroDivisionError" in err


def test_an_answer_that_fails_verification_does_not_exit_as_good(command, monkeypatch):
    monkeypatch.setattr(
        "unfalsify.cli.commands.optimistic", lambda p, **_: replace(uf.optimistic(p), w=np.zeros((4, 1)))
    )
    status, out, err = command(f"run {QUESTION} --json")
    assert status == 4 and "verification failed" in err and not json.loads(out)["optimistic"]["verified"]


def test_out_and_report_write_their_files_and_leave_the_json_alone(answer):
    assert sizes(answer(f"{QUESTION} --out result.json --report report.html")) == [0.85, 1.15]
    saved = uf.load_result("result.json")
    assert saved["pessimistic"].value == pytest.approx(1.15) and saved["optimistic"].verify()
    assert "The noise trade-off" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"run {QUESTION} --noise 0,02", "decimal comma"),
        (f"run {QUESTION} --noise 0.1,0.1", "--noise needs one number"),
        (f"run {QUESTION} --noise nan", "finite"),
        (f"run {QUESTION} --arx 1,1,1", "not allowed with"),
        (f"run {QUESTION} --inputs 1,2", "has 1 input, but --inputs names 2"),
        (f"run {QUESTION} --outputs pressure", "pressure"),
        (f"run {QUESTION} --steps 2-4", "from 0 to 3"),
        (f"run {QUESTION} --steps 3-1", "backwards"),
        (f"run {QUESTION} --states-center 1", "needs --states"),
        (f"run {QUESTION} --metric trace", "--set ellipsoid"),
        (f"run {QUESTION} --tol 2", "tol must be"),
        (f"run {QUESTION} --out ./log.csv", "overwrite"),
        (f"run {QUESTION} --out same --report same", "overwrite"),
        (f"run {QUESTION} --out fine.json --report absent/report.html", "no folder"),
        (f"run absent.csv {QUESTION}", "absent.csv"),
        ("run log.csv --outputs 3 --arx 2,2 --noise 0", "NA,NB,NK"),
        (f"check {QUESTION} --model zero.json --steps inferable --bound 0", "any bound would pass"),
        ("demo --out log.csv", "Cannot make the folder"),
        ("", "run,check"),
    ],
)
def test_bad_input_exits_with_2_names_its_cause_and_writes_nothing(command, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = command(line)
    assert (status, out) == (2, "") and message in err and "Traceback" not in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_demo_shows_sizes_that_grow_and_a_tall_one_that_also_falls(command):
    status, out, _ = command("demo")
    table = np.array([row.split()[:5] for row in out.splitlines() if re.match(r"\s+\d+ ", row)], dtype=float)
    assert status == 0 and table[:, 0].tolist() == list(range(2, 46))
    changes = np.diff(table[:, 1:], axis=0)
    assert changes[:, :3].min() > -1e-6 and changes[:, 3].min() < -1e-3 and changes[:, 3].max() > 1e-3
    assert (table[:, [1, 3]] < table[:, [2, 4]]).all()
    assert [path.read_bytes()[:4] for path in Path("unfalsify-demo").iterdir()] == [b"\x89PNG"] * 4


def test_a_terminal_sees_the_bracket_and_then_a_clean_line(monkeypatch):
    seen = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            if re.search(r"Solving, \d+ s  \[0.8\d*, 0.8\d*\]", self.getvalue()):
                seen.set()

    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(terminal, "_REFRESH_PERIOD", 0.01)
    problem = uf.Problem(uf.read_model("model.json"), uf.read_data("log.csv", inputs=2, outputs=3), noise=uf.Box(0.1))
    with terminal.working("Solving") as shown:
        uf.optimistic(problem, progress=shown)
        assert seen.wait(30)
    assert re.search(r"\r +\r$", screen.getvalue()) and "\n" not in screen.getvalue()


def test_the_module_runs_on_a_terminal_that_knows_only_ascii(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    line = [sys.executable, "-m", "unfalsify", "check", *QUESTION.split(), "--bound", "0.5"]
    done = subprocess.run(line, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "") and "+-0.5" in done.stdout
