"""A nonlinear or parametric model meets its data by the same names, units and sample time as a linear one."""

import pandas as pd
import pytest

import unfalsify as uf


def difference(x, u, w, theta):
    return u[:, :1] - 2 * u[:, 1:] + w


def test_data_in_other_units_are_converted():
    model = uf.NonlinearModel(lambda x, u, w, theta: x + w, nx=1, nw=1, output_units="m")
    data = uf.Data(y=[0, 500], output_units=["mm"])
    with pytest.warns(UserWarning, match="converted to m"):
        assert uf.optimistic(uf.Problem(model, data)).value == pytest.approx(0.5)
    with pytest.raises(uf.InputError, match="output_units must hold 1"):
        uf.NonlinearModel(difference, nx=1, nw=1, output_units=["m", "s"])


def test_simulation_takes_the_columns_of_a_frame_by_name():
    model = uf.NonlinearModel(difference, nx=1, nw=1, input_names=["a", "b"])
    assert model.roll_out([0], pd.DataFrame({"b": [1.0, 0], "a": [5.0, 0]})).ravel().tolist() == [0, 3]


@pytest.mark.parametrize(
    "model",
    [
        uf.NonlinearModel(lambda x, u, w, theta: theta * x + w, nx=1, nw=1, dt=0.1),
        uf.ParametricModel(lambda theta: uf.LinearModel(A=theta[0], C=1, dt=0.1)),
    ],
)
def test_another_sample_time_is_refused(model):
    with pytest.raises(uf.InputError, match="sample time"):
        uf.Problem(model, uf.Data(y=[0, 1], dt=0.2), parameters=uf.Box([1.0]))
