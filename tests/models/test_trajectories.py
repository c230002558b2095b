"""The trajectory and Toeplitz kernels, against products written out in NumPy."""

import signal

import numpy as np
import pytest
from random_models import random_case, run

import unfalsify as uf
from unfalsify.models.trajectories import homogeneous_trajectory, noise_driven_trajectory, simulate

RNG = np.random.default_rng(0)
SQUARE = uf.LinearModel(*(RNG.normal(size=(3, width)) for width in (3, 1, 3, 1, 3, 2)), offset_x=1, offset_y=-2)
UNSTABLE = uf.LinearModel(A=10, C=1)


def written_out(parts, count):
    def at(name, k):
        return parts[name][k] if parts[name].ndim == 3 else parts[name]

    nx, nw = parts["E"].shape[-2:]
    state, rows = np.eye(nx, nx + nw * count), []
    for k in range(count):
        w = np.eye(nw, nx + nw * count, nx + nw * k)
        rows.append(at("C", k) @ state + (at("G", k) @ w if "G" in parts else 0))
        state = at("A", k) @ state + at("E", k) @ w
    return np.vstack(rows)[:, : nx + nw * (count - ("G" not in parts))]


def test_the_dense_matrix_and_both_products_match_the_definition():
    for seed in range(80):
        parts = random_case(seed, count=7)[0].parts
        model, expected = uf.LinearModel(**parts), written_out(parts, 7)
        operator = uf.uncertainty_observability_matrix(model, 7, operator=True)
        dense = uf.uncertainty_observability_matrix(model, 7)
        for found in (dense, operator @ np.eye(dense.shape[1]), (operator.T @ np.eye(len(dense))).T):
            np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())
        np.testing.assert_allclose(operator.rmatvec(np.ones(len(dense))), expected.sum(axis=0), atol=1e-6)


def test_solve_inverts_the_matrix_of_a_square_model():
    y = RNG.normal(size=(15, 2))
    expected = np.linalg.solve(uf.uncertainty_observability_matrix(SQUARE, 5), y)
    operator = uf.uncertainty_observability_matrix(SQUARE, 5, operator=True)
    assert operator.solve(y) == pytest.approx(expected)
    assert operator.solve(y[:, 0]) == pytest.approx(expected[:, 0])


def test_an_unstable_model_overflows_in_products_but_not_in_solves():
    operator = uf.uncertainty_observability_matrix(UNSTABLE, 1000, operator=True)
    assert operator.solve(np.ones(1000)).tolist() == [1] + [-9] * 999
    products = (operator.matvec, operator.rmatvec, lambda _: uf.uncertainty_observability_matrix(UNSTABLE, 1000))
    for product in products:
        with pytest.raises(OverflowError, match=r"overflows at sample (309|690)"):
            product(np.ones(1000))


def test_a_huge_dense_matrix_is_refused_with_its_size():
    with pytest.raises(uf.InputError, match=r"300,000 by 300,000 and takes 670\.6 GiB.*operator=True"):
        uf.uncertainty_observability_matrix(SQUARE, 100_000)


def test_simulation_reproduces_random_models():
    for seed in range(40):
        parts = random_case(seed, count=6)[0].parts
        u, y, x, w = run(RNG, parts, 6, None, 0)
        found = simulate(uf.LinearModel(**parts), u, np.stack([w, 0 * w]), x0=x[0])
        assert found.x[0] == pytest.approx(x)
        assert found.y[0] == pytest.approx(y)


def test_homogeneous_plus_noise_driven_is_the_trajectory_that_made_the_data():
    u, w, v = RNG.normal(size=6), RNG.normal(size=(5, 3)), RNG.normal(size=(4, 6, 2))
    truth = simulate(SQUARE, u, w, v[2], x0=[1, 2, 3])
    base, added = homogeneous_trajectory(SQUARE, uf.Data(u=u, y=truth.y)), noise_driven_trajectory(SQUARE, v)
    assert base.x + added.x[2] == pytest.approx(truth.x)
    assert base.w + added.w[2] == pytest.approx(w)
    assert noise_driven_trajectory(SQUARE, v[2]).w.tolist() == added.w[2].tolist()


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: simulate(SQUARE), "At least one"),
        (lambda: simulate(SQUARE, np.ones(5), np.ones((5, 3))), "one row fewer"),
        (lambda: simulate(SQUARE, w=np.ones((2, 5, 3)), x0=np.ones((3, 3))), "equally many"),
        (lambda: noise_driven_trajectory(SQUARE, np.ones((2, 6))), "v must have 2 columns"),
        (lambda: noise_driven_trajectory(uf.LinearModel(np.eye(2), C=[[1, 0]]), np.ones(5)), "must be square"),
        (lambda: noise_driven_trajectory(uf.LinearModel(1, C=0), np.ones(5)), "C must be nonsingular"),
        (lambda: homogeneous_trajectory(UNSTABLE, uf.Data(y=[1, np.nan])), "missing"),
        (lambda: uf.uncertainty_observability_matrix(SQUARE, 1), "N must be"),
        (lambda: uf.uncertainty_observability_matrix(uf.LinearModel(np.ones((4, 1, 1)), C=1), 9), "varies in time"),
    ],
)
def test_bad_input_is_named(call, word):
    with pytest.raises(uf.InputError, match=word):
        call()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_a_long_simulation_answers_a_keyboard_interrupt():
    from unfalsify._core import kernels

    matrices = (np.eye(512) / 2, np.ones((512, 1)), np.ones((1, 512)), None)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    finished = []
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            # The list is filled inside C, so a signal that waited for the kernel to end would find it full.
            finished.extend(map(kernels.simulate, [matrices], [50_000], [np.ones((1, 512))], [None], [None]))
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert not finished
