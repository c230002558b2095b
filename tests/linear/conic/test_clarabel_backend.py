"""The Clarabel back end on hand-built programs, against CVXPY and its own optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest

from unfalsify.linear.conic.clarabel_backend import solve_with_clarabel
from unfalsify.linear.conic.program import Constraint, Plant, Program
from unfalsify.linear.settings import Settings
from unfalsify.sets.conic import Conic

N, NOISE = 25, 0.05
A = np.array([[0.9, 0.3, 0.0], [-0.2, 0.8, 0.1], [0.0, 0.1, 1.02]])
E = np.array([[1.0, 0.0], [0.0, 0.3], [0.2, 1.0]])


def outputs(noise=0.7 * NOISE):
    rng = np.random.default_rng(0)
    x = np.ones((N, 3))
    for k in range(N - 1):
        x[k + 1] = A @ x[k] + E @ rng.uniform(-1, 1, 2)
    return x + rng.uniform(-noise, noise, x.shape)


def box(half_widths):
    rows = np.diag(1 / np.asarray(half_widths))
    return Conic(np.ones(2 * len(rows)), np.vstack([rows, -rows]))


def ball_program(y, x_units=(1, 1, 1), y_units=(1, 1, 1), w_unit=1.0, offset=0.0, starts=(0,)):
    X, Y = np.array(x_units, dtype=float), np.array(y_units, dtype=float)
    shift = offset * np.ones(3)
    plant = Plant(
        X[:, None] * A / X,
        None,
        np.diag(Y / X),
        None,
        X[:, None] * E / w_unit,
        np.eye(3),
        None,
        X * (shift - A @ shift),
    )
    ball = Conic(np.zeros(3), np.eye(3)[:, 1:], shared=np.eye(3)[:, :1], second_order=(3,))
    constraints = (Constraint("w", ball, sized=False), Constraint("v", box(NOISE * Y)))
    return Program(plant, np.empty((N, 0)), (y + shift) * Y, constraints, np.ones(1), starts)


def reference(y, objective, starts=(0,)):
    x, w = cp.Variable((N, 3)), cp.Variable((N - 1, 2))
    rows, seen = [k for k in range(N - 1) if k + 1 not in starts], ~np.isnan(y)
    constraints = [(x[1:] - x[:-1] @ A.T - w @ E.T)[rows] == 0, cp.abs(x[seen] - y[seen]) <= NOISE]
    return cp.Problem(cp.Minimize(objective(x, w)), constraints).solve(cp.CLARABEL, canon_backend="SCIPY")


def largest_norm(x, w):
    return cp.max(cp.norm(w, axis=1))


@pytest.mark.parametrize(
    "units",
    [
        {},
        {"x_units": [1e-7] * 3, "y_units": [1e-7] * 3, "w_unit": 1e-7},
        {"x_units": [1e7] * 3, "y_units": [1e7] * 3, "w_unit": 1e7},
        {"x_units": [1e7, 1e-7, 1], "y_units": [1e-7, 1, 1e7], "w_unit": 1e-5},
        {"offset": 1e7},
    ],
)
def test_the_optimum_does_not_depend_on_units_or_offsets(units):
    solution = solve_with_clarabel(ball_program(outputs(), **units), Settings())
    expected = reference(outputs(), largest_norm) * units.get("w_unit", 1)
    assert solution.status == "solved"
    assert [solution.lower, solution.upper] == pytest.approx([expected] * 2, rel=1e-6)


def test_records_and_missing_values_drop_their_equations():
    y = outputs()
    y[3, 1] = y[7] = np.nan
    y[12:] = y[:13]
    solution = solve_with_clarabel(ball_program(y, starts=(0, 12)), Settings())
    assert solution.upper == pytest.approx(reference(y, largest_norm, (0, 12)), rel=1e-6)
    assert not np.any([solution.costates[[11, -1]].any(), solution.w[[11, -1]].any(), solution.outputs[7].any()])


def test_the_multipliers_make_the_lagrangian_stationary():
    program = ball_program(outputs())
    s = solve_with_clarabel(program, Settings())
    before = np.vstack([np.zeros(3), s.costates[:-1]])
    assert np.abs(before - s.costates @ A - s.outputs).max() < 1e-9
    assert np.abs(s.costates @ E + s.duals[0][:, 1:]).max() < 1e-9
    assert np.abs(s.outputs + s.duals[1] @ program.constraints[1].rows.point).max() < 1e-9
    assert s.duals[0][:, 0].sum() == pytest.approx(1)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_a_ray_proves_infeasibility(unit):
    program = ball_program(outputs(noise=5 * NOISE), [unit] * 3, [unit] * 3, unit)
    s = solve_with_clarabel(program, Settings())
    assert s.status == "infeasible"
    assert np.abs(s.costates @ E).max() < 1e-7 * np.abs(s.costates).max()
    assert (s.outputs * program.y).sum() > 1.01 * NOISE * unit * np.abs(s.outputs).sum()


def test_exact_sensors_of_a_tall_model_forgive_rounding():
    y = outputs(noise=0)
    program = ball_program(y, offset=1e3)
    program = program._replace(plant=program.plant._replace(F=np.empty((3, 0))), constraints=program.constraints[:1])
    w = (y[1:] - y[:-1] @ A.T) @ np.linalg.pinv(E).T
    solution = solve_with_clarabel(program, Settings())
    assert solution.status == "solved"
    assert solution.upper == pytest.approx(np.linalg.norm(w, axis=1).max(), rel=1e-6)


def test_stage_costs_and_a_hessian_are_minimised():
    program, cost = ball_program(outputs()), np.random.default_rng(1).normal(size=(N, 5))
    program = program._replace(
        constraints=program.constraints[1:], cost=np.empty(0), stage_cost=cost, hessian=np.diag([0, 0, 0, 2.0, 2.0])
    )
    expected = reference(
        outputs(), lambda x, w: cp.vdot(cost[:, :3], x) + cp.vdot(cost[:-1, 3:], w) + cp.sum_squares(w)
    )
    solution = solve_with_clarabel(program, Settings())
    assert (solution.status, solution.upper) == ("solved", pytest.approx(expected, rel=1e-6))


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_semidefinite_rows_give_the_ellipsoid_of_least_trace(unit):
    program, root = ball_program(outputs(), w_unit=unit), np.sqrt(2)
    point, shared = np.zeros((6, 2)), np.zeros((6, 3))
    point[3:5], shared[:3] = root * np.eye(2), np.diag([1, root, 1])
    rows = Conic(np.eye(6)[5], point, shared=shared, semidefinite=(3,))
    program = program._replace(
        constraints=(Constraint("w", rows, sized=False), program.constraints[1]), cost=np.array([1.0, 0, 1])
    )
    P = cp.Variable((2, 2), PSD=True)

    def trace(x, w):
        blocks = [cp.bmat([[P, w[k][:, None]], [w[k][None], np.ones((1, 1))]]) >> 0 for k in range(N - 1)]
        return cp.trace(P) + cp.transforms.indicator(blocks)

    reference(outputs(), trace)
    solution = solve_with_clarabel(program, Settings())
    assert (solution.status, solution.upper) == ("solved", pytest.approx(np.trace(P.value) * unit**2, rel=1e-5))


def test_a_spent_time_limit_claims_no_bound():
    solution = solve_with_clarabel(ball_program(outputs()), Settings(time_limit=0))
    assert (solution.status, solution.lower, solution.upper) == ("stopped", -np.inf, np.inf)
