"""The problems of the workloads. Each call returns a fresh `Problem` over sample arrays that are simulated once."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

import unfalsify as uf

SHAPES = [(2, 1, 1), (6, 3, 2), (4, 4, 4), (12, 12, 12)]  # states, outputs, disturbances
SPECTRAL_RADIUS = 0.9
DISTURBANCE = 0.1
NOISE = 0.03
LITTLE_NOISE = 0.001

_FAMILIES = {
    "ball": lambda: uf.Scaled(uf.Ball()),
    "box": lambda: uf.Scaled(uf.Box()),
    "free_box": lambda: uf.FreeBox(),
    "free_ellipsoid": lambda: uf.FreeEllipsoid(),
}


def pendulum(N: int, tall: bool = False, family: str = "ball", seed: int = 0) -> uf.Problem:
    return fresh(_pendulum(N, tall, seed), family)


def random_stable(N: int, shape: tuple[int, int, int], family: str = "ball") -> uf.Problem:
    """Gaussian matrices, one Gaussian input, and uniform disturbances and noise."""
    return fresh(_random(N, shape, on_surface=False), family)


def random_name(shape: tuple[int, int, int], family: str) -> str:
    return "_".join(map(str, ["random", *shape, family]))


def hard(N: int) -> uf.Problem:
    """Every true w lies on the ball's surface and the noise is a hundredth of it, so no step stands out."""
    return fresh(_random(N, (4, 4, 4), on_surface=True))


def fresh(problem: uf.Problem, family: str = "ball") -> uf.Problem:
    """A problem that shares nothing with `problem` but its sample arrays, so that no cached analysis is reused."""
    model = uf.LinearModel(**{name: getattr(problem.model, name) for name in "ABCE"})
    return uf.Problem(model, problem.data[:], uncertainty=_FAMILIES[family](), noise=uf.Box(problem.noise.half_widths))


@lru_cache(maxsize=4)
def _pendulum(N: int, tall: bool, seed: int) -> uf.Problem:
    return uf.examples.cart_pendulum(N, seed, tall=tall)


@lru_cache(maxsize=4)
def _random(N: int, shape: tuple[int, int, int], on_surface: bool) -> uf.Problem:
    nx, ny, nw = shape
    matrices, inputs, disturbances, noises = np.random.default_rng(shape).spawn(4)
    A, B, C, E = (matrices.normal(size=size) for size in [(nx, nx), (nx, 1), (ny, nx), (nx, nw)])
    A *= SPECTRAL_RADIUS / np.abs(np.linalg.eigvals(A)).max()
    u = inputs.normal(size=(N, 1))
    if on_surface:
        w = disturbances.normal(size=(N, nw))
        w *= DISTURBANCE / np.linalg.norm(w, axis=1, keepdims=True)
    else:
        w = disturbances.uniform(-DISTURBANCE, DISTURBANCE, (N, nw))
    x, drive = np.zeros((N, nx)), u @ B.T + w @ E.T
    for k in range(N - 1):
        x[k + 1] = A @ x[k] + drive[k]
    bound = LITTLE_NOISE if on_surface else NOISE
    y = x @ C.T + noises.uniform(-bound, bound, (N, ny))
    return uf.Problem(uf.LinearModel(A=A, B=B, C=C, E=E), uf.Data(u=u, y=y), noise=uf.Box(bound))
