"""Solve a conic program with Clarabel: semidefinite programs, and the last resort when the staged kernel fails.

Clarabel's own verdict is not taken on trust. Its point, its multipliers and its rays are checked on the scaled
program, and a solve that does not pass is shifted to where it ended, scaled afresh and repeated.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices
from ...sets.clarabel_calls import ClarabelOutcome, ClarabelProgram, Cone, clarabel_attempts, least_seconds
from ..bracket import Bracket
from ..settings import Settings
from .program import Program, Solution, not_started

if TYPE_CHECKING:
    from .sparse_form import SparseForm
    from .sparse_scaling import ScaledProgram

_FEASIBILITY = 1e-8  # of the scaled rows and columns, or of their terms where those exceed 1
_ZERO_GAP = 1e-10  # of the objective's scale: without an absolute tolerance, a bracket this near zero is closed
_TARGET = 1e-11  # what Clarabel is asked for, unless `tol` is tighter still
_OPTIONS = {"presolve_enable": False, "chordal_decomposition_enable": False}
# What each attempt in turn adds to those.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"equilibrate_enable": False},
    {"equilibrate_enable": False, "static_regularization_constant": 1e-11},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.8, "static_regularization_constant": 1e-13},
)


class _Attempt(NamedTuple):
    status: Literal["solved", "infeasible", "stopped", "failed"]
    lower: float
    upper: float
    point: Array
    multipliers: Array
    iterations: int


def solve_with_clarabel(program: Program, settings: Settings, abs_tol: float = 0.0) -> Solution:
    """Close the gap to `settings.tol` of the objective, plus `abs_tol`. An unbounded program comes back as failed."""
    seconds = _least_seconds(program)
    if not settings.remaining or not settings.clock.affords(seconds):
        return not_started(program)
    from .sparse_form import SparseForm
    from .sparse_scaling import Scaler

    form = SparseForm(program)
    scaler = Scaler(form)
    scaled, attempts = scaler.scaled(scaler.first_center()), list[_Attempt]()

    def programs() -> Iterator[ClarabelProgram]:
        nonlocal scaled
        while settings.remaining:
            yield _for_clarabel(form, scaled)
            if settings.clock.affords(seconds):
                scaled = scaler.scaled(attempts[-1].point)

    gap = min(_TARGET, settings.tol / 10)
    common = _OPTIONS | {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": _TARGET, "tol_infeas_rel": _TARGET}
    for outcome in clarabel_attempts(programs(), [common | options for options in _ATTEMPTS], settings.clock):
        attempts.append(best := _judged(outcome, scaled, settings.tol, abs_tol))
        if best.status != "failed":
            break
    else:
        if not attempts:
            return not_started(program)
        best = min(attempts, key=lambda attempt: (attempt.upper - attempt.lower, attempt.upper))
        best = best if settings.remaining else best._replace(status="stopped")
    return _solution(form, best._replace(iterations=sum(attempt.iterations for attempt in attempts)))


def _least_seconds(program: Program) -> float:
    """The plant's matrices count as full, since the factors fill them in."""
    plant, samples, seconds = program.plant, len(program.y), 0.0
    nx, nw = plant.E.shape[-2:]
    entries = (nx + program.y.shape[1]) * (nx + 1) + nx * nw + (0 if program.hessian is None else (nx + nw) ** 2)
    for signal, rows, where, _ in program.constraints:
        count = samples if where is None else len(program.starts) if isinstance(where, str) else int(where.sum())
        count = 1 if signal == "g" else count
        own = sum(int(np.count_nonzero(part)) for part in (rows.point, rows.shared, rows.lifted) if part is not None)
        heights = [order * (order + 1) // 2 for order in rows.semidefinite]
        seconds += least_seconds(count * own, heights, count, 0)
    return seconds + least_seconds(samples * entries, (), samples, len(program.cost))


def _judged(outcome: ClarabelOutcome, scaled: ScaledProgram, tol: float, abs_tol: float) -> _Attempt:
    verdict, step, slack, duals, iterations, _ = outcome
    if verdict == "infeasible":
        ray = duals / scaled.rows / (-scaled.rhs @ duals)
        return _Attempt("infeasible", np.inf, np.inf, scaled.center, ray, iterations)
    if verdict != "point":
        return _Attempt("failed", -np.inf, np.inf, scaled.center, np.zeros(len(duals)), iterations)
    lower, upper = _bracket(scaled, step, slack, duals)
    zero = abs_tol == 0 and max(abs(lower), abs(upper)) <= _ZERO_GAP * scaled.objective
    solved = zero or Bracket(lower, upper, abs_tol).closed(tol)
    point, multipliers = scaled.center + scaled.columns * step, scaled.objective * duals / scaled.rows
    return _Attempt("solved" if solved else "failed", lower, upper, point, multipliers, iterations)


def _bracket(scaled: ScaledProgram, step: Array, slack: Array, duals: Array) -> tuple[float, float]:
    """The dual and primal objectives, each moved outward by the first-order effect of its residual."""
    curvature, absolute = scaled.hessian @ step, abs(scaled.matrix)
    primal = np.abs(scaled.matrix @ step + slack - scaled.rhs)
    dual = np.abs(scaled.matrix.T @ duals + scaled.cost + curvature)
    lower, upper = -np.inf, np.inf
    if (primal <= _FEASIBILITY * np.maximum(1.0, absolute @ np.abs(step) + np.abs(scaled.rhs))).all():
        upper = step @ (scaled.cost + curvature / 2) + primal @ np.abs(duals)
    if (dual <= _FEASIBILITY * np.maximum(1.0, absolute.T @ np.abs(duals) + np.abs(curvature))).all():
        lower = min(-scaled.rhs @ duals - step @ curvature / 2 - dual @ np.abs(step), upper)
    return float(scaled.constant + scaled.objective * lower), float(scaled.constant + scaled.objective * upper)


def _for_clarabel(form: SparseForm, scaled: ScaledProgram) -> ClarabelProgram:
    from scipy import sparse

    cones: list[tuple[Cone, int]] = []
    for block in form.blocks:
        count, linear = int(np.count_nonzero(block.rows >= 0)), block.cone in ("Zero", "Nonnegative")
        cones += [(block.cone, count)] if linear else [(block.cone, block.order)] * (count // len(block.kinds))
    hessian = sparse.triu(scaled.hessian, format="csc")
    return ClarabelProgram(hessian, scaled.cost, scaled.matrix.tocsc(), scaled.rhs, cones)


def _solution(form: SparseForm, attempt: _Attempt) -> Solution:
    x, w, v, g = (_gather(attempt.point, part) for part in (form.x, form.w, form.v, form.g[0]))
    costates = np.vstack([_gather(attempt.multipliers, form.dynamics), np.zeros(x.shape[1])])
    outputs = _gather(attempt.multipliers, form.outputs)
    duals = tuple(_gather(attempt.multipliers, rows) for rows in form.constraint_rows)
    return Solution(
        attempt.status, attempt.lower, attempt.upper, x, w, v, g, costates, outputs, duals, attempt.iterations
    )


def _gather(values: Array, indices: Indices) -> Array:
    """values[indices], with zeros where an index is absent."""
    return np.append(values, 0.0)[indices]
