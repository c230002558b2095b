"""A small, dense QP by OSQP, scaled so that it converges, and with Ctrl-C left to Python.

The master's QP is nearly linear, and its deciding rows are nearly parallel. OSQP would take tens of thousands of
iterations to solve it finely. So it solves it roughly a few times, each time about the last answer, and in coordinates
in which the rows that are nearly tight there are far from parallel.
"""

from __future__ import annotations

import ctypes
import os
import signal
from threading import Lock
from typing import Any

import numpy as np

from ..._util.arrays import Array

_ROUGH = 1e-2  # OSQP's tolerance in each round
_FINE = 3e-9  # that of the answer: over two digits finer than a solve's default
_FIRST_SLACK, _ZOOM, _LEAST_SLACK = 1e-2, 0.03, 1e-6  # rows with less slack than this count alike, and how it falls
_MOST_ROUNDS = 12
_OPTIONS = {"eps_abs": _ROUGH, "eps_rel": _ROUGH, "max_iter": 10_000, "scaling": 0, "polishing": True, "verbose": False}

# OSQP swaps the process's handler of SIGINT during a solve, and keeps the old one in a global. Two solves at once would
# restore each other's, and so would a child that is forked during one.
_SOLVING = Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_SOLVING.acquire, after_in_parent=_SOLVING.release, after_in_child=_SOLVING.release)


def least_quadratic(hessian: Array, cost: Array, rows: Array, heights: Array) -> Array | None:
    """Minimise cost'z + z' hessian z / 2 such that rows @ z <= heights, or return None. All must be of size 1."""
    z, tight = np.zeros(len(cost)), _FIRST_SLACK
    for _ in range(_MOST_ROUNDS):
        slacks, slope = heights - rows @ z, cost + hessian @ z
        _, lengths, directions = np.linalg.svd(rows / (np.abs(slacks) + tight)[:, None], full_matrices=False)
        if len(lengths) < len(z) or not lengths[-1] > 0:
            return None
        basis = directions.T / lengths
        unit, norms = np.linalg.norm(slope @ basis), np.linalg.norm(rows @ basis, axis=1)
        found = _solved(
            basis.T @ hessian @ basis / unit, slope @ basis / unit, rows @ basis / norms[:, None], slacks / norms
        )
        if found is None:
            return None
        z = z + basis @ found
        violation = (rows @ z - heights).max()
        if max(violation, _ROUGH * abs(cost @ basis @ found)) <= _FINE:
            return z
        tight = max(_ZOOM * tight, _LEAST_SLACK, violation)
    return None


def _solved(hessian: Array, cost: Array, rows: Array, heights: Array) -> Array | None:
    import osqp
    from scipy.sparse import csc_matrix

    solver = osqp.OSQP()
    solver.setup(csc_matrix(np.triu(hessian)), cost, csc_matrix(rows), np.full(len(rows), -np.inf), heights, **_OPTIONS)
    with _SOLVING:
        solution = solver.solve(raise_error=False)
        interrupted = solution.info.status_val == osqp.SolverStatus.OSQP_SIGINT or _caught_sigint(solver)
        if interrupted:
            signal.raise_signal(signal.SIGINT)
    return solution.x if solution.info.status == "solved" else None


def _caught_sigint(solver: Any) -> bool:
    """A signal that comes after the last iteration shows in no status, but only in OSQP's own flag."""
    try:
        return bool(ctypes.CDLL(solver.ext.__file__).osqp_is_interrupted())
    except (AttributeError, OSError):  # a build that does not export it
        return False
