import json
import pickle
from dataclasses import fields

import control
import numpy as np
import pytest

import unfalsify as uf

LOG = uf.examples.cart_pendulum(60, tall=True)
HIDDEN = uf.Problem(uf.LinearModel(A=np.eye(2), C=np.eye(2)), uf.Data(y=[[0, np.nan]] * 3), noise=uf.Box(0.1))
STUDIES = {
    "calibration": lambda: uf.calibrate(LOG.replace(uncertainty=uf.FreeBox()), 10),
    "no set": lambda: uf.calibrate(LOG.replace(noise=None), 10),
    "validation": lambda: uf.validate(LOG.replace(data=[LOG.data, LOG.data[:25]]), uf.Ball(0.001), 10),
    "prediction": lambda: uf.predict(LOG, uf.Ball(1), np.ones(3)),
    "open prediction": lambda: uf.predict(HIDDEN, uf.Ball(1), 2),
    "falsified prediction": lambda: uf.predict(LOG, uf.Ball(0), np.ones(3)),
    "tube": lambda: uf.tube(uf.LinearModel(A=0.5, C=1), uf.Box(1)),
    "short tube": lambda: uf.tube(LOG.model, uf.Ball(1), horizon=5),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_comes_back_whole(name, tmp_path):
    study = STUDIES[name]()
    uf.save_result(study, tmp_path / "saved.json")
    json.loads((tmp_path / "saved.json").read_text(), parse_constant=pytest.fail)
    for loaded in (uf.load_result(tmp_path / "saved.json"), pickle.loads(pickle.dumps(study))):
        assert type(loaded) is type(study) and str(loaded) == str(study)
        for field in fields(study):
            before, after = getattr(study, field.name), getattr(loaded, field.name)
            if isinstance(before, uf.Problem):
                before, after = before._records[-1].y, after._records[-1].y
            elif isinstance(before, uf.LinearModel):
                before, after = (np.c_[one.A, one.B, one.C.T, one.E] for one in (before, after))
            elif isinstance(before, uf.ConvexSet):
                before, after = before.support(np.eye(before.dim)), after.support(np.eye(after.dim))
            np.testing.assert_array_equal(after, before, strict=True)


@pytest.mark.parametrize("change", [{"starts": [0]}, {"window": 99}, {"falsified": [50]}, {"scores": None}])
def test_a_damaged_study_is_refused(change, tmp_path):
    uf.save_result(STUDIES["validation"](), path := tmp_path / "saved.json")
    document = json.loads(path.read_text())
    document["result"] |= change
    path.write_text(json.dumps(document))
    with pytest.raises(uf.InputError, match="damaged"):
        uf.load_result(path)


def test_an_assumed_start_is_saved_with_its_result(tmp_path):
    model = uf.LinearModel.from_innovations(A=0.9, B=None, C=1, D=None, K=0.8)
    result = uf.pessimistic(uf.Problem(model, uf.Data(y=np.sin(np.arange(60))), noise=uf.Box(0.1), steps="settled"))
    uf.save_result(result, tmp_path / "saved.json")
    loaded = uf.load_result(tmp_path / "saved.json")
    assert loaded.initial_bound == result.initial_bound > 0 and loaded.verify()


def test_the_times_and_the_params_of_a_response_are_saved(tmp_path):
    system = control.nlsys(lambda t, x, u, params: params["a"] * x + t * u, states=1, inputs=1, dt=0.5, params={"a": 0})
    response = control.input_output_response(system, 3 + 0.5 * np.arange(6), np.ones(6), params={"a": 0.7})
    result = uf.optimistic(uf.Problem(system, response, noise=uf.Box(0.01)))
    uf.save_result(result, tmp_path / "saved.json")
    assert uf.load_result(tmp_path / "saved.json", model=system).verify()
