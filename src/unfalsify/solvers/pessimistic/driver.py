"""The pessimistic problem: the smallest set that holds every permissible trajectory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...problem import Problem, require_problem
from ...result import Info, Result, Scenario, Status
from ..conic.assembly import Selection
from ..entry import audited, is_linear, solve_linear, steps_field
from ..optimistic.level_results import trajectory_fields
from ..optimistic.permissible import any_trajectory
from ..settings import DEFAULT_TOL, Settings
from ..short_records import pessimistic_one
from ..structure.inferability import growth_warning, reach, selection, unbounded_cause
from .linear_separator import CLOSED_FORM, LinearSeparator, general_part, has_closed_form, square_part
from .reduction import Reduction, local_reduction


def pessimistic(
    problem: Problem,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
    guess: Any = None,
    starts: int | None = None,
    seed: int = 0,
) -> Result:
    """Minimise the size of W such that every permissible trajectory has every w[k] in W.

    For a linear model the answer is global. The options are those of `optimistic`.

    Returns
    -------
    Result
        Its trajectory is the worst case. ``falsified`` and ``unbounded`` are answers, not exceptions.
    """
    settings = Settings(tol, time_limit, threads, progress)
    if is_linear(require_problem(problem), guess, starts):
        quick = None if progress or time_limit is not None else pessimistic_one(problem, settings)
        return quick or solve_linear(problem, settings, _linear)
    from .. import nonlinear

    return audited(nonlinear.pessimistic(problem, settings, guess=guess, starts=starts, seed=seed), settings)


def _linear(problem: Problem, settings: Settings) -> Result:
    chosen = selection(problem)
    if has_closed_form(problem):
        parts = [square_part(problem, record, mask, settings) for record, mask in enumerate(chosen)]
        info, warning = Info(CLOSED_FORM), ""
    else:
        base = any_trajectory("pessimistic", problem, settings)
        if isinstance(base, Result):
            return base
        if cause := unbounded_cause(problem, chosen):
            return unbounded(problem, chosen, *cause)
        needed = reach(problem, chosen)
        parts = [
            general_part(problem, i, mask, base.records[i].arrays, needed, settings) for i, mask in enumerate(chosen)
        ]
        info, warning = (
            Info("window separation", base.iterations, 0.0, base.fallback),
            growth_warning(problem._as_given),
        )
    # A score is a size only when the family scales one shape.
    shown = settings.progress and problem.uncertainty._gauge(problem._dimensions.nw) is not None
    separator = LinearSeparator(parts, settings.report if shown else None)
    reduction = local_reduction(problem.uncertainty, problem._dimensions.nw, separator, settings)

    witness: dict[str, Any] = {}
    if reduction.worst is not None:
        witness["certificate"] = separator.certificate(reduction.worst, reduction.set)
        separator.patch_base(reduction.worst)
        witness |= trajectory_fields(problem, [part.base for part in parts])
    iterations, fallback = separator.effort()
    return Result(
        **reduction_fields(problem, reduction),
        steps=steps_field(problem, chosen),
        message=reduction.message + warning,
        rounds=tuple(settings.rounds),
        info=Info(info.method, info.iterations + iterations, settings.elapsed, info.fallback or fallback),
        **witness,
    )


def reduction_fields(problem: Problem, reduction: Reduction) -> dict[str, Any]:
    deciding: list[set[int]] = [set() for _ in problem._records]
    for extreme in reduction.deciding:
        deciding[extreme.record].add(extreme.step)
    return {
        "kind": "pessimistic",
        "problem": problem,
        "status": reduction.status,
        "value": reduction.value,
        "set": reduction.set,
        "lower": reduction.lower,
        "upper": reduction.upper,
        "critical_steps": problem._per_record([np.array(sorted(steps), dtype=np.intp) for steps in deciding]),
        "scenarios": tuple(Scenario(e.record, e.step, e.w) for e in reduction.extremes),
    }


def unbounded(problem: Problem, chosen: Selection, steps: list[Any], message: str) -> Result:
    return Result(
        kind="pessimistic",
        problem=problem,
        status=Status.UNBOUNDED,
        lower=np.inf,
        critical_steps=problem._per_record(steps),
        steps=steps_field(problem, chosen),
        message=message,
    )
