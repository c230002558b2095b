"""General solvers on the detectable faults: for each, the largest that the sets of differences explain."""

from __future__ import annotations

import json
from collections.abc import Callable

import numpy as np
from scipy import sparse

import unfalsify as uf

from .formulations import FORMULATIONS, Affine, trajectories
from .peers import PEERS, ConeProgram, _cone_program, clarabel_on, qoco_on
from .tuning import CHOICES

_CLEAR = 100  # noise bounds: a push that noise alone cannot explain
SOLVERS = {"QOCO": qoco_on, "Clarabel": clarabel_on}


def largest_faults(name: str, kind: str, problem: uf.Problem, ball: uf.Ball, window: int) -> Callable[[], np.ndarray]:
    """With the formulation and the options that suit this peer best on the optimistic problem of that `kind`."""
    (choice,) = (one for one in json.loads(CHOICES.read_text())[kind] if one["peer"] == name)
    model, noise, step = problem.model, problem.noise.half_widths, np.arange(window) >= window // 2
    units = noise.max() / np.r_[np.ones(model.ny), np.linalg.norm(model.B, axis=0)]
    signals = (np.hsplit(np.outer(step, fault), [model.ny]) for fault in np.diag(units))
    trials = [problem.replace(data=uf.Data(u, y), noise=uf.Box(2 * noise)) for y, u in signals]
    # `trajectories` scales w by the optimistic size of its first record, which a fault could make zero or infinite.
    push = np.outer(step[1:], np.ones(model.nw)) * _CLEAR * noise.max() / np.linalg.norm(model.E)
    pushed = uf.Data(np.zeros((window, model.nu)), uf.simulate(model, np.zeros((window, model.nu)), w=push).y)
    paths = trajectories([trials[0].replace(data=pushed), *trials], FORMULATIONS[choice["unknowns"]])
    paths = paths._replace(w=Affine(*(part * (paths.scale / (2 * ball.radius)) for part in paths.w)))
    program, options = _cone_program(paths, "ball"), PEERS[name].options[choice["options"]]
    solves = [SOLVERS[name](_with_free_fault(program, 1 + fault), options) for fault in range(len(units))]
    return lambda: -units * np.ravel([solve() for solve in solves])


def _with_free_fault(program: ConeProgram, record: int) -> ConeProgram:
    """The size is 1, and the last unknown multiplies a record instead. The half-lines bound the noise by 1."""
    c, A, b, G, h, linear, cones = program._replace(b=program.b[record], h=program.h[record])
    noise = 1.0 * (np.arange(len(h)) < linear)
    held = noise - G[:, -1].toarray().ravel()
    A, G = (sparse.hstack([M[:, :-1], -data[:, None]], "csc") for M, data in ((A, b), (G, h - noise)))
    return ConeProgram(-c, A, 0 * b[None], G, held[None], linear, cones)
