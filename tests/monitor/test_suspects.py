"""The suspects of an alarm and the margin to a candidate, against a linear program that is written out here."""

import numpy as np
import pytest
from scipy.optimize import linprog

import unfalsify as uf

W, V, N = 0.05, 0.01, 12


def least_multiple(model, u, y, sensor=None, actuator=None, states=None, start=None):
    """Of Box(W), with one output ignored or one input free. The unknowns are x, w, v, the fault and the multiple."""
    count, sizes = len(y), [model.nx, model.nw, model.nv, 1]
    *blocks, (multiple,) = np.split(np.eye(count * sum(sizes) + 1), count * np.cumsum(sizes))
    x, w, v, f = (block.reshape(count, size, -1) for block, size in zip(blocks, sizes, strict=True))
    added = np.eye(model.nu)[:, [actuator or 0]] * (actuator is not None)
    rows, sides = [], []
    for k in range(count):
        A, B, C = (part[min(k, len(part) - 1)] if part.ndim == 3 else part for part in (model.A, model.B, model.C))
        if k + 1 < count:
            rows.append(x[k + 1] - A @ x[k] - B @ added @ f[k] - model.E @ w[k])
            sides.append(B @ u[k] + model.offset_x)
        seen = ~np.isnan(y[k]) & (np.arange(model.ny) != sensor)
        fed = 0 if model.G is None else model.G @ w[k]
        rows.append((C @ x[k] + model.D @ added @ f[k] + model.F @ v[k] + fed)[seen])
        sides.append((y[k] - model.D @ u[k] - model.offset_y)[seen])
    widths = np.r_[np.full(count * model.nx, states or np.inf), np.full(count * model.nw, np.inf)]
    widths[: model.nx] = min(start or np.inf, states or np.inf)
    widths = np.r_[widths, np.full(count * model.nv, V), np.full(count, np.inf)]
    within = np.vstack([*w, *-w]) - W * multiple
    bounds = [*zip(-widths, widths, strict=True), (0, None)]
    found = linprog(multiple, within, np.zeros(len(within)), np.vstack(rows), np.concatenate(sides), bounds)
    assert found.status in (0, 2)
    return found.fun if found.status == 0 else np.inf


def faulty_log(seed, kind):
    """A random plant, one of whose sensors or actuators fails halfway."""
    random = np.random.default_rng(seed)
    normal, nx, nu, ny = random.standard_normal, 3, 2, 3 + seed % 2
    A, B, C = normal((nx, nx)), normal((nx, nu)), normal((ny, nx))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    if kind == "varying":
        A, B, C = (part * random.uniform(0.8, 1.1, (count, 1, 1)) for part, count in ((A, N - 1), (B, N), (C, N)))
    fed = {"D": normal((ny, nu)), "G": normal((ny, 2))} if kind == "feedthrough" else {}
    model = uf.LinearModel(A, B, C, E=normal((nx, 2)), offset_x=normal(nx) / 9, offset_y=normal(ny), **fed)
    u, fault = normal((N, nu)), np.zeros((N, ny + nu))
    fault[N // 2 :, culprit := random.integers(ny + nu)] = random.uniform(0.2, 1, N - N // 2) * random.choice([0.03, 3])
    w = random.uniform(-W, W, (N - (not fed), 2))
    x, y = uf.simulate(model, u + fault[:, ny:], w, random.uniform(-V, V, (N, ny)))
    y += fault[:, :ny]
    y[random.random(y.shape) < 0.15 * (kind == "gaps")] = np.nan
    priors = {"states": 1.01 * np.abs(x).max(), "start": 0.01} if kind == "priors" else {}
    return model, u, y, priors, ("sensor", culprit) if culprit < ny else ("actuator", culprit - ny)


@pytest.mark.parametrize("kind", ["plain", "feedthrough", "varying", "gaps", "priors"])
@pytest.mark.parametrize("seed", range(8))
def test_suspects_and_margin_are_those_of_a_linear_program(seed, kind):
    model, u, y, priors, culprit = faulty_log(seed, kind)
    sets = {"states": uf.Box(priors["states"]), "initial_state": uf.Box(priors["start"])} if priors else {}
    monitor = uf.Monitor(model, candidate=uf.Box(W), noise=uf.Box(V), window=N if seed % 3 else None, **sets)
    monitor.update(u, y)
    multiple = least_multiple(model, u, y, **priors)
    assert monitor.margin == pytest.approx(1 - multiple, abs=1e-5 * min(multiple, 1e9))
    assert monitor.falsified == (multiple > 1)
    parts = [*(("sensor", i) for i in range(model.ny)), *(("actuator", i) for i in range(model.nu))]
    expected = [part for part in parts if multiple > 1 >= least_multiple(model, u, y, **dict([part]), **priors)]
    assert [suspect[:2] for suspect in monitor.suspects] == expected
    assert all(suspect.status == "optimal" for suspect in monitor.suspects)
    assert culprit in expected or multiple <= 1


def test_the_margin_of_a_growing_record_is_that_of_all_its_samples():
    model, u, y, *_ = faulty_log(3, "plain")
    monitor = uf.Monitor(model, candidate=uf.Box(W), noise=uf.Box(V))
    assert (monitor.margin, monitor.suspects) == (1, ())
    for k in range(N):
        monitor.update(u[k], y[k])
        assert monitor.margin == pytest.approx(1 - least_multiple(model, u[: k + 1], y[: k + 1]), rel=1e-5, abs=1e-5)
        assert (monitor.margin < 0) == monitor.falsified


def test_the_margin_is_measured_about_the_centre_of_the_set():
    monitor = uf.Monitor(uf.LinearModel(A=0, C=1), candidate=uf.Box(2, center=[5]), window=2)
    assert [monitor.update(y=y) or round(monitor.margin, 5) for y in (0, 6, 7, 1)] == [1, 0.5, 0, -1]


def test_a_nonlinear_model_has_a_margin_too():
    monitor = uf.Monitor(uf.NonlinearModel(lambda x, u, w, theta: x**2 + w, nx=1, nw=1), candidate=uf.Box(2))
    monitor.update(y=[1, 1.5, 2])
    assert monitor.margin == pytest.approx(0.75, abs=1e-5)


def test_suspects_bear_their_names_and_two_faults_leave_none():
    names = {"input_names": ["pump"], "output_names": ["left", "middle", "right"]}
    model, found = uf.LinearModel(A=0.5, B=1, C=[1, 1, 1], **names), []
    for last in ([0, 1, 0], [1, 1, 1], [1, 0, -1]):
        monitor = uf.Monitor(model, candidate=uf.Box(W), noise=uf.Box(V))
        monitor.update(np.zeros(3), [[0, 0, 0], [0, 0, 0], last])
        found.append((monitor.falsified, list(map(str, monitor.suspects))))
    assert found == [(True, ["sensor 'middle'"]), (True, ["actuator 'pump'"]), (True, [])]


def test_without_a_candidate_the_suspects_are_those_of_the_whole_family():
    monitor = uf.Monitor(uf.LinearModel(A=0.5, B=1, C=[1, 1, 1]), noise=uf.Box(V))
    monitor.update(np.zeros(2), [[0, 0, 0], [3, 3, 1]])
    assert list(map(str, monitor.suspects)) == ["sensor 2"]
    with pytest.raises(uf.InputError, match="candidate"):
        _ = monitor.margin


def test_the_only_sensor_is_always_a_suspect():
    monitor = uf.Monitor(uf.LinearModel(A=0.5, C=1), candidate=uf.Ball(W), steps="inferable")
    monitor.update(y=[0, 0, 1])
    assert monitor.suspects == (("sensor", 0, None, "optimal"),)


@pytest.mark.parametrize("window", [None, 4])
def test_a_candidate_may_grow_with_the_input(window):
    """The gain is 10% off, which half of the candidate's gain explains. At rest the same error is a fault."""
    model, candidate = uf.LinearModel(A=0, B=1, C=[1, 1]), uf.SignalScaledSet(uf.Box(), "u", [0.02, 0.2])
    monitor = uf.Monitor(model, candidate=candidate, window=window, uncertainty=uf.SignalScaled(uf.Box(), "u"))
    monitor.update([4, -2, 0], np.outer([0, 4.4, -2.2], [1, 1]))
    assert (monitor.falsified, monitor.margin) == (False, pytest.approx(1 - 0.4 / 0.82, abs=1e-5))
    assert monitor.optimistic.set.gains == pytest.approx([0, 0.1], abs=1e-5)
    monitor.update(0, [0.4, 0.4])
    assert (monitor.falsified, monitor.margin) == (True, pytest.approx(1 - 0.4 / 0.02, rel=1e-5))
    assert list(map(str, monitor.suspects)) == ["actuator 0"]


@pytest.mark.parametrize("window", [None, 4])
def test_a_saturated_value_is_one_sided(window):
    model = uf.LinearModel(A=0, B=1, C=1)
    monitor = uf.Monitor(model, candidate=uf.Box(1), window=window, output_range=(0, 10))
    monitor.update([5, 20], [1, 5.5])
    assert monitor.margin == pytest.approx(0.5, abs=1e-5)
    monitor.update(7, 10)  # 20 was due, and 10 is shown
    assert (monitor.falsified, monitor.optimistic.value) == (False, pytest.approx(0.5, abs=1e-5))
    monitor.update(0, 10)  # 7 was due
    assert (monitor.falsified, monitor.margin) == (True, pytest.approx(-2, abs=1e-5))
    assert list(map(str, monitor.suspects)) == ["sensor 0", "actuator 0"]
