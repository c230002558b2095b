"""The optimistic problem of a log of `physical_plants` for general solvers, which are told the scale of every state."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from physical_plants import Bound, Log

from .harness import Reading
from .hpipm import OPTIONS, Stages, hpipm_on
from .peers import PLAIN_PIQP, TOLERANCE, ConeProgram, LinearProgram, Solve, clarabel_on, piqp_on, qoco_on

CLOSE_ENOUGH = 5e-3  # relative: on such plants the peers stop further from the optimum than their tolerance says


class Part(NamedTuple):
    """rows @ z + offset lies within `radius` @ z of zero, or within 1 if that is None, in cones of this width."""

    rows: sparse.csr_matrix
    offset: np.ndarray
    width: int  # 1 for a box
    radius: sparse.csr_matrix | None = None


def peers_for(log: Log, free: bool) -> list[str]:
    """`free` asks for a free box in place of the plant's own set."""
    return [*(LINEAR_SOLVERS if _widths(log, free) == (1, 1) else ()), *CONIC_SOLVERS]


def prepare_peer(name: str, log: Log, free: bool) -> Callable[[], Reading]:
    stages = scaled(log, free)
    solve = (LINEAR_SOLVERS | CONIC_SOLVERS)[name](stages, _widths(log, free))
    return lambda: Reading(stages.scale * np.array(solve()))


def scaled(log: Log, free: bool) -> Stages:
    """The states, the disturbances and the sizes are each over their true scale. The priors are boxes."""
    model, data, scale, size = log.problem.model, log.problem.data, log.state_scale, log.shape.gauge(log.w)
    noise, reach = model.F.diagonal() * log.noise.widths, np.full(log.x.shape, np.inf)
    for name, bound in log.priors.items():
        reach[: None if name == "states" else 1] = bound.widths / scale
    A, E = model.A * scale / scale[:, None], size * model.E * log.shape.widths / scale[:, None]
    drive, sizes = data.u[:-1] @ model.B.T / scale, np.eye(model.nw) if free else np.ones((model.nw, 1))
    return Stages(A, E, model.C * scale / noise[:, None], drive, data.y / noise, reach, sizes, size)


def _widths(log: Log, free: bool) -> tuple[int, int]:
    """Of the cones of the noise and of the disturbance."""

    def width(bound: Bound) -> int:
        return len(bound.widths) if bound.order == 2 else 1

    return width(log.noise), 1 if free else width(log.shape)


def _sparse_form(
    stages: Stages, widths: tuple[int, int]
) -> tuple[np.ndarray, sparse.csc_matrix, np.ndarray, Part, Part]:
    """The cost, the dynamics, the bounds on the unknowns (x, w and the sizes), the noise and the disturbances."""
    count, (nx, nw) = len(stages.y), stages.E.shape
    ends = np.cumsum([count * nx, (count - 1) * nw, stages.sizes.shape[1]])
    (x, w, sizes), unknowns = np.split(np.arange(ends[-1]), ends[:-1]), sparse.eye(ends[-1], format="csr")

    def each(matrix: np.ndarray, signal: np.ndarray) -> sparse.csr_matrix:
        return sparse.kron(sparse.eye(len(signal) // matrix.shape[1]), matrix, "csr") @ unknowns[signal]

    dynamics = (unknowns[x[nx:]] - each(stages.A, x[:-nx]) - each(stages.E, w)).tocsc()
    dynamics.eliminate_zeros()
    outputs = sparse.diags(1.0 * ~np.isnan(stages.y).ravel()) @ each(stages.C, x)
    noise = Part(-outputs, np.nan_to_num(stages.y).ravel(), widths[0])
    radius = sparse.csr_matrix(np.tile(stages.sizes, (count - 1, 1))) @ unknowns[sizes]
    bound = np.r_[stages.reach.ravel(), np.full(len(w) + len(sizes), np.inf)]
    cost = unknowns[sizes].toarray().sum(axis=0)
    return cost, dynamics, bound, noise, Part(unknowns[w], np.zeros(len(w)), widths[1], radius)


def _by_piqp(stages: Stages, widths: tuple[int, int]) -> Solve:
    cost, dynamics, bound, noise, w = _sparse_form(stages, widths)
    rows = sparse.vstack([dynamics, noise.rows, w.radius + w.rows, w.radius - w.rows], "csc")
    rows.eliminate_zeros()
    drive, zeros = stages.drive.ravel(), np.zeros(2 * len(w.offset))
    low, high = np.r_[drive, -1 - noise.offset, zeros], np.r_[drive, 1 - noise.offset, zeros + np.inf]
    return piqp_on(LinearProgram(cost, rows, low, high, bound), PLAIN_PIQP)


def _by_cones(solver: Callable[..., Solve], stages: Stages, widths: tuple[int, int]) -> Solve:
    cost, dynamics, bound, *parts = _sparse_form(stages, widths)
    priors = sparse.diags(1 / bound, format="csr")[np.isfinite(bound)]
    linear, conic, cones = [], [], []
    for rows, offset, width, radius in [*parts, Part(priors, np.zeros(priors.shape[0]), 1)]:
        heads = len(offset) // width
        constant = np.full(heads, float(radius is None))
        radius = sparse.csr_matrix((heads, len(cost))) if radius is None else radius[::width]
        if width > 1:
            places = np.c_[np.arange(heads), heads + np.arange(len(offset)).reshape(heads, width)].ravel()
            conic.append((sparse.vstack([radius, rows], "csr")[places], np.r_[constant, offset][places]))
            cones += [width + 1] * heads
        else:
            linear += [(radius + sign * rows, constant + sign * offset) for sign in (1, -1)]
    G = -sparse.vstack([rows for rows, _ in linear + conic], "csc")
    G.eliminate_zeros()
    h = np.concatenate([offset for _, offset in linear + conic])
    return solver(ConeProgram(cost, dynamics, stages.drive.reshape(1, -1), G, h[None], len(h) - sum(cones), cones), {})


def _by_hpipm(mode: str, stages: Stages, widths: tuple[int, int]) -> Solve:
    return hpipm_on(stages, TOLERANCE, **OPTIONS[mode])


LINEAR_SOLVERS = {"PIQP": _by_piqp} | {f"HPIPM ({mode})": partial(_by_hpipm, mode) for mode in reversed(OPTIONS)}
CONIC_SOLVERS = {"QOCO": partial(_by_cones, qoco_on), "Clarabel": partial(_by_cones, clarabel_on)}
