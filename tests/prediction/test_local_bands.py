"""Bands of nonlinear models and free parameters: against IPOPT, the linear bands and closed forms."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from nonlinear_oracle import Oracle
from nonlinear_plants import PLANTS, log_of

import unfalsify as uf

KNOWN, AHEAD = 30, 5


def assert_agrees(found, expected, tol=1e-5):
    (low, high), (lower, upper) = found, expected
    assert np.abs(np.array([low - lower, high - upper]) / (upper - lower)).max() < tol


def box_ends(box):
    return box.center - box.half_widths, box.center + box.half_widths


@pytest.mark.parametrize(
    ("name", "free"),
    [
        *((name, False) for name in ("car by GPS", "reactor by temperature", "four tanks by the lower two", "radar")),
        *((name, True) for name in ("reactor", "Van der Pol", "predators by their prey")),
    ],
)
def test_band_and_last_state_are_those_of_ipopt_and_hold_the_truth(name, free):
    plant, log = PLANTS[name], log_of(name, 0, KNOWN + AHEAD)
    data, oracle = log.problem.data, Oracle(plant, log, KNOWN, free)
    problem = log.problem.replace(data=data[:KNOWN])
    problem = problem if free else problem.replace(parameters=None, theta=plant.theta or None)
    band = uf.predict(problem, uf.Box(plant.w), data.u[KNOWN:])
    assert band.status == "local" and "inner bounds" in band.message and "calibrate_band" in band.message
    assert ((band.lower <= data.y[KNOWN:]) & (data.y[KNOWN:] <= band.upper)).all()
    # The prey has several local maxima within 0.1% of the band's width, and each search wins at some sample.
    assert_agrees((band.lower, band.upper), oracle.bounds("outputs"), 1e-3 if "prey" in name else 1e-5)
    assert_agrees(box_ends(band.states), oracle.bounds("states"))


@pytest.mark.parametrize("candidate", [uf.Ball(0.15), uf.Box([0.1, 0.12], center=[0.01, 0])])
@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize("steps", ["all", "inferable"])
def test_linear_model_written_as_a_function_gives_the_linear_band(candidate, feedthrough, steps):
    random, G = np.random.default_rng(0), np.array([[0.5, 0.2]]) * feedthrough
    linear = uf.LinearModel(A=[[0.97, 0.3], [-0.1, 0.9]], B=[0, 1], C=[1, 0], D=0.2, G=G if feedthrough else None)
    u, w = random.normal(size=(80, 1)), random.uniform(-0.08, 0.08, (79 + feedthrough, 2))
    data = uf.Data(u, uf.simulate(linear, u, w=w, v=random.uniform(-0.3, 0.3, (80, 1))).y)
    model = uf.NonlinearModel(
        lambda x, u, w, theta: x @ linear.A.T + u @ linear.B.T + w,
        output=lambda x, u, w, theta: x @ linear.C.T + 0.2 * u + w @ G.T,
        nx=2,
        nw=2,
        feedthrough=feedthrough,
    )
    problem = uf.Problem(linear, [data[:20], data[20:]], noise=uf.Box(0.3), steps=steps)
    exact, local = (uf.predict(problem.replace(model=one), candidate, u[:4]) for one in (linear, model))
    assert (exact.status, local.status) == ("optimal", "local")
    assert_agrees((local.lower, local.upper), (exact.lower, exact.upper))
    assert_agrees(box_ends(local.states), box_ends(exact.states))


def test_band_of_a_free_gain_is_the_hull_of_the_linear_bands_at_its_bounds():
    model = uf.ParametricModel(lambda theta: uf.LinearModel(A=0.5, B=theta[0], C=1))
    problem = uf.Problem(model, uf.Data(u=[1, 2, 1], y=[0, 1, 2.5]), parameters=uf.Bounds([0], [2]))
    band, (low, high) = (
        uf.predict(problem, uf.Box(0.1), [3, 3]),
        (uf.predict(problem.replace(theta=[gain], parameters=None), uf.Box(0.1), [3, 3]) for gain in (0.9501, 1.0499)),
    )
    assert band.status == "local" and "its own theta" in band.message
    assert_agrees((band.lower, band.upper), (low.lower, high.upper), tol=1e-3)


def tank(**options):
    model = uf.NonlinearModel(lambda x, u, w, theta: x + u - 0.4 * np.sqrt(x) + w, nx=1, nw=1)
    return uf.Problem(model, uf.Data(u=[0.4, 0.4, 0], y=[1, 1, 1]), **options)


def test_tank_that_empties_stays_empty():
    band, level = uf.predict(tank(states=uf.Bounds(lower=0)), uf.Box(0.01), np.zeros(8)), np.ones(2)
    for lower, upper in zip(band.lower[:3], band.upper[:3], strict=True):  # where a higher level stays the higher
        level = level - 0.4 * np.sqrt(level) + [-0.01, 0.01]
        assert np.r_[lower, upper] == pytest.approx(level, abs=1e-6)
    assert band.status == "local" and "edge of `states`" in band.message
    assert band.lower[4:] == pytest.approx(0, abs=1e-7) and band.upper[-1] == pytest.approx(0.01, abs=1e-4)


def test_model_that_every_trajectory_leaves_has_no_band_from_there_on():
    band = uf.predict(tank(), uf.Box(0.01), np.full(8, -0.2))
    assert np.isfinite(band.upper[:2]).all() and np.isinf(band.upper[-1]) and np.isinf(band.lower[-1])
    assert band.status != "local" and "Pass `states`" in band.message


def test_output_that_may_wrap_spans_the_whole_turn_in_few_steps():
    name = "robot with a compass"
    plant, problem = PLANTS[name], log_of(name, 0, 68).problem
    known = problem.replace(data=problem.data[:60], parameters=None, theta=plant.theta)
    band = uf.predict(known, uf.Box(plant.w), problem.data.u[60:])
    assert band.status == "local" and band.info.iterations < 20 and band.info.fallback is None
    assert [-band.lower[2, 2], band.upper[2, 2]] == pytest.approx([np.pi + plant.v[2]] * 2, abs=1e-5)


def test_peak_of_an_output_within_the_reachable_states_is_found():
    model = uf.NonlinearModel(lambda x, u, w, theta: x + u + w, output=lambda x, u, w, theta: np.sin(x), nx=1, nw=1)
    problem = uf.Problem(model, uf.Data(u=[0.5, 0.5], y=np.sin([0.5, 1.0])), initial_state=uf.Box(0.1, center=[0.5]))
    band = uf.predict(problem, uf.Box(0.2), [0.0])
    assert np.r_[band.lower[0], band.upper[0]] == pytest.approx([np.sin(1.3), 1], abs=1e-6)


def test_implicit_model_gives_the_band_of_its_explicit_form():
    problem = uf.examples.two_tanks(30).replace(parameters=None, theta=[0.05, 0.06, 0.04])
    step = problem.model.step
    implicit = uf.NonlinearModel(residual=lambda ahead, *rest: np.sinh(ahead - step(*rest)), nx=2, nw=2)
    bands = [
        uf.predict(one, uf.Box([0.03, 0.01]), np.full(4, 3.0)) for one in (problem.replace(model=implicit), problem)
    ]
    assert bands[0].status == "local"
    assert_agrees(*((band.lower, band.upper) for band in bands))


def test_state_that_the_record_leaves_free_has_open_bounds():
    model = uf.NonlinearModel(lambda x, u, w, theta: 0.5 * x + w, output=lambda x, u, w, theta: x[:, :1], nx=2, nw=2)
    band = uf.predict(uf.Problem(model, uf.Data(y=[0.0, 0.1, 0.0])), uf.Box(0.2), 1)
    assert np.r_[band.lower[0], band.upper[0]] == pytest.approx([-0.2, 0.2], abs=1e-6)
    assert isinstance(band.states, uf.Bounds) and np.isinf(band.states.upper).tolist() == [False, True]


def test_no_trajectory_or_no_time_gives_no_band():
    problem = uf.examples.two_tanks(30)
    for band in (uf.predict(problem, uf.Box(1e-4), [3]), uf.predict(problem, uf.Box(0.03), [3], time_limit=0)):
        assert band.status == "limit" and np.isinf([band.lower, band.upper]).all()


def test_local_band_is_verified_as_reached_but_not_as_safe():
    band = uf.predict(uf.examples.two_tanks(20), uf.Box([0.03, 0.01]), [3, 3])
    outcome = band.verify()
    assert outcome and any("no feasible trajectory leaves" in claim for claim in outcome.unchecked)


def test_picture_of_a_validation_has_the_bands_of_its_windows():
    matplotlib.use("agg")
    problem = uf.examples.two_tanks(60).replace(parameters=None, theta=[0.05, 0.06, 0.04])
    ax = uf.plot.bands(uf.validate(problem, uf.Box([0.03, 0.01]), window=20), ax=Figure().subplots())
    later = [line.get_xydata() for line in ax.lines if line.get_color() == "black"]
    assert len(later) == len(ax.collections) == 3
    assert all(band.get_paths()[0].contains_points(y).all() for band, y in zip(ax.collections, later, strict=True))
