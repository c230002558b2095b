"""Seeded small cases whose w is a filter of y - v: channels with their own delays and zeros, mixed exactly."""

import numpy as np
from oracle import Bound, Case
from random_models import around, fractions, observer_form, run, shear
from scipy.linalg import block_diag

ZEROS = (0.5, -0.25, 0.875, 1.0, -1.0, 1.5)


def channel(rng, direct):
    numerator = np.atleast_1d(np.poly(rng.choice(ZEROS, rng.integers(0, 3) * rng.integers(2))))
    delayed = np.r_[np.zeros(rng.integers(0, 3) * rng.integers(2)), numerator]
    A, E, C = observer_form(rng, max(len(delayed), rng.integers(1, 4)), delayed)
    return (A, E - A[:, :1] * 0.5, C, np.ones((1, 1))) if direct else (A, E, C, np.zeros((1, 1)))


def unimodular(rng, size):
    return (np.eye(size) + np.tril(fractions(rng, size, size), -1)) @ (
        np.eye(size) + np.triu(fractions(rng, size, size), 1)
    )


def invertible_case(seed):
    rng = np.random.default_rng(seed)
    size, feeds = int(rng.integers(1, 4 if seed % 3 else 3)), rng.random() < 0.4
    channels = [channel(rng, feeds and rng.random() < 0.7) for _ in range(size)]
    A, E, C, G = (block_diag(*parts) for parts in zip(*channels, strict=True))
    on_y, on_w = unimodular(rng, size), unimodular(rng, size)
    parts = {"A": A, "E": E @ on_w, "C": on_y @ C} | ({"G": on_y @ G @ on_w} if feeds else {})
    if rng.random() < 0.5:
        shear(rng, parts, 1)
    nx, count = len(A), int(rng.integers(4, 11))
    parts.update(B=rng.normal(size=(nx, 1)), D=rng.normal(size=(size, 1)), F=np.eye(size))
    parts.update(offset_x=rng.normal(size=nx), offset_y=rng.normal(size=size))
    level = rng.choice([0.01, 0.3])
    noise = Bound("box", level * rng.uniform(0.5, 2, size), level * rng.normal(size=size))
    noise = [noise, noise, noise._replace(shape="ball", sizes=np.full(size, level)), None][rng.integers(4)]
    lengths = [count] + [count - 1] * (rng.random() < 0.2)
    u, y, x, _ = zip(*(run(rng, parts, length, noise, 0.8) for length in lengths), strict=True)
    if rng.random() < 0.25:
        y[0][rng.integers(count), rng.integers(size)] = np.nan
    family = "ball" if seed % 3 == 0 else str(rng.choice(["box", "free_box"]))
    case = Case(parts, list(zip(u, y, strict=True)), family, noise, steps="inferable")
    if rng.random() < 0.65:
        case.initial_state = around(rng, np.array([states[0] for states in x]))
    return case
