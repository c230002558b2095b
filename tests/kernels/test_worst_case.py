"""The pessimistic kernels on long records, against closed forms and linear programs."""

import itertools

import numpy as np
import pytest
from long_records import long_problem
from scipy import signal, sparse
from scipy.optimize import linprog

import unfalsify as uf


def test_a_square_model_has_its_worst_case_at_a_corner_of_the_noise():
    problem = long_problem("square")
    model, data = problem.model, problem.data
    to_x, to_w = np.linalg.inv(model.C), np.linalg.inv(model.E)
    x = data.y @ to_x.T
    w = (x[1:] - x[:-1] @ model.A.T - data.u[:-1] @ model.B.T) @ to_w.T
    corners = 0.03 * np.array(list(itertools.product((-1, 1), repeat=6))) @ (to_w @ np.c_[model.A @ to_x, -to_x]).T
    sizes = np.linalg.norm(w[:, None] + corners, axis=2).max(axis=1)
    result = uf.pessimistic(problem)
    assert result.value == pytest.approx(sizes.max(), rel=1e-6) and result.critical_steps.tolist() == [sizes.argmax()]
    assert result.verify().faults == ()


def extremes_by_linear_programs(problem, steps):
    """The largest |w[k]| on any axis, for each step."""
    model, u, y = problem.model, problem.data.u, problem.data.y
    count, seen = len(y), ~np.isnan(y.ravel())
    now, later = sparse.eye(count - 1, count), sparse.eye(count - 1, count, 1)
    moves = sparse.kron(later, np.eye(model.nx)) - sparse.kron(now, model.A)
    outputs = [sparse.kron(sparse.eye(count), part, "csr")[seen] for part in (model.C, model.F)]
    rows = sparse.bmat([[moves, -sparse.kron(sparse.eye(count - 1), model.E), None], [outputs[0], None, outputs[1]]])
    right = np.r_[(u[:-1] @ model.B.T).ravel(), y.ravel()[seen]]
    states = np.full(model.nx, np.inf) if problem.states is None else problem.states.half_widths
    reach = np.r_[np.tile(states, count), np.full((count - 1) * model.nw, np.inf), np.full(count * model.nv, 0.03)]

    def largest(column, sign):
        cost = -sign * np.eye(1, len(reach), column)[0]
        return -linprog(cost, A_eq=rows, b_eq=right, bounds=np.c_[-reach, reach]).fun

    first = [count * model.nx + step * model.nw for step in steps]
    return [max(largest(at + axis, sign) for axis in range(model.nw) for sign in (1, -1)) for at in first]


@pytest.mark.parametrize("kind", ["tall", "gaps", "bounded_states"])
def test_no_step_of_a_general_model_exceeds_the_one_that_screening_finds(kind):
    problem = long_problem(kind, 200, uncertainty=uf.Scaled(uf.Box())).replace(steps="inferable")
    result = uf.pessimistic(problem)
    assert result.status == "optimal" and result.verify().faults == ()
    steps = np.arange(199) if result.steps is None else result.steps
    rivals = steps[np.argsort(-np.abs(uf.optimistic(problem).w[steps]).max(axis=1))[:5]]
    deciding, *others = extremes_by_linear_programs(problem, [result.critical_steps[0], *rivals, steps[0], steps[-1]])
    assert result.value == pytest.approx(deciding, rel=2e-6) and max(others) <= result.value * (1 + 1e-6)


@pytest.mark.parametrize("zero", [0.6, -0.97])
def test_a_step_that_only_the_initial_state_bounds_has_the_gain_of_the_inverse_filter(zero):
    """y = (q - zero) / (q (q - 0.5)) w from rest, so w is a filter of y - v in which every past v counts."""
    count, rng = 1500, np.random.default_rng(1)
    model = uf.LinearModel(A=[[0.5, 1], [0, 0]], C=[1, 0], E=[1, -zero])
    y = uf.simulate(model, w=rng.uniform(-1, 1, (count - 1, 1))).y[:, 0]
    centers = signal.lfilter([1, -0.5], [1, -zero], y[1:])
    gains = np.abs(signal.lfilter([1, -0.5], [1, -zero], np.eye(1, count - 1)[0])).cumsum()
    result = uf.pessimistic(uf.Problem(model, uf.Data(y=y), noise=uf.Box(0.01), initial_state=uf.Box(0)))
    assert result.status == "optimal" and result.verify().faults == ()
    assert result.value == pytest.approx((np.abs(centers) + 0.01 * gains).max(), rel=2e-6)
