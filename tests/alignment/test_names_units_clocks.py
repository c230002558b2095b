"""The rules by which labels are compared, and the ways in which they travel."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import unfalsify as uf
from unfalsify.alignment.records import with_labels_of
from unfalsify.alignment.units import factor

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MODEL = uf.LinearModel(A=0, B=[[1, 10]], C=1, input_names=["heat", "fan"], output_names=["T"])
LAG, CLOCK = uf.LinearModel(A=0.5, B=1, C=1), pd.date_range("2024-03-31", periods=200, freq="min", tz="Europe/Berlin")
U = np.random.default_rng(0).normal(size=200)
Y = uf.simulate(LAG, U).y[:, 0]


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [
        *((*pair, 1) for pair in [("°C", "deg C"), ("Volts", "V"), ("RPM", "rpm"), ("µm", "um"), ("m³/h", "m^3/h")]),
        ("mV", "V", 1e-3),
        ("mbar", "kPa", 0.1),
        ("l/min", "m3/h", 0.06),
        ("km/h", "m/s", 1 / 3.6),
        ("rpm", "deg/s", 6),
        ("in", "mm", 25.4),
        ("ms", "min", 1 / 60_000),
        *((*pair, None) for pair in [("degC", "K"), ("Hz", "rad/s"), ("MV", "mV"), ("V", "A"), ("g", "m/s2")]),
        *((*pair, None) for pair in [("nm", "Nm"), ("%", "V"), ("m/s", "m"), ("barg", "bar")]),
    ],
)
def test_units_are_converted_only_by_a_certain_factor(given, wanted, expected):
    assert factor(given, wanted) == pytest.approx(expected)


@pytest.mark.parametrize(
    "u",
    [
        {"fan": [2, 0], "heat": [1, 0]},
        pd.DataFrame({"note": ["a", "b"], "FAN": [2, 0], "Heat [W]": [1, 0]}),
        np.array([(2, 1), (0, 0)], dtype=[("fan", float), ("heat", float)]),
        [pd.Series({"fan": 2, "heat": 1}), pd.Series({"heat": 0, "fan": 0})],
        uf.Data([[2, 1], [0, 0]], [0, 0], input_names=["fan", "heat"]),
        pd.DataFrame({"Q1": [1, 0], "Q2": [2, 0]}),
        pd.DataFrame({"heat": [1, 0], "blower": [2, 0]}),
        pd.DataFrame([[1, 2], [0, 0]]),
    ],
)
def test_columns_go_by_name_or_else_by_position(u):
    assert uf.simulate(MODEL, u).y[1, 0] == 21


def test_a_time_column_is_not_taken_for_a_temperature():
    with pytest.raises(uf.InputError, match="one column named 'T'"):
        uf.Problem(MODEL, pd.DataFrame({"t": [0, 1], "heat": [0, 0], "fan": [0, 0]}))


def test_an_input_with_the_name_of_the_output_is_questioned():
    model = uf.LinearModel(A=0, B=1, C=1, input_names=["heat"], output_names=["temp"])
    with pytest.warns(UserWarning, match="'temp'.*'heat'|'heat'.*'temp'"):
        uf.Problem(model, uf.Data([0, 1], [0, 0], input_names=["temp"], output_names=["heat"]))


def test_a_doubt_is_raised_once_and_the_given_record_is_left_alone():
    volts, amps, small = (uf.Data(U, Y, input_units=[unit]) for unit in ("V", "A", "mV"))
    with pytest.warns(UserWarning, match="input 1 is in") as caught:
        problem = uf.Problem(LAG, [volts, amps, small], noise=uf.Box(0.01))
    assert len(caught) == 2
    uf.calibrate(pickle.loads(pickle.dumps(problem)).replace(noise=uf.Box(0.02)), 10)
    assert (small.input_units, problem.data[2].input_units) == (("mV",), ("V",))
    np.testing.assert_allclose(problem.data[2].u, small.u / 1000)


def test_masked_values_stay_missing_in_a_list_of_rows():
    y = np.ma.masked_equal([[1, 2], [-999, 3]], -999)
    np.testing.assert_array_equal(uf.Data(y=list(y)).y, [[1, 2], [np.nan, 3]])


def chunks(kind):
    """A function from a slice to the arguments of an update."""
    if kind == "slices":
        return lambda part: [uf.Data(U, Y)[part]]
    index = {"dates": CLOCK, "durations": CLOCK - CLOCK[0], "seconds": np.arange(200) * 0.1}[kind]
    return lambda part: [pd.Series(U, index).iloc[part], pd.Series(Y, index).iloc[part]]


@pytest.mark.parametrize("window", [None, 8])
@pytest.mark.parametrize("kind", ["dates", "durations", "seconds", "slices"])
def test_a_monitor_skips_repeats_and_keeps_records_apart(kind, window):
    """The dates pass a change to summer time, which is no gap."""
    monitor, chunk = uf.Monitor(LAG, candidate=uf.Box(1e-6), noise=uf.Box(1e-6), window=window), chunks(kind)
    for part in (slice(100), slice(100, 130), slice(125, 140), slice(135, 140)):
        monitor.update(*chunk(part))
    assert (len(monitor), monitor.falsified) == (140, False)
    with pytest.raises(UserWarning, match="new record"):
        monitor.update(*chunk(slice(150, 155)))
    assert len(monitor) == 140
    with pytest.warns(UserWarning, match="new record"):
        monitor.update(*chunk(slice(150, 155)))
    assert (len(monitor), monitor.start, monitor.falsified) == (145, 140 if window else 0, False)
    monitor.update(U[155], Y[155] + 1)
    assert monitor.falsified


def test_a_gap_within_a_chunk_starts_a_new_record_too():
    monitor, rows = uf.Monitor(LAG, candidate=uf.Box(1e-6)), np.r_[:10, 20, 30:40]
    with pytest.warns(UserWarning, match="moves by 660"):
        monitor.update(*chunks("dates")(rows))
    assert (list(map(len, monitor.problem.data)), monitor.falsified) == ([10, 10], False)


@pytest.mark.parametrize("index", [None, np.arange(5.0), pd.to_timedelta(range(5), "s")])
def test_chunks_that_count_from_their_own_start_follow_on(index):
    monitor = uf.Monitor(LAG, candidate=uf.Box(1e-9))
    for first in (0, 5, 10):
        monitor.update(*(pd.Series(signal[first : first + 5], index) for signal in (U, Y)))
    assert (len(monitor.problem.data), monitor.falsified) == (15, False)


def test_inputs_and_outputs_of_different_dates_are_questioned():
    with pytest.warns(UserWarning, match="paired by position"):
        uf.Monitor(LAG).update(pd.Series(U[:3], CLOCK[:3]), pd.Series(Y[:3], CLOCK[1:4]))


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%Y%m%d%H%M%S", "%H:%M:%S", "%s"])
def test_the_units_and_stamps_of_a_file_reach_a_saved_result(tmp_path, form):
    def read(rows):
        stamps = pd.date_range("2024-03-14 09:00", periods=200, freq="min")
        texts = [str(int(one.timestamp())) if form == "%s" else one.strftime(form) for one in stamps]
        lines = ["time,u,y", "s,V,degC", *(f"{texts[k]},{U[k]},{Y[k]}" for k in rows)]
        (tmp_path / "log.csv").write_text("\n".join(lines).replace("s,V", "-,V"))
        return uf.read_data(tmp_path / "log.csv", inputs="u", outputs="y", time="time")

    log = read(range(20))
    uf.save_result(uf.optimistic(uf.Problem(uf.fit_arx(log, 1), log)), tmp_path / "result.json")
    problem = uf.load_result(tmp_path / "result.json").problem
    assert problem.data.output_units == problem.model.output_units == ("degC",)
    monitor = uf.Monitor(problem.model)
    monitor.update(problem.data)
    monitor.update(read(range(20, 30)))
    with pytest.warns(UserWarning, match="moves by 660"):
        monitor.update(read(range(40, 50)))


def test_units_label_pictures_and_the_report(tmp_path):
    data = uf.Data(U, Y, input_names=["heat"], output_names=["T1 (°C)"], input_units=["W"])
    result = uf.pessimistic(uf.Problem(LAG, data, noise=uf.Box(0.1)))
    assert uf.plot.over_time(result).get_ylabel() == "size of w[k] [°C]"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        uf.write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for words in ("heat [W]", "always within ±0.1 °C", "radius of at most 0.15", "T1 is within ±0.4 °C"):
        assert words in page


def test_a_model_file_states_units(tmp_path):
    (tmp_path / "model.json").write_text('{"A": 0, "B": [[1, 1]], "C": 1, "input_units": ["V", null]}')
    assert uf.read_model(tmp_path / "model.json").input_units == ("V", None)


@pytest.mark.parametrize("labels", [None, [0.5, 1.5], ["left", "right"]])
@pytest.mark.parametrize("name", [None, "first"])
def test_a_series_is_one_sample_of_several_signals_or_a_chunk_of_one(labels, name):
    series = pd.Series([1.0, 2.0], labels, name=name)
    for C, shape in (([1, 1], (2, 2)), (1, (4, 1))):
        monitor = uf.Monitor(uf.LinearModel(A=0, C=C))
        monitor.update(y=series)
        monitor.update(y=series)
        assert monitor.problem.data.y.shape == shape


def test_rows_with_written_dates_stream_in_by_name():
    frame = pd.DataFrame({"T": [0, 21, 0], "fan": [2, 0, 0], "heat": [1, 0, 0]}, CLOCK[:3].astype(str))
    monitor = uf.Monitor(MODEL, candidate=uf.Box(1e-9))
    for _, row in frame.iterrows():
        monitor.update(row)
    assert (len(monitor), monitor.falsified) == (3, False)


def test_plain_data_can_take_the_labels_of_a_problem():
    problem = uf.Problem(LAG, uf.Data(U, Y, input_names=["heat"], output_units=["K"]))
    record = with_labels_of(problem, uf.Data(U, Y, output_names=["T"]))
    assert (record.input_names, record.output_names, record.output_units) == (("heat",), ("T",), ("K",))
