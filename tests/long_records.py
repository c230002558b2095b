"""Seeded problems that are long enough for blocks, seams and screening."""

import numpy as np

import unfalsify as uf

KINDS = (
    "square",
    "tall",
    "short",
    "large",
    "gaps",
    "exact_sensor",
    "bounded_states",
    "feedthrough",
    "varying",
    "surface",
)


def long_problem(kind, count=2500, seed=0, uncertainty=None):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    sizes = {
        "square": (3, 3, 3),
        "surface": (2, 2, 2),
        "short": (3, 1, 2),
        "large": (7, 6, 5),
        "exact_sensor": (3, 3, 3),
    }
    nx, ny, nw = sizes.get(kind, (4, 3, 2))
    A = rng.normal(size=(nx, nx))
    A *= 0.85 / np.abs(np.linalg.eigvals(A)).max()
    parts = {"A": A, "B": rng.normal(size=(nx, 1)), "C": rng.normal(size=(ny, nx)), "E": rng.normal(size=(nx, nw))}
    if kind == "feedthrough":
        parts["G"] = rng.normal(size=(ny, nw))
    if kind == "varying":
        parts["A"] = A * rng.uniform(0.7, 1, (count, 1, 1))
    if kind == "exact_sensor":
        parts["F"] = np.eye(ny)[:, 1:]
    model, noise = uf.LinearModel(**parts), 0.002 if kind == "surface" else 0.03
    u, w = rng.normal(size=(count, 1)), rng.uniform(-0.1, 0.1, (count - (kind != "feedthrough"), nw))
    if kind == "surface":
        w *= 0.1 / np.linalg.norm(w, axis=1, keepdims=True)
    x, y = uf.simulate(model, u, w=w, v=rng.uniform(-noise, noise, (count, model.nv)))
    if kind == "gaps":
        y = np.where(rng.random(y.shape) < 0.02, np.nan, y)
    states = uf.Box(1.01 * np.abs(x).max(axis=0)) if kind == "bounded_states" else None
    options = {"noise": uf.Box(noise), "states": states, "uncertainty": uncertainty or uf.Scaled(uf.Ball())}
    return uf.Problem(model, uf.Data(u=u, y=y), **options)
