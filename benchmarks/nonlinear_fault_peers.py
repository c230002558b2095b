"""General solvers on the detectable faults: for each, the largest that the sets of differences explain."""

from __future__ import annotations

import json
from collections.abc import Callable

import numpy as np
from scipy import sparse

import unfalsify as uf

from .formulations import FORMULATIONS, trajectories
from .peers import PEERS, ConeProgram, _cone_program, clarabel_on, qoco_on
from .tuning import CHOICES

_CLEAR = 10  # noise bounds: a fault that noise alone cannot explain, whose optimistic size scales the program
SOLVERS = {"QOCO": qoco_on, "Clarabel": clarabel_on}


def largest_faults(name: str, kind: str, problem: uf.Problem, ball: uf.Ball, window: int) -> Callable[[], np.ndarray]:
    """With the formulation and the options that suit this peer best on the optimistic problem of that `kind`."""
    (choice,) = (one for one in json.loads(CHOICES.read_text())[kind] if one["peer"] == name)
    model, noise, step = problem.model, problem.noise.half_widths, np.arange(window) >= window // 2
    units = (ball.radius + _CLEAR * noise.max()) / np.r_[np.ones(model.ny), np.linalg.norm(model.B, axis=0)]
    solves = []
    for fault in np.diag(units):
        y, u = np.hsplit(np.outer(step, fault), [model.ny])
        trial = problem.replace(data=uf.Data(u, y), noise=uf.Box(2 * noise))
        paths = trajectories([trial], FORMULATIONS[choice["unknowns"]])
        program = _with_free_fault(_cone_program(paths, "ball"), 2 * ball.radius / paths.scale)
        solves.append(SOLVERS[name](program, PEERS[name].options[choice["options"]]))
    return lambda: -units * np.ravel([solve() for solve in solves])


def _with_free_fault(program: ConeProgram, size: float) -> ConeProgram:
    """The size is fixed, and the last unknown multiplies the record instead. The half-lines bound the noise by 1."""
    c, A, (b,), G, (h,), linear, cones = program
    noise = 1.0 * (np.arange(len(h)) < linear)
    held = noise - size * G[:, -1].toarray().ravel()
    A, G = (sparse.hstack([M[:, :-1], -data[:, None]], "csc") for M, data in ((A, b), (G, h - noise)))
    return ConeProgram(-c, A, 0 * b[None], G, held[None], linear, cones)
