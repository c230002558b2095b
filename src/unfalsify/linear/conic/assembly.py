"""From a problem to a conic program, and from its solution back to trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ..._util.arrays import Array, Indices, Mask, new
from ...models.base import Trajectory
from ...problem import Problem
from ...sets.conic import Conic
from ...step_signals import weighted
from .program import Constraint, Plant, Program

# For each record, which rows of w must lie in W. None is all of them.
Selection = Sequence[Mask | None]
NO_COST = np.empty(0)
ONE_LEVEL = np.ones(1)  # the cost of a program that minimises g[0]


def record_starts(problem: Problem) -> tuple[int, ...]:
    return (0, *accumulate(len(record) for record in problem._records[:-1]))


def joined_mask(problem: Problem, selection: Selection) -> Mask | None:
    """A selection as one boolean for each row of the records laid end to end."""
    if all(mask is None for mask in selection):
        return None
    joined = np.zeros(sum(map(len, problem._records)), dtype=bool)
    for record, (start, mask) in enumerate(zip(record_starts(problem), selection, strict=True)):
        joined[start : start + problem._step_count(record)] = True if mask is None else mask
    return joined


def record_program(
    problem: Problem, record: int, constraints: Sequence[Constraint], cost: Array, assumed: Conic | None = None
) -> Program:
    """One record of a linear problem. After `constraints` come its sets on v, on x, on a free start and on x[0].

    `assumed` holds the rows for the free start of every window, if there are any.
    """
    model: Any = problem.model
    data, noise, constraints = problem._records[record], problem.noise, [*constraints]
    if noise is not None:
        constraints.append(new(Constraint, ("v", noise._conic(), None, True)))
    if problem.states is not None:
        constraints.append(Constraint("x", problem.states._conic()))
    if assumed is not None:
        constraints.append(Constraint("x", assumed, "free start"))
    if problem.initial_state is not None:
        constraints.append(Constraint("x", problem.initial_state._conic(), "start"))
    F = model.F[:, :0] if noise is None else model.F
    parts = model.A, model.B, model.C, model.D, model.E, F, model.G, model.offset_x, model.offset_y, None, None
    return new(Program, (new(Plant, parts), data.u, data.y, tuple(constraints), cost, (0,), None, None))


def scalable(rows: Conic) -> Conic:
    """The rows of a set, changed so that g[0] scales it about its centre."""
    axis = np.zeros(len(rows.offset))
    first_cone = len(axis) - sum(rows.second_order)
    axis[rows.zero : first_cone] = 1
    axis[first_cone + np.cumsum((0, *rows.second_order))[:-1]] = 1
    return rows._replace(offset=rows.offset - axis, shared=axis[:, None])


def level_programs(problem: Problem, rows: Conic, selection: Selection, assumed: Conic | None = None) -> list[Program]:
    """For each record, the program that scales `rows` around the selected w."""
    programs = []
    for record, mask in enumerate(selection):
        where = mask if mask is None or problem._dimensions.feedthrough else np.append(mask, False)
        programs.append(
            record_program(problem, record, (new(Constraint, ("w", rows, where, True)),), ONE_LEVEL, assumed)
        )
    return programs


def weighted_program(program: Program, weights: Array) -> Program:
    """The program whose disturbances are w[k] / weights[k]."""
    E, G = program.plant.E, program.plant.G
    return program._replace(
        plant=program.plant._replace(E=weighted(E, weights), G=G if G is None else weighted(G, weights))
    )


def noise_programs(problem: Problem, assumed: Conic | None = None) -> list[Program]:
    """For each record, the program that scales the noise set."""
    programs = [record_program(problem, record, (), ONE_LEVEL, assumed) for record in range(len(problem._records))]
    noise, *priors = programs[0].constraints
    # Nothing limits w here, so a bound on the free starts has to hold all along.
    priors = [prior._replace(where=None) if prior.where == "free start" else prior for prior in priors]
    return [one._replace(constraints=(noise._replace(rows=scalable(noise.rows)), *priors)) for one in programs]


def linear_program(problem: Problem, assumed: Conic | None = None) -> Program:
    """All records of a linear problem, under its prior sets alone."""
    program, records = record_program(problem, 0, (), NO_COST, assumed), problem._records
    if len(records) > 1:  # a model that varies in time starts again with each record
        rows = np.concatenate([np.arange(len(record)) for record in records])
        u, y = np.concatenate([r.u for r in records]), np.concatenate([r.y for r in records])
        program = program._replace(plant=program.plant.at(rows), u=u, y=y, starts=record_starts(problem))
    return program


def split_trajectories(problem: Problem, x: Array, w: Array, v: Array) -> list[Trajectory]:
    """Cut the N-row arrays of a program into records. Without noise, v becomes zeros."""
    if problem.noise is None:
        v = np.zeros((len(x), problem._dimensions.nv))
    dropped = not problem._dimensions.feedthrough
    trajectories, start = [], 0
    for record in problem._records:
        stop = start + len(record)
        trajectories.append(Trajectory(x[start:stop], w[start : stop - dropped], v[start:stop]))
        start = stop
    return trajectories


def split_indices(problem: Problem, rows: Indices) -> list[Indices]:
    """Sorted rows of a program as indices within each record."""
    if len(problem._records) == 1:
        return [rows]
    starts = record_starts(problem)
    return [part - start for part, start in zip(np.split(rows, rows.searchsorted(starts[1:])), starts, strict=True)]
