"""The results that the least levels of a problem's records make."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf
from operator import attrgetter
from typing import Any

import numpy as np

from ..._core.records import Proof
from ..._util.arrays import new
from ...certificate import Certificate
from ...problem import Problem
from ...questions import Question
from ...result import Result, Status
from ...sets import ConvexSet
from ..conic.least_level import COARSE_TOL, Levels, least_level
from ..conic.program import Program, multipliers, take_rows
from ..results import in_record, make_result, trajectory_fields, why_stopped
from ..settings import Settings

_ARRAYS = attrgetter("arrays")
LEAST_SET = "This set holds a trajectory that explains the data. The data falsify every smaller one of its family."


def scaling_result(
    question: Question,
    problem: Problem,
    programs: Sequence[Program],
    levels: Levels,
    settings: Settings,
    scaled: Callable[[float], ConvexSet],
    message: str,
    steps: Any = None,
) -> Result:
    """The least scaling of a set. `message` is for a gap that is closed."""
    bracket, upper, status = levels.bracket, levels.upper, Status.OPTIMAL
    if not bracket.closed(settings.tol):
        status, message = Status.LIMIT, why_stopped(settings)
    lower = bracket.lower if bracket.lower <= upper else bracket.reported_lower(settings.tol, question.least(problem))
    settings.report(lower, upper)
    fields = {"lower": lower, "upper": upper, "set": scaled(upper) if upper < inf else None, "steps": steps}
    return level_result(question, problem, programs, levels, settings, status, message, **fields)


def level_result(
    question: Question,
    problem: Problem,
    programs: Sequence[Program],
    levels: Levels,
    settings: Settings,
    status: Status,
    message: str,
    **fields: Any,
) -> Result:
    """Adds the trajectory and the certificate of levels that are not infeasible."""
    if (proof := levels.records[levels.deciding].proof) is not None:
        fields["certificate"] = new(Certificate, ((multipliers(programs[levels.deciding], levels.deciding, proof),),))
        fields["critical_steps"] = in_record(problem, levels.deciding, proof.deciding)
    if levels.upper < inf:
        fields |= trajectory_fields(problem, map(_ARRAYS, levels.records))
    return make_result(question, problem, settings, status, message, levels.info, **fields)


def falsified(
    question: Question,
    problem: Problem,
    programs: Sequence[Program],
    levels: Levels,
    settings: Settings,
    message: str,
    above: float = inf,
    **fields: Any,
) -> Result:
    """`message` gets words for a {window} that needs a level of at least `above`."""
    record, first = levels.deciding, levels.records[levels.deciding].proof
    assert first is not None
    start, stop, proof = _shortest_window(programs[record], first, above, settings)
    window = f"sample {start}" if stop == start + 1 else f"samples {start} to {stop - 1}"
    message = message.format(window=window + f" of record {record}" * (len(programs) > 1))
    fields["certificate"] = Certificate((multipliers(programs[record], record, proof),))
    fields["critical_steps"] = in_record(problem, record, np.arange(start, stop))
    return make_result(question, problem, settings, Status.FALSIFIED, message, levels.info, **fields)


def model_falsified(
    question: Question, problem: Problem, programs: Sequence[Program], levels: Levels, settings: Settings
) -> Result:
    """The result when no disturbance at all explains the data."""
    priors = "" if problem.states is None and problem.initial_state is None else " and the bounds on the states"
    if not question.limits_w:
        cause, remedy = f"with any scaling of the noise set{priors}", "Allow noise on the exact sensors"
    elif problem.noise is None:
        cause, remedy = f"without noise{priors}", "Give a noise bound"
    else:
        cause, remedy = f"within the noise bound{priors}", "Raise the noise bound (minimal_noise says how far)"
    message = (
        f"No disturbance explains {{window}} {cause}, so the data falsify the model for every set. "
        f"{remedy}{', loosen the bounds on the states' if priors else ''}, mark bad samples as NaN, "
        "or give the model more disturbances."
    )
    return falsified(question, problem, programs, levels, settings, message)


def _shortest_window(program: Program, proof: Proof, above: float, settings: Settings) -> tuple[int, int, Proof]:
    """A window within the proof's that still falsifies, but no longer does if either end moves in."""
    ends = [proof.start, proof.start + len(proof.outputs)]
    # Where only infeasibility counts, any trajectory settles a trial.
    settings, enough = (settings.inner(), above) if above < inf else (settings.inner(COARSE_TOL), 0.0)
    for side in (1, 0):
        too_far = ends[1 - side]
        while abs(ends[side] - too_far) > 1 and settings.remaining > 0:
            trial = ends.copy()
            trial[side] = (ends[side] + too_far) // 2
            found = least_level(take_rows(program, np.arange(*trial)), settings, enough)
            if found.lower >= above and found.proof is not None:
                ends, proof = trial, found.proof._replace(start=trial[0] + found.proof.start)
            else:
                too_far = trial[side]
    return ends[0], ends[1], proof
