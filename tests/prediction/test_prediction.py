from dataclasses import replace

import numpy as np
import pytest
from oracle import Bound, Cones, Equations
from physical_plants import physical_log
from random_models import in_other_units, problem_of, random_case
from scipy.optimize import linprog

import unfalsify as uf

AHEAD = 3
DECAY = uf.Problem(uf.LinearModel(A=0.5, B=1, C=1), uf.Data(u=[0, 1], y=[0, 0]), noise=uf.Box(0.1))


def boxed_case(seed, count):
    """A case with boxes for all its sets. Its first record is the one that goes on."""
    case, _ = random_case(seed, count, honest=True)
    sets = {name: getattr(case, name) for name in ("noise", "initial_state", "states")}
    steps = case.steps if isinstance(case.steps, str) else [[0, *np.arange(2, count - AHEAD - 1, 2).tolist()]]
    boxes = {name: bound and bound._replace(shape="box") for name, bound in sets.items()}
    return replace(case, records=case.records[:1], steps=steps, **boxes)


def dense_ranges(case, candidate):
    """Of the last AHEAD outputs and of the state before them, by one linear program a bound."""
    u, y = case.records[0]
    known = len(y) - AHEAD
    equations = Equations(replace(case, states=None), u, np.vstack([y[:known], np.nan * y[known:]]))
    held = [*(range(known) if isinstance(case.steps, str) else case.steps[0]), *range(known - 1, len(equations.w))]
    priors = [(case.states, index) for index in equations.x[:known] if case.states] + equations.priors
    limits = np.tile([-np.inf, np.inf], (equations.matrix.shape[1], 1))
    for bound, index in [*priors, *((candidate, equations.w[k]) for k in held)]:
        limits[index, 0] = np.maximum(limits[index, 0], bound.center - bound.sizes)
        limits[index, 1] = np.minimum(limits[index, 1], bound.center + bound.sizes)
    everything = Equations(case, u, np.zeros_like(y))
    nx, ny = equations.x.shape[1], y.shape[1]
    at = (np.arange(known, len(y))[:, None] * (nx + ny) + np.arange(ny)).ravel()
    rows = np.vstack([everything.matrix[at], np.eye(len(limits))[equations.x[known - 1]]])

    def least(row):
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
        found = linprog(row, A_eq=equations.matrix, b_eq=equations.rhs, bounds=limits, options=options)
        return {0: found.fun, 2: np.nan, 3: -np.inf}[found.status]

    return np.array([[least(row), -least(-row)] for row in rows]) - np.r_[everything.rhs[at], np.zeros(nx)][:, None]


def predicted(case, candidate):
    (u, y), known = case.records[0], len(case.records[0][1]) - AHEAD
    parts = {name: part[:known] if part.ndim == 3 else part for name, part in case.parts.items()}
    problem = problem_of(replace(case, parts=parts, records=[(u[:known], y[:known])]))
    longer = uf.LinearModel(**case.parts) if "varying" in case.tags else None
    return uf.predict(problem, uf.Box(candidate.sizes, candidate.center), u[known:], model=longer)


def ranges_of(band):
    axes = np.eye(band.states.dim)
    return np.c_[
        np.r_[band.lower.ravel(), -band.states.support(-axes)], np.r_[band.upper.ravel(), band.states.support(axes)]
    ]


@pytest.mark.parametrize("seed", range(60))
def test_bands_and_states_agree_with_a_dense_linear_program(seed):
    case = boxed_case(seed, AHEAD + (2, 4, 9, 20)[seed // 10 % 4])
    nw = case.parts["E"].shape[-1]
    candidate = Bound("box", np.full(nw, 0.5 if seed % 7 == 0 else 1.1), np.full(nw, 0.1 * (seed % 2)))
    expected, band = dense_ranges(case, candidate), predicted(case, candidate)
    if np.isnan(expected).any():
        assert band.status == "falsified" and np.isnan(band.upper).all() and band.states is None
        return
    assert band.status == ("optimal" if np.isfinite(expected[: band.lower.size]).all() else "unbounded")
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(ranges_of(band)[~finite], expected[~finite])
    widths = np.diff(expected[kept := finite.all(axis=1)])
    assert (np.abs(ranges_of(band)[kept] - expected[kept]) <= 3e-6 * widths + 1e-8 * (1 + np.abs(expected[kept]))).all()

    other, unit = in_other_units(case, seed)
    again = predicted(other, Bound("box", unit * candidate.sizes, unit * candidate.center))
    sensors = np.nanmax(other.records[0][1] / case.records[0][1], axis=0)
    assert again.status == band.status
    np.testing.assert_allclose((again.upper - again.lower) / sensors, band.upper - band.lower, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("tall", [False, True])
def test_a_ball_agrees_with_one_cone_program_over_the_whole_record(tall):
    log = uf.examples.cart_pendulum(33, seed=2, tall=tall)
    past, radius = log.replace(data=log.data[:30]), 1.2 * uf.optimistic(log).value
    band, model = uf.predict(past, uf.Ball(radius), log.data.u[30:]), log.model
    parts = {name: getattr(model, name) for name in ("A", "B", "C", "D", "E", "F", "offset_x", "offset_y")}
    case = replace(random_case(0)[0], parts=parts, initial_state=None, states=None)
    case.noise = Bound("box", log.noise.half_widths, np.zeros(4))
    equations = Equations(case, log.data.u, np.vstack([log.data.y[:30], np.full((3, 4), np.nan)]))
    equations.priors += [(Bound("ball", np.full(model.nw, radius), np.zeros(model.nw)), w) for w in equations.w]
    start, basis = equations.solutions(np.r_[equations.v.ravel(), equations.w.ravel()])
    cones = Cones(basis.shape[1])
    cones.add_priors(equations, start, basis)
    for output in range(4):
        row = np.zeros(len(start))
        row[equations.x[-1]], row[equations.v[-1, output]] = model.C[output], 1
        gain = row @ basis
        ends = [row @ start + gain @ cones.minimize(sign * gain / np.linalg.norm(gain)) for sign in (1, -1)]
        np.testing.assert_allclose([band.lower[-1, output], band.upper[-1, output]], ends, atol=2e-6 * np.ptp(ends))


def test_no_continuation_leaves_the_band_and_the_worst_touch_each_edge():
    """The one state is measured, and w is too small to matter much, so its extremes are those of the last noise."""
    model, random = uf.LinearModel(A=-0.8, B=1, C=1, D=0.5), np.random.default_rng(0)
    u = random.normal(size=9)
    y = uf.simulate(model, u[:4], x0=1.0).y
    band = uf.predict(uf.Problem(model, uf.Data(u[:4], y), noise=uf.Box(0.1)), uf.Box(0.3), u[4:])
    corners = np.array(np.meshgrid(*[[-1.0, 1.0]] * 7)).reshape(7, -1).T
    starts = y[-1] - 0.5 * u[3] + 0.1 * corners[:, :1]
    noise = 0.1 * np.repeat(corners[:, 1:2], 6, axis=1)[..., None]
    runs = uf.simulate(model, u[3:], w=0.3 * corners[:, 2:, None], v=noise, x0=starts).y[:, 1:]
    assert (runs >= band.lower - 1e-12).all() and (runs <= band.upper + 1e-12).all()
    np.testing.assert_allclose([runs.min(axis=0), runs.max(axis=0)], [band.lower, band.upper], atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_true_outputs_and_state_of_a_physical_plant_lie_within_their_bounds(seed):
    log = physical_log(seed, states=4 + seed, samples=65)
    data = log.problem.data
    candidate = log.shape.as_set(log.shape.gauge(log.w))
    band = uf.predict(log.problem.replace(data=data[:60]), candidate, data.u[60:])
    assert band.status == "optimal" and band.states.contains(log.x[59])
    assert not (data.y[60:] < band.lower).any() and not (data.y[60:] > band.upper).any()


def test_an_old_sample_changes_nothing_and_a_long_record_goes_on_from_its_end():
    log = uf.examples.cart_pendulum(20_000, tall=True)
    candidate, u = uf.Ball(1.1 * uf.optimistic(log).value), np.ones(4)
    whole, end = (uf.predict(log.replace(data=data), candidate, u) for data in (log.data, log.data[-300:]))
    several = uf.predict(log.replace(data=[log.data[:50], log.data[-300:]]), candidate, u)
    for band in (whole, several):
        assert band.status == "optimal"
        assert (np.abs(ranges_of(band) - ranges_of(end)) <= 3e-6 * np.diff(ranges_of(end))).all()


def test_steps_that_the_data_do_not_yet_bound_still_lie_in_the_candidate():
    delayed = uf.LinearModel(A=[[0, 1], [0, 0]], C=[1, 0], E=[0, 1])
    band = uf.predict(uf.Problem(delayed, uf.Data(y=np.zeros(5)), steps="inferable"), uf.Box(2), 2)
    np.testing.assert_allclose(band.upper.ravel(), [2, 2], rtol=1e-6)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        ([[0, np.nan]] * 9, {}, "no value of output 1"),
        ([[0, np.nan], [0, 0]], {}, "too few"),
        ([[0, 0]] * 8 + [[0, np.nan]], {"steps": [0, 1]}, "`steps` exempts"),
    ],
)
def test_a_band_that_the_record_does_not_bound_is_infinite_with_the_cause(y, options, words):
    model = uf.LinearModel(A=[[0.5, 0, 0], [0, 0.5, 1], [0, 0, 0.5]], C=np.eye(2, 3))
    band = uf.predict(uf.Problem(model, uf.Data(y=y), noise=uf.Box(0.1), **options), uf.Box(1), 2)
    assert band.status == "unbounded" and words in band.message
    np.testing.assert_allclose(band.upper, [[1.15, np.inf], [1.625, np.inf]], rtol=1e-5)


def test_a_hidden_state_is_open_unless_its_start_is_known():
    problem = uf.Problem(uf.LinearModel(A=np.diag([0, 0.5]), C=[1, 0]), uf.Data(y=[0, 0, 0]), noise=uf.Box(0.1))
    band = uf.predict(problem, uf.Box(1), 1)
    assert band.status == "optimal" and "state 1" in band.message and band.states.contains([0.1, 1e9])
    known = uf.predict(problem.replace(initial_state=uf.Box(4)), uf.Box(1), 1)
    np.testing.assert_allclose(known.states.half_widths, [0.1, 2.5], rtol=1e-5)


def test_a_hidden_mode_that_outgrows_floating_point_is_left_open():
    model, data = uf.LinearModel(A=np.diag([0.5, 2]), C=[1, 0]), uf.Data(y=np.zeros(3000))
    band = uf.predict(uf.Problem(model, data, noise=uf.Box(0.1), initial_state=uf.Box(1, center=[0, 3])), uf.Box(1), 1)
    assert band.status == "limit" and band.states.support([0, 1]) == np.inf and band.upper == pytest.approx(1.15)


def test_a_falsified_candidate_is_said_to_be_so():
    band = uf.predict(DECAY.replace(data=uf.Data(u=[0, 1], y=[0, 1])), uf.Box(0.2), [0])
    assert band.status == "falsified" and "falsify the candidate" in str(band) and np.isnan(band.lower).all()


def test_the_time_limit_leaves_a_safe_band():
    log = uf.examples.cart_pendulum(45, tall=True)
    full, rushed = (uf.predict(log, uf.Ball(1), np.zeros(5), time_limit=limit) for limit in (None, 0))
    assert rushed.status == "limit" and (rushed.lower <= full.lower).all() and (rushed.upper >= full.upper).all()


@pytest.mark.parametrize(
    ("problem", "u", "words"),
    [
        (DECAY, 5, "one row a sample"),
        (DECAY, [], "has none"),
        (DECAY, np.zeros((3, 2)), "1 columns"),
        (DECAY, [np.nan], "finite"),
        (uf.Problem(uf.LinearModel(A=0.5, C=1), uf.Data(y=[0, 0])), [1, 2], "counts the new samples"),
        (DECAY.replace(model=uf.LinearModel(A=np.ones((2, 1, 1)), B=1, C=1)), [0, 0], "Pass model="),
        (DECAY.replace(model=uf.LinearModel(A=10, B=1, C=1)), np.zeros(400), "outgrows"),
    ],
)
def test_bad_input_is_refused(problem, u, words):
    with pytest.raises(uf.InputError, match=words):
        uf.predict(problem, uf.Box(1), u)


def test_a_local_band_is_verified_as_reached_and_never_as_safe():
    log = uf.examples.nonlinear_pendulum(6)
    band = uf.predict(log, uf.Ball(2 * uf.optimistic(log).value + 0.01), [0], starts=2, seed=1)
    outcome = band.verify()
    assert outcome and "feasible trajectories reach the bounds on the outputs" in outcome.checked
    assert not any("every feasible" in claim for claim in outcome.checked)
    assert any("leaves the bounds" in claim for claim in outcome.unchecked)
    assert not replace(band, upper=band.upper + 1).verify()


def test_a_linear_prediction_takes_no_search_options():
    with pytest.raises(uf.InputError, match="nonlinear"):
        uf.predict(DECAY, uf.Box(1), [0], starts=2)
