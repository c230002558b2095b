"""HPIPM, an interior point solver with a Riccati recursion, on the optimistic problems that are linear programs.

The library comes with CasADi's wheel. It is called directly, since CasADi's plugin bounds every unknown on both sides
and has no one-sided rows. HPIPM knows no unknown that is common to all stages, so the sizes are further states that
never change. Its input is w + size, which makes one side of the box a simple bound.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.linalg

import unfalsify as uf

from .formulations import Formulation, typical_size

# `mode` is of hpipm_mode. The classical Riccati recursion (ric_alg) is the quicker, and its square root the safer.
OPTIONS = {
    "balance": dict(mode=2),
    "speed": dict(mode=1, ric_alg=0, t0_init=0),
    "absolute": dict(mode=0, ric_alg=0, t0_init=0),
}
REGULARISATION = 1e-9  # with less, a state that the outputs barely show ends the first iteration in NaN
MOST_ITERATIONS = 200
_ALIGNMENT = 64  # bytes


class Stages(NamedTuple):
    """x[k+1] = A x[k] + E w[k] + drive[k], with |y[k] - C x[k]| <= 1, |x[k]| <= reach[k] and |w[k]| <= sizes @ t.

    The answer is `scale` times the least sum of t. NaN in y is a gap, and inf in `reach` is no bound.
    """

    A: np.ndarray
    E: np.ndarray
    C: np.ndarray
    drive: np.ndarray
    y: np.ndarray
    reach: np.ndarray
    sizes: np.ndarray
    scale: float


def stages_of(problems: Sequence[uf.Problem], formulation: Formulation) -> Stages:
    """One problem with box noise and a scaled box. With the noise as a state, its box is a simple bound."""
    (problem,) = problems
    model, bound, scale = problem.model, problem.noise.half_widths, typical_size(problem)
    unit, C, y = np.mean(bound) / np.linalg.norm(model.C, 2), model.C / bound[:, None], problem.data.y / bound
    drive, reach = problem.data.u[:-1] @ model.B.T, np.full((len(y), model.nx), np.inf)
    if formulation.states:
        inverse = np.linalg.pinv(C)
        known, T = y @ inverse.T, np.hstack([inverse, unit * scipy.linalg.null_space(C)])
        drive, reach[:, : model.ny] = drive + known[:-1] @ model.A.T - known[1:], 1
        C, y = C[:0], y[:, :0]
    else:
        T = unit * np.eye(model.nx)
    back = np.linalg.inv(T)
    sizes = np.ones((model.nw, 1))
    return Stages(back @ model.A @ T, scale * back @ model.E, C @ T, drive @ back.T, y, reach, sizes, scale)


def hpipm_on(stages: Stages, tolerance: float, mode: int, **more: int) -> Callable[[], list[float]]:
    """The call makes the solver's workspace and solves. Filling in the matrices is not timed."""
    dimensions, program = _program(stages)
    count, nx = len(stages.y), len(stages.A)
    # Every stage pays for the sizes, which keeps the multipliers of order one and multiplies the gap by their count.
    options = dict.fromkeys(["tol_stat", "tol_eq", "tol_ineq", "tol_comp"], tolerance)
    options |= dict(tol_dual_gap=tolerance * count, iter_max=MOST_ITERATIONS, update_fact_exit=0)
    options |= dict(reg_prim=REGULARISATION, **more)

    def solve() -> list[float]:
        settings, solution = _Struct("ipm_arg_", dimensions), _Struct("sol_", dimensions)
        _call("ipm_arg_set_default", mode, settings)
        for name, value in options.items():
            _call(f"ipm_arg_set_{name}", np.array(value, np.intc if isinstance(value, int) else float), settings)
        workspace, status = _Struct("ipm_ws_", dimensions, settings), np.ones(1, np.intc)
        _call("ipm_solve", program, solution, settings, workspace)
        _call("ipm_get_status", workspace, status)
        _call("sol_get_x", 0, solution, first := np.empty(nx + stages.sizes.shape[1]))
        return [first[nx:].sum() if status[0] == 0 else np.nan]

    return solve


def _program(stages: Stages) -> tuple[_Struct, _Struct]:
    A, E, C, drive, y, reach, sizes, _ = stages
    (count, ny), nx, (nw, nt) = y.shape, len(A), sizes.shape
    A, E = np.block([[A, -E @ sizes], [np.zeros((nt, nx)), np.eye(nt)]]), np.pad(E, ((0, nt), (0, 0)))
    C, D = scipy.linalg.block_diag(C, -2 * sizes), np.eye(ny + nw, nw, -ny)
    drive, logged, bounded = np.pad(drive, ((0, 0), (0, nt))), 1.0 * ~np.isnan(y), np.isfinite(reach)
    low, high = (np.pad(np.nan_to_num(y) + side, ((0, 0), (0, nw))) for side in (-1, 1))
    low_mask, high_mask = (np.pad(logged, ((0, 0), (0, nw)), constant_values=used) for used in (0, 1))

    dimensions, inputs = _Struct("dim_", count - 1), np.r_[np.full(count - 1, nw), 0]
    counts = np.full(count, nx + nt), inputs, bounded.sum(axis=1), inputs, ny + inputs
    for name, each in zip(("nx", "nu", "nbx", "nbu", "ng"), counts, strict=True):
        for k, value in enumerate(each.tolist()):
            _call(f"dim_set_{name}", k, value, dimensions)
    program, cost, none = _Struct("", dimensions), np.r_[np.zeros(nx), np.ones(nt)], np.zeros(nw)
    steps = dict(A=A, B=E, C=C, D=D, idxbu=np.arange(nw, dtype=np.intc), lbu=none, ubu=none, ubu_mask=none)
    steps = {name: np.asfortranarray(value) for name, value in steps.items()}
    for k in range(count):
        where, most = np.flatnonzero(bounded[k]).astype(np.intc), reach[k, bounded[k]]
        fields = dict(q=cost, idxbx=where, lbx=-most, ubx=most, lg=low[k], ug=high[k])
        fields |= dict(lg_mask=low_mask[k], ug_mask=high_mask[k])
        fields |= steps | dict(b=drive[k]) if k < count - 1 else dict(C=np.asfortranarray(C[:ny]))
        for name, value in fields.items():
            _call(f"set_{name}", k, value, program)
    return dimensions, program


class _Struct:
    """One of HPIPM's structures, with the memory that it points into."""

    def __init__(self, kind: str, *made_from: Any) -> None:
        self._made_from = made_from
        self.head = np.zeros(_call(f"{kind}strsize"), np.uint8)
        memory = np.zeros(_call(f"{kind}memsize", *made_from) + _ALIGNMENT, np.uint8)
        self._memory = memory[-memory.ctypes.data % _ALIGNMENT :]
        _call(f"{kind}create", *made_from, self, self._memory)


def _call(name: str, *arguments: int | np.ndarray | _Struct) -> int:
    arrays = (one.head if isinstance(one, _Struct) else one for one in arguments)
    return _function(name)(*(one if isinstance(one, int) else ctypes.c_void_p(one.ctypes.data) for one in arrays))


@cache
def _function(name: str) -> Any:
    function = ctypes.CDLL(str(Path(casadi.__file__).with_name("libhpipm.so")))[f"d_ocp_qp_{name}"]
    function.restype = ctypes.c_size_t if name.endswith("size") else None
    return function
