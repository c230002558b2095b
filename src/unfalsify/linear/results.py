"""The one builder of a `Result`, and the forms that its fields take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any

import numpy as np

from .._util.arrays import Array, Indices, Mask, new
from .._util.clock import Clock
from ..problem import Problem
from ..questions import Question
from ..result import CheckResult, Info, Result, Status
from .settings import Settings

NO_STEPS = np.empty(0, dtype=np.intp)
NO_STEPS.flags.writeable = False

_CAUSES = {
    "time": "The time limit was too short to close the gap. The bracket holds; allow more time to tighten it.",
    "memory": (
        "The gap did not close: the samples that decide it need more memory than one solve may take. "
        "The bracket holds; a larger tol may be met, or cut the log into shorter records."
    ),
    "precision": (
        "The gap did not close: the problem is too ill-conditioned for this tolerance. "
        "The bracket holds; a larger tol may be met."
    ),
}


def make_result(
    question: Question, problem: Problem, settings: Settings, status: Status, message: str, info: Info, **fields: Any
) -> Any:
    """The other `fields` of `Result` default to claiming nothing, except that `value` follows `upper`."""
    result = object.__new__(Result if question.candidate is None else CheckResult)
    if "lower" not in fields:
        beyond = status is Status.FALSIFIED or (status is Status.UNBOUNDED and question.is_worst_case)
        fields["lower"] = inf if beyond else question.least(problem)
    if "critical_steps" not in fields:
        fields["critical_steps"] = in_record(problem, 0, NO_STEPS)
    # The class holds the other defaults, and its frozen constructor would take a twentieth of a short solve.
    vars(result).update(
        {"value": fields.get("upper", inf), **fields},
        kind=question.kind,
        problem=problem,
        status=status,
        message=message,
        rounds=tuple(settings.rounds),
        info=concluded(info, status, settings),
        tol=settings.tol,
    )
    return result


def trajectory_fields(problem: Problem, arrays: Iterable[tuple[Array, ...]]) -> dict[str, Any]:
    """The arrays (x, w, v) of each record as the fields of a result. A w without a step loses its last row."""
    _, _, nv, feedthrough = problem._dimensions
    xs, ws, vs = [], [], []
    for x, w, v in arrays:
        xs.append(x)
        ws.append(w[: len(x) - (not feedthrough)])
        vs.append(np.zeros((len(x), nv)) if problem.noise is None else v)
    return {"x": xs, "w": ws, "v": vs} if isinstance(problem.data, tuple) else {"x": xs[0], "w": ws[0], "v": vs[0]}


def in_record(problem: Problem, record: int, steps: Indices) -> Any:
    """Steps of one record as the `critical_steps` of a result."""
    if not isinstance(problem.data, tuple):
        return steps
    return [steps if i == record else NO_STEPS for i in range(len(problem._records))]


def steps_field(problem: Problem, selection: Sequence[Mask | None]) -> Any:
    """One mask a record, where None is all steps, as the `steps` of a result."""
    for mask in selection:
        if mask is not None:
            break
    else:
        return None
    return problem._per_record(
        [np.arange(problem._step_count(i)) if m is None else np.flatnonzero(m) for i, m in enumerate(selection)]
    )


def combined(infos: Sequence[Info]) -> Info:
    """The effort of several solves."""

    def joined(phrases: Iterable[str | None]) -> str:
        return "; ".join(dict.fromkeys(part for phrase in phrases if phrase for part in phrase.split("; ")))

    iterations, fallback = sum(info.iterations for info in infos), joined(info.fallback for info in infos)
    return Info(joined(info.method for info in infos), iterations, 0.0, fallback or None)


def concluded(info: Info, status: Status, settings: Settings) -> Info:
    """With the time that a call took, and with what stopped it if it ends at `limit`."""
    info = new(Info, (info.method, info.iterations, Clock.now() - settings.started, info.fallback))
    if status is Status.LIMIT:
        info.stopped_by = settings.clock.stopped_by
    return info


def why_stopped(settings: Settings) -> str:
    return _CAUSES[settings.clock.stopped_by]
