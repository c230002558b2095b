"""`unfalsify columns`, and the options that say how a log is read."""

import json

import numpy as np
import openpyxl
import pytest

from unfalsify.cli import main

ROWS = [f"{100 * k},{k % 3},{'' if k == 2 else k + 0.5},ok" for k in range(12) if k != 7]
LOG = "Rig B\nTime,Heater (%),Level,note\nms,,cm,\n" + "\n".join(ROWS)


@pytest.fixture
def shown(tmp_path, capsys, monkeypatch):
    def shown(*words, status=0):
        assert main(list(words)) == status
        return [" ".join(line.split()) for line in "".join(capsys.readouterr()).splitlines()]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(LOG)
    return shown


def test_columns_units_rows_step_and_gaps_are_shown(shown):
    assert shown("columns", "log.csv", "--time-unit", "ms")[:9] == [
        "log.csv: 11 rows, from row 4 to row 14",
        "",
        "number name unit values holds",
        "1 Time ms 11 0 to 1100",
        "2 Heater (%) % 11 0 to 2",
        "3 Level cm 10 0.5 to 11.5, and 1 missing",
        "4 note 11 text, such as 'ok'",
        "",
        "Time of column 1 (Time): a step of 0.1 s over 1.1 s, with 1 gap, at row 11.",
    ]


def test_tags_variables_and_sheets_are_shown(shown, tmp_path):
    (tmp_path / "long.csv").write_text("tag,time,value\n" + "".join(f"u,{k},1.5\ny,{2 * k},{k}\n" for k in range(5)))
    assert "y 5 0 to 4" in shown("columns", "long.csv")
    assert any(line.startswith("Time of y: a step of 2 over 8, with no gaps") for line in shown("columns", "long.csv"))
    np.savez("log.npz", t=np.arange(20) / 4, y=np.arange(40).reshape(20, 2), block=np.ones((3, 3, 3)))
    lines = shown("columns", "log.npz")
    assert "y(2) 20 1 to 39" in lines and any("a step of 0.25" in line for line in lines)
    book = openpyxl.Workbook()
    book.create_sheet("Log").append([1.5, 2.5])
    book.save("log.xlsx")
    assert "log.xlsx, sheet 'Log': 1 row, from row 1 to row 1" in shown("columns", "log.xlsx")


def test_a_run_without_outputs_points_to_columns(shown):
    assert "unfalsify columns LOG" in shown("run", "log.csv", status=2)[-1]


def test_a_run_takes_the_unit_and_resamples(shown, tmp_path):
    (tmp_path / "model.toml").write_text("A = 1\nB = 0\nC = 1\ndt = 0.1")
    words = [
        "run",
        "log.csv",
        "--inputs",
        "2",
        "--outputs",
        "3",
        "--time",
        "1",
        "--model",
        "model.toml",
        "--noise",
        "0",
    ]
    assert "--resample" in shown(*words, status=2)[-1]
    assert "--time-unit" in shown(*words, "--resample", "auto", status=2)[-1]
    answer = json.loads("".join(shown(*words, "--resample", "0.1", "--time-unit", "ms", "--json")))
    assert (answer["samples"], answer["optimistic"]["value"]) == ([12], pytest.approx(1))
