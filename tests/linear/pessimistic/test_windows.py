"""Long records that need window solves, against brute force over every step."""

from dataclasses import replace

import numpy as np
import pytest
from long_records import long_problem
from scipy import sparse
from scipy.optimize import linprog

import unfalsify as uf
from unfalsify.models.zeros import nonzero_zeros


class Programs:
    """The support of each w[k], by HiGHS, on the samples within `reach` of it."""

    def __init__(self, problem, reach):
        self.problem, self.reach, self.made = problem, reach, {}

    def window(self, first, end):
        model, count, problem = self.problem.model, end - first, self.problem
        u, y = problem.data.u[first:end], problem.data.y[first:end]
        seen, now, later = ~np.isnan(y.ravel()), sparse.eye(count - 1, count), sparse.eye(count - 1, count, 1)
        moves = sparse.kron(later, np.eye(model.nx)) - sparse.kron(now, model.A)
        C, F = (sparse.kron(sparse.eye(count), part, "csr")[seen] for part in (model.C, model.F))
        rows = sparse.bmat([[moves, -sparse.kron(sparse.eye(count - 1), model.E), None], [C, None, F]], "csc")
        states = np.tile(np.inf if problem.states is None else problem.states.half_widths, (count, 1)) + [0] * model.nx
        if first == 0 and problem.initial_state is not None:
            states[0] = problem.initial_state.half_widths
        widths = np.r_[
            states.ravel(), np.full((count - 1) * model.nw, np.inf), np.tile(problem.noise.half_widths, count)
        ]
        return {
            "A_eq": rows,
            "b_eq": np.r_[(u[:-1] @ model.B.T).ravel(), y.ravel()[seen]],
            "bounds": np.c_[-widths, widths],
        }

    def extreme(self, step, direction):
        model = self.problem.model
        first, end = max(step - self.reach, 0), min(step + self.reach, len(self.problem.data))
        program = self.made.get((first, end)) or self.made.setdefault((first, end), self.window(first, end))
        cost, at = np.zeros(len(program["bounds"])), (end - first) * model.nx + (step - first) * model.nw
        cost[at : at + model.nw] = -direction
        return linprog(cost, **program).x[at : at + model.nw]

    def farthest(self, step, known):
        """The largest |w[step]| in the plane, if it is above `known`: a polygon grows until its edges are proved."""
        sides = [(normal, self.extreme(step, normal)) for normal in np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])]
        arcs = list(zip(sides, sides[1:] + sides[:1], strict=True))
        while arcs:
            (left, p), (right, q) = arc = arcs.pop()
            known = max(known, np.linalg.norm(p), np.linalg.norm(q))
            if np.linalg.norm(np.linalg.solve([left, right], [left @ p, right @ q])) <= known * (1 + 1e-8):
                continue
            normal = np.array([q[1] - p[1], p[0] - q[0]]) / np.linalg.norm(q - p)
            if normal @ ((point := self.extreme(step, normal)) - p) > 1e-9:
                arcs += [(arc[0], (normal, point)), ((normal, point), arc[1])]
        return known


@pytest.mark.parametrize("kind", ["tall", "gaps"])
def test_the_ball_of_a_long_tall_record_is_the_farthest_point_of_any_step(kind):
    problem = long_problem(kind, 330).replace(steps="inferable")
    result = uf.pessimistic(problem)
    assert result.status == "optimal" and result.verify().faults == ()
    # A window can only allow more than the record does, so few steps need the whole of it.
    near, whole = Programs(problem, 12), Programs(problem, 330)
    farthest = whole.farthest(result.critical_steps[0], 0.0)
    for step in range(329) if result.steps is None else result.steps:
        if near.farthest(step, farthest) > farthest:
            farthest = whole.farthest(step, farthest)
    assert farthest * (1 - 1e-8) <= result.value <= farthest * (1 + result.tol)


@pytest.mark.parametrize("kind", ["large", "feedthrough", "varying", "exact_sensor"])
def test_the_ball_of_a_record_is_the_largest_of_those_of_its_steps(kind):
    problem = long_problem(kind, 90).replace(steps="inferable")
    result = uf.pessimistic(problem)
    alone = [uf.pessimistic(problem.replace(steps=[step]), tol=1e-4) for step in uf.inferability(problem).steps]
    assert result.status == "optimal" and result.verify().faults == ()
    assert max(one.lower for one in alone) <= result.upper and result.lower <= max(one.upper for one in alone)


def shared_zeros(zeros, count, **priors):
    """Two sensors, of which the second sees a filtered copy of the first."""
    numerator, rng = np.poly(zeros).real, np.random.default_rng(0)
    order = len(numerator)
    A = np.pad(np.eye(order, k=1), (0, 1))
    A[:order, 0], A[order, [0, order]] = -np.poly([0.5, 0.3, -0.2][:order])[1:], (1, 0.5)
    model = uf.LinearModel(A=A, E=np.r_[numerator, 0], C=np.eye(order + 1)[[0, order]])
    y = uf.simulate(model, w=rng.uniform(-0.1, 0.1, (count - 1, 1)), v=rng.uniform(-0.009, 0.009, (count, 2))).y
    options = {"noise": uf.Box(0.01), "uncertainty": uf.Scaled(uf.Box()), "steps": "inferable"}
    return uf.Problem(model, uf.Data(y=y), **options | priors)


SLOW = {
    "slow zero": lambda count: shared_zeros([0.99], count, initial_state=uf.Box(0.1)),
    "zero at 1": lambda count: shared_zeros([1.0], count, initial_state=uf.Box(0.1)),
    "slow pair": lambda count: shared_zeros(0.98 * np.exp([0.3j, -0.3j]), count, initial_state=uf.Box(0.1)),
    "bounded states": lambda count: shared_zeros([0.999], count, states=uf.Box([1, 0.6, 2])),
}


@pytest.mark.parametrize("kind", SLOW)
def test_what_one_solve_teaches_about_other_steps_never_dismisses_the_worst(kind):
    """Among a few steps, each must be found when it is the worst, whatever the solves before it have left."""
    problem = SLOW[kind](600)
    programs, steps = Programs(problem, 600), np.arange(330, 590, 20)
    sizes = np.array([max(sign * programs.extreme(step, np.full(1, sign))[0] for sign in (1, -1)) for step in steps])
    for left in range(len(steps), 0, -2):
        result = uf.pessimistic(problem.replace(steps=steps[np.argsort(sizes)[:left]]))
        assert result.status == "optimal" and result.value == pytest.approx(np.sort(sizes)[left - 1], rel=2e-6)
    every = uf.pessimistic(problem)
    worst = max(sign * programs.extreme(every.critical_steps[0], np.full(1, sign))[0] for sign in (1, -1))
    assert every.value == pytest.approx(worst, rel=2e-6) and every.value >= sizes.max() and every.verify()


@pytest.mark.parametrize("kind", SLOW)
def test_the_work_of_a_slow_model_grows_no_faster_than_its_record(kind):
    short, long = (uf.pessimistic(SLOW[kind](count)) for count in (700, 2800))
    assert short.status == long.status == "optimal" and long.info.iterations <= 8 * short.info.iterations + 1000


@pytest.mark.parametrize("kind", SLOW)
@pytest.mark.parametrize("grace", [0.0, 10.0])
def test_a_stopped_search_returns_a_safe_set(kind, grace, monkeypatch):
    monkeypatch.setattr("unfalsify.linear.pessimistic.linear_separator._GRACE", grace)
    problem = SLOW[kind](700)
    stopped, size = uf.pessimistic(problem, time_limit=0), uf.pessimistic(problem).value
    assert stopped.status == "limit" and stopped.lower <= size <= stopped.value < 30 * size
    assert "The set is safe" in stopped.message and stopped.verify()


def test_the_settled_steps_of_a_tall_model_have_forgotten_the_start():
    problem = shared_zeros([0.9], 600, steps="settled")
    result = uf.pessimistic(problem)
    known = uf.pessimistic(problem.replace(initial_state=uf.Box(0), steps=result.steps))
    assert result.status == "optimal" and result.initial_bound is not None and len(result.steps) > 300
    assert result.value == pytest.approx(known.value, rel=2e-6) and result.verify()


def test_without_zeros_the_settled_steps_are_the_inferable_ones():
    problem = long_problem("tall", 60)
    settled, inferable = (uf.pessimistic(problem.replace(steps=steps)) for steps in ("settled", "inferable"))
    assert np.array_equal(settled.steps, inferable.steps) and settled.value == inferable.value
    assert settled.initial_bound is None


def test_a_disturbance_that_only_the_state_bound_limits_is_not_taken_for_rounding():
    """The sensor shows w at 1e-20 of its size, so w[k] = x[k+1] - 0.5 x[k] is as large as the bound lets it be."""
    model = uf.LinearModel(A=0.5 * np.eye(2), C=[1, 1e-20], E=[0, 1])
    data, box = uf.Data(y=0.5 ** np.arange(30)), uf.Scaled(uf.Box())
    result = uf.pessimistic(uf.Problem(model, data, noise=uf.Box(0.01), states=uf.Box(2), uncertainty=box))
    assert result.status == "optimal" and result.value == pytest.approx(3, rel=2e-6) and result.verify()
    short = replace(result, set=uf.Box([1.0]), value=1.0, lower=1.0, upper=1.0)
    assert any("w is in the set" in fault for fault in short.verify().faults)


def test_no_zero_is_named_that_a_beam_does_not_have():
    """A sensor of velocity where the force acts puts every zero on the unit circle, or just inside it."""
    rates = np.arange(1, 11) ** 2.0
    A = sparse.block_diag([[[0, 1], [-(rate**2), -2e-7 * rate]] for rate in rates]).toarray()
    shape = np.kron(np.sin(0.7 * np.arange(1, 11)), [0, 1])
    zeros = nonzero_zeros(uf.LinearModel.from_continuous(A=A, C=shape, E=shape, dt=0.004))
    assert len(zeros) and np.abs(zeros).max() < 1.001


def test_an_unstable_zero_gives_a_lower_bound_without_noise_too():
    """The model has a zero at 2, so an unknown x[0] of 1 hides a w that doubles at every step."""
    model = uf.LinearModel(A=[[0, 1], [0, 0]], C=[-2, 1], E=[0, 1])
    result = uf.pessimistic(uf.Problem(model, uf.Data(y=np.zeros(400)), initial_state=uf.Box(1), steps=[395]))
    assert result.status == "limit" and "zero at 2" in result.message
    assert 1e4 < result.lower <= 2.0**396


def test_a_redundant_exact_sensor_leaves_the_model_its_filter():
    twins = uf.LinearModel(A=[[0, 1], [0, 0]], C=[[-2, 1], [-4, 2]], E=[0, 1])
    result = uf.pessimistic(uf.Problem(twins, uf.Data(y=np.zeros((40, 2))), initial_state=uf.Box(1), steps=[35]))
    assert result.status == "optimal" and result.value == pytest.approx(2.0**36, rel=2e-6)
