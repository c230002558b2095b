"""The pessimistic problem: the smallest set that holds every feasible trajectory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Array, new
from ...models.base import Trajectory
from ...problem import Problem
from ...questions import PESSIMISTIC
from ...result import Info, Result, Scenario, Status
from ..conic.least_level import Levels
from ..optimistic.feasible import any_trajectory
from ..presolve.diagnosis import forgets, growth_warning
from ..presolve.inferability import reach, unbounded_cause
from ..presolve.reduced import Reduced
from ..results import make_result, steps_field, trajectory_fields
from ..settings import USUAL, Settings
from .causes import explanation
from .filter_parts import filter_of, filter_parts, is_two_taps, two_tap_part
from .growth import Growth, OnePoint, excited, runaway
from .linear_separator import LinearSeparator, Part, general_part, with_grace
from .reduction import Reduction, local_reduction
from .separator import Extreme
from .signal_gains import GainReduction

_BY_FILTER = Info("closed-form separation")


def filtered_set(reduced: Reduced, settings: Settings, margins: Sequence[Array] | None = None) -> Result | None:
    """The answer by the filter form, if that serves.

    With `margins` the steps are settled rather than bounded, and these hold what their w may yet differ by.
    """
    problem, chosen = reduced.problem, reduced.selection
    if is_two_taps(problem) and margins is None:
        each = [two_tap_part(record, reduced.program(record), mask, settings) for record, mask in enumerate(chosen)]
        return _covered(reduced, settings, each, _BY_FILTER, "")
    if (inverse := filter_of(problem)) is None:
        return None
    if margins is None and (unbounded := _unbounded(reduced, settings)) is not None:
        return unbounded if problem.initial_state is None else None  # only a bound on x[0] can falsify such a model
    parts = filter_parts(problem, inverse, chosen, margins, settings)
    warning = "" if forgets(inverse.radius) else growth_warning(reduced.given)
    return None if parts is None else _covered(reduced, settings, parts, _BY_FILTER, warning)


def covering_set(reduced: Reduced, settings: Settings) -> Result:
    """The answer by windows around a feasible trajectory, for any linear problem."""
    problem, chosen = reduced.problem, reduced.selection
    shrunk = problem is not reduced.given and reduced.assumed is None and settings.remedy is USUAL
    if shrunk and (found := filtered_set(reduced, settings)) is not None:
        return found  # without its hidden or known modes, it can be inverted
    reference = any_trajectory(PESSIMISTIC, reduced, with_grace(settings))
    if isinstance(reference, Result):
        return reference
    if (unbounded := _unbounded(reduced, settings)) is not None:
        return unbounded
    if (growth := runaway(problem, chosen)) and (found := _beyond_use(reduced, settings, reference, growth)):
        return found
    needed, info = reach(reduced.unturned, chosen), reference.info._replace(method="window separation")
    parts = [general_part(reduced, i, level.arrays, needed, settings) for i, level in enumerate(reference.records)]
    return _covered(reduced, settings, parts, info, growth_warning(reduced.given))


def _beyond_use(reduced: Reduced, settings: Settings, reference: Levels, growth: Growth) -> Result | None:
    """A lower bound from the trajectory of an unstable zero."""
    problem, trajectories = reduced.problem, [Trajectory(*level.arrays) for level in reference.records]
    if (large := excited(problem, growth, trajectories[growth.record])) is None:
        return None
    trajectories[growth.record] = large
    point = growth.record, growth.step, large.w[growth.step]
    if problem._sizing.follows_signals:
        found = GainReduction(reduced, settings).beyond_use(Extreme(*point, direction=point[2]))
    else:
        found = local_reduction(problem._sizing, OnePoint(*point), settings)
    fields = reduction_fields(problem, found) | trajectory_fields(problem, trajectories)
    message = (
        f"Any set that holds every disturbance is too large to use: `lower` is proved, and by step {growth.step} the "
        f"worst case has grown by a factor of about 1e{growth.digits:.0f}."
    )
    message = (found.message if found.status == Status.UNBOUNDED else message) + growth_warning(reduced.given)
    info, steps = reference.info._replace(method="the trajectory of a zero"), steps_field(problem, reduced.selection)
    return make_result(PESSIMISTIC, problem, settings, found.status, message, info, steps=steps, **fields)


def _unbounded(reduced: Reduced, settings: Settings) -> Result | None:
    problem, chosen = reduced.problem, reduced.selection
    if (cause := unbounded_cause(reduced.given, chosen)) is None:
        return None
    fields = {"critical_steps": problem._per_record(cause[0]), "steps": steps_field(problem, chosen)}
    return make_result(PESSIMISTIC, problem, settings, Status.UNBOUNDED, cause[1], Info(), **fields)


def _covered(reduced: Reduced, settings: Settings, parts: list[Part], info: Info, warning: str) -> Result:
    problem, chosen = reduced.problem, reduced.selection
    # A score is a size only when the family scales one shape.
    scaled = problem._sizing.gauge is not None
    shared = problem._sizing.shared if scaled and not parts[0].is_filter else None
    heights = shared.faces[:, 0] if shared and shared.question.normals is not None and shared.faces.all() else None
    separator = LinearSeparator(parts, settings.report if settings.progress and scaled else None, heights)
    if problem._sizing.follows_signals:
        search = GainReduction(reduced, settings)
        reduction = search.run(separator)
        worst, cover = reduction.worst, search.set_at(reduction)
    else:
        reduction = local_reduction(problem._sizing, separator, settings)
        worst, cover = reduction.worst, reduction.set
        if worst is not None and cover is not None and not scaled:  # the deciding one that adds most to its size
            worst = max(reduction.deciding or [worst], key=lambda one: np.abs(one.w - cover.center).max())
    fields, message = reduction_fields(problem, reduction), reduction.message
    if worst is not None:
        fields["certificate"], shares = separator.conclude(worst, cover)
        fields |= trajectory_fields(problem, [part.reference for part in parts])
        if cover is not None:
            message += explanation(reduced.given, shares, float(worst.direction @ (worst.w - cover.center)))
    method, iterations, _, fallback = info
    for part in parts:
        effort = part.kernel.effort()
        iterations, fallback = iterations + effort.iterations, fallback or effort.fallback
    info, steps = new(Info, (method, iterations, 0.0, fallback)), steps_field(problem, chosen)
    return make_result(PESSIMISTIC, problem, settings, reduction.status, message + warning, info, steps=steps, **fields)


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
