"""A monitor's answers are those of a batch solve of all data so far, at a cost that follows the new samples."""

import tracemalloc
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from random_models import problem_of, random_case
from set_oracle import GENERATORS, logged, scaled_about_center, shapes

import unfalsify as uf
from unfalsify._core import kernels
from unfalsify.examples import cart_pendulum
from unfalsify.monitor.steps import InferableSteps


def edited(problem, change):
    change(y := problem.data.y.copy())
    return problem.replace(data=uf.Data(u=problem.data.u, y=y))


def with_gaps(problem, share):
    missing = np.random.default_rng(0).random(problem.data.y.shape) < share
    return edited(problem, lambda y: np.putmask(y, missing, np.nan))


def arx(samples):
    model, rng = uf.LinearModel(A=[[1.2, 1], [-0.5, 0]], B=[1, 0.5], C=[[1, 0]], E=[1, 0]), np.random.default_rng(0)
    y = uf.simulate(model, u := rng.normal(size=samples), w=rng.normal(0, 0.1, (samples - 1, 1))).y
    return uf.Problem(model, uf.Data(u=u, y=y), noise=uf.Box(0.02), steps="inferable")


def delayed(samples):
    return arx(samples).replace(model=uf.LinearModel(A=[[1.2, 1], [-0.5, 0]], B=[1, 0.5], C=[[1, 0]], E=[0, 1]))


def with_zero(samples):
    return arx(samples).replace(model=uf.LinearModel(A=[[1.2, 1], [-0.5, 0]], B=[1, 0.5], C=[[1, 0]], E=[1, 0.5]))


def varying(samples):
    gains = np.random.default_rng(0).normal(size=(samples - 1, 3, 1))
    return arx(samples).replace(model=uf.LinearModel(A=np.diag([0.5, 0.9, 0.7]), B=gains, C=[[1, 0, 0]], E=[1, 1, 1]))


LOGS = {
    "square": cart_pendulum,
    "square, skewed": lambda n: cart_pendulum(n).replace(uncertainty=uf.Scaled(shapes(4)["zonotope"])),
    "square, late gap": lambda n: edited(cart_pendulum(n), lambda y: y[3 * n // 5].fill(np.nan)).replace(
        steps="inferable"
    ),
    "hidden state, varying": varying,
    "tall": lambda n: cart_pendulum(n, tall=True),
    "no noise": lambda n: cart_pendulum(n, noise=0),
    "arx": arx,
    "arx, all steps": lambda n: arx(n).replace(steps="all"),
    "delay": delayed,
    "zero": lambda n: with_zero(n).replace(steps="all"),
    "zero, nothing inferable": lambda n: with_gaps(with_zero(n), 0.01),
    "feedthrough": lambda n: logged("feedthrough", n),
    "rare gaps": lambda n: with_gaps(cart_pendulum(n), 0.002).replace(steps="inferable"),
    "many gaps": lambda n: with_gaps(arx(n), 0.2),
    "gaps, all steps": lambda n: with_gaps(cart_pendulum(n), 0.002),
    "gaps, tall": lambda n: with_gaps(cart_pendulum(n, tall=True), 0.02).replace(steps="inferable"),
    "falsified": lambda n: edited(cart_pendulum(n, tall=True), lambda y: np.add.at(y, (n // 2, 0), 0.1)),
    "limited": lambda n: arx(n).replace(uncertainty=uf.Scaled(uf.Ball(), limits=(0.1, 0.25))),
    "free box": lambda n: cart_pendulum(n).replace(uncertainty=uf.FreeBox()),
    "free zonotope": lambda n: logged("tall", n).replace(uncertainty=uf.FreeZonotope(GENERATORS, free_center=True)),
    "free ellipsoid": lambda n: cart_pendulum(n, tall=True).replace(uncertainty=uf.FreeEllipsoid("trace")),
}


def monitor_of(problem, **options):
    names = ("uncertainty", "noise", "initial_state", "states", "steps")
    return uf.Monitor(problem.model, **{name: getattr(problem, name) for name in names}, **options)


def feed(monitor, problem, ends):
    """Yields the problem of the data so far after each update."""
    for end in ends:
        monitor.update(u=problem.data.u[len(monitor) : end], y=problem.data.y[len(monitor) : end])
        yield problem.replace(model=problem.model._window(0, end), data=problem.data[:end])


def assert_same_answers(monitor, so_far):
    for reading, result in ((monitor.optimistic, uf.optimistic(so_far)), (monitor.pessimistic, uf.pessimistic(so_far))):
        assert reading.status == result.status, (len(monitor), result)
        assert reading.value == pytest.approx(result.value, rel=3e-6, abs=1e-8), (len(monitor), result)
        assert reading.lower <= result.upper * (1 + 1e-8) + 1e-9 and result.lower <= reading.upper * (1 + 1e-8) + 1e-9
        assert (reading.set is None) == (result.set is None)


@pytest.mark.parametrize("name", LOGS)
def test_answers_after_each_chunk_equal_a_batch_solve(name):
    monitor = monitor_of(problem := LOGS[name](2000))
    few = name in ("free zonotope", "free ellipsoid")
    ends = [90, 110, 111, 300] if few else [2, 9, 90, 110, 111, 500, 520, 1001, 1400, 1402, 2000]
    for so_far in feed(monitor, problem, ends):
        assert_same_answers(monitor, so_far)


@pytest.mark.parametrize("name", ["square", "tall", "delay", "many gaps", "falsified", "free box"])
def test_answers_after_each_sample_equal_a_batch_solve(name):
    monitor = monitor_of(problem := LOGS[name](125))
    for so_far in feed(monitor, problem, [*range(2, 15), *range(90, 126)]):
        assert_same_answers(monitor, so_far)


@pytest.mark.parametrize("seed", range(30, 70))
def test_answers_for_random_models_equal_a_batch_solve(seed):
    case, _ = random_case(seed, count=24)
    steps = case.steps if isinstance(case.steps, str) else "inferable"
    monitor = monitor_of(problem := problem_of(replace(case, records=case.records[:1], steps=steps)))
    for so_far in feed(monitor, problem, [3, 4, 12, 24]):
        assert_same_answers(monitor, so_far)


@pytest.mark.parametrize("name", ["tall", "many gaps"])
def test_answer_that_is_seldom_read_catches_up(name):
    monitor = monitor_of(problem := LOGS[name](3000))
    for so_far in feed(monitor, problem, range(150, 3001, 150)):
        assert monitor.optimistic.status == "optimal"
        if len(monitor) in (300, 1650, 3000):
            assert_same_answers(monitor, so_far)


@pytest.mark.parametrize("name", ["square", "tall", "arx", "many gaps", "square, skewed", "free box"])
def test_candidate_is_falsified_when_a_batch_check_says_so(name):
    problem = LOGS[name](1500)
    candidate, verdicts = scaled_about_center(uf.optimistic(problem).set, 0.98), []
    monitor = monitor_of(problem, candidate=candidate)
    for so_far in feed(monitor, problem, [4, *range(100, 1501, 100)]):
        verdicts.append(monitor.falsified)
        assert verdicts[-1] == (uf.check(so_far, candidate).status == "falsified")
    assert (verdicts[0], verdicts[-1]) == (False, True)


def test_without_a_candidate_falsified_is_about_the_model():
    monitor = monitor_of(problem := LOGS["falsified"](400))
    assert [monitor.falsified for _ in feed(monitor, problem, [200, 201, 400])] == [False, True, True]


class Tally:
    """The kernels, with a count of the samples that each call is asked to work through."""

    def __init__(self, monkeypatch):
        self.samples = Counter()
        for name, extent in {
            "least_level": lambda *given: len(given[0].y) - (given[7].done if given[7] else 0),
            "solve_program": lambda program, *_: len(program.y),
            "bounded_steps": lambda _, samples, *rest: samples,
            "Separator": lambda program, base, first, end, *_: end - first,
        }.items():
            monkeypatch.setattr(kernels, name, self.counted(name, getattr(kernels, name), extent))

    def counted(self, name, kernel, extent):
        def call(*arguments):
            self.samples[name] += extent(*arguments)
            return kernel(*arguments)

        return call


@pytest.mark.parametrize("name", [name for name in LOGS if not name.startswith("free")])
def test_kernels_see_each_sample_a_few_times_however_often_the_answers_are_read(name, monkeypatch):
    monitor = monitor_of(problem := LOGS[name](9000))
    tally = Tally(monkeypatch)
    for _ in feed(monitor, problem, range(300, 9001, 300)):
        assert "limit" not in (monitor.optimistic.status, monitor.pessimistic.status)
    assert 9000 <= tally.samples.total() <= 9000 * 8, tally.samples  # solving afresh would see each 30 times


def test_single_samples_chunks_and_data_are_the_same_record():
    problem = cart_pendulum(12)
    monitor, (u, y) = monitor_of(problem), (problem.data.u, problem.data.y)
    assert monitor.optimistic.status == "limit" and not monitor.falsified
    monitor.update(u=u[0, 0], y=y[0])
    monitor.update(u=u[1:5, 0], y=y[1:5].tolist())
    monitor.update(u=u[:0], y=y[:0])
    monitor.update(problem.data[5:])
    np.testing.assert_array_equal(np.c_[monitor.problem.data.u, monitor.problem.data.y], np.c_[u, y])
    assert_same_answers(monitor, problem)


def test_named_columns_go_by_name():
    model = uf.LinearModel(A=np.zeros((2, 2)), C=np.eye(2), dt=1, output_names=["top", "bottom"])
    monitor, frame = uf.Monitor(model), pd.DataFrame({"bottom": [2.0, 2.0], "top": [1.0, 1.0]})
    monitor.update(frame)
    monitor.update(uf.Data(y=frame))
    monitor.update(y=frame[:1])
    assert monitor.problem.data.y.tolist() == [[1, 2]] * 5
    with pytest.raises(uf.InputError, match="sample time"):
        monitor.update(uf.Data(y=frame, dt=2))


@pytest.mark.parametrize("seed", range(30))
def test_inferable_steps_of_a_growing_record_are_those_of_the_whole(seed):
    case, rng = random_case(seed, count=3)[0], np.random.default_rng(seed)
    varying = {name: part[rng.integers(0, 3, 1500)] for name, part in case.parts.items() if part.ndim == 3}
    (u, y), steps = case.records[0], InferableSteps()
    y = np.where(rng.random((1500, y.shape[1])) < rng.choice([0, 0.01, 0.3]), np.nan, 0.0)
    records = [(np.zeros((1500, u.shape[1])), y)]
    problem = problem_of(replace(case, parts=case.parts | varying, records=records, steps="all"))
    for end in (5, 300, 301, 640, 1000, 1003, 1500):
        so_far = problem.replace(model=problem.model._window(0, end), data=problem.data[:end])
        np.testing.assert_array_equal(steps.extend(so_far)[0], uf.inferability(so_far).bounded)


def test_reused_buffer_and_later_updates_leave_an_earlier_problem_alone():
    monitor, buffer = uf.Monitor(uf.LinearModel(A=0, C=1)), np.array([1.0, 2.0])
    monitor.update(y=buffer)
    earlier, buffer[:] = monitor.problem, 7
    monitor.update(y=np.tile(buffer, 2000))
    assert earlier.data.y.tolist() == [[1], [2]]
    assert monitor.pessimistic.value == pytest.approx(7)


def test_nonlinear_model_is_solved_afresh():
    model = uf.NonlinearModel(step=lambda x, u, w, theta: np.sin(x) + w, output=lambda x, u, w, theta: x, nx=1, nw=1)
    monitor, y = uf.Monitor(model), np.array([0.1, 0.3, 0.2, 1.5])
    for part in (y[:3], y[3:]):
        monitor.update(y=part)
        assert monitor.optimistic.value == pytest.approx(np.abs(y[1:] - np.sin(y[:-1]))[: len(monitor) - 1].max(), 1e-5)


BAD_UPDATES = {
    "y is required": {"u": [0.0]},
    "the update has no u": {"y": np.zeros(4)},
    "y must have one row a sample and 4 columns": {"u": [0.0], "y": np.zeros(3)},
    "u must have 2 rows": {"u": np.zeros(3), "y": np.zeros((2, 4))},
    "u must": {"u": [np.nan], "y": np.zeros(4)},
    "y must": {"u": [0.0], "y": [0, 0, np.inf, 0]},
}


@pytest.mark.parametrize("message", BAD_UPDATES)
def test_bad_update_is_refused_and_changes_nothing(message):
    monitor = monitor_of(problem := cart_pendulum(20))
    monitor.update(problem.data[:10])
    with pytest.raises(uf.InputError, match=message):
        monitor.update(**BAD_UPDATES[message])
    monitor.update(problem.data[10:])
    assert_same_answers(monitor, problem)


@pytest.mark.parametrize("options", [{"steps": [1]}, {"candidate": 1}, {"noise": uf.Box([1, 1])}, {"nois": 1}], ids=str)
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(uf.InputError, match=next(iter(options))):
        uf.Monitor(cart_pendulum(2).model, **options)


@pytest.mark.parametrize("chunk", [1, 7, 30])
def test_a_windowed_monitor_judges_the_last_samples_and_recovers_after_an_alarm(chunk):
    log = uf.examples.cart_pendulum(90, tall=True)
    u, y, candidate = log.data.u, log.data.y.copy(), uf.Ball(1.01 * uf.optimistic(log).value)
    y[55] += 0.5
    y[20, 1] = np.nan
    monitor = uf.Monitor(log.model, noise=log.noise, candidate=candidate, window=12)
    for start in range(0, 90, chunk):
        monitor.update(u[start : start + chunk], y[start : start + chunk])
        count = len(monitor)
        assert count == min(start + chunk, 90) and monitor.falsified == (count - 12 <= 55 < count)
    last = log.replace(data=log.data[-12:])
    assert len(monitor.problem.data) == 12 and monitor.optimistic.value == pytest.approx(uf.optimistic(last).value)
    assert monitor.pessimistic.value == pytest.approx(uf.pessimistic(last).value)


def test_a_windowed_monitor_keeps_no_old_samples():
    monitor, chunk = uf.Monitor(uf.LinearModel(A=0.5, C=1), candidate=uf.Ball(1), window=10), np.zeros(5000)
    tracemalloc.start()
    for _ in range(200):
        monitor.update(y=chunk)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 20_000 and len(monitor) == 10**6 and not monitor.falsified


def test_a_window_follows_a_varying_model_and_leaves_the_initial_state_behind():
    model = uf.LinearModel(A=0, C=np.arange(1.0, 6).reshape(-1, 1, 1))
    monitor, sizes = uf.Monitor(model, window=2, initial_state=uf.Box(0)), []
    for y in (0, 6, 6, 6, 6):
        monitor.update(y=y)
        sizes.append(monitor.optimistic.value)
    assert sizes[1:] == pytest.approx([3, 2, 1.5, 1.2], rel=1e-5)
    with pytest.raises(uf.InputError, match="varies in time"):
        monitor.update(y=6)
    assert len(monitor) == 5


@pytest.mark.parametrize("index", [range(6), pd.date_range("2024-01-01", periods=6, freq="s")])
def test_a_frame_streams_in_row_by_row(index):
    frame = pd.DataFrame({"y": [0, 1, 3, 1, 0, 2], "note": list("abcdef"), "u": np.ones(6)}, index=index)
    model = uf.LinearModel(A=0, B=1, C=1, input_names=["u"], output_names=["y"])
    for rows in ([frame[k : k + 1] for k in range(6)], [row for _, row in frame.iterrows()]):
        monitor = uf.Monitor(model)
        for row in rows:
            monitor.update(row)
        assert len(monitor) == 6 and monitor.optimistic.value == pytest.approx(2, rel=1e-5)


def test_start_places_the_steps_of_a_window_in_the_stream():
    y = np.zeros(50)
    y[37] = 1
    monitor = uf.Monitor(uf.LinearModel(A=0, C=1), noise=uf.Box(0.1), window=8)
    monitor.update(uf.Data(y=y[:5]))
    assert monitor.start == 0
    monitor.update(uf.Data(y=y[5:40]))
    assert monitor.start == 32 and (monitor.start + monitor.optimistic.critical_steps).tolist() == [36]


def test_settled_steps_can_be_read_before_any_has_settled():
    model, y = uf.LinearModel(A=0.5, C=1, E=0.2, G=1), np.random.default_rng(0).normal(size=80)
    monitor, statuses = uf.Monitor(model, noise=uf.Box(0.1), steps="settled"), []
    for k in range(0, 80, 2):
        monitor.update(uf.Data(y=y[k : k + 2]))
        statuses.append(monitor.pessimistic.status)
    assert statuses[0] != "optimal" and statuses[-1] == "optimal"
    assert monitor.pessimistic.value == pytest.approx(uf.pessimistic(monitor.problem).value, rel=1e-6)
