"""The audit of a solved program, in NumPy: what its multipliers prove, and whether its point is feasible.

The program has a linear cost on the stages, no shared variables, and records of one length. Each is judged on its own.
`kernels.judge_records` is the same test, compiled and a little stricter.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Mask
from ...models.linear import apply
from ...sets import Conic
from ...verification.ledger import PROOF_TOL, SET_TOL
from .program import Constraint, Program, Solution


class Reach(NamedTuple):
    """How far each signal may be from the solution, at least, and the sizes at which states count in a sum."""

    w: Array
    v: Array
    x: Array
    state_sizes: Array


def judge_records(program: Program, found: Solution, reach: Reach, proves: bool, reaches: bool) -> tuple[Array, Mask]:
    """The bounds that are proved and the points that are feasible, as far as they are asked for."""
    bounds = _proved_bounds(program, found, reach) if proves else np.empty(0)
    return bounds, _feasible(program, found, reach) if reaches else np.empty(0, dtype=bool)


def _proved_bounds(program: Program, found: Solution, reach: Reach) -> Array:
    """A lower bound on the cost of each record, from the Lagrangian that `Solution` states.

    Its gradient should vanish. What is left is taken at the solution, less what it could gain within the `reach` of
    each signal. A record whose gradient has not cancelled, beside its own terms, proves nothing.
    """
    plant, costates, outputs, nx = program.plant, found.costates, found.outputs, found.x.shape[1]
    assert program.stage_cost is not None and plant.B is None is plant.D and plant.offset_x is not None
    terms = [
        program.stage_cost[:, :nx],
        _earlier(costates),
        -_weighted(plant.A, costates),
        -_weighted(plant.C, outputs),
    ]
    gradients = {"x": np.sum(terms, axis=0), "v": -_weighted(plant.F, outputs)}
    gradients["w"] = program.stage_cost[:, nx:] - _weighted(plant.E, costates)
    if plant.G is not None:
        gradients["w"] -= _weighted(plant.G, outputs)
    value = _dots(outputs, np.where(outputs != 0, program.y, 0.0)) - _dots(costates, plant.offset_x)
    for one, duals in zip(program.constraints, found.duals, strict=True):
        duals = _in_the_cone(one.rows, duals * _applies(program, one)[:, None])
        gradients[one.signal] = gradients[one.signal] - duals @ one.rows.point
        value -= _dots(duals, one.rows.offset)
        if one.rows.lifted is not None:  # lifted variables are of order one
            value -= np.abs(duals @ one.rows.lifted).sum(axis=1)
    for name, gradient in gradients.items():
        signal = getattr(found, name)
        value += _dots(gradient, signal) - _dots(np.abs(gradient), np.maximum(getattr(reach, name), np.abs(signal)))
    left, whole = (
        _each(program, np.abs(part) @ reach.state_sizes) for part in (gradients["x"], sum(map(np.abs, terms)))
    )
    bounds = _each(program, value).sum(axis=1)
    return np.where(left.max(axis=1) <= PROOF_TOL * whole.max(axis=1) + SET_TOL * np.abs(bounds), bounds, -np.inf)


def _feasible(program: Program, found: Solution, reach: Reach) -> Mask:
    """Whether each record obeys its equations and rows, to a share of the `reach` of their terms.

    Rows with lifted variables are left out, since a solution does not hold those.
    """
    plant, (x, w, v) = program.plant, (found.x, found.w, found.v)
    assert plant.offset_x is not None
    sizes = {name: np.maximum(getattr(reach, name), np.abs(getattr(found, name)).max(axis=0)) for name in "xwv"}
    drift = _earlier(apply(plant.A, x) + apply(plant.E, w) + plant.offset_x) - x
    drift[list(program.starts)] = 0
    outputs = [(plant.C, x, "x"), (plant.F, v, "v")] + ([] if plant.G is None else [(plant.G, w, "w")])
    miss = sum(apply(part, signal) for part, signal, _ in outputs) - program.y
    scale = sum(np.abs(part) @ sizes[name] for part, _, name in outputs)
    broken = (np.abs(drift) > SET_TOL * sizes["x"]).any(axis=1) | (np.abs(miss) > SET_TOL * scale).any(axis=1)
    for one in program.constraints:
        if one.rows.lifted is None:
            rows = one.rows.offset + getattr(found, one.signal) @ one.rows.point.T
            tolerances = SET_TOL * np.abs(one.rows.point[: one.rows.zero]) @ sizes[one.signal]
            outside = (np.abs(rows[:, : one.rows.zero]) > tolerances).any(axis=1)
            outside |= (_in_the_cone(one.rows, rows.copy()) - rows > SET_TOL).any(axis=1)
            broken |= outside & _applies(program, one)
    return np.asarray(~_each(program, broken | ~np.isfinite(drift).all(axis=1)).any(axis=1))


def _in_the_cone(rows: Conic, values: Array) -> Array:
    """Raise each inequality and the head of each cone, in place, as far as it needs."""
    first = values.shape[1] - sum(rows.second_order)
    if first > rows.zero:
        np.maximum(values[:, rows.zero : first], 0.0, out=values[:, rows.zero : first])
    for heads, tails in _cones(first, rows.second_order):
        lengths = (
            np.abs(values[:, tails]) if isinstance(heads, slice) else np.sqrt(_dots(values[:, tails], values[:, tails]))
        )
        values[:, heads] = np.maximum(values[:, heads], lengths)
    return values


def _cones(first: int, sizes: tuple[int, ...]) -> Iterator[tuple[int | slice, slice]]:
    """The head and the tail of each. Those of a box come all at once."""
    if sizes and set(sizes) == {2}:
        yield slice(first, None, 2), slice(first + 1, None, 2)
        return
    for size in sizes:
        yield first, slice(first + 1, first + size)
        first += size


def _applies(program: Program, one: Constraint) -> Mask:
    count = len(program.y)
    mask = np.full(count, one.where is None) if not isinstance(one.where, np.ndarray) else one.where.copy()
    length = count // len(program.starts)
    if isinstance(one.where, str):
        mask[::length] = True
    if one.signal == "w" and program.plant.G is None:
        mask[length - 1 :: length] = False
    return mask


def _each(program: Program, values: Array | Mask) -> Array:
    return np.reshape(values, (len(program.starts), -1))


def _earlier(rows: Array) -> Array:
    return np.concatenate([np.zeros((1, rows.shape[1])), rows[:-1]])


def _weighted(part: Array, weights: Array) -> Array:
    return apply(part.swapaxes(-1, -2), weights)


def _dots(left: Array, right: Array) -> Array:
    return np.asarray(left @ right if right.ndim == 1 else np.einsum("ki,ki->k", left, right))
