"""The optimistic problem of a log of `physical_plants` for general solvers, which are told the scale of every state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse
from physical_plants import Log

from .harness import Reading
from .peers import ConeProgram, clarabel_on, qoco_on

CLOSE_ENOUGH = 5e-3  # relative: on such plants the peers stop further from the optimum than their tolerance says
SOLVERS = {"QOCO": qoco_on, "Clarabel": clarabel_on}


def prepare_peer(name: str, make: Callable[[], Log]) -> Callable[[], Reading]:
    log = make()
    size = log.shape.gauge(log.w)
    solve = SOLVERS[name](cone_program(log, size), {})
    return lambda: Reading(size * np.array(solve()))


def cone_program(log: Log, size: float) -> ConeProgram:
    """The unknowns are the states, the disturbances and the size, each over its true scale."""
    model, data, scale = log.problem.model, log.problem.data, log.state_scale
    (count, ny), (nx, nw) = data.y.shape, model.E.shape
    x, w, level = np.split(np.arange(count * nx + (count - 1) * nw + 1), [count * nx, -1])
    unknowns = sparse.eye(level[0] + 1, format="csr")

    def each(matrix: np.ndarray, signal: np.ndarray) -> sparse.csr_matrix:
        return sparse.kron(sparse.eye(len(signal) // matrix.shape[1]), matrix, "csr") @ unknowns[signal]

    A, E = model.A * scale / scale[:, None], size * model.E * log.shape.widths / scale[:, None]
    dynamics = unknowns[x[nx:]] - each(A, x[:-nx]) - each(E, w)
    noise, logged = model.F.diagonal() * log.noise.widths, ~np.isnan(data.y).ravel()
    outputs = sparse.diags(1.0 * logged) @ each(model.C * scale / noise[:, None], x)
    # Each part is: rows, their offset, the width of a cone, its order, and whether the level is its radius.
    parts = [(-outputs, np.nan_to_num(data.y / noise).ravel(), ny, log.noise.order, False)]
    parts.append((unknowns[w], np.zeros(len(w)), nw, log.shape.order, True))
    for name, bound in log.priors.items():
        rows = each(np.diag(scale / bound.widths), x if name == "states" else x[:nx])
        parts.append((rows, np.zeros(rows.shape[0]), nx, bound.order, False))

    linear, conic, cones = [], [], []
    for rows, offset, width, order, scaled in parts:
        is_ball = order == 2 and width > 1
        heads = len(offset) // width if is_ball else len(offset)
        radius, constant = unknowns[np.repeat(level, heads)] * float(scaled), np.full(heads, 1.0 - scaled)
        if is_ball:
            places = np.c_[np.arange(heads), heads + np.arange(len(offset)).reshape(heads, width)].ravel()
            conic.append((sparse.vstack([radius, rows], "csr")[places], np.r_[constant, offset][places]))
            cones += [width + 1] * heads
        else:
            linear += [(radius + sign * rows, constant + sign * offset) for sign in (1, -1)]
    G = -sparse.vstack([rows for rows, _ in linear + conic], "csc")
    h, dynamics = np.concatenate([offset for _, offset in linear + conic]), dynamics.tocsc()
    G.eliminate_zeros()
    dynamics.eliminate_zeros()
    drive = (data.u[:-1] @ model.B.T / scale).reshape(1, -1)
    return ConeProgram(unknowns[level].toarray()[0], dynamics, drive, G, h[None], len(h) - sum(cones), cones)
