"""Responses, frames, indexes and tuples that could be taken for something else."""

import datetime
import pickle

import control
import numpy as np
import pandas as pd
import pyarrow
import pytest
from scipy import signal

import unfalsify as uf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DT, N = 0.1, 40
TIMES = DT * np.arange(N)
U = np.random.default_rng(0).normal(size=N)
LAG = control.ss(-1, 1, 1, 0)
PLANT = control.ss([[-1, 0], [1, -2]], np.eye(2), np.eye(2), 0)


def size(model, data):
    return uf.optimistic(uf.Problem(model, data, noise=uf.Box(1e-9))).value


@pytest.mark.parametrize("u", [U, np.sin(TIMES), TIMES, 1.0 * (TIMES > 1)])
@pytest.mark.parametrize("model", [LAG, control.tf(1, [1, 1]), LAG.sample(DT), uf.as_model(LAG, DT)])
def test_a_ramped_input_is_pointed_out_and_both_remedies_work(model, u):
    ramped = control.forced_response(LAG, TIMES, u)
    with pytest.warns(UserWarning, match="ramps the input") as caught:
        uf.Problem(model, ramped)
    assert caught[0].filename == __file__
    assert size(model, control.forced_response(LAG.sample(DT), TIMES, u)) < 1e-7
    assert size(LAG.sample(DT, "foh"), ramped) < 1e-7


def test_a_ramp_is_seen_in_a_frame_and_suspected_in_a_short_response():
    for data in (control.forced_response(LAG, TIMES, U).to_pandas(), control.forced_response(LAG, TIMES[:4], U[:4])):
        with pytest.warns(UserWarning, match="ramps the input"):
            uf.Problem(LAG, data)


def test_a_logged_copy_of_the_input_is_no_sign_of_a_ramp():
    frame = pd.DataFrame({"time": TIMES, "u[0]": U, "y[0]": U[::-1], "percent": 50 * U + 10})
    assert uf.Problem(LAG, frame).data.dt == pytest.approx(DT)


@pytest.mark.parametrize("model", [PLANT, uf.as_model(PLANT, DT)])
def test_stacked_traces_are_records(model):
    frame = control.step_response(PLANT, TIMES).to_pandas()
    for stacked in (frame, frame.drop(columns="trace"), frame.set_index(["trace", "time"])):
        if model is PLANT and "time" not in stacked:
            continue
        assert [record.u[0].tolist() for record in uf.Problem(model, stacked).data] == [[1, 0], [0, 1]]
        assert size(model, stacked) < 1e-7
    with pytest.raises(uf.InputError, match="level 'time' must rise"):
        uf.Data(y=frame.set_index(["trace", "time"])["y[0]"])


def test_a_gap_in_the_time_column_of_a_frame_is_pointed_out():
    frame = control.step_response(LAG, TIMES).to_pandas().drop(index=5).reset_index(drop=True)
    with pytest.warns(UserWarning, match="column 'time' .* from row 4 to row 5"):
        uf.Problem(LAG.sample(DT), frame)
    with pytest.raises(uf.InputError, match="from row 4 to row 5"):
        uf.Problem(LAG, frame)


@pytest.mark.parametrize("respond", [control.step_response, control.impulse_response])
@pytest.mark.parametrize("part", [{"input": 1}, {"input": 0, "output": 1}, {"output": 1}])
def test_a_response_to_some_inputs_has_the_others_at_zero(respond, part):
    sampled = PLANT.sample(DT)
    for model in (sampled, uf.LinearModel(sampled.A, sampled.B, sampled.C)):
        assert size(model, respond(sampled, TIMES, **part)) < 1e-7
    record = uf.Problem(PLANT, control.step_response(PLANT, TIMES, input=1, output=1)).data
    assert record.u[3].tolist() == [0, 1] and np.isnan(record.y[:, 0]).all()
    np.testing.assert_allclose(record.y[:, 1], (1 - np.exp(-2 * TIMES)) / 2, atol=1e-12)


def test_a_response_keeps_its_start_through_slices_and_pickles():
    record = uf.Problem(LAG, control.forced_response(LAG, TIMES + 5, 1)).data
    assert pickle.loads(pickle.dumps(record[10:]))._start == pytest.approx(6)


MINUTES = pd.date_range("2024-03-12 23:57", periods=7, freq="min")
INDEXES = {
    "period": (MINUTES.to_period(), 60),
    "months": (pd.period_range("2024-01", periods=7, freq="M"), None),
    "quarters": (pd.period_range("2024-01", periods=7, freq="Q"), None),
    "objects": (MINUTES.astype(object), 60),
    "dates": (pd.Index([datetime.date(2024, 3, day) for day in range(1, 8)]), 86_400),
    "clocks": (pd.Index(MINUTES.time), None),
    "categories": (pd.CategoricalIndex(MINUTES), 60),
    "intervals": (pd.interval_range(0, 7), None),
    "iso text": (MINUTES.astype(str), None),
    "day first": (MINUTES.strftime("%d/%m/%Y %H:%M"), None),
    "clock text": (MINUTES.strftime("%H:%M"), None),
    "object integers": (pd.Index(range(7), dtype=object), None),
    "nullable integers": (pd.Index(range(7), dtype="Int64"), None),
    "arrow integers": (pd.Index(range(7), dtype=pd.ArrowDtype(pyarrow.int64())), None),
    "arrow stamps": (pd.Index(MINUTES, dtype=pd.ArrowDtype(pyarrow.timestamp("ms"))), 60),
    "arrow durations": (pd.Index(MINUTES - MINUTES[0], dtype=pd.ArrowDtype(pyarrow.duration("s"))), 60),
    "arrow dates": (pd.Index([datetime.date(2024, 3, d) for d in range(1, 8)], dtype="date32[pyarrow]"), 86_400),
    "levels": (pd.MultiIndex.from_arrays([list("aaabbbb"), MINUTES]), 60),
    "time above a label": (pd.MultiIndex.from_arrays([MINUTES, [7] * 7]), 60),
}


@pytest.mark.parametrize("name", INDEXES)
def test_every_kind_of_index_gives_its_step_and_shows_a_gap(name):
    index, dt = INDEXES[name]
    series = pd.Series(U[:7], index)
    assert uf.Data(u=series, y=series).dt == dt
    with pytest.raises(uf.InputError, match="even steps"):
        uf.Data(y=series.iloc[[0, 1, 2, 3, 5, 6]])


def test_an_index_of_labels_is_no_time():
    assert len(uf.Data(y=pd.Series(U[:3], ["start", "run 7", "end"]))) == 3


DISCRETE = [signal.cont2discrete(form, DT) for form in (signal.tf2ss([2], [1, 3, 2]), ([2], [1, 3, 2]))]
DISCRETE.append((*signal.tf2zpk(DISCRETE[1][0][0, 1:], DISCRETE[1][1]), DT))


@pytest.mark.parametrize("parts", [*DISCRETE, (DISCRETE[1][0][0], DISCRETE[1][1], DT)])
def test_a_tuple_that_ends_in_its_sample_time_is_discrete(parts):
    assert size(parts, uf.Data(U, signal.dlsim(DISCRETE[0], U)[1], dt=DT)) < 1e-7


@pytest.mark.parametrize("parts", [([2], [1, 3, 2]), ([], [-1, -2], 2), signal.tf2ss([2], [1, 3, 2])])
def test_a_tuple_without_one_is_continuous_and_says_so(parts):
    with pytest.warns(UserWarning, match="taken as continuous"):
        assert size(parts, uf.Data(U, signal.dlsim(DISCRETE[0], U)[1], dt=DT)) < 1e-7


@pytest.mark.parametrize(("parts", "message"), [(([1], [1, 2], 3), "may be"), ((1, 2, 3, "x", 1), "SciPy|numbers")])
def test_an_unclear_tuple_is_refused(parts, message):
    with pytest.raises(uf.InputError, match=message):
        uf.as_model(parts)


@pytest.mark.parametrize(
    "gain",
    [*(control.ss([], [], [], 2, dt) for dt in (0, None, True, DT)), control.tf(2, 1), signal.lti(2, 1)],
)
@pytest.mark.parametrize("dt", [None, DT])
def test_the_disturbance_of_a_static_gain_is_its_output_error(gain, dt):
    assert size(gain, uf.Data(U, 2 * U + 0.25 * (TIMES[7] == TIMES), dt=dt)) == pytest.approx(0.25)


@pytest.mark.parametrize("system", [LAG, control.tf(1, [1, 1, 0]), signal.lti([], [-1], 1)])
def test_a_step_that_is_absurd_for_the_system_is_questioned(system):
    with pytest.raises(uf.InputError, match=r"1e\+08 times .* time_unit"):
        uf.Problem(system, uf.Data(U, U, dt=1e8))
    with pytest.warns(UserWarning, match=r"100 times .* time_unit"):
        uf.Problem(system, uf.Data(U, U, dt=100))
    assert uf.Problem(system, uf.Data(U, U, dt=5)).model.dt == 5


def test_one_fast_pole_raises_no_question():
    assert uf.as_model(control.tf(1, [1e-5, 1, 1]), DT).nx == 2
