"""The optimistic problem of a linear model with box noise, written out for general solvers in several ways.

Every formulation is scaled so that the noise, the disturbances and the optimum are of order one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

import unfalsify as uf


class Formulation(NamedTuple):
    """Which unknowns are eliminated by hand."""

    states: bool  # the measured states give way to the noise, whose box is then a simple bound
    disturbances: bool  # w gives way to the one-step residual


FORMULATIONS = {
    "v": Formulation(states=True, disturbances=True),
    "v and w": Formulation(states=True, disturbances=False),
    "x": Formulation(states=False, disturbances=True),
    "x and w": Formulation(states=False, disturbances=False),
}  # by the unknowns that remain


class Affine(NamedTuple):
    """matrix @ z + offsets[i], for record i of a batch."""

    matrix: sparse.csc_matrix
    offsets: np.ndarray


class Trajectories(NamedTuple):
    """The feasible trajectories z: `equalities` is zero and `noise` is within [-1, 1].

    The disturbances are `scale` times `w`, step after step. When `bounded` is not None, `noise` is z[bounded].
    """

    equalities: Affine
    noise: Affine
    w: Affine
    nw: int
    scale: float
    bounded: np.ndarray | None


def trajectories(problems: Sequence[uf.Problem], formulation: Formulation) -> Trajectories:
    """The constraints of problems that differ in their data alone."""
    model, bound = problems[0].model, problems[0].noise.half_widths
    u, y = (np.stack([getattr(problem.data, name) for problem in problems]) for name in "uy")
    records, N, ny = y.shape
    nx, nw = model.E.shape

    # x = known + T z. With the states eliminated, z starts with the scaled noise and ends with the unmeasured states.
    unit = float(np.mean(bound) / np.linalg.norm(model.C, 2))
    if formulation.states:
        inverse = np.linalg.pinv(model.C)
        known, T = y @ inverse.T, np.hstack([-inverse * bound, unit * scipy.linalg.null_space(model.C)])
        noise = Affine(_repeat(np.eye(ny, nx), N), np.zeros((records, N * ny)))
    else:
        known, T = np.zeros((records, N, nx)), unit * np.eye(nx)
        noise = Affine(_repeat(-model.C @ T / bound[:, None], N), (y / bound).reshape(records, -1))
    drift = known[:, 1:] - known[:, :-1] @ model.A.T - u[:, :-1] @ model.B.T

    def residual(rows: np.ndarray) -> Affine:
        """rows @ (x[k+1] - A x[k] - B u[k]) for every k."""
        matrix = _repeat(rows @ T, N - 1, N, shift=1) - _repeat(rows @ model.A @ T, N - 1, N)
        return Affine(matrix, (drift @ rows.T).reshape(records, -1))

    scale = typical_size(problems[0])
    if formulation.disturbances:
        equalities = residual(scipy.linalg.null_space(model.E.T).T / unit)
        w = residual(np.linalg.pinv(model.E) / scale)
    else:
        rows = np.linalg.inv(T)
        rows /= np.maximum(np.abs(rows @ model.E).max(axis=1, keepdims=True) * scale, 1)
        moved, count = residual(rows), (N - 1) * nw
        equalities = Affine(
            sparse.hstack([moved.matrix, _repeat(-scale * rows @ model.E, N - 1)], "csc"), moved.offsets
        )
        noise = Affine(widen(noise.matrix, count), noise.offsets)
        w = Affine(sparse.eye(count, N * nx + count, N * nx, format="csc"), np.zeros((records, count)))
    bounded = (nx * np.arange(N)[:, None] + np.arange(ny)).ravel() if formulation.states else None
    return Trajectories(equalities, noise, w, nw, scale, bounded)


def widen(matrix: sparse.spmatrix, columns: int = 1) -> sparse.csc_matrix:
    """The matrix with zero columns for more unknowns."""
    return sparse.hstack([matrix, sparse.csc_matrix((matrix.shape[0], columns))], "csc")


def _repeat(block: np.ndarray, rows: int, columns: int | None = None, shift: int = 0) -> sparse.csc_matrix:
    block = np.where(np.abs(block) > 1e-14 * np.abs(block).max(initial=0), block, 0)
    return sparse.kron(sparse.eye(rows, columns or rows, shift), sparse.coo_matrix(block), "csc")


def typical_size(problem: uf.Problem) -> float:
    """The answer to one digit: a better scale than a user of the peers would have."""
    return float(f"{uf.optimistic(problem.replace(data=problem.data[:2000]), tol=1e-2).value:.0e}")
