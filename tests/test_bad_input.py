"""Mistakes get an error that names the argument and the remedy, and every ordinary form of array works."""

import numpy as np
import pytest
import scipy.sparse

import unfalsify as uf

A, B, C = np.array([[1, 1], [0, 1]]), np.array([[0], [1]]), np.eye(2, dtype=int)
U = np.array([[1], [0], [-2], [1], [3], [0], [1]])
Y = np.array([[0, 0], [1, 1], [1, 2], [4, -1], [2, 1], [3, 3], [7, 2]])
MODEL, DATA = uf.LinearModel(A=A, B=B, C=C), uf.Data(u=U, y=Y)


def with_entry(array, value):
    changed = array.astype(type(value))
    changed[-1, 0] = value
    return changed


MISTAKES = {
    r"A must be square.*\(2, 3\)": lambda: uf.LinearModel(A=np.ones((2, 3)), C=C),
    r"B must have 2 rows.*\(1, 2\).*B\.T": lambda: uf.LinearModel(A=A, B=B.T, C=C),
    r"C must have 2 columns.*\(1, 3\)": lambda: uf.LinearModel(A=A, C=np.ones((1, 3))),
    r"C is required.*np\.eye\(2\)": lambda: uf.LinearModel(A=A),
    r"A\[1, 0\] is nan.*Replace": lambda: uf.LinearModel(A=with_entry(A, np.nan), C=C),
    r"A must be real.*A\.real": lambda: uf.LinearModel(A=with_entry(A, 1j), C=C),
    r"y must be real.*y\.real": lambda: uf.Data(u=U, y=with_entry(Y, 1j)),
    r"y must hold real numbers": lambda: uf.Data(y=np.array([1, np.complex128(2j), 3], dtype=object)),
    r"y\[6, 0\] is inf.*NaN": lambda: uf.Data(u=U, y=with_entry(Y, np.inf)),
    r"u\[6, 0\] is nan": lambda: uf.Data(u=with_entry(U, np.nan), y=Y),
    r"pass u\.T and y\.T": lambda: uf.Data(u=np.ones((3, 7)), y=Y.T),
    r"pass y\.T": lambda: uf.Data(u=U, y=Y.T),
    r"pass u\.T\.": lambda: uf.Data(u=U.T, y=Y),
    r"y must have 2 columns.*y\.T": lambda: uf.Problem(uf.LinearModel(A=A, C=C), uf.Data(y=Y.T)),
    r"u must have 1 columns.*\(7, 2\).*Select": lambda: uf.Problem(MODEL, uf.Data(u=Y, y=Y)),
    r"same number of rows.*\(6, 1\) and \(7, 2\).*Cut": lambda: uf.Data(u=U[1:], y=Y),
    r"y must hold at least 2 samples.*Log more": lambda: uf.Data(u=[1.0], y=[2.0]),
    r"y must hold at least 2 samples.*\(1, 2\).*Log more": lambda: uf.Data(u=U[:1], y=Y[:1]),
    r"y must hold at least 2 samples.*\(0, 1\)": lambda: uf.Data(y=[]),
    r"y must have one row a sample.*\(2, 2, 2\)": lambda: uf.Data(y=np.ones((2, 2, 2))),
    r"y must be a rectangular array.*same length": lambda: uf.Data(y=[[1, 2], [3]]),
    r"y must hold numbers.*Convert": lambda: uf.Data(y=["1", "2"]),
    r"y is required": lambda: uf.Data(U),
    r"The length of y.*above the limit": lambda: uf.Data(y=np.broadcast_to(0.0, 10**11)),
    r"dt must be a positive": lambda: uf.Data(y=Y, dt=0),
    r"output_names must hold 2 names": lambda: uf.Data(y=Y, output_names=["one"]),
    r"data have no u": lambda: uf.Problem(MODEL, uf.Data(y=Y)),
    r"radius.*-1": lambda: uf.Ball(-1),
    r"half_widths.*-0\.1": lambda: uf.Box([0.1, -0.1]),
    r"noise must be a set such as Box": lambda: uf.Problem(MODEL, DATA, noise=0.01),
    r"noise.*2.*3": lambda: uf.Problem(MODEL, DATA, noise=uf.Box([1, 1, 1])),
    r"uncertainty must be a family.*Scaled\(set\)": lambda: uf.Problem(MODEL, DATA, uncertainty=uf.Ball()),
    r"model must be a LinearModel.*not Data": lambda: uf.Problem(DATA, MODEL),
    r"data must be Data\(u=u, y=y\).*ndarray": lambda: uf.Problem(MODEL, (U, Y)),
    r"data must hold at least one record": lambda: uf.Problem(MODEL, []),
    r"steps must lie in 0 \.\. 5.*6": lambda: uf.Problem(MODEL, DATA, steps=[6]),
    r"steps must be 'all', 'inferable', 'settled' or indices": lambda: uf.Problem(MODEL, DATA, steps="some"),
    r"steps must be whole numbers": lambda: uf.Problem(MODEL, DATA, steps=[0.5]),
    r"steps must be a list of indices": lambda: uf.Problem(MODEL, DATA, steps=[[0, 1], 2]),
    r"problem must be.*Problem": lambda: uf.optimistic(DATA),
    r"tol must be": lambda: uf.optimistic(uf.Problem(MODEL, DATA), tol=0),
    r"threads must be": lambda: uf.pessimistic(uf.Problem(MODEL, DATA), threads=0),
    r"time_limit must be at least 0": lambda: uf.optimistic(uf.Problem(MODEL, DATA), time_limit=-1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_is_named(message):
    with pytest.raises(uf.InputError, match=message):
        MISTAKES[message]()


def read_only(array):
    return np.broadcast_to(array.astype(float), array.shape)


FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda array: array.astype(np.int8),
    "float32": lambda array: array.astype(np.float32),
    "big-endian": lambda array: array.astype(">f8"),
    "object": lambda array: array.astype(object),
    "1-D": lambda array: array.astype(float).squeeze(),
    "column-major": lambda array: np.asfortranarray(array, dtype=float),
    "strided": lambda array: np.repeat(array[::-1].astype(float), 2, axis=0)[::-2],
    "read-only": read_only,
    "masked": np.ma.masked_array,
    "sparse": scipy.sparse.csr_array,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_array_gives_the_largest_residual(form):
    problem = uf.Problem(uf.LinearModel(A=form(A), B=form(B), C=form(C)), uf.Data(u=form(U), y=form(Y)))
    largest = np.linalg.norm(Y[1:] - Y[:-1] @ A.T - U[:-1] @ B.T, axis=1).max()
    assert uf.optimistic(problem).value == pytest.approx(largest, rel=1e-6)
    assert uf.pessimistic(problem).value == pytest.approx(largest, rel=1e-6)


def test_masked_output_is_missing_whatever_lies_under_the_mask():
    data = uf.Data(y=np.ma.masked_invalid([1.0, np.inf, 3.0]))
    np.testing.assert_array_equal(data.y[:, 0], [1, np.nan, 3])


def test_callers_arrays_are_neither_changed_nor_shared():
    y = Y.astype(float)
    problem = uf.Problem(MODEL, uf.Data(u=U, y=y), noise=uf.Box(0.1))
    uf.optimistic(problem), uf.pessimistic(problem)
    assert np.array_equal(y, Y)
    y[:] = 0
    assert np.array_equal(problem.data.y, Y)
    with pytest.raises(ValueError, match="read-only"):
        problem.data.y[0] = 1
    with pytest.raises(AttributeError):
        problem.noise = None
