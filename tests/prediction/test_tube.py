import control
import numpy as np
import pytest

import unfalsify as uf

SETS = [
    uf.Box([0.1, 0.3], center=[0.05, 0]),
    uf.Ellipsoid([[2, 1], [1, 1]]),
    uf.Zonotope([[1, 0, 1], [0, 1, 1]]),
    uf.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]),
]


def loop(seed, states=4, radius=0.9):
    random = np.random.default_rng(seed)
    closed, B, K = (random.normal(size=shape) for shape in [(states, states), (states, 2), (2, states)])
    closed *= radius / np.abs(np.linalg.eigvals(closed)).max()
    return uf.LinearModel(A=closed - B @ K, B=B, C=np.eye(2, states), E=random.normal(size=(states, 2))), K


def summed(model, K, W, directions, steps):
    powers = (np.linalg.matrix_power(model.A + model.B @ K, k) for k in range(steps))
    return sum(W.support(directions @ power @ model.E) for power in powers)


@pytest.mark.parametrize("pole", [0, 0.5, -0.9, 0.99999])
def test_one_state_has_a_geometric_series(pole):
    model = uf.LinearModel(A=pole, C=1, E=2)
    assert 1 <= uf.tube(model, uf.Box(0.1)).support([1]) * (1 - abs(pole)) / 0.2 <= 1 + 1e-6
    assert uf.tube(model, uf.Ball(0.1), horizon=7).support([-1]) == pytest.approx(0.2 * sum(abs(pole) ** np.arange(7)))


def test_a_jordan_block_in_mixed_units_has_its_closed_form():
    exact = np.array([1e8 / 0.01**2, 1 / 0.01])
    box = uf.tube(uf.LinearModel(A=[[0.99, 1e8], [0, 0.99]], C=[1, 0], E=[0, 1]), uf.Box(1)).bounding_box()
    assert (exact <= box.half_widths).all() and (box.half_widths <= (1 + 1e-6) * exact).all() and not box.center.any()


def test_a_turning_ball_stays_a_ball():
    A = 0.8 * np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    directions = np.random.default_rng(0).normal(size=(9, 2))
    found = uf.tube(uf.LinearModel(A=A, C=[1, 0]), uf.Ball(1)).support(directions)
    np.testing.assert_allclose(found, 5 * np.linalg.norm(directions, axis=1), rtol=1e-6)


@pytest.mark.parametrize("W", SETS, ids=lambda W: type(W).__name__)
@pytest.mark.parametrize("seed", range(3))
def test_the_support_is_the_sum_over_time_and_for_ever_an_outer_bound(W, seed):
    (model, K), directions = loop(seed), np.random.default_rng(seed).normal(size=(7, 4))
    for steps in (0, 1, 2, 37):
        found = uf.tube(model, W, K, steps).support(directions)
        np.testing.assert_allclose(found, summed(model, K, W, directions, steps) + np.zeros(7), atol=1e-11)
    found, exact = uf.tube(model, W, K).support(directions), summed(model, K, W, directions, 400)
    assert (exact <= found).all() and (found <= (1 + 1e-6) * exact + 1e-12).all()


def test_a_worst_case_sequence_reaches_the_tube():
    (model, K), widths, error = loop(4, states=50), np.array([0.1, 2.0]), np.zeros(50)
    closed = model.A + model.B @ K
    for left in reversed(range(300)):
        error = closed @ error + model.E @ (widths * np.sign(np.linalg.matrix_power(closed, left)[7] @ model.E))
    box = uf.tube(model, uf.Box(widths), K).bounding_box()
    assert box.contains(error, tol=0) and error[7] == pytest.approx(box.half_widths[7], rel=1e-6)


def test_a_set_off_the_origin_is_followed_from_the_start():
    model, W = uf.LinearModel(A=-0.5, C=1), uf.Box(0, center=1)  # e is 0, 1, 0.5, 0.75, ...
    np.testing.assert_allclose(uf.tube(model, W).support([[1], [-1]]), [1, 0], atol=1e-9)
    np.testing.assert_allclose(uf.tube(model, W, horizon=3).support([[1], [-1]]), [0.75, -0.75])


def test_a_state_that_w_cannot_reach_has_no_width():
    box = uf.tube(uf.LinearModel(A=np.diag([0.5, 0.99]), C=[1, 1], E=[1, 0]), uf.Box(1)).bounding_box()
    np.testing.assert_allclose(box.half_widths, [2, 0], rtol=1e-6)


def test_a_model_that_varies_in_time_is_followed_to_its_horizon():
    model = uf.LinearModel(A=np.reshape([9, 2, -3], (3, 1, 1)), B=1, C=1, E=np.reshape([1, 2, 4], (3, 1, 1)))
    assert uf.tube(model, uf.Box(1), K=1, horizon=3).support([1]) == 2 * 3 * 1 + 2 * 2 + 4


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (uf.LinearModel(A=1, C=1), {}, "unstable.* A has the pole 1\\."),
        (uf.LinearModel(A=1, B=1, C=1), {"K": 0.25}, "A \\+ B K has the pole 1.25.*-K"),
        (uf.LinearModel(A=[[0, 2], [-2, 0]], C=[1, 0]), {}, "2j, of magnitude 2"),
        (uf.LinearModel(A=1 - 1e-12, C=1), {}, "too nearly unstable"),
        (uf.LinearModel(A=0.5, C=1), {"K": 1}, "no inputs"),
        (loop(0)[0], {"K": np.ones((4, 2))}, "2 rows and 4 columns"),
        (uf.LinearModel(A=np.zeros((3, 1, 1)), C=1), {"horizon": 4}, "at most its 3 steps"),
        (uf.LinearModel(A=0.5, C=1), {"horizon": -1}, "horizon must be"),
        (uf.LinearModel(A=10, C=1), {"horizon": 400}, "outgrows"),
        (control.ss(-1, 1, 1, 0), {}, "dt"),
    ],
)
def test_bad_input_is_refused(model, options, words):
    with pytest.raises(uf.InputError, match=words):
        uf.tube(model, uf.Box(1), **options).bounding_box()


@pytest.mark.parametrize("horizon", [6, None])
def test_the_weighted_size_of_a_box_is_the_width_of_its_output_tube(horizon):
    model, K = loop(1)
    model, widths = uf.LinearModel(A=model.A + model.B @ K, C=model.C, E=model.E, G=[[1, 0], [-2, 0]]), [0.3, 5]
    reach = summed(model, K[:0], uf.Box(widths), model.C, horizon or 400) + np.abs(model.G) @ widths
    assert uf.output_weights(model, horizon) @ widths == pytest.approx(reach.sum(), rel=1e-6)


def test_the_weighted_size_does_not_depend_on_the_units_of_w_or_the_coordinates_of_x():
    log = uf.examples.cart_pendulum(40, tall=True)
    turn, model = np.random.default_rng(0).normal(size=(4, 4)), log.model
    back = np.linalg.inv(turn)
    other = uf.LinearModel(turn @ model.A @ back, turn @ model.B, model.C @ back, E=turn @ model.E * [1e3, 1e-2])
    sizes = [
        uf.optimistic(log.replace(model=m, uncertainty=uf.FreeBox(uf.output_weights(m, 10)))) for m in (model, other)
    ]
    assert sizes[0].value == pytest.approx(sizes[1].value, rel=1e-5)


def test_every_weight_is_positive():
    np.testing.assert_array_equal(uf.output_weights(uf.LinearModel(A=np.zeros((3, 3)), C=[2, 3, 0]), 1), [2, 3, 2])
    with pytest.raises(uf.InputError, match=r"w\[k, 1\] moves no output within 1 step"):
        uf.output_weights(uf.LinearModel(A=[[0, 1], [0, 0]], C=[1, 0]), 1)
