"""The programs of a problem's records, and the results that their least levels make."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Array, Indices
from ...certificate import Certificate
from ...problem import Problem
from ...result import Info, Result, Status
from ..conic.least_level import COARSE_TOL, Level, Levels, least_level
from ..conic.program import Plant, Program
from ..settings import Settings

NO_STEPS = np.empty(0, dtype=np.intp)
METHOD = "staged interior point"
LEAST_SET = "This set holds a trajectory that explains the data. The data falsify every smaller one of its family."


def trajectory_fields(problem: Problem, arrays: Sequence[tuple[Array, ...]]) -> dict[str, Any]:
    """The N-row arrays of each record as the x, w and v of a result."""
    _, _, nv, feedthrough = problem._dimensions
    xs = [x for x, _, _ in arrays]
    ws = [w if feedthrough else w[:-1] for _, w, _ in arrays]
    vs = [np.zeros((len(v), nv)) if problem.noise is None else v for _, _, v in arrays]
    return {"x": problem._per_record(xs), "w": problem._per_record(ws), "v": problem._per_record(vs)}


def in_record(problem: Problem, record: int, steps: Indices) -> Any:
    """Steps of one record as the `critical_steps` of a result."""
    return problem._per_record([steps if i == record else NO_STEPS for i in range(len(problem._records))])


def level_fields(problem: Problem, programs: Sequence[Program], levels: Levels, settings: Settings) -> dict[str, Any]:
    """What every result takes from levels that are not infeasible."""
    proof = levels.records[levels.deciding].proof
    fields = {
        "problem": problem,
        "critical_steps": in_record(problem, levels.deciding, proof.deciding_steps() if proof else NO_STEPS),
        "certificate": levels.certificate(programs),
        "info": Info(METHOD, levels.iterations, settings.elapsed, levels.fallback),
    }
    if levels.upper < np.inf:
        fields |= trajectory_fields(problem, [level.arrays for level in levels.records])
    return fields


def why_stopped(settings: Settings) -> str:
    if settings.remaining == 0:
        return "The time limit was too short to close the gap. The bracket holds; allow more time to tighten it."
    return (
        "The gap did not close: the problem is too ill-conditioned, or too large, for this tolerance. "
        "The bracket holds; a larger tol may be met."
    )


def falsifying_fields(
    problem: Problem, programs: Sequence[Program], levels: Levels, settings: Settings, above: float = np.inf
) -> tuple[dict[str, Any], str]:
    """The fields of a falsified result, and words for its window: one that needs a level of at least `above`."""
    record, level = levels.deciding, levels.records[levels.deciding]
    start, stop, level = _shortest_window(programs[record], level, above, settings)
    assert level.proof is not None
    multipliers = level.proof._replace(start=start + level.proof.start).multipliers(record, programs[record])
    fields = {
        "problem": problem,
        "status": Status.FALSIFIED,
        "critical_steps": in_record(problem, record, np.arange(start, stop)),
        "certificate": Certificate((multipliers,)),
        "info": Info(METHOD, levels.iterations, settings.elapsed, levels.fallback or level.fallback),
    }
    samples = f"sample {start}" if stop == start + 1 else f"samples {start} to {stop - 1}"
    return fields, samples + (f" of record {record}" if len(programs) > 1 else "")


def falsified(kind: str, problem: Problem, programs: Sequence[Program], levels: Levels, settings: Settings) -> Result:
    """The result when no disturbance at all explains the data. A solve that diverged can look the same."""
    fields, window = falsifying_fields(problem, programs, levels, settings)
    priors = "" if problem.states is None and problem.initial_state is None else " and the bounds on the states"
    if kind == "minimal_noise":
        cause, remedy = f"with any scaling of the noise set{priors}", "Allow noise on the exact sensors"
    elif problem.noise is None:
        cause, remedy = f"without noise{priors}", "Give a noise bound"
    else:
        cause, remedy = f"within the noise bound{priors}", "Raise the noise bound (minimal_noise says how far)"
    message = (
        f"No disturbance explains {window} {cause}, so the data falsify the model for every set. "
        f"{remedy}{', loosen the bounds on the states' if priors else ''}, mark bad samples as NaN, "
        "or give the model more disturbances."
    )
    return Result(kind=kind, lower=np.inf, message=message, **fields)


def _shortest_window(program: Program, level: Level, above: float, settings: Settings) -> tuple[int, int, Level]:
    """A window within the proof's that still falsifies, but no longer does if either end moves in."""
    assert level.proof is not None
    ends = [level.proof.start, level.proof.start + len(level.proof.outputs)]
    level = level._replace(proof=level.proof._replace(start=0))
    # Where only infeasibility counts, any trajectory settles a trial.
    settings, enough = (settings.inner(), above) if above < np.inf else (settings.inner(COARSE_TOL), 0.0)
    for side in (1, 0):
        too_far = ends[1 - side]
        while abs(ends[side] - too_far) > 1 and settings.remaining > 0:
            trial = ends.copy()
            trial[side] = (ends[side] + too_far) // 2
            found = least_level(cut(program, *trial), settings, enough)
            if found.lower >= above and found.proof is not None:
                ends, level = trial, found
            else:
                too_far = trial[side]
    return ends[0], ends[1], level


def cut(program: Program, start: int, stop: int) -> Program:
    rows = slice(start, stop)
    axes = [1 if name.startswith("offset") else 2 for name in program.plant._fields]
    parts = [
        part if part is None or part.ndim == rank else part[min(start, len(part) - 1) : stop]
        for part, rank in zip(program.plant, axes, strict=True)
    ]
    constraints = tuple(
        c._replace(where=c.where[rows] if isinstance(c.where, np.ndarray) else np.zeros(stop - start, dtype=bool))
        if isinstance(c.where, np.ndarray) or (c.where == "start" and start > 0)
        else c
        for c in program.constraints
    )
    return program._replace(plant=Plant._make(parts), u=program.u[rows], y=program.y[rows], constraints=constraints)
