"""Solve a conic program with Clarabel: semidefinite programs, and the last resort when the staged kernel fails.

Clarabel's own verdict is not taken on trust. Its point, its multipliers and its rays are checked on the scaled
program, and a solve that does not pass is shifted to where it ended, scaled afresh and repeated.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..._arrays import Array
from ...sets.clarabel_calls import is_ray, least_seconds, run_clarabel
from ..bracket import Bracket
from ..settings import Settings
from .program import Program, Solution
from .staged import not_started

if TYPE_CHECKING:
    from .sparse_form import SparseForm
    from .sparse_scaling import Scaled

_FEASIBILITY = 1e-8  # of the scaled rows and columns, or of their terms where those exceed 1
_ZERO_GAP = 1e-10  # of the objective's scale: without a floor, a bracket this near zero is closed
_TARGET = 1e-11  # what Clarabel is asked for, unless `tol` is tighter still
# Clarabel's options for each attempt in turn.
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


def solve_with_clarabel(program: Program, settings: Settings, floor: float = 0.0) -> Solution:
    """Close the gap to `settings.tol` of the objective, plus `floor`. An unbounded program comes back as failed."""
    seconds = _least_seconds(program)
    if not settings.remaining or not settings.clock.affords(seconds):
        return not_started(program)
    from .sparse_form import SparseForm
    from .sparse_scaling import Scaler

    form = SparseForm(program)
    scaler = Scaler(form)
    center = scaler.first_center()
    attempts = []
    for options in _ATTEMPTS:
        attempts.append(last := _attempt(form, scaler.scaled(center), settings, floor, options))
        if last.status != "failed":
            break
        if not settings.clock.affords(seconds):
            last = last._replace(status="stopped")
            break
        center = last.point
    best = (
        last if last.status in ("solved", "infeasible") else min(attempts, key=lambda a: (a.upper - a.lower, a.upper))
    )
    return _solution(form, best._replace(status=last.status, iterations=sum(a.iterations for a in attempts)))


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


def _attempt(form: SparseForm, scaled: Scaled, settings: Settings, floor: float, options: dict[str, Any]) -> _Attempt:
    if settings.remaining == 0:
        return _Attempt("stopped", -np.inf, np.inf, scaled.center, np.zeros(len(scaled.rhs)), 0)
    raw = _run(form, scaled, settings, options)
    step, slack, duals = np.array(raw.x), np.array(raw.s), np.array(raw.z)
    unsolved: Literal["stopped", "failed"] = "stopped" if settings.remaining == 0 else "failed"
    nothing = _Attempt(unsolved, -np.inf, np.inf, scaled.center, np.zeros(len(duals)), raw.iterations)
    if not all(np.isfinite(part).all() for part in (step, slack, duals)):
        return nothing
    contradiction = -scaled.rhs @ duals
    if is_ray(scaled.matrix.T @ duals, contradiction):
        return nothing._replace(status="infeasible", lower=np.inf, multipliers=duals / scaled.rows / contradiction)
    if "Infeasible" in str(raw.status):
        return nothing
    lower, upper = _bracket(scaled, step, slack, duals)
    closed = Bracket(lower, upper, floor).closed(settings.tol)
    zero = floor == 0 and max(abs(lower), abs(upper)) <= _ZERO_GAP * scaled.objective
    status: Literal["solved", "stopped", "failed"] = "solved" if closed or zero else unsolved
    point, multipliers = scaled.center + scaled.columns * step, scaled.objective * duals / scaled.rows
    return _Attempt(status, lower, upper, point, multipliers, raw.iterations)


def _bracket(scaled: Scaled, step: Array, slack: Array, duals: Array) -> tuple[float, float]:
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


def _run(form: SparseForm, scaled: Scaled, settings: Settings, options: dict[str, Any]) -> Any:
    import clarabel
    from scipy import sparse

    cones = []
    for block in form.blocks:
        count = int(np.count_nonzero(block.rows >= 0))
        if block.cone in ("zero", "nonnegative"):
            cones += [(clarabel.ZeroConeT if block.cone == "zero" else clarabel.NonnegativeConeT)(count)] * (count > 0)
        else:
            cone = clarabel.SecondOrderConeT if block.cone == "second_order" else clarabel.PSDTriangleConeT
            cones += [cone(block.order)] * (count // len(block.kinds))
    target = min(_TARGET, settings.tol / 10)
    common = {
        "max_threads": 1,
        "presolve_enable": False,
        "chordal_decomposition_enable": False,
        "tol_gap_abs": target,
        "tol_gap_rel": target,
        "tol_feas": _TARGET,
        "tol_infeas_rel": _TARGET,
    }
    hessian = sparse.triu(scaled.hessian, format="csc")
    return run_clarabel(
        (hessian, scaled.cost, scaled.matrix.tocsc(), scaled.rhs, cones), common | options, settings.clock
    )


def _solution(form: SparseForm, attempt: _Attempt) -> Solution:
    from .sparse_form import gather

    x, w, v, g = (gather(attempt.point, part) for part in (form.x, form.w, form.v, form.g[0]))
    costates = np.vstack([gather(attempt.multipliers, form.dynamics), np.zeros(x.shape[1])])
    outputs = gather(attempt.multipliers, form.outputs)
    duals = tuple(gather(attempt.multipliers, rows) for rows in form.constraint_rows)
    return Solution(
        attempt.status, attempt.lower, attempt.upper, x, w, v, g, costates, outputs, duals, attempt.iterations
    )
