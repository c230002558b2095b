"""Time stamps are read whole or refused, and spoil nothing where they are not chosen."""

import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import unfalsify as uf
from unfalsify.io.logs import workbooks
from unfalsify.io.logs.survey import survey

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 40
Y = [k + 0.5 for k in range(N)]
STARTS = [datetime(2024, 3, 5, 9, 59, 40), datetime(2023, 12, 31, 23, 59, 50), datetime(2024, 2, 28, 23, 59, 30)]


@pytest.fixture
def read(tmp_path):
    def read(stamps, name="t", gap=";", **options):
        path = tmp_path / "log.csv"
        path.write_text(f"{name}{gap}y\n" + "".join(f"{s}{gap}{k}.5\n" for k, s in enumerate(stamps)), "utf-8")
        return uf.read_data(path, **({"outputs": "y", "time": 1} | options))

    return read


def written(form, step, start=STARTS[0], count=N):
    return [(start + timedelta(seconds=step * k)).strftime(form) for k in range(count)]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d-%H-%M-%S", "%Y-%m-%d_%H-%M-%S", "%Y-%m-%dT%H-%M-%SZ", "%Y-%m-%d-%H.%M.%S.%f", "%Y_%m_%d_%H_%M_%S",
        "%Y.%m.%d.%H.%M.%S", "%d-%m-%Y-%H-%M-%S", "%y-%m-%d %H:%M:%S", "%Y-%m-%d %Hh%Mm%Ss", "%H-%M-%S", "%H.%M.%S",
        "%Y%m%d %H:%M:%S", "%Y%m%d_%H%M%S", "%Y%m%d %H%M%S", "%y%m%d_%H%M%S", "%Y%m%dT%H%M%S.%f+0100",
        "%Y%m%d%H%M%S", "%Y%m%d%H%M%S.%f", "%Y%m%d%H%M%S%f", "%y%m%d%H%M%S", "%d%m%Y%H%M%S", "%H%M%S",
        "%m/%d %H:%M:%S", "%d.%m. %H:%M:%S", "%m-%d %H:%M:%S.%f", "%b %d %H:%M:%S", "%d-%b %H:%M:%S",
        "%Y:%m:%d %H:%M:%S", "%d/%b/%Y:%H:%M:%S +0000", "DT#%Y-%m-%d-%H:%M:%S", "%Y年%m月%d日 %H:%M:%S",
        "%Y-%j %H:%M:%S", "%a %b %d %H:%M:%S CET %Y", "%H:%M:%S %d/%m/%Y", "%B %d, %Y at %I:%M:%S %p",
        "%d-%b-%y %I.%M.%S.%f %p", "%Y-%m-%d %a %H:%M:%S",
    ],
)  # fmt: skip
@pytest.mark.parametrize("step", [1, 600])
def test_a_stamp_gives_its_step_past_midnight_new_year_and_a_leap_day(read, form, step):
    for start in STARTS:
        data = read(written(form, step, start))
        assert (data.y[:, 0].tolist(), data.dt) == (Y, step)


@pytest.mark.parametrize(
    ("form", "step"),
    [("%Y%m%d%H%M", 60), ("%y%m%d%H%M", 60), ("%Y%m%d%H", 3600), ("%Y%m%d", 86_400), ("%Y-%m-%d-%H-%M", 60),
     ("%Y-%m-%d %H", 3600), ("%m/%d", 86_400), ("%y-%m-%d", 86_400)],
)  # fmt: skip
@pytest.mark.parametrize("resample", [None, "auto"])
def test_a_coarse_stamp_gives_its_step_and_a_gap_its_missing_samples(read, form, step, resample):
    stamps = written(form, step, datetime(2023, 2, 27, 22))
    assert read(stamps, resample=resample).dt == step
    gapped = read(stamps[:20] + stamps[23:], resample="auto")
    assert np.flatnonzero(np.isnan(gapped.y)).tolist() == [20, 21, 22]


@pytest.mark.parametrize("kind", [np.int64, float])
def test_digits_that_are_stored_as_numbers_are_dates_too(tmp_path, kind):
    frame = pd.DataFrame({"t": np.array(written("%Y%m%d%H%M%S", 600), kind), "y": Y})
    frame.to_excel(tmp_path / "log.xlsx")
    frame.to_parquet(tmp_path / "log.parquet")
    np.savez(tmp_path / "log.npz", **frame)
    assert [uf.read_data(path, outputs="y", time="t").dt for path in tmp_path.iterdir()] == [600] * 3


@pytest.mark.parametrize(
    ("start", "step"), [(20_240_301, 1), (20_100_105, 10_000), (1_703_052_200, 1), (100_000, 100), (0, 10)]
)
def test_a_count_that_begins_like_a_date_stays_a_count(read, start, step):
    assert read([start + step * k for k in range(N)]).dt == step


def test_a_name_or_a_unit_settles_what_digits_are(read):
    assert read(written("%H%M%S", 60, datetime(2024, 1, 1, 10)), "UTC (hhmmss)").dt == 60
    assert read(range(20_240_301, 20_240_309), "t (ms)").dt == 1
    assert read(range(20_240_301, 20_240_309), time_unit="s").dt == 1


@pytest.mark.parametrize("form", ["%m/%d  ", "%Y-%m-%d ", "%d.%m.%Y ", "%Y%m%d", ""])
def test_midnight_may_be_24_00(read, form):
    days = [datetime(2023, 2, 27) + timedelta(days) for days in range(3)]
    clock = "{:02}00" if form == "%Y%m%d" else "{:02}:00:00"
    assert read([day.strftime(form) + clock.format(hour) for day in days for hour in range(1, 25)]).dt == 3600


def spelt(form):
    return lambda s: form.format(d=s // 86_400, h=s // 3600 % 24, m=s // 60 % 60, s=s % 60, H=s // 3600)


DURATIONS = [
    "{H}:{m:02}:{s:02}", "{d}.{h:02}:{m:02}:{s:02}", "{d}d {h:02}:{m:02}:{s:02}", "{d} {h:02}:{m:02}:{s:02}",
    "{d}-{h:02}:{m:02}:{s:02}", "{d}:{h:02}:{m:02}:{s:02}", "P{d}DT{h}H{m}M{s}S", "PT{H:02}H{m:02}M{s:02}S",
    "{d}d{h}h{m}m{s}s", "T#{d}d_{h}h_{m}m_{s}s",
]  # fmt: skip


@pytest.mark.parametrize("form", DURATIONS)
@pytest.mark.parametrize("step", [1, 5400])
def test_a_duration_may_pass_a_day(read, form, step):
    assert read([spelt(form)(86_400 + step * k) for k in range(-10, 30)]).dt == step


@pytest.mark.parametrize(
    "write",
    [
        lambda s: timedelta(seconds=s),
        lambda s: pd.Timedelta(seconds=s),
        lambda s: f"{'-' * (s < 0)}0:00:{abs(s):04.1f}",
    ],
)
def test_a_duration_may_be_negative(read, write):
    assert read([write(k / 2) for k in range(-5, 6)]).dt == 0.5


def test_a_duration_does_not_start_again_at_midnight(read):
    with pytest.raises(uf.InputError, match="goes back"):
        read(["46:00:00", "47:00:00", "24:00:00", "25:00:00", "0:00:00"])


def test_every_digit_of_a_fraction_counts(read):
    assert read([f"2024-03-05T09:01:24.{250 * k:09}Z" for k in range(N)]).dt == 250e-9
    assert read([f"10:00:{k // 4:02}:{k % 4 * 25:02}" for k in range(N)]).dt == 0.25


def test_the_tags_of_a_long_log_share_a_year_that_none_states(tmp_path):
    stamps = written("%m/%d %H:%M", 43_200, datetime(2023, 12, 31, 12), 130)
    rows = [f"u,{stamp},{k}.5" for k, stamp in enumerate(stamps) if k in (0, 125)]
    rows += [f"y,{stamp},{k}.5" for k, stamp in enumerate(stamps) if k]
    (tmp_path / "log.csv").write_text("\n".join(["tag,time,value", *rows]))
    data = uf.read_data(tmp_path / "log.csv", inputs="u", outputs="y", resample="auto")
    assert (data.dt, data.y[data.u == 125.5].min()) == (43_200, 125.5)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([f"2024-03-0{k} shift 2" for k in range(1, 6)], "Row 2, .* '2024-03-01 shift 2', which is not a date"),
        ([f"2024-03-05 10:0{k}:00 +x" for k in range(5)], "Row 2, .* not a date"),
        ([f"2024-03-05 10:0{k}.5" for k in range(5)], "Row 2, .* not a date"),
        (["2024-03-05-09-58", "2024-03-05-09-59", "2024-03-05-09-60"], "Row 4, .* not a date"),
        (["2024-03-05 09:58", "2024-03-05 09:59", "10:00"], "Row 4, .* not a date"),
        (["2024-03-05 09:58", "2024-03-05 09:59", "03-05 10:00"], "Row 4, .* not a date"),
        (["27.02.24", "28.02.24", "29.02.24", "30.02.24"], "Row 5, .* not a date"),
        ([f"03-05-09-01-{k:02}" for k in range(5)], "Row 2, .* not a date"),
        ([*written("%Y%m%d%H%M", 600, count=12), "202403051270"], "Row 14, .* not a date.* time_unit"),
        (["2024-03-31 01:58 CET", "2024-03-31 01:59 CET", "2024-03-31 03:00 CEST"], "Row 4, .* time zone"),
        (["09-01-24", "09-01-25", "09-01-26"], "can be read in several ways"),
        (["0:00:01:00", "0:00:02:00", "0:00:03:00"], "can be read in several ways"),
        (["01/01", "01/02", "01/03"], "day or the month may come first"),
        (["", "10:00:01", "10:00:02"], "Row 2, .* has no time"),
    ],
)
@pytest.mark.parametrize("resample", [None, "auto"])
def test_a_stamp_that_cannot_be_read_whole_is_refused(read, stamps, message, resample):
    with pytest.raises(uf.InputError, match=message):
        read(stamps, resample=resample)


def test_a_dashed_clock_that_may_be_a_date_is_settled_by_the_date_beside_it(read):
    clocks = written("%H-%M-%S", 60, datetime(2024, 3, 5, 9, 1, 24), 20)
    with pytest.warns(UserWarning, match="taken as a date"):
        read(clocks, "Time")
    assert read([f"2024-03-05;{clock}" for clock in clocks], "Date;Time", time="Time").dt == 60


@pytest.mark.parametrize(
    "form",
    ["%Y%m%d %H:%M:%S", "%m/%d  %H:%M:%S", "%d. März %Y %H:%M", "day %j at %H %M %S", "%H:%M:%S shift 2", "%j %H:%M"],
)
@pytest.mark.parametrize("gap", ",;\t|")
def test_stamps_that_are_not_chosen_spoil_nothing_and_are_one_column_everywhere(read, tmp_path, form, gap):
    for key in ("y", 2):
        assert read(written(form, 60), gap=gap, outputs=key, time=None).y[:, 0].tolist() == Y
    assert [(signal.number, signal.name) for signal in survey(tmp_path / "log.csv")[0].signals] == [(1, "t"), (2, "y")]


def test_a_parquet_column_that_python_cannot_hold_spoils_no_other(tmp_path):
    import pyarrow.parquet

    far = pyarrow.array([2**31 - 1] * N, pyarrow.date32())
    pyarrow.parquet.write_table(pyarrow.table({"expires": far, "y": Y}), tmp_path / "log")
    assert uf.read_data(tmp_path / "log", outputs="y").y[:, 0].tolist() == Y


def test_an_opendocument_duration_may_pass_a_day(tmp_path):
    cell = '<table:table-cell office:value-type="{}" office:{}value="{}"/>'
    rows = (cell.format("time", "time-", f"PT{k:02}H30M00S") + cell.format("float", "", y) for k, y in enumerate(Y))
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "log.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Log">{table}</table:table>')
    assert uf.read_data(tmp_path / "log.ods", outputs=2, time=1).dt == 3600


@pytest.mark.parametrize("step", [0.4, 1.2, 4])
def test_a_clock_too_fast_for_an_xls_file_is_refused_with_that_cause(tmp_path, monkeypatch, step):
    rows = [["t", "y"], *([f"10:00:00.{round(step * k):03}", y] for k, y in enumerate(Y))]
    monkeypatch.setattr(workbooks, "read_sheets", lambda source, options: {"Log": rows})
    (tmp_path / "log.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    if step == 4:
        assert uf.read_data(tmp_path / "log.xls", outputs="y", time="t").dt == 0.004
        return
    with pytest.raises(uf.InputError, match=r"only to a millisecond. Save the workbook as \.xlsx"):
        uf.read_data(tmp_path / "log.xls", outputs="y", time="t")
