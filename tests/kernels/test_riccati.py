"""The Riccati recursion has code of its own for small sizes and for sparse dynamics. All of it must agree."""

import numpy as np
import pytest

import unfalsify as uf
from unfalsify.linear.conic.assembly import level_programs
from unfalsify.linear.conic.clarabel_backend import solve_with_clarabel
from unfalsify.linear.conic.staged import solve_program
from unfalsify.linear.settings import Settings

SIZES = [(1, 3), (3, 3), (3, 6), (5, 1), (5, 3), (7, 4), (8, 8), (9, 2), (11, 4), (13, 2), (14, 7), (26, 3), (33, 2)]
FORMS = {
    "dense": lambda rng, n: rng.normal(size=(n, n)),
    "companion": lambda rng, n: np.eye(n, k=1) + np.outer(rng.normal(size=n), np.eye(n)[0]) / n,
    "banded": lambda rng, n: sum(np.diag(rng.normal(size=n - abs(k)), k) for k in (-1, 0, 1)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("n", "m"), SIZES)
def test_every_size_and_form_agrees_with_clarabel(n, m, form):
    rng = np.random.default_rng([n, m])
    A = FORMS[form](rng, n)
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    model = uf.LinearModel(A=A, C=rng.normal(size=(1, n)), E=rng.normal(size=(n, m)))
    y = np.r_[0, 5 * rng.normal(size=13)]
    problem = uf.Problem(model, uf.Data(y=y), noise=uf.Box(0.1), initial_state=uf.Ball(0.1))
    (program,) = level_programs(problem, problem._sizing.gauge, [None])
    ours, theirs = solve_program(program, Settings()), solve_with_clarabel(program, Settings(), 0.0)
    assert (ours.status, ours.fallback) == ("solved", None)
    assert (ours.lower, ours.upper) == pytest.approx((theirs.g[0], theirs.g[0]), rel=1e-5)
