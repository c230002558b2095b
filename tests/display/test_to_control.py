"""From a linear model to python-control, and back."""

import sys

import numpy as np
import pytest

import unfalsify as uf

control = pytest.importorskip("control")
RNG = np.random.default_rng(0)
SHAPES = {"A": (3, 3), "B": (3, 2), "C": (2, 3), "D": (2, 2), "E": (3, 1), "G": (2, 1)}
PARTS = {name: RNG.normal(0, 0.4, shape) for name, shape in SHAPES.items()}
NAMES = {"state_names": ("a", "b.1", "c"), "input_names": ("valve", "fan speed"), "output_names": ("T", "p")}


@pytest.mark.parametrize("dt", [0.25, None])
def test_the_round_trip_keeps_matrices_names_and_sample_time(dt):
    system = uf.LinearModel(**PARTS, **NAMES, dt=dt).to_control(disturbances=True)
    back = uf.as_model(system, disturbances="w[0]")
    assert system.isdtime(strict=True) and back.dt == dt
    assert all(np.array_equal(getattr(back, name), part) for name, part in PARTS.items())
    assert {name: getattr(back, name) for name in NAMES} == NAMES


def test_by_default_the_inputs_are_u_alone():
    system = uf.LinearModel(**PARTS).to_control()
    assert system.input_labels == ["u[0]", "u[1]"] and np.array_equal(system.B, PARTS["B"])


def test_with_every_input_python_control_simulates_the_same_outputs():
    model = uf.LinearModel(**PARTS, F=[[1], [2]], offset_x=[1, 2, 3], offset_y=[4, 5])
    u, w, v = (RNG.normal(size=(20, count)) for count in (2, 1, 1))
    system = model.to_control(disturbances=True, noise=True, offsets=True)
    response = control.forced_response(system, U=np.c_[u, w, v, np.ones(20)].T)
    np.testing.assert_allclose(response.outputs.T, uf.simulate(model, u, w=w, v=v).y, atol=1e-10)


@pytest.mark.filterwarnings("error")
def test_offsets_are_left_out_in_silence_only_on_request():
    model = uf.LinearModel(A=0.5, B=1, C=1, offset_y=3)
    assert model.to_control(offsets=False).dcgain() == pytest.approx(2)
    with pytest.warns(UserWarning, match="deviations from an operating point"):
        model.to_control()


def test_only_a_varying_part_that_is_used_is_refused():
    model = uf.LinearModel(A=0.5, B=1, C=1, E=np.ones((5, 1, 1)))
    assert model.to_control().ninputs == 1
    with pytest.raises(uf.InputError, match="E varies in time"):
        model.to_control(disturbances=True)


def test_names_that_python_control_cannot_take():
    with pytest.warns(UserWarning, match="FIC1_OP"):
        assert uf.LinearModel(A=0.5, B=1, C=1, input_names=["FIC1.OP"]).to_control().input_labels == ["FIC1_OP"]
    with pytest.raises(uf.InputError, match="would be called 'offset'"):
        uf.LinearModel(A=0.5, B=1, C=1, input_names=["offset"]).to_control(offsets=True)


def test_a_model_without_inputs_needs_its_disturbances():
    assert uf.LinearModel(A=0.5, C=1).to_control(disturbances=True).dcgain() == pytest.approx(2)
    with pytest.raises(uf.InputError, match="disturbances=True"):
        uf.LinearModel(A=0.5, C=1).to_control()


def test_without_python_control_the_refusal_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match="pip install control"):
        uf.LinearModel(A=0.5, B=1, C=1).to_control()
