import pickle

import numpy as np
import pytest
from scipy.signal import lfilter
from true_loops import Plant, lqr, response, steps, two_heaters

import unfalsify as uf


def lag(rng, count=1200, delay=1, noise=0.02):
    """y = 2 / (1 - 0.8 / z) u, delayed, about an offset of 50."""
    u = steps(rng, count, 1, 4)[:, 0]
    return u, 50 + lfilter(np.r_[np.zeros(delay), 2], [1, -0.8], u) + rng.normal(0, noise, count)


def step_response(model, count=60):
    moved, still = (uf.simulate(model, np.full((count, model.nu), level)).y for level in (1.0, 0.0))
    return moved - still


def true_step_response(delay=1):
    return lfilter(np.r_[np.zeros(delay), 2], [1, -0.8], np.ones((60, 1)), axis=0)


@pytest.fixture(scope="module")
def heaters():
    plant, rng = two_heaters(), np.random.default_rng(0)
    return plant, uf.identify(plant.log(rng, steps(rng, 2000, 2, 40, 0, 100)))


def test_two_heaters_get_a_small_model_with_their_response(heaters):
    plant, found = heaters
    true = response(plant.A, plant.B, plant.C, np.ones((200, 2)))
    assert found.model.nx <= 6 and found.status == "local" and found.warnings == ()
    np.testing.assert_allclose(step_response(found.model, 200), true, atol=0.02 * true.max())


def test_the_suggested_noise_is_near_three_true_deviations(heaters):
    plant, found = heaters
    np.testing.assert_allclose(found.noise.half_widths, 3 * plant.noise, rtol=0.2)
    assert "floor of the spectrum" in found.message


def test_every_structure_is_tried_and_the_rest_follow_by_width(heaters):
    candidates = heaters[1].candidates
    assert {one.structure for one in candidates} == {"ARX", "subspace", "refined state space"}
    assert (np.diff([one.width for one in candidates[1:]]) >= 0).all()


def test_its_problem_serves_the_other_calls():
    u, y = lag(np.random.default_rng(1), 600)
    problem = uf.identify(uf.Data(u, y)).problem
    low, high = uf.optimistic(problem), uf.pessimistic(problem)
    assert low.status == high.status == "optimal" and low.verify() and high.verify() and low.value <= high.value
    assert uf.check(problem, high.set) and uf.calibrate(problem, 20).status == "optimal"
    assert uf.predict(problem, high.set, u[:3]).status == "optimal"
    assert uf.growth(problem, [200, 600]).pessimistic[-1] == pytest.approx(high.value, rel=1e-5)


@pytest.mark.parametrize("delay", [0, 1, 7])
def test_a_delay_is_found(delay):
    model = uf.identify(uf.Data(*lag(np.random.default_rng(delay), delay=delay))).model
    np.testing.assert_allclose(step_response(model), true_step_response(delay), atol=0.05)
    assert model.nx <= max(delay, 1) + 1


def test_records_and_missing_values_give_the_same_plant():
    rng = np.random.default_rng(2)
    records = []
    for count in (500, 80, 400):
        u, y = lag(rng, count)
        y[rng.random(count) < 0.05] = np.nan
        records.append(uf.Data(u, y))
    np.testing.assert_allclose(step_response(uf.identify(records).model), true_step_response(), atol=0.05)


def test_units_and_offsets_change_nothing():
    u, y = lag(np.random.default_rng(3), 600)
    plain, other = uf.identify(uf.Data(u, y)), uf.identify(uf.Data(1e-4 * u + 3, 1e5 * y - 7e8))
    assert other.candidates[0][:3] == plain.candidates[0][:3]
    np.testing.assert_allclose(step_response(other.model), 1e9 * step_response(plain.model), rtol=1e-4, atol=1)


def test_an_unstable_plant_is_found_from_its_closed_loop():
    rng, A, B = np.random.default_rng(4), np.array([[1.2]]), np.array([[1.0]])
    K, reference = lqr(A, B, np.eye(1), np.eye(1)), steps(rng, 2000, 1, 5)
    data = Plant(A + B @ K, B, np.eye(1), 0.05 * B, np.zeros(1), np.zeros(1)).log(rng, reference)
    found = uf.identify(uf.Data(reference + data.y @ K.T, data.y))
    assert np.abs(np.linalg.eigvals(found.model.A)).max() == pytest.approx(1.2, abs=0.01)
    assert "feedback loop" in found.message and found.warnings == ()


def test_a_quantised_sensor_is_bounded_by_half_its_step():
    u, y = lag(np.random.default_rng(5), noise=0)
    found = uf.identify(uf.Data(u, 0.25 * np.round(y / 0.25)))
    assert found.noise.half_widths == pytest.approx([0.125], rel=0.1)


def test_a_given_noise_bound_and_order_are_kept():
    found = uf.identify(uf.Data(*lag(np.random.default_rng(6), 400)), orders=3, noise=uf.Box(0.5))
    assert found.noise.half_widths == [0.5] and {one.order for one in found.candidates} == {3}


def test_a_time_limit_still_gives_a_model_and_says_so(capsys):
    found = uf.identify(uf.Data(*lag(np.random.default_rng(7))), time_limit=1e-9, progress=True)
    assert found.status == "limit" and "time limit" in found.message and "wide" in capsys.readouterr().err


@pytest.mark.parametrize("fit", [uf.identify, lambda data: uf.fit_arx(data, 1)])
def test_an_input_that_never_moves_is_named(fit):
    u, y = lag(np.random.default_rng(8), 400)
    with pytest.warns(UserWarning, match="'valve' stays at 3"):
        fit(uf.Data(np.c_[u, np.full(400, 3.0)], y, input_names=["heater", "valve"]))


def test_a_few_slow_steps_of_a_bent_plant_are_too_short():
    rng = np.random.default_rng(9)
    u = np.repeat([0, 80, 20, 100, 40, 60.0], 100)
    y = lfilter([0, 0.02], [1, -0.98], np.sqrt(u) * 4 + rng.normal(0, 0.1, 600).cumsum()) + rng.normal(0, 0.03, 600)
    with pytest.warns(UserWarning, match=r"too short.*about [\d,]+ samples"):
        uf.identify(uf.Data(u, y))


def test_it_comes_back_from_a_file_and_a_pickle(heaters, tmp_path):
    found = heaters[1]
    uf.save_result(found, tmp_path / "found.json")
    for loaded in (uf.load_result(tmp_path / "found.json"), pickle.loads(pickle.dumps(found))):
        assert str(loaded) == str(found) and loaded.candidates == found.candidates
        np.testing.assert_array_equal(loaded.model.A, found.model.A)


@pytest.mark.parametrize(
    ("count", "options", "words"),
    [
        (30, {}, "too short.*at least 78 samples"),
        (300, {"horizon": 0}, "horizon"),
        (300, {"orders": []}, "at least one"),
        (300, {"orders": 10**6}, "largest of the orders"),
        (300, {"noise": 0.1}, "must be a set"),
    ],
)
def test_bad_input_names_its_cause(count, options, words):
    with pytest.raises(uf.InputError, match=words):
        uf.identify(uf.Data(*lag(np.random.default_rng(0), count)), **options)
