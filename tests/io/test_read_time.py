"""Time columns."""

from datetime import datetime, timedelta

import pytest

import unfalsify as uf


@pytest.fixture
def sample_time(tmp_path):
    def sample_time(stamps, name="t", **options):
        path = tmp_path / "log.csv"
        path.write_text(f"{name};y\n" + "".join(f"{stamp};{k}.5\n" for k, stamp in enumerate(stamps)))
        data = uf.read_data(path, outputs="y", time=1, **options)
        assert len(data) == len(stamps)
        return data.dt

    return sample_time


def moments(seconds, start=datetime(2024, 3, 4, 23, 59, 54)):
    return [start + timedelta(seconds=seconds * k) for k in range(8)]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S,%f", "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S", "%B %d, %Y %H:%M:%S", "%a %b %d %H:%M:%S %Y", "%H:%M:%S",
        "%I:%M:%S %p", "%M:%S.%f", "[%H:%M:%S.%f]", "%Y%m%dT%H%M%S", "%Y-%m-%d %H:%M:%S UTC",
    ],
)  # fmt: skip
def test_dates_and_clocks_give_seconds_across_midnight(sample_time, form):
    assert sample_time([moment.strftime(form) for moment in moments(2)]) == 2


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y"])
def test_dates_alone_give_days_in_seconds(sample_time, form):
    assert sample_time([moment.strftime(form) for moment in moments(86_400, datetime(2024, 3, 28))]) == 86_400


def test_an_offset_bridges_the_change_to_summer_time(sample_time):
    assert sample_time(["2024-03-31T01:58:00+01:00", "2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00"]) == 60


def test_durations_run_past_a_day(sample_time):
    assert sample_time(["0 days 23:59:59", "1 days 00:00:00", "1 days 00:00:01"]) == 1


def test_spreadsheet_serial_dates_give_seconds(sample_time):
    assert sample_time([45355.5 + 2 * k / 86_400 for k in range(8)]) == pytest.approx(2)
    assert sample_time([45355 + k for k in range(8)], name="Date") == 86_400


@pytest.mark.parametrize("step", [1, 0.1, 0.0005])
def test_other_numbers_of_that_size_keep_their_unit(sample_time, step):
    assert sample_time([45355 + k * step for k in range(8)]) == pytest.approx(step)


def test_jitter_passes_and_gives_the_mean_step(sample_time):
    assert sample_time([0, 1.1, 1.95, 3.1, 4.04]) == pytest.approx(1.01)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([0, 1, 2, 4, 5], r"Row 5, column 1 \(t\) has a gap: from '2' to '4'"),
        ([0, 1, 3], "Row 4, .* has a gap"),
        ([0, 1, 3, 2, 4], "Row 5, .* goes back by 1"),
        ([4, 3, 2, 1], "Row 3, .* goes back"),
        ([0, 1, 1, 2, 3], "Row 4, .* stands still"),
        ([0, 1, "", 3, 4], "Row 4, .* has no time"),
        (["10:00:00", "10:00:01", "10:00:02", "10:00:09"], "Row 5, .* has a gap"),
        (["10:00:00", "10:00:01", "10:00:02", "09:00:03"], "Row 5, .* goes back"),
        (["10:00:00", "10:00:01", "noon", "10:00:03", "10:00:04"], "Row 4, .* 'noon'"),
        (["2024-02-27", "2024-02-28", "2024-02-30"], "Row 4, .* not a date"),
        (["01/01/2024", "01/02/2024", "01/03/2024"], "day or the month may come first"),
    ],
)
def test_uneven_or_unclear_time_is_refused_with_its_row(sample_time, stamps, message):
    with pytest.raises(uf.InputError, match=message):
        sample_time(stamps)


@pytest.mark.parametrize(
    ("start", "ticks"),
    [
        (17 * 10**11, 10**3),
        (17 * 10**14, 10**6),
        (17 * 10**17 + 1, 10**9),
        (133 * 10**15, 10**7),
        (638 * 10**15, 10**7),
    ],
)
def test_stamps_since_an_epoch_give_seconds(sample_time, start, ticks):
    assert sample_time([start + k * ticks // 1000 for k in range(8)]) == 0.001


@pytest.mark.parametrize(("name", "start"), [("Time (ms)", 0), ("t", 10**6), ("uptime_ns", 17 * 10**11)])
def test_numbers_with_no_sign_of_an_epoch_keep_their_unit(sample_time, name, start):
    assert sample_time([start + 250 * k for k in range(8)], name) == 250


@pytest.mark.parametrize(
    ("unit", "dt"), [("ns", 25e-8), ("µs", 25e-5), ("ms", 0.25), ("s", 250), ("h", 9e5), (0.1, 25)]
)
@pytest.mark.parametrize("start", [0, 17 * 10**11])
def test_a_given_unit_gives_seconds(sample_time, unit, dt, start):
    assert sample_time([start + 250 * k for k in range(8)], time_unit=unit) == dt


def test_nanoseconds_of_a_simulation_are_no_date(sample_time):
    assert sample_time([15 * 10**11 + k * 10**7 for k in range(8)]) == 1e7


def test_a_clock_takes_no_unit(sample_time):
    with pytest.raises(uf.InputError, match="has its own unit"):
        sample_time(["10:00:00", "10:00:01"], time_unit="ms")


def test_a_step_between_two_ticks_of_the_clock_is_even(sample_time):
    assert sample_time([f"10:00:00.{int(2.4 * k):03}" for k in range(11)]) == pytest.approx(0.0024)
