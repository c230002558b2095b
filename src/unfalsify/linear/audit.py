"""No claim leaves the package before it is tested against the user's own model.

A compiled pass confirms nearly every answer of a linear model. What it cannot confirm goes to `verify()`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._core import kernels
from .._util.arrays import Array, mask_of, new
from ..claim import least_size
from ..models.linear import LinearModel
from ..observability_basis import StateRegion, horizon
from ..result import Result, Status, by_record
from ..verification import holds, proof_holds
from ..verification.ledger import BOUND_TOL, PROOF_TOL, SET_TOL
from .conic.assembly import level_programs, noise_programs, scalable
from .conic.program import Program

ResultT = TypeVar("ResultT", bound=Result)

_STRICTER = 0.5  # of verify()'s tolerances, so that what the compiled pass confirms, it does too
WEAK = 1e-4  # a mode's strength whose square is lost in the Riccati recursion, once the weights of the rows have spread
_NEARLY = 1e-3  # of a lower bound: a certificate that falls short mostly proves the rest

_UNPROVED = (
    "The problem is too ill-conditioned for a proof in floating point: the bracket is what could be verified. "
    "Check that the noise bound is not lost in the rounding of y, and shorten a record that grows without bound."
)


class Standard(NamedTuple):
    """What a kernel that audits its own answers must reach: `Standard` of csrc/level/many_records.hpp."""

    tol: float
    seconds: float
    set_tol: float
    proof_tol: float
    horizon: int
    least_strength: float


def standard(program: Program, samples: int, tol: float, seconds: float, least_strength: float) -> Standard:
    steps = horizon(samples, program.plant.A.shape[-1])
    return new(Standard, (tol, seconds, _STRICTER * SET_TOL, _STRICTER * PROOF_TOL, steps, least_strength))


def is_product_of_balls(program: Program) -> bool:
    """Whether every set is, as a ball, an ellipsoid or a box is. The compiled pass knows the support of no other."""
    for constraint in program.constraints:
        rows = constraint.rows
        if rows.lifted is not None or rows.zero + sum(rows.second_order) < len(rows.point):
            return False
    return True


def auditor(program: Program) -> Any:
    return kernels.Auditor(program, horizon(len(program.y), program.plant.A.shape[-1]))


def suffices(needed: float, level: float) -> bool:
    """Whether a trajectory that needs one level lies within another."""
    return needed <= level * (1 + _STRICTER * SET_TOL) and needed < np.inf


def proves(proved: float, lower: float) -> bool:
    return proved >= lower - _STRICTER * PROOF_TOL * abs(lower)


def passes(result: Result, region: StateRegion | None = None, threads: int = 1) -> bool:
    """Whether the trajectory, the bounds and any falsification hold."""
    return confirmed(result, region, threads) or holds(result)


def confirmed(result: Result, region: StateRegion | None = None, threads: int = 1) -> bool:
    """The compiled pass. False leaves the question open."""
    problem, kind, certificate = result.problem, result.kind, result.certificate
    if not isinstance(problem.model, LinearModel) or result.set is None or (result.x is None and kind != "check"):
        return False
    sizing, level = problem._sizing, result.upper
    gauge = None if kind == "check" else sizing.gauge
    chosen = [None] * len(problem._records) if result.steps is None else _selection(result)
    if kind == "minimal_noise":
        programs = noise_programs(problem)
    elif gauge is None:
        programs = level_programs(problem, scalable(result.set._conic()), chosen)
        level = np.inf if kind == "check" and result.status != Status.OPTIMAL else 1.0
    else:
        programs = level_programs(problem, gauge, chosen)
    for constraint in programs[0].constraints:
        if constraint.rows.lifted is not None:
            return False
    auditors, trajectories, needed = list(map(auditor, programs)), result._trajectories(), 0.0
    for record, trajectory in enumerate(trajectories):
        needed = max(needed, auditors[record].needed_level(trajectory, 0, threads))
    if not suffices(needed, level):
        return False
    if kind == "pessimistic" and gauge is not None and needed < result.lower * (1 - _STRICTER * BOUND_TOL):
        return False
    if certificate is None or (kind != "pessimistic" and result.lower <= (sizing.least if kind == "optimistic" else 0)):
        return result.status != Status.FALSIFIED
    if kind == "minimal_noise":  # no set limits w, so the proof must cancel it, which only verify() can judge
        return proof_holds(result)
    proofs = []
    for window in certificate.windows:
        proofs.append(
            auditors[window.record].inequality(window, trajectories[window.record] if trajectories else None, region)
        )
    if kind != "pessimistic" and len(proofs) == 1 and (gauge is not None or kind != "optimistic"):
        return proves(proofs[0].level, result.lower) and (result.status != Status.FALSIFIED or proofs[0].level > 1)
    directions = np.vstack([proof.directions.reshape(-1, problem._dimensions.nw) for proof in proofs])
    return _bounds_the_set(result, directions, sum(proof.demand for proof in proofs))


def _selection(result: Result) -> list[Any]:
    return [mask_of(steps, result.problem._step_count(i)) for i, steps in enumerate(by_record(result.steps))]


def _bounds_the_set(result: Result, directions: Array, demand: float) -> bool:
    """Whether sum_k directions[k]'w[k] >= demand proves the worst step, or the least size of a family."""
    assert result.set is not None
    if not np.isfinite(demand) or not len(directions) or result.kind not in ("optimistic", "pessimistic"):
        return False
    if result.kind == "pessimistic":
        return proves(float(result.set._support(-directions).sum()), -demand)
    return proves(result.problem._sizing.proved_size(directions, demand, result.set.center), result.lower)


def what_holds(refuted: ResultT) -> ResultT:
    """A result that did not pass, without the half of its proof that fails, or without both."""
    return next(result for result in _weakened(refuted) if result.x is None is result.certificate or holds(result))


def _weakened(result: ResultT) -> Iterator[ResultT]:
    least, candidate = least_size(result.kind, result.problem), result.set if result.kind == "check" else None
    no_set: dict[str, Any] = {"value": np.inf, "upper": np.inf, "set": candidate}
    no_proof: dict[str, Any] = {"certificate": None, "state_bound": None}
    no_trajectory: dict[str, Any] = {"x": None, "w": None, "v": None, "scenarios": ()}
    limit = result if result.status == Status.LIMIT else replace(result, status=Status.LIMIT, message=_UNPROVED)
    if result.x is not None and result.status != Status.UNBOUNDED:
        if result.kind == "pessimistic":  # the certificate is what made the set safe
            yield replace(limit, **no_set, **no_proof)
        else:  # a trajectory alone answers a check
            if result.certificate is not None and result.kind != "check":
                yield replace(limit, lower=max(least, result.lower - _NEARLY * abs(result.lower)))
            yield replace(result if result.kind == "check" and result else limit, lower=least, **no_proof)
            if result.certificate is not None:
                yield replace(limit, **no_set, **no_trajectory)
    yield replace(limit, lower=least, **no_set, **no_proof, **no_trajectory)
