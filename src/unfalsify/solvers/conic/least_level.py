"""The least scaling of one set under which the data have a trajectory: the windowed kernel, record by record."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, Indices
from ..._core import kernels
from ...certificate import Certificate, Multipliers
from ..bracket import Bracket
from ..settings import Settings
from .program import Program
from .staged import WIDE_FALLBACK, empty_trajectory, last_resort

COARSE_TOL = 0.9
_DECIDING_SHARE = 1e-4  # of the largest multiplier


class Proof(NamedTuple):
    """The multipliers of a window, as the kernels return them."""

    start: int
    costates: Array
    outputs: Array
    duals: tuple[Array, ...]

    def multipliers(self, record: int, program: Program) -> Multipliers:
        initial = None  # its set, if there is one, comes last
        if program.constraints and program.constraints[-1].is_initial and self.start == 0:
            initial = self.duals[-1][0] @ program.constraints[-1].rows.point
        return Multipliers(record, self.start, self.costates[:-1], self.outputs, initial)

    def deciding_steps(self) -> Indices:
        """Where the scaled set's multipliers are more than rounding."""
        return kernels.weighty_rows(self.duals[0], _DECIDING_SHARE, self.start)


class Level(NamedTuple):
    """The outcome for one record. `upper` is finite only if x, w and v, of N rows each, hold a whole trajectory."""

    status: str
    lower: float
    upper: float
    floor: float  # a gap of this size is rounding
    scale: float  # of w, to start later solves from
    proof: Proof | None
    first_changed: int
    iterations: int
    fallback: str | None
    arrays: tuple[Array, ...]

    @classmethod
    def of(cls, outcome: tuple[Any, ...], arrays: tuple[Array, ...]) -> Level:
        status, lower, upper, floor, scale, proof, first_changed, iterations, wide = outcome
        fallback = WIDE_FALLBACK if wide else None
        return cls(
            status, lower, upper, floor, scale, proof and Proof(*proof), first_changed, iterations, fallback, arrays
        )


class Levels(NamedTuple):
    """The outcome for all records, which may stop at the first that fails. `deciding` has the highest lower bound."""

    records: list[Level]
    deciding: int
    lower: float
    upper: float

    @classmethod
    def of(cls, records: list[Level], count: int) -> Levels:
        if count == 1:
            return cls(records, 0, records[0].lower, records[0].upper)
        deciding = max(range(len(records)), key=lambda i: records[i].lower)
        upper = max(level.upper for level in records) if len(records) == count else np.inf
        return cls(records, deciding, records[deciding].lower, upper)

    @property
    def infeasible(self) -> bool:
        return self.records[-1].status == "infeasible"

    @property
    def iterations(self) -> int:
        return sum(level.iterations for level in self.records)

    @property
    def fallback(self) -> str | None:
        return next((level.fallback for level in self.records if level.fallback), None)

    @property
    def bracket(self) -> Bracket:
        return Bracket(self.lower, self.upper, max(level.floor for level in self.records))

    def certificate(self, programs: Sequence[Program]) -> Certificate | None:
        proof = self.records[self.deciding].proof
        return proof and Certificate((proof.multipliers(self.deciding, programs[self.deciding]),))


def least_levels(
    programs: Sequence[Program], settings: Settings, enough: float = 0.0, coarse_first: bool = True
) -> Levels:
    """Minimise g[0], which scales the first constraint of each program. Any level up to `enough` will do."""
    if not coarse_first or not settings.progress:
        return _search(programs, settings, enough, np.inf)
    # The search has no whole trajectory before it ends, so a quick coarse one provides an upper bound meanwhile.
    coarse = _search(programs, settings.inner(COARSE_TOL), enough, np.inf)
    if coarse.upper == np.inf:
        return coarse
    settings.report(coarse.lower, coarse.upper)
    fine = _search(programs, settings, enough, coarse.upper, coarse.lower)
    if fine.infeasible or fine.bracket.closed(settings.tol) or fine.upper <= enough:
        return fine
    proved = max(fine, coarse, key=lambda levels: levels.lower)
    explained = min(coarse, fine, key=lambda levels: levels.upper)
    records = [level._replace(status=fine.records[-1].status) for level in explained.records]
    records[proved.deciding] = records[proved.deciding]._replace(proof=proved.records[proved.deciding].proof)
    return Levels(records, proved.deciding, proved.lower, explained.upper)


def _search(programs: Sequence[Program], settings: Settings, enough: float, upper: float, shown: float = 0.0) -> Levels:
    progress = (lambda lower, _: settings.report(max(lower, shown), upper)) if settings.progress else None
    records: list[Level] = []
    lower = 0.0
    for program in programs:
        records.append(level := least_level(program, settings, max(enough, lower), progress))
        lower = max(lower, level.lower)
        if level.upper == np.inf:
            break
    levels = Levels.of(records, len(programs))
    if any(level.status == "stopped" for level in records) and not levels.bracket.closed(settings.tol):
        settings.clock.give_up()  # the kernel stops early when it sees that it cannot finish
    return levels


def least_level(
    program: Program, settings: Settings, enough: float = 0.0, progress: Any = None, windowed: bool = True
) -> Level:
    """The same for one record."""
    arrays = (*empty_trajectory(program), np.empty(len(program.y)))
    outcome = kernels.least_level(
        program,
        arrays,
        settings.tol,
        enough,
        settings.threads,
        settings.remaining,
        progress,
        0,
        0.0,
        0.0,
        windowed and not settings.careful,
    )
    level = Level.of(outcome, arrays[:3])
    if level.status == "infeasible" or level.status == "stopped":
        return level
    if level.upper <= enough or Bracket(level.lower, level.upper, level.floor).closed(settings.tol):
        return level
    solution = last_resort(program, settings.inner(settings.tol / 10), level.floor)
    if solution is None:
        return level._replace(status="failed")
    return level._replace(
        status=solution.status,
        lower=np.inf if solution.status == "infeasible" else max(solution.lower, 0.0),
        upper=max(solution.upper, 0.0),
        proof=Proof(0, solution.costates, solution.outputs, solution.duals),
        fallback=solution.fallback,
        arrays=(solution.x, solution.w, solution.v),
    )
