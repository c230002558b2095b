"""Long logs, simulators' events, and signals with times of their own."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import unfalsify as uf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 20
U, Y = np.random.default_rng(2).normal(size=(2, N)).round(4)
STAMPS = pd.date_range("2024-03-04 23:50", periods=N, freq="min")
LONG = pd.DataFrame({"FC1.OP": U, "TI1.PV": Y, "spare": 7.5, "When": STAMPS}).melt("When", var_name="Tagname")
TAGS = {"inputs": "FC1.OP", "outputs": "ti1.pv"}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else pd.DataFrame(content).to_csv(index=False)
        (tmp_path / "log.csv").write_text(text)
        return uf.read_data(tmp_path / "log.csv", **({"inputs": "u", "outputs": "y"} | options))

    return read


def assert_record(data, dt, u=U, y=Y):
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), np.c_[u, y])
    assert data.dt == pytest.approx(dt)


LONG_FORMS = {
    "tag by tag": LONG,
    "time by time": LONG.sort_values("When", kind="stable"),
    "newest first": LONG[::-1],
    "tabs": LONG.assign(Quality="Good").to_csv(sep="\t", index=False),
    "units": LONG.assign(time=LONG.index % N * 60, unit="V")[["Tagname", "time", "unit", "value"]],
    "quality": LONG.assign(Quality=192, unit="m"),
    "other names": LONG.rename(columns={"Tagname": "what", "value": "level"}),
    "day first": LONG.assign(When=LONG.When.dt.strftime("%d/%m/%Y %H:%M")),
    "clock": LONG.assign(When=LONG.When.dt.strftime("%H:%M:%S")),
    "date and clock": LONG.assign(Date=LONG.When.dt.date, When=LONG.When.dt.time)[["Date", *LONG.columns]],
    "milliseconds since 1970": LONG.assign(When=LONG.When.astype("M8[ms]").astype(int)).rename(
        columns={"When": "time"}
    ),
    "a tag of words": LONG.assign(value=LONG.value.astype(object).replace(7.5, "ON")),
}


@pytest.mark.parametrize("name", LONG_FORMS)
@pytest.mark.parametrize("resample", [None, "auto"])
def test_a_long_log_is_read_by_tag(read, name, resample):
    data = read(LONG_FORMS[name], **TAGS, resample=resample)
    assert_record(data, 60)
    assert data.output_names == ("TI1.PV",)


def test_a_long_log_may_be_a_sheet_or_parquet(tmp_path):
    LONG.to_parquet(tmp_path / "log.parquet")
    LONG.to_excel(tmp_path / "log.xlsx")
    for path in tmp_path.iterdir():
        assert_record(uf.read_data(path, **TAGS, time="When"), 60)


def test_numbered_tags_and_a_second_column_of_numbers_need_options(read):
    log = LONG.replace({"FC1.OP": "17", "TI1.PV": "4", "spare": "9"}).rename(columns={"value": "raw"}).assign(cal=1.5)
    with pytest.raises(uf.InputError, match="Set the value option"):
        read(log, inputs="17", outputs="4", tag="Tagname")
    assert_record(read(log, inputs="17", outputs="4", tag="Tagname", value="raw"), 60)


def test_an_output_that_is_absent_or_of_bad_quality_is_missing(read):
    log = LONG.assign(Quality=np.where(LONG.index == N + 5, "Bad (comm)", "Good")).drop(index=N + 3)
    assert_record(read(log, **TAGS), 60, y=np.where(np.isin(range(N), [3, 5]), np.nan, Y))


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (LONG, {"outputs": "TI2.PV"}, "no tag named 'TI2.PV'.* Did you mean 'TI1.PV'"),
        (LONG.drop(index=3), {}, "the input FC1.OP has no value.* resample"),
        (LONG.drop(columns="When"), {}, "needs the time option"),
        (pd.concat([LONG, LONG.assign(value=0.5)]), {"resample": 60}, "goes back"),
        (pd.concat([LONG, LONG.assign(value=0.5)]).sort_values("When"), {}, "second value for one time"),
        (LONG.assign(status=np.where(LONG.index == 2, "BAD", "OK")), {"resample": 60}, "input cannot be missing"),
    ],
)
def test_a_long_log_is_refused_with_its_cause(read, log, options, message):
    with pytest.raises(uf.InputError, match=message):
        read(log, **(TAGS | options))


def test_the_values_of_several_tags_are_not_one_signal_in_silence(read):
    with pytest.warns(UserWarning, match="several tags"):
        read(LONG, inputs=None, outputs="value")
    with pytest.warns(UserWarning, match="several tags"):
        read(LONG_FORMS["other names"].sort_values("When", kind="stable"), inputs=None, outputs="level")
    assert read(LONG[:N], inputs=None, outputs="value").y[:, 0].tolist() == U.tolist()


def simulated(*extra):
    """Further rows go ahead of the sample at their time."""
    rows = sorted([*extra, *zip(np.arange(N) / 10, U, Y, strict=True)], key=lambda row: row[0])
    return pd.DataFrame(rows, columns=["time", "u", "y"])


END = (1.9, U[-1], Y[-1])
EVENTS = {
    "repeated rows": [(0.5, U[5], Y[5])] * 2,
    "an input's jump": [(0.5, U[4], Y[5])],
    "a jump at every sample": [(k / 10, U[k - 1], Y[k]) for k in range(1, N)],
    "a jump that reaches the output": [(0.5, U[4], 9.0), END],
    "between samples": [(0.53, U[5], 0.1), (0.53, U[5], 0.1), (0.58, U[5], 0.2), (0.58 + 1e-10, U[5], 0.2), END],
    "at the start": [(0.0, 0.0, Y[0])],
    "a stop between samples": [(1.93, U[-1], 0.3)] * 2,
}


@pytest.mark.parametrize("name", EVENTS)
@pytest.mark.parametrize("resample", [None, 0.1])
def test_the_rows_of_an_event_are_one_sample_or_none(read, name, resample):
    assert_record(read(simulated(*EVENTS[name]), time="time", resample=resample), 0.1)


def test_what_an_event_hides_is_pointed_out(read):
    with pytest.warns(UserWarning, match="input jumps between two samples, at row 9"):
        assert_record(read(simulated((0.53, U[5], 0.1), (0.53, U[6], 0.1)), time="time"), 0.1)
    with pytest.warns(UserWarning, match=r"Row 22, column 1 \(time\) repeats"):
        read(simulated(END))


def test_a_coarse_clock_is_no_simulator_and_the_remedy_reads_it(read):
    log = {"t": np.arange(N) // 4, "k": range(N), "u": U, "y": Y}
    with pytest.raises(uf.InputError, match=r"stands still.* count of samples") as refusal:
        read(log, time="t")
    assert "leave" not in str(refusal.value)
    with pytest.warns(UserWarning, match="only the last are kept"):
        read(log, time="t", resample=1)
    assert_record(read(log, time="k", time_unit=0.25), 0.25)


def characters(texts, turned):
    letters = np.array([list(text.ljust(max(map(len, texts)), "~")) for text in texts])
    return ["".join(row) for row in (letters.T if turned else letters)]


@pytest.mark.parametrize(("turned", "pad"), [(True, " "), (True, "\0"), (False, " ")])
def test_a_modelica_result_is_read_by_name(tmp_path, turned, pad):
    rows = simulated((0.5, 3.0, 4.0)).to_numpy() * [1, 1, -1]
    matrices = {"dataInfo": [[0, 1, 0, -1], [2, 2, 0, -1], [2, -3, 0, -1], [1, -2, 0, 0]], "data_2": rows}
    matrices["data_1"] = [[0, 2.5], [1.9, 2.5]]
    variables = {name: np.transpose(matrix) if turned else np.array(matrix) for name, matrix in matrices.items()}
    variables["Aclass"] = ["Atrajectory", "1.1", " ", "binTrans" if turned else "binNormal"]
    variables["name"] = characters(["time", "pump.u", "der(tank.h[1,2])", "k"], turned)
    savemat(tmp_path / "res.mat", variables, format="4")
    head, block, rest = (tmp_path / "res.mat").read_bytes().rpartition(b"name\0")
    (tmp_path / "res.mat").write_bytes(head + block + rest.replace(b"~", pad.encode()))
    data = uf.read_data(tmp_path / "res.mat", inputs="pump.u,k", outputs="der(tank.h[1,2])")
    assert_record(data, 0.1, u=np.c_[U, np.full(N, -2.5)])
    assert len(uf.read_data(tmp_path / "res.mat", outputs="data_2(2)")) == N + 1


@pytest.mark.parametrize("lag", [0.003, -0.003])
def test_topics_with_rows_of_their_own_need_resampling(read, lag):
    times = 500 + np.arange(N) / 10
    log = pd.concat([pd.DataFrame({"t": times, "u": U}), pd.DataFrame({"t": times + lag, "y": Y})]).sort_values("t")
    for options in ({}, {"time": "t"}):
        with pytest.raises(uf.InputError, match="set the resample option"):
            read(log, **options)
    for step in (0.1, "auto"):
        assert_record(read(log, time="t", resample=step), 0.1)


@pytest.mark.parametrize("seed", range(5))
def test_resampling_holds_inputs_and_invents_no_output(tmp_path, seed):
    random = np.random.default_rng(seed)
    tu, ty = np.cumsum(random.exponential(2, 40)), np.cumsum(random.uniform(0.1, 2, 70))
    u, y = random.normal(size=40), random.normal(size=70)
    np.savez(tmp_path / "log.npz", tu=tu, ty=ty, u=u, y=y)
    pd.concat(map(pd.Series, (tu, u, ty, y)), axis=1, keys=["tu", "u", "ty", "y"]).to_csv(tmp_path / "log.csv")
    expected = []
    for t in np.arange(min(ty[ty >= tu[0] - 0.25]), ty[-1] + 0.25):
        i, j = np.abs(tu - t).argmin(), np.abs(ty - t).argmin()
        expected.append(
            [u[i] if abs(tu[i] - t) <= 0.25 else u[tu <= t][-1], y[j] if abs(ty[j] - t) <= 0.25 else np.nan]
        )
    for path in tmp_path.iterdir():
        assert_record(uf.read_data(path, inputs="u", outputs="y", time="tu,ty", resample=1), 1, *np.transpose(expected))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resample": 0.1, "time": None}, "needs the time option"),
        ({"time_unit": "ms", "time": None}, "needs the time option"),
        ({"resample": 0}, "positive step"),
        ({"resample": "fast"}, "positive step"),
        ({"resample": 1e-12}, "nearly all with no output"),
        ({"resample": 100}, "fewer than 2 samples"),
        ({"time_unit": "m"}, "time_unit must be"),
    ],
)
def test_an_unfit_step_or_unit_is_refused(read, options, message):
    with pytest.raises(uf.InputError, match=message):
        read(simulated(), **({"time": "time"} | options))


@pytest.mark.parametrize(
    ("start", "step", "style"),
    [
        (22 / 24, 900, "hh:mm:ss"),
        (22 / 24, 4 * 86_400, "[h]:mm:ss"),
        (1 - 1 / 86_400, 0.1, "mm:ss.0"),
        (45_000, 0.0025, "yyyy-mm-dd hh:mm:ss.000"),
        (45_000.5, 0.0004, "hh:mm:ss.000"),
        (45_000.5, 0.00025, "General"),
    ],
)
def test_a_spreadsheet_clock_may_pass_midnight_or_tick_fast(tmp_path, start, step, style):
    book = openpyxl.Workbook()
    book.active.append(["t", "y"])
    for k in range(N):
        book.active.append([start + k * step / 86_400, Y[k]])
        book.active.cell(k + 2, 1).number_format = style
    book.save(tmp_path / "log.xlsx")
    assert uf.read_data(tmp_path / "log.xlsx", outputs="y", time="t").dt == pytest.approx(step, abs=1e-7)
    book.active.delete_rows(7)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(uf.InputError, match=r"row 7, .* has a gap"):
        uf.read_data(tmp_path / "log.xlsx", outputs="y", time="t")


def test_rows_whose_tag_is_spelt_otherwise_are_pointed_out(tmp_path):
    (path := tmp_path / "tags.csv").write_text("tag,time,value\nlevel,0,1\nLEVEL,1,2\nlevel,2,3\nlevel,4,4\n")
    with pytest.warns(UserWarning, match="rows of 'LEVEL' are left out"):
        assert uf.read_data(path, outputs="level").y.ravel().tolist() == [1, 3, 4]
