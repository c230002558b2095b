"""A fault above its detectable size always falsifies the set, and one below it can hide."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from random_models import in_other_units, random_case

import unfalsify as uf
from unfalsify.sets.product import SetProduct

WINDOW = 9
STEP = 1.0 * (np.arange(WINDOW) >= WINDOW // 2)
MOTOR = uf.LinearModel(A=[[1, 0.2], [-0.1, 0.8]], B=[[0, 0.1], [0.5, 0]], C=[[1, 0], [0.5, 1]], D=[[0, 0], [0, 0.3]])
TRIANGLE = uf.Polytope([[-1, 0], [0, -1], [1, 2]], [0.01, 0.02, 0.03])
SETS = {
    "box": uf.Box([0.02, 0.01], center=[0.1, 0]),
    "flat box": uf.Box([0, 0.03]),
    "ball": uf.Ball(0.02, center=[0, 0.01]),
    "ellipsoid": np.array([[0.02, 0.01], [0, 0.01]]) @ uf.Ball(1, center=[0, 0]),
    "zonotope": uf.Zonotope([[0.01, 0.01, 0], [0, 0.01, 0.02]]),
    "triangle": TRIANGLE,
}


def blank(model, count=2, **options):
    return uf.Problem(model, uf.Data(np.zeros((count, model.nu)), np.zeros((count, model.ny))), **options)


def within(points, region):
    if region is None:
        return [points == 0]
    spokes = points - np.tile(region.center, (points.shape[0], 1))
    if isinstance(region, uf.Ball):
        return [cp.norm(spokes, axis=1) <= region.radius]
    if isinstance(region, uf.Ellipsoid):
        return [cp.norm(spokes @ np.linalg.inv([[0.02, 0.01], [0, 0.01]]).T, axis=1) <= 1]
    H, h = region.halfspaces()
    return [points @ H.T <= np.tile(h, (points.shape[0], 1))]


def largest_hidden(problem, candidate, fault, course=STEP, sign=1):
    """By a general solver, over a faulty and a sound trajectory with equal outputs. With the faulty one's w and v."""
    model, size, rows, outputs, count = problem.model, cp.Variable(), [], [], len(course)

    def at(name, k):
        part = model._G if name == "G" else getattr(model, name)
        return part[k] if part.ndim == 3 else part

    for effect in np.outer([0, sign], np.eye(model.ny + model.nu)[fault]):
        x, w, v = (cp.Variable((count, width)) for width in (model.nx, model.nw, model.nv))
        on_y, on_u = np.split(effect, [model.ny])
        rows += within(w, candidate) + within(v, problem.noise)
        rows += [
            x[k + 1] == at("A", k) @ x[k] + at("E", k) @ w[k] + size * (course[k] * at("B", k) @ on_u)
            for k in range(count - 1)
        ]
        sound = [at("C", k) @ x[k] + at("G", k) @ w[k] + at("F", k) @ v[k] for k in range(count)]
        outputs.append([y + size * (course[k] * (on_y + at("D", k) @ on_u)) for k, y in enumerate(sound)])
    rows += [one == other for one, other in zip(*outputs, strict=True)]
    return cp.Problem(cp.Maximize(size), rows).solve(cp.CLARABEL), w.value, v.value


def sizes(found):
    return np.r_[found.sensors, found.actuators]


def logged(model, fault, size, w, v, random):
    on_y, on_u = np.split(np.outer(size * STEP, np.eye(model.ny + model.nu)[fault]), [model.ny], axis=1)
    u = random.normal(size=(WINDOW, model.nu))
    return u, uf.simulate(model, u + on_u, x0=random.normal(size=model.nx), w=w[:-1], v=v).y + on_y


def alarms(problem, candidate, u, y):
    monitor = uf.Monitor(problem.model, candidate=candidate, window=WINDOW, noise=problem.noise)
    monitor.update(u=u, y=y)
    assert monitor.falsified == (uf.check(problem.replace(data=uf.Data(u, y)), candidate).status == "falsified")
    return monitor.falsified


@pytest.mark.parametrize(
    ("W", "V"),
    [*((name, "box") for name in SETS), ("box", "ball"), ("ball", "triangle"), ("box", "flat box"), ("ball", None)],
)
def test_sizes_are_those_of_a_general_solver(W, V):
    problem = blank(MOTOR, noise=SETS.get(V))
    found = uf.detectable(problem, SETS[W], WINDOW)
    expected = [largest_hidden(problem, SETS[W], fault)[0] for fault in range(4)]
    assert found.status == "optimal" and found.verify()
    np.testing.assert_allclose(sizes(found), expected, rtol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("W", ["box", "ball", "triangle"])
def test_fault_just_above_is_always_seen_and_one_just_below_can_hide(W, sign):
    problem, candidate, random = blank(MOTOR, noise=uf.Box([0.01, 0.03])), SETS[W], np.random.default_rng(0)
    corners = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]) * 0.02 + [0, 0.01] if W == "ball" else candidate.vertices()
    for fault, size in enumerate(sign * sizes(uf.detectable(problem, candidate, WINDOW))):
        _, w, v = largest_hidden(problem, candidate, fault, sign=sign)
        assert not alarms(problem, candidate, *logged(MOTOR, fault, 0.9999 * size, w, v, random))
        assert alarms(problem, candidate, *logged(MOTOR, fault, 1.0001 * size, w, v, random))
        for _ in range(5):
            w, v = random.choice(corners, WINDOW), random.choice(problem.noise.vertices(), WINDOW)
            assert alarms(problem, candidate, *logged(MOTOR, fault, 1.0001 * size, w, v, random))


@pytest.mark.parametrize("seed", range(20))
def test_random_models_in_any_units_agree_with_a_general_solver(seed):
    case, _ = random_case(seed, count=6)
    converted, unit = in_other_units(case, seed)
    course = np.random.default_rng(seed).choice([0, 1, 1, -0.5], 6) + np.eye(6)[3] / 4

    def problem(one):
        noise = one.noise and uf.Box(one.noise.sizes, one.noise.center)
        return blank(uf.LinearModel(**one.parts), 6, noise=noise)

    plain, other = problem(case), problem(converted)
    box = uf.Box(np.full(plain.model.nw, 0.5))
    expected = [largest_hidden(plain, box, fault, course)[0] for fault in range(plain.model.ny + plain.model.nu)]
    found = uf.detectable(other, uf.Box(0.5 * unit), 6, course)
    units = np.nanmax(np.abs(converted.records[0][1]), axis=0) / np.nanmax(np.abs(case.records[0][1]), axis=0)
    assert found.status == ("unbounded" if np.isinf(expected).any() else "optimal") and found.verify()
    np.testing.assert_allclose(np.r_[found.sensors / units, found.actuators], expected, rtol=2e-5, atol=1e-7)


def test_fault_that_another_start_mimics_or_that_comes_too_late_is_infinite():
    delayed = uf.LinearModel(A=[[1, 1], [0, 0]], B=[0, 1], C=[1, 0], output_names=["angle"], input_names=["torque"])
    problem = blank(delayed, noise=uf.Box(0.1))
    biased, late = uf.detectable(problem, uf.Box(0.1), 6, np.ones(6)), uf.detectable(problem, uf.Box(0.1), 4)
    assert biased.status == late.status == "unbounded" and biased.verify() and late.verify()
    assert np.isinf(sizes(biased)).tolist() == [True, False] and "No fault of sensor 'angle' is" in biased.message
    assert np.isinf(sizes(late)).tolist() == [False, True] and "actuator 'torque'  inf" in str(late)


@pytest.mark.parametrize("candidate", [uf.Box(0.1), uf.Box(0.0)])
def test_any_fault_of_one_of_two_exact_twins_is_seen(candidate):
    found = uf.detectable(blank(uf.LinearModel(A=0.5, C=[1, 1])), candidate, 4)
    assert found.status == "optimal" and found.sensors.tolist() == [0, 0] and found.actuators.shape == (0,)


def test_longer_window_never_needs_a_larger_fault():
    problem = blank(MOTOR, noise=uf.Box(0.05))
    found = np.array([sizes(uf.detectable(problem, uf.Ball(0.005), window)) for window in (4, 8, 16, 64, 256)])
    assert (found[1:] <= found[:-1] * (1 + 2e-6)).all() and (found[-1] < 0.9 * found[0]).any()


def test_sizes_that_the_time_limit_leaves_open_are_safe():
    problem = blank(MOTOR, noise=uf.Box(0.05))
    stopped = uf.detectable(problem, uf.Ball(0.01), 50, time_limit=0)
    assert stopped.status == "limit" and stopped.info.stopped_by == "time" and "can hide" not in stopped.message
    assert (sizes(stopped) >= sizes(uf.detectable(problem, uf.Ball(0.01), 50))).all()


def test_what_is_left_out_of_account_is_named():
    def message(**options):
        return uf.detectable(blank(MOTOR, **options), uf.Box(0.1), 4).message

    assert "`states`" in message(states=uf.Box(9)) and 'steps="all"' in message(steps="inferable")
    assert "`output_range`" in message(output_range=(None, 10))
    assert "`states`" not in message() and "steps" not in message()


def test_parametric_model_with_theta_fixed_is_its_linear_one():
    model = uf.ParametricModel(lambda theta: uf.LinearModel(A=0.5, B=theta[0], C=1))
    problem = uf.Problem(model, uf.Data([0, 0], [0, 0]), theta=[4.0])
    assert uf.detectable(problem, uf.Box(0.1), 4).actuators == pytest.approx([0.05])
    with pytest.raises(uf.InputError, match="drop `parameters`"):
        uf.detectable(problem.replace(parameters=uf.Box([9])), uf.Box(0.1), 4)


def test_verification_survives_pickling_and_refutes_another_size_or_set():
    found = pickle.loads(pickle.dumps(uf.detectable(blank(MOTOR, noise=uf.Box(0.01)), uf.Ball(0.02), WINDOW)))
    assert found.verify()
    assert not replace(found, sensors=0.9 * found.sensors).verify()
    assert not replace(found, candidate=uf.Ball(0.03, center=[0, 0])).verify()


def test_product_of_sets_holds_what_each_part_does():
    joint, random = SetProduct([SETS["ball"], TRIANGLE + SETS["box"]]), np.random.default_rng(0)
    points = joint.center + 0.03 * random.uniform(-1, 1, (50, 4))
    inside = SETS["ball"].contains(points[:, :2]) & joint.parts[1].contains(points[:, 2:])
    assert 0 < inside.sum() < 50 and (joint.contains(points) == inside).all()
    problems = (uf.Problem(uf.LinearModel(A=np.zeros((4, 4)), C=np.eye(4)), uf.Data(y=[p, p])) for p in points[:12])
    assert [bool(uf.check(problem, joint)) for problem in problems] == inside[:12].tolist()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"problem": MOTOR}, "problem must be"),
        ({"problem": uf.examples.two_tanks(5)}, "needs a LinearModel"),
        ({"problem": blank(uf.LinearModel(A=np.ones((3, 2, 2)), C=np.eye(2)), 3)}, "window within the samples"),
        ({"candidate": 0.1}, "candidate must be a set"),
        ({"candidate": uf.Box([1, 2, 3])}, "dimension 2"),
        ({"window": 1}, "window"),
        ({"window": 2.5}, "window"),
        ({"window": 10**12}, "above the limit"),
        ({"signature": [0, 1]}, "each of the 5 samples"),
        ({"signature": np.zeros(5)}, "all its entries are zero"),
        ({"signature": [0, 0, np.nan, 1, 1]}, "signature"),
    ],
)
def test_bad_question_is_refused(changes, cause):
    with pytest.raises(uf.InputError, match=cause):
        uf.detectable(**({"problem": blank(MOTOR), "candidate": uf.Box(0.1), "window": 5} | changes))
