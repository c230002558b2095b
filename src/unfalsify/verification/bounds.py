"""The half of a proof that holds for every trajectory: dual bounds, and the closed form of a square model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from ..models.linear import LinearModel, apply
from .duality import Inequality, inequality, is_well_formed
from .ledger import BOUND_TOL, NEGLIGIBLE, VANISHING, Ledger, at_most, negligible_w, selected, smallest_size

if TYPE_CHECKING:
    from ..result import Result

_WELL_CONDITIONED = 1e8  # beyond this a plain inverse is too rough to check against
_ROWS_AT_ONCE = 2**16


def check_bounds(result: Result, has_trajectory: bool, ledger: Ledger) -> None:
    problem = result.problem
    if result.status == "unbounded":
        ledger.skip("that no set covers the disturbances, which inferability() explains")
        return
    if not isinstance(problem.model, LinearModel):
        ledger.skip("any claim about other trajectories, since the model is not a LinearModel")
        return
    if isinstance(problem.steps, str) and problem.steps == "inferable" and result.kind != "minimal_noise":
        ledger.skip("which steps are inferable")
    falsified = result.status == "falsified"
    worst_case = result.kind == "pessimistic" and not falsified
    if worst_case and result.set is not None and not _check_closed_form(result, problem.model, has_trajectory, ledger):
        ledger.skip("that the set covers the steps and directions other than the worst")
    claim = "that the data falsify the model" if falsified else "the lower bound"
    if not (falsified or (result.set is not None if worst_case else result.lower > smallest_size(result))):
        return
    if result.certificate is None:
        if not worst_case:
            ledger.skip(f"{claim}, for which there is no certificate")
        return
    if not ledger.require(is_well_formed(result, result.certificate.windows), "the certificate fits the data"):
        return
    proof = inequality(result, result.certificate.windows, result._trajectories() if has_trajectory else [])
    evidence = f"{proof.leak:.2g} of its terms is left"
    ledger.require(proof.leak <= VANISHING, "the certificate cancels every signal that no set bounds", evidence)
    (_check_falsified if falsified else _check_worst_step if worst_case else _check_lower)(result, proof, ledger)


def _least(result: Result, proof: Inequality, demand: float) -> float:
    """The least size, or factor, at which the inequality can hold."""
    directions = np.vstack(proof.directions)
    if result.kind == "minimal_noise":
        demand, reach = demand + proof.noise_share, proof.noise_share
    elif result.kind == "check" and result.set is not None:
        middle = (directions @ result.set.center).sum()
        demand, reach = demand - middle, result.set.support(directions).sum() - middle
    else:
        center = np.zeros(directions.shape[1]) if result.set is None else result.set.center
        return float(result.problem.uncertainty._proved_size(directions, demand, center))
    return 0.0 if demand <= 0 else demand / reach if reach > 0 else np.inf


def _check_lower(result: Result, proof: Inequality, ledger: Ledger) -> None:
    proved = _least(result, proof, proof.demand + proof.error)
    holds = at_most(result.lower, proved)
    ledger.require(holds, "the certificate proves the lower bound", f"it proves {proved:.9g}, not {result.lower:.9g}")


def _check_falsified(result: Result, proof: Inequality, ledger: Ledger) -> None:
    demand = proof.demand - proof.error
    if result.kind == "minimal_noise":
        holds = demand + proof.noise_share > proof.noise_share / VANISHING
    else:
        holds = proof.weight <= VANISHING and demand > proof.weight_error
        if result.kind == "check":
            holds = holds or _least(result, proof, proof.demand) > 1
        elif result.kind == "optimistic":
            # Along a flat shape the multipliers vanish only nearly, which leaves a size that is finite but absurd.
            absurd = negligible_w(result) / (NEGLIGIBLE * VANISHING)
            beyond = result.problem.uncertainty._size_at(float(absurd.max()), len(absurd)) or np.inf
            holds = holds or _least(result, proof, proof.demand) >= beyond
    ledger.require(holds, "the certificate proves that no trajectory explains the data")


def _check_worst_step(result: Result, proof: Inequality, ledger: Ledger) -> None:
    """The inequality bounds d'w from above, with d the negated directions."""
    assert result.set is not None
    directions = -np.vstack(proof.directions)
    support, bound = result.set.support(directions).sum(), -proof.demand
    slack = BOUND_TOL * abs(support) + proof.error + np.abs(directions).sum(axis=0) @ negligible_w(result)
    claim = "the certificate keeps the worst step within the set, in its worst direction"
    ledger.require(len(directions) and bound <= support + slack, claim, f"it allows {bound:.9g}, the set {support:.9g}")


def _check_closed_form(result: Result, model: LinearModel, has_trajectory: bool, ledger: Ledger) -> bool:
    """w[k] = homogeneous[k] + now @ v[k] + later @ v[k+1]. False if the problem does not have this form."""
    problem = result.problem
    assert result.set is not None
    if model.G is not None or not model.nx == model.ny == model.nw or problem.states or problem.initial_state:
        return False
    if model.A.ndim + model.C.ndim + model.E.ndim + model.F.ndim > 8 or any(r._has_gaps for r in problem._records):
        return False
    C_inverse, E_inverse = _inverse(model.C), _inverse(model.E)
    if C_inverse is None or E_inverse is None:
        return False
    directions = _directions(result, has_trajectory)
    later = -directions @ E_inverse @ C_inverse @ model.F
    now = directions @ E_inverse @ model.A @ C_inverse @ model.F
    noise = 0.0 if problem.noise is None else problem.noise.support(now) + problem.noise.support(later)
    support = result.set.support(directions)
    room = support - noise + BOUND_TOL * np.abs(support) + np.abs(directions) @ negligible_w(result)
    for index, record in enumerate(problem._records):
        x = apply(C_inverse, record.y - model._feed(record.u))
        w = apply(E_inverse, x[1:] - apply(model.A, x[:-1]) - model._drive(record.u))
        blocks = np.array_split(w, 1 + len(w) // _ROWS_AT_ONCE)
        outside = np.concatenate([(block @ directions.T > room).any(axis=1) for block in blocks]) & selected(
            result, index
        )
        claim = "the set covers every step in the axis, facet and worst directions"
        ledger.require(not outside.any(), claim, f"step {outside.argmax()} can lie outside")
    return True


def _directions(result: Result, has_trajectory: bool) -> Array:
    assert result.set is not None
    axes = np.eye(len(result.set.center))
    rows = result.set._conic()
    directions = [axes, -axes, -rows.point[rows.point.any(axis=1)]]
    points = [scenario.w for scenario in result.scenarios]
    if has_trajectory:
        for index, trajectory in enumerate(result._trajectories()):
            w = trajectory.w[selected(result, index)]
            points += [w[np.linalg.norm(w - result.set.center, axis=1).argmax()]] if len(w) else []
    if points and rows.lifted is None:  # the normal of a ball or an ellipsoid at each point
        directions.append((np.array(points) - result.set.center) @ rows.point.T @ rows.point)
    return np.vstack(directions)


def _inverse(matrix: Array) -> Array | None:
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    if not (rows.all() and matrix.any(axis=0).all()):
        return None
    columns = np.abs(matrix / rows).max(axis=0, keepdims=True)
    balanced = matrix / rows / columns
    return np.linalg.inv(balanced) / columns.T / rows.T if np.linalg.cond(balanced) < _WELL_CONDITIONED else None
