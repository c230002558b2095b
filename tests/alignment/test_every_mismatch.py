"""Every entry against every kind of mismatch between a log and the signals that come after it."""

import io
import json
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import unfalsify as uf
from unfalsify.cli import main

INPUTS, OUTPUTS, CUT = ["heat (V)", "fan (A)"], ["temp (mm)", "flow (l/s)"], 400
MATRICES = {"A": [[0.8, 0.1], [0, 0.5]], "B": [[5, -1], [0.3, 2]], "C": np.eye(2).tolist()}
UNNAMED, NAMED = uf.LinearModel(**MATRICES), uf.LinearModel(**MATRICES, dt=60, input_names=INPUTS, output_names=OUTPUTS)
NOISE, W = uf.Box(0.01), uf.Box(0.2)


class Log(NamedTuple):
    u: pd.DataFrame
    y: pd.DataFrame

    def each(self, change):
        return Log(change(self.u), change(self.y))

    @property
    def data(self):
        return uf.Data(*self)

    @property
    def frame(self):
        return pd.concat(self, axis=1)


def whole_log():
    random, clock = np.random.default_rng(0), pd.date_range("2024-01-01", periods=2 * CUT, freq="min")
    u = random.uniform(-1, 1, (len(clock), 2))
    u[CUT:] *= 0.9
    y = uf.simulate(UNNAMED, u, random.uniform(-0.1, 0.1, (len(clock) - 1, 2))).y
    return Log(pd.DataFrame(u, clock, INPUTS), pd.DataFrame(y, clock, OUTPUTS))


WHOLE = whole_log()
FIRST, LATER = WHOLE.each(lambda table: table[:CUT]), WHOLE.each(lambda table: table[CUT:])
PROBLEM = uf.Problem(UNNAMED, FIRST.data, noise=NOISE)
BAND = uf.calibrate_band(PROBLEM, 6)


def size(problem):
    return uf.optimistic(problem).value


def with_free_theta(later):
    model = uf.ParametricModel(lambda theta: NAMED._with(A=NAMED.A * theta[0]))
    return size(uf.Problem(model, later.data[:20], noise=NOISE, theta=[1], parameters=uf.Bounds([0.9], [1.1])))


def nonlinear(later):
    def step(x, u, w, theta):
        return x @ NAMED.A.T + u @ NAMED.B.T + w

    model = uf.NonlinearModel(step, nx=2, nw=2, dt=60, input_names=INPUTS, output_names=OUTPUTS)
    return size(uf.Problem(model, later.data[:20], noise=NOISE))


def monitored(feed, **options):
    def entry(later):
        monitor = uf.Monitor(UNNAMED, noise=NOISE, **options)
        monitor.update(FIRST.data)
        feed(monitor, later.each(lambda table: table[:8]))
        return monitor.optimistic.value

    return entry


def row_by_row(monitor, later):
    for (_, u), (_, y) in zip(later.u.iterrows(), later.y.iterrows(), strict=True):
        monitor.update(u=u, y=y)


def command(later, *arguments):
    """The inputs and the outputs are given by number, so only their names in the files can tell a mismatch."""
    FIRST.frame.to_csv("first.csv", index_label="time")
    later.frame.to_csv("later.csv", index_label="time")
    later.u.iloc[:5].to_csv("plan.csv", index_label="time")
    Path("model.json").write_text(json.dumps(MATRICES))
    options = "--inputs 2,3 --outputs 4,5 --time time --model model.json --noise 0.01 --json"
    with redirect_stdout(out := io.StringIO()), redirect_stderr(said := io.StringIO()):
        status = main([*arguments, *options.split()])
    if status:
        raise uf.InputError(said.getvalue())
    if said.getvalue():
        warnings.warn(said.getvalue(), stacklevel=1)
    return json.loads(out.getvalue())


def predicted(band):
    return band.upper[:4]


RECORDS = {
    "Problem": lambda later: size(uf.Problem(NAMED, later.data, noise=NOISE)),
    "Problem of a frame": lambda later: size(uf.Problem(NAMED, later.frame, noise=NOISE)),
    "Problem of two records": lambda later: size(uf.Problem(UNNAMED, [FIRST.data[:9], later.data], noise=NOISE)),
    "replace": lambda later: size(PROBLEM.replace(data=later.data)),
    "free theta": with_free_theta,
    "nonlinear": nonlinear,
    "fit_arx": lambda later: uf.fit_arx([FIRST.data, later.data], 1).B,
    "a fitted model": lambda later: size(uf.Problem(uf.fit_arx(FIRST.data, 1), later.data, noise=NOISE)),
    "identify": lambda later: uf.simulate(uf.identify([FIRST.data, later.data], 2, [1]).model, np.eye(2)).y,
    "simulate": lambda later: uf.simulate(NAMED, later.u).y,
    "homogeneous_trajectory": lambda later: uf.homogeneous_trajectory(NAMED, later.data).w,
    "calibrate": lambda later: uf.calibrate(PROBLEM.replace(data=[FIRST.data, later.data]), 10).scores,
    "validate a set": lambda later: uf.validate(PROBLEM.replace(data=later.data), W, 10).scores,
    "validate a band": lambda later: uf.validate(uf.Problem(UNNAMED, later.data), BAND).scores,
    "the past of a band": lambda later: BAND.predict(later.data, np.zeros((5, 2))).upper,
    "solve_many": lambda later: uf.solve_many([PROBLEM.replace(data=later.data)], "optimistic")[0].value,
    "solve_batch": lambda later: uf.solve_batch(PROBLEM, [later.u], [later.y]).value,
    "run": lambda later: command(later, "run", "first.csv", "later.csv")["optimistic"]["value"],
    "band --test": lambda later: command(later, "band", "first.csv", "--test", "later.csv")["validation"]["scores"],
}
SEQUELS = {
    "predict": lambda later: predicted(uf.predict(PROBLEM, W, later.u.iloc[:5])),
    "Band.predict": lambda later: predicted(BAND.predict(FIRST.data, later.u.iloc[:5])),
    "band --future": lambda later: command(later, "band", "first.csv", "--future", "plan.csv")["prediction"]["upper"][
        :4
    ],
    "Monitor of u and y": monitored(lambda monitor, later: monitor.update(*later)),
    "Monitor of Data": monitored(lambda monitor, later: monitor.update(later.data)),
    "Monitor of a frame": monitored(lambda monitor, later: monitor.update(later.frame)),
    "Monitor of rows": monitored(row_by_row),
    "Monitor with a window": monitored(lambda monitor, later: monitor.update(*later), window=12),
}
ENTRIES = RECORDS | SEQUELS


def swapped(table):
    return table.iloc[:, ::-1]


def renamed(old, new, factor=1.0):
    return lambda table: (table * np.where(table.columns == old, factor, 1.0)).rename(columns={old: new})


def slower(table):
    return table.set_axis(pd.date_range(table.index[0], periods=len(table), freq="5min"))


# What changes, whether the right answer must come back, and what a warning or an error must name. None is silence.
MISMATCHES = {
    "none": (lambda table: table, True, None),
    "order": (swapped, True, None),
    "order and spelling": (lambda table: swapped(renamed("heat (V)", "Heat [volts]")(table)), True, None),
    "order, and a unit left out": (lambda table: swapped(renamed("fan (A)", "fan")(table)), True, None),
    "prefix": (renamed("heat (V)", "heat (mV)", 1000), True, ("in mV", "in V")),
    "order and prefix": (lambda table: swapped(renamed("fan (A)", "fan (mA)", 1000)(table)), True, ("in mA", "in A")),
    "another quantity": (renamed("heat (V)", "heat (kW)"), False, ("in kW", "in V")),
    "another name, displaced": (lambda table: swapped(renamed("heat (V)", "power")(table)), False, ("power", "heat")),
    "sample time": (slower, False, ("300", "60")),
}


def outcome(entry, later):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            answer, error = ENTRIES[entry](later), ""
        except uf.InputError as refusal:
            answer, error = None, str(refusal)
    return answer, " ".join([error, *(str(one.message) for one in caught if one.category is UserWarning)]).strip()


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def answers():
    return {}


def right_answer(answers, entry):
    if entry not in answers:
        answers[entry] = outcome(entry, LATER)[0]
    return answers[entry]


@pytest.mark.parametrize("mismatch", MISMATCHES)
@pytest.mark.parametrize("entry", ENTRIES)
def test_a_mismatch_is_settled_or_named(answers, entry, mismatch):
    change, is_settled, named = MISMATCHES[mismatch]
    answer, said = outcome(entry, LATER.each(change))
    assert all(words in said for words in named) if named else not said, said
    if is_settled:
        np.testing.assert_allclose(answer, right_answer(answers, entry), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("entry", SEQUELS)
def test_dated_samples_after_a_gap_are_questioned(entry):
    answer, said = outcome(entry, LATER.each(lambda table: table[10:]))
    assert "2024-01-01 06:39" in said
    assert "2024-01-01 06:50" in said
    if entry.startswith("Monitor"):
        assert answer <= 0.1 * np.sqrt(2)


@pytest.mark.parametrize("entry", SEQUELS)
def test_a_sample_that_the_log_has_already_is_left_out(entry):
    answer, said = outcome(entry, WHOLE.each(lambda table: table[CUT - 1 :]))
    expected = outcome(entry, LATER.each(lambda table: table[:7]))[0]
    np.testing.assert_allclose(answer, expected, rtol=1e-5)
    assert not said if entry.startswith("Monitor") else "left out" in said


def test_labels_that_agree_change_no_number():
    u, y = (table.to_numpy() for table in LATER)
    assert RECORDS["Problem"](LATER) == size(uf.Problem(UNNAMED, uf.Data(u, y), noise=NOISE))
    np.testing.assert_array_equal(RECORDS["simulate"](LATER), uf.simulate(UNNAMED, u).y)
    np.testing.assert_allclose(RECORDS["fit_arx"](LATER), MATRICES["B"], atol=0.02)
