"""The pessimistic problem: the smallest set that holds every permissible trajectory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import new
from ...problem import Problem
from ...result import Info, Result, Scenario, Status
from ..optimistic.permissible import any_trajectory
from ..results import make_result, steps_field, trajectory_fields
from ..settings import Settings
from ..structure.diagnosis import growth_warning
from ..structure.inferability import reach, selection, unbounded_cause
from .linear_separator import LinearSeparator, general_part, has_closed_form, square_part
from .reduction import Reduction, local_reduction


def covering_set(problem: Problem, settings: Settings) -> Result:
    chosen, iterations, fallback, warning = selection(problem), 0, None, ""
    steps = steps_field(problem, chosen)
    if has_closed_form(problem):
        method = "closed-form separation"
        parts = [square_part(problem, record, mask, settings) for record, mask in enumerate(chosen)]
    else:
        base = any_trajectory("pessimistic", problem, settings)
        if isinstance(base, Result):
            return base
        if cause := unbounded_cause(problem, chosen):
            fields = {"critical_steps": problem._per_record(cause[0]), "steps": steps}
            return make_result("pessimistic", problem, settings, Status.UNBOUNDED, cause[1], Info(), **fields)
        method, iterations, fallback = "window separation", base.iterations, base.fallback
        needed, warning = reach(problem, chosen), growth_warning(problem._as_given)
        parts = [
            general_part(problem, i, mask, base.records[i].arrays, needed, settings) for i, mask in enumerate(chosen)
        ]
    # A score is a size only when the family scales one shape.
    shown = settings.progress and problem._sizing.gauge is not None
    separator = LinearSeparator(parts, settings.report if shown else None)
    reduction = local_reduction(problem._sizing, separator, settings)

    fields = reduction_fields(problem, reduction)
    if reduction.worst is not None:
        fields["certificate"] = separator.conclude(reduction.worst, reduction.set)
        fields |= trajectory_fields(problem, [part.base for part in parts])
    for part in parts:
        effort = part.kernel.effort()
        iterations, fallback = iterations + effort.iterations, fallback or effort.fallback
    info, message = new(Info, (method, iterations, 0.0, fallback)), reduction.message + warning
    return make_result("pessimistic", problem, settings, reduction.status, message, info, steps=steps, **fields)


def reduction_fields(problem: Problem, reduction: Reduction) -> dict[str, Any]:
    steps: list[list[int]] = [[] for _ in problem._records]
    scenarios = []
    for extreme in reduction.deciding:
        steps[extreme.record].append(extreme.step)
    for extreme in reduction.extremes:
        scenarios.append(new(Scenario, (extreme.record, extreme.step, extreme.w)))
    return {
        "value": reduction.value,
        "set": reduction.set,
        "lower": reduction.lower,
        "upper": reduction.upper,
        "critical_steps": problem._per_record([np.array(sorted({*each}), dtype=np.intp) for each in steps]),
        "scenarios": tuple(scenarios),
    }
