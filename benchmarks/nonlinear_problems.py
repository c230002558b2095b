"""The problems of the rows on parameter bounds and bands. The true w of the tanks lies in `CANDIDATE`."""

from __future__ import annotations

from functools import cache

import numpy as np

import unfalsify as uf
from unfalsify.examples import tanks

CANDIDATE = uf.Box(tanks.DISTURBANCE)
NOISE = 0.01
DRAINS = (0.045, 0.065)  # of each level in a step, about the levels at which the tanks mostly are
TRUE_GAINS = (0.16, -0.2, -0.05)


@cache
def two_tanks(N: int, seed: int) -> uf.Problem:
    return uf.examples.two_tanks(N, seed, NOISE)


def linearised(theta: np.ndarray) -> uf.LinearModel:
    """The pump's gain and a constant flow into each tank are unknown, which leaves the problem convex."""
    A = [[1 - DRAINS[0], 0], [DRAINS[0], 1 - DRAINS[1]]]
    return uf.LinearModel(A=A, B=[[theta[0]], [0]], C=np.eye(2), offset_x=theta[1:])


@cache
def linear_tanks(N: int, seed: int) -> uf.Problem:
    random, u = np.random.default_rng(seed), two_tanks(N, seed).data.u
    w, v = random.uniform(-1, 1, (N - 1, 2)) * CANDIDATE.half_widths, random.uniform(-NOISE, NOISE, (N, 2))
    data = uf.Data(u, uf.simulate(linearised(np.array(TRUE_GAINS)), u, w=w, v=v).y)
    prior = uf.Box([0.1, 0.5, 0.5], center=[0.2, 0, 0])
    return uf.Problem(uf.ParametricModel(linearised), data, noise=uf.Box(NOISE), parameters=prior)
