"""The results of the optimistic problem for families with several sizes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, Indices
from ...certificate import Certificate
from ...families.base import Cover
from ...models.base import Trajectory
from ...problem import Problem
from ...result import Info, Result, Status, describe_steps
from ..bracket import Bracket
from ..conic.assembly import Selection, split_indices
from ..conic.program import Program, Solution
from ..settings import Settings
from .level_results import LEAST_SET, why_stopped

_DECIDING_SHARE = 1e-4  # of the largest multiplier

_NO_LEAST = (
    " The size may fall without end, as it does when the data leave the set free to move and the weighted normals do "
    "not cancel. Give the offsets a lower limit, such as limits=(0, None)."
)


class Explanation(NamedTuple):
    """One trajectory a record, and a set that holds their disturbances."""

    cover: Cover
    trajectories: Sequence[Trajectory]


def chosen_points(trajectories: Sequence[Trajectory], selection: Selection) -> Array:
    """The w that must lie in the set, of all records."""
    parts = [w if mask is None else w[mask] for (_, w, _), mask in zip(trajectories, selection, strict=True)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def family_result(
    problem: Problem, found: Explanation | None, lower: float, floor: float, settings: Settings, info: Info
) -> Result:
    upper = np.inf if found is None else float(found.cover.value)
    bracket, least = Bracket(float(lower), upper, floor), problem.uncertainty._smallest(problem._dimensions.nw)
    lower, closed = bracket.reported_lower(settings.tol, least), bracket.closed(settings.tol)
    settings.report(lower, upper)
    message = LEAST_SET if closed else why_stopped(settings) + _NO_LEAST * (lower == -np.inf and settings.remaining > 0)
    fields: dict[str, Any] = {}
    if found is not None:
        fields = dict(zip("xwv", map(problem._per_record, zip(*found.trajectories, strict=True)), strict=True))
        fields["set"] = found.cover.set
    return Result(
        kind="optimistic",
        problem=problem,
        status=Status.OPTIMAL if closed else Status.LIMIT,
        value=upper,
        lower=lower,
        upper=upper,
        critical_steps=problem._per_record([np.empty(0, dtype=np.intp)] * len(problem._records)),
        message=message,
        rounds=tuple(settings.rounds),
        info=info,
        **fields,
    )


def deciding_steps(problem: Problem, program: Program, solution: Solution, rows: Indices) -> Any:
    """The steps whose multipliers carry a share of the size. The program's samples are these `rows` of the log."""
    shared = program.constraints[0].rows.shared
    assert shared is not None
    shares = np.abs(solution.duals[0] @ shared * np.where(program.cost != 0, solution.g, 0.0)).sum(axis=1)
    return problem._per_record(split_indices(problem, rows[shares > _DECIDING_SHARE * shares.max()]))


def out_of_reach(problem: Problem, certificate: Certificate, info: Info) -> Result:
    """The result when some trajectory explains the data, but none stays within a member of the family."""
    strongest = np.max([np.abs(window.outputs).max(axis=0) for window in certificate.windows], axis=0)
    samples = [np.empty(0, dtype=np.intp) for _ in problem._records]
    scales = np.nanmax([np.nanmax(np.abs(record.y), axis=0, initial=0.0) for record in problem._records], axis=0)
    for window in certificate.windows:
        used = (np.abs(window.outputs) * scales).max(axis=1) >= _DECIDING_SHARE * (strongest * scales).max()
        samples[window.record] = np.union1d(samples[window.record], window.start + np.flatnonzero(used))
    critical = problem._per_record(samples)
    if limits := problem.uncertainty._upper_limits():
        subject, remedy = f"No set within {limits}", "Raise the limit or the noise bound."
    else:
        subject = "No set of this family"
        remedy = "Its shape is flat, or does not surround the origin: use one that extends in every direction."
    return Result(
        kind="optimistic",
        problem=problem,
        status=Status.FALSIFIED,
        lower=np.inf,
        critical_steps=critical,
        certificate=certificate,
        message=f"{subject} explains samples {describe_steps(critical)}. {remedy}",
        info=info,
    )
