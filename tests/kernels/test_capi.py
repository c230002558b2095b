"""A Cython module of another package is built against the installed one, and calls the kernels."""

import importlib.util
import os
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import unfalsify as uf

OK, LIMIT, INVALID, NOT_SQUARE, OVERFLOW = range(5)
N = 20
SETUP = """
import sys
from Cython.Build import cythonize
from setuptools import Extension, setup

module = Extension("capi_consumer", ["capi_consumer.pyx"], sys.argv[1:], extra_compile_args=["-O0", "-g0"])
setup(ext_modules=cythonize([module], language_level=3), script_args=["build_ext", "--inplace"])
"""


@pytest.fixture(scope="module")
def consumer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("consumer")
    shutil.copy(Path(__file__).with_name("capi_consumer.pyx"), folder)
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}  # no sanitizer in the compiler
    command = [sys.executable, "-c", SETUP, uf.get_include()]
    built = subprocess.run(command, cwd=folder, env=plain, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    (library,) = folder.glob("capi_consumer.*" + (".pyd" if os.name == "nt" else ".so"))
    spec = importlib.util.spec_from_file_location("capi_consumer", library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def random_case(nx=3, nu=2, ny=3, nw=3, nv=2):
    random = np.random.default_rng(1)
    shapes = dict(A=(nx, nx), B=(nx, nu), C=(ny, nx), D=(ny, nu), E=(nx, nw), F=(ny, nv), offset_x=nx, offset_y=ny)
    parts = {name: random.normal(size=shape) / 2 for name, shape in shapes.items()}
    return parts | {"sizes": (nx, nu, ny, nw, nv)}, random.normal(size=(N, nu)), random.normal(size=(N, ny))


def assert_obeys(m, u, y, x, w, v):
    driven = x[..., :-1, :] @ m["A"].T + u[:-1] @ m["B"].T + w @ m["E"].T + m["offset_x"]
    np.testing.assert_allclose(x[..., 1:, :], driven, atol=1e-9)
    np.testing.assert_allclose(x @ m["C"].T + u @ m["D"].T + v @ m["F"].T + m["offset_y"] - y, 0, atol=1e-9)


def test_simulation_obeys_any_model(consumer):
    parts, u, _ = random_case(ny=1, nw=2)
    random = np.random.default_rng(2)
    x0, w = random.normal(size=(4, 3)), random.normal(size=(4, N - 1, 2))
    status, x, y = consumer.simulate(parts, u, x0, w)
    assert status == OK
    assert np.array_equal(x[:, 0], x0)
    assert_obeys(parts, u, y, x, w, np.zeros(2))


def test_trajectories_explain_the_data_under_each_noise_sequence(consumer):
    parts, u, y = random_case()
    v = np.random.default_rng(2).normal(size=(5, N, 2))
    status, x, w = consumer.trajectories(parts, u, y, v)
    assert status == OK
    assert_obeys(parts, u, y, x, w, v)


@pytest.mark.parametrize(("shape", "order"), [("ball", 2), ("box", np.inf)])
@pytest.mark.parametrize("noise", [[0.3, 0.1], [0.0, 0.2]])
def test_worst_case_under_box_noise_is_the_worst_corner(consumer, shape, order, noise):
    parts, u, y = random_case()
    corners = np.array([np.resize(signs, (N, 2)) * noise for signs in product([-1, 1], repeat=4)])
    x = np.linalg.solve(parts["C"], (y - u @ parts["D"].T - corners @ parts["F"].T - parts["offset_y"])[..., None])
    moved = x[:, 1:] - parts["A"] @ x[:, :-1] - (u[:-1] @ parts["B"].T + parts["offset_x"])[..., None]
    expected = np.linalg.norm(np.linalg.solve(parts["E"], moved), order, axis=2).max()

    status, bracket, x, w, v = consumer.worst_case(parts, u, y, "box", np.array(noise), shape)
    assert status == OK
    assert [bracket["lower"], bracket["upper"]] == pytest.approx([expected] * 2, rel=1e-6)
    assert np.linalg.norm(w[bracket["step"]], order) == pytest.approx(bracket["lower"])
    assert (np.abs(v) <= np.array(noise) + 1e-12).all()
    assert_obeys(parts, u, y, x, w, v)


@pytest.mark.parametrize(("nv", "radius"), [(2, 0.5), (2, 0.0), (0, 0.0)])
def test_absent_parts_are_the_identity_or_zero(consumer, nv, radius):
    y = np.array([[0.0, 0], [3, 4], [3, 5]])
    parts = dict(A=np.eye(2), sizes=(2, 0, 2, 2, nv))
    status, bracket, *_ = consumer.worst_case(parts, None, y, "ball", np.array([radius]), "ball")
    assert (status, bracket["step"]) == (OK, 0)
    assert bracket["upper"] == pytest.approx(5 + 2 * radius, rel=1e-6)


def test_faults_come_back_as_statuses(consumer):
    parts, u, y = random_case()

    def status(parts=parts, u=u, y=y, noise=(0.1, 0.1), tol=1e-6):
        return consumer.worst_case(parts, u, y, "box", np.array(noise), "ball", tol)[0]

    assert status() == OK
    assert status(y=y * np.nan) == status(u=None) == status(y=y[:1]) == status(noise=(-1.0, 1.0)) == INVALID
    assert status(parts | {"A": None}) == status(parts | {"F": None}) == status(tol=0) == INVALID
    assert status(parts | {"C": np.ones((3, 3))}) == status(*random_case(nw=2)) == NOT_SQUARE
    assert status(parts | {"E": 1e-300 * parts["E"]}, y=1e100 * y) == OVERFLOW
    assert consumer.simulate(parts | {"A": 1e200 * parts["A"]}, u, np.ones((1, 3)), None)[0] == OVERFLOW
