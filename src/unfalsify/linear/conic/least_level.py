"""The least scaling of one set under which the data have a trajectory: the windowed kernel, record by record."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

from ..._core import kernels
from ..._core.records import Level, Proof
from ..._util.arrays import new
from ...result import Info
from ..bracket import Bracket
from ..settings import Settings
from .program import Program
from .staged import solve_program

COARSE_TOL = 0.9  # any trajectory of about the right size will do
_SAFER = 0.01  # of the tolerance, under a remedy: the multipliers gain as many digits


class Levels(NamedTuple):
    """The outcome for all records, which may stop at the first that fails. `deciding` has the highest lower bound."""

    records: list[Level]
    deciding: int
    lower: float
    upper: float
    bracket: Bracket
    infeasible: bool
    iterations: int
    fallback: str | None

    @property
    def info(self) -> Info:
        return new(Info, (self.records[self.deciding].method, self.iterations, 0.0, self.fallback))

    def within(self, least: float, most: float) -> Levels:
        """For a level that cannot be below `least`, and is of no use above `most`."""
        lower, upper = max(self.lower, least), max(self.upper, least) if self.upper <= most else inf
        return self._replace(lower=lower, upper=upper, bracket=Bracket(lower, upper, self.bracket.abs_tol))


def least_levels(programs: Sequence[Program], settings: Settings, enough: float = 0.0) -> Levels:
    """Minimise g[0], which scales the first constraint of each program. Any level up to `enough` will do."""
    progress: Any = None
    if settings.progress:  # the search has no whole trajectory before it ends, so a coarse one is shown meanwhile
        coarse = least_levels(programs, settings.inner(COARSE_TOL), enough)
        if coarse.upper == inf:
            return coarse
        settings.report(coarse.lower, coarse.upper)

        def show(lower: float, _: float) -> None:
            settings.report(max(lower, coarse.lower), coarse.upper)

        progress = show
    records: list[Level] = []
    deciding, lower, upper, abs_tol, iterations, fallback, stopped = 0, 0.0, 0.0, 0.0, 0, None, False
    for program in programs:
        level = least_level(program, settings, max(enough, lower), progress)
        if level.lower > lower:
            deciding, lower = len(records), level.lower
        records.append(level)
        upper, abs_tol, iterations = max(upper, level.upper), max(abs_tol, level.abs_tol), iterations + level.iterations
        fallback, stopped = fallback or level.fallback, stopped or level.status == "stopped"
        if upper == inf:
            break
    bracket = new(Bracket, (lower, upper, abs_tol))
    levels = new(Levels, (records, deciding, lower, upper, bracket, level.status == "infeasible", iterations, fallback))
    if stopped and not levels.bracket.closed(settings.tol):
        settings.clock.give_up()  # the kernel stops early when it sees that it cannot finish
        return coarse if progress and upper == inf else levels
    return levels


def least_level(
    program: Program, settings: Settings, enough: float = 0.0, progress: Any = None, earlier: Any = None
) -> Level:
    """The same for one record. `earlier` holds what is known of its first samples, if it has grown."""
    _, whole, _, general = settings.remedy
    if general:
        return _by_clarabel(program, settings)
    tol, clock = settings.tol * _SAFER if whole else settings.tol, settings.clock
    level = kernels.least_level(program, tol, enough, settings.threads, clock.remaining, progress, not whole, earlier)
    clock.out_of_memory |= level.status == "too long"
    return level


def _by_clarabel(program: Program, settings: Settings) -> Level:
    abs_tol = kernels.least_level(program, COARSE_TOL, 0.0, 1, 0.0, None, False).abs_tol  # with no time, it only scales
    found = solve_program(program, settings.inner(settings.tol / 10), abs_tol)
    lower = inf if found.status == "infeasible" else max(found.lower, 0.0)
    proof = Proof(0, found.costates, found.outputs, found.duals, kernels.deciding_rows(found.duals[0]))
    bounds, arrays = (lower, max(found.upper, 0.0), abs_tol), (found.x, found.w, found.v)
    return Level(found.status, *bounds, 0.0, 0.0, proof, 0, found.iterations, None, arrays, "Clarabel")
