"""Short records: the optimistic problem, one or many in a call of the compiled core, and a square model's ball.

Such a solve takes a tenth of a millisecond, so the general drivers' Python would outlast it. These paths cover the
usual case alone, and leave every other problem or outcome to those drivers.
"""

from __future__ import annotations

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from .._core import kernels
from ..certificate import Certificate
from ..models.linear import LinearModel
from ..problem import Problem
from ..result import Info, Result, Round, Scenario, Status
from .audit import confirmed
from .bracket import Bracket
from .conic.assembly import level_programs
from .conic.least_level import Proof
from .conic.program import Program
from .optimistic.level_results import LEAST_SET, METHOD, NO_STEPS
from .pessimistic.linear_separator import CLOSED_FORM, TOLERANCE_SHARE, Found, has_closed_form, square_part
from .pessimistic.reduction import COVERED
from .settings import Settings
from .structure.coordinates import shows_every_state
from .structure.inferability import selection

_LONGEST = 1500  # samples; a longer record is better served by all the threads
_CHUNK = 64  # problems


def optimistic_one(problem: Problem, settings: Settings) -> Result | None:
    """None stands for a problem that needs the general driver."""
    if (program := _program(problem)) is None:
        return None
    (outcome,) = kernels.least_levels([program], settings.tol)
    return _result(problem, program, outcome, settings.tol, settings.elapsed)


def pessimistic_one(problem: Problem, settings: Settings) -> Result | None:
    """For a scaled ball or ellipsoid, the farthest point is the whole answer."""
    family, (_, nw, nv, _) = problem.uncertainty, problem._dimensions
    if not _is_short(problem) or family.limits is not None or not has_closed_form(problem):
        return None
    question = family._fixed_question(nw)
    if question is None or question.normals is not None or selection(problem)[0] is not None:
        return None
    part, tol = square_part(problem, 0, None, settings), settings.tol
    ((upper, extremes),) = part.kernel.ask(
        question.transform, question.center, False, TOLERANCE_SHARE * tol, -np.inf, 1, None
    )
    if not extremes or not Bracket((found := Found(*extremes[0])).score, upper).closed(tol):
        return None
    found.patch(part.base)
    (x, w, v), seconds = part.base, settings.elapsed
    result = Result._of(
        tol=tol,
        kind="pessimistic",
        problem=problem,
        status=Status.OPTIMAL,
        value=upper,
        set=family.member(np.array([upper]), nw),
        lower=found.score,
        upper=upper,
        x=x,
        w=w[:-1],
        v=np.zeros((len(v), nv)) if problem.noise is None else v,
        critical_steps=np.array([found.step], dtype=np.intp),
        message=COVERED,
        rounds=(Round(found.score, upper, seconds),),
        scenarios=(Scenario(0, found.step, found.w),),
        info=Info(CLOSED_FORM, 0, seconds),
    )
    return result if confirmed(result) else None


def optimistic_many(problems: Sequence[Problem], settings: Settings) -> list[Result | None]:
    """Each thread takes chunks in turn, so that the Python around one chunk runs while the kernel solves others."""
    from concurrent.futures import ThreadPoolExecutor

    chunks = [problems[start : start + _CHUNK] for start in range(0, len(problems), _CHUNK)]
    if min(settings.threads, len(chunks)) <= 1:
        return [result for chunk in chunks for result in _solve_chunk(chunk, settings.tol)]
    pool = ThreadPoolExecutor(settings.threads, thread_name_prefix="unfalsify")
    try:
        return [result for part in pool.map(lambda chunk: _solve_chunk(chunk, settings.tol), chunks) for result in part]
    finally:
        pool.shutdown(cancel_futures=True)


def _solve_chunk(problems: Sequence[Problem], tol: float) -> list[Result | None]:
    started = perf_counter()
    programs: dict[int, Program] = {}
    for place, problem in enumerate(problems):
        try:
            if before := programs.get(place - 1):
                before = before if _differs_in_data_alone(problem, problems[place - 1]) else None
            if program := _with_data(before, problem) if before else _program(problem):
                programs[place] = program
        except Exception:  # a solve of its own raises it again, in the problem's place
            continue
    outcomes = kernels.least_levels(list(programs.values()), tol)
    seconds = (perf_counter() - started) / len(problems)
    results: list[Result | None] = [None] * len(problems)
    for (place, program), outcome in zip(programs.items(), outcomes, strict=True):
        results[place] = _result(problems[place], program, outcome, tol, seconds)
    return results


def _is_short(problem: Problem) -> bool:
    return not isinstance(problem.data, tuple) and len(problem.data.y) <= _LONGEST


def _program(problem: Problem) -> Program | None:
    family = problem.uncertainty
    if not isinstance(problem.model, LinearModel) or not _is_short(problem) or family.limits is not None:
        return None
    if (gauge := family._gauge(problem._dimensions.nw)) is None or not shows_every_state(problem):
        return None
    chosen = selection(problem)
    return level_programs(problem, gauge, chosen)[0] if chosen[0] is None or chosen[0].any() else None


def _differs_in_data_alone(problem: Problem, other: Problem) -> bool:
    return (
        problem.model is other.model
        and problem.uncertainty is other.uncertainty
        and problem.noise is other.noise
        and problem.states is other.states
        and problem.initial_state is other.initial_state
        and type(problem.steps) is type(other.steps) is str
        and problem.steps == other.steps == "all"
        and _is_short(problem)
        and not problem._records[0]._has_gaps
    )


def _with_data(program: Program, problem: Problem) -> Program:
    data = problem._records[0]
    return Program(program.plant, data.u, data.y, program.constraints, program.cost)


def _result(problem: Problem, program: Program, outcome: Any, tol: float, seconds: float) -> Result | None:
    if outcome is None:
        return None
    (status, lower, upper, floor, _, proof, _, iterations, wide), (x, w, v) = outcome
    if status != "solved" or wide or not Bracket(lower, upper, floor).closed(tol):
        return None
    _, nw, nv, feedthrough = problem._dimensions
    proof, where, lower = proof and Proof(*proof), program.constraints[0].where, min(lower, upper)
    result = Result._of(
        tol=tol,
        kind="optimistic",
        problem=problem,
        status=Status.OPTIMAL,
        value=upper,
        set=problem.uncertainty.member(np.array([upper]), nw),
        lower=lower,
        upper=upper,
        x=x,
        w=w if feedthrough else w[:-1],
        v=np.zeros((len(v), nv)) if problem.noise is None else v,
        critical_steps=proof.deciding_steps() if proof else NO_STEPS,
        steps=None if where is None else np.flatnonzero(where),
        message=LEAST_SET,
        rounds=(Round(lower, upper, seconds),),
        certificate=proof and Certificate((proof.multipliers(0, program),)),
        info=Info(METHOD, iterations, seconds),
    )
    return result if confirmed(result) else None
