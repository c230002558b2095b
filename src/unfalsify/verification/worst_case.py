"""The proof that a pessimistic set covers every step: the closed form of a square model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from ..models.linear import LinearModel, apply
from .ledger import BOUND_TOL, Ledger, negligible_w, selected

if TYPE_CHECKING:
    from ..result import Result

_WELL_CONDITIONED = 1e8  # beyond this a plain inverse is too rough to check against
_ROWS_AT_ONCE = 2**16


def check_closed_form(result: Result, model: LinearModel, has_trajectory: bool, ledger: Ledger) -> bool:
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
