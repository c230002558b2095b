"""The least scaling of one set under which the data have a trajectory: the windowed kernel, record by record."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

from ..._core import kernels
from ..._core.records import Level, Proof
from ..._util.arrays import new
from ..bracket import Bracket
from ..settings import Settings
from .program import Program
from .staged import last_resort

COARSE_TOL = 0.9  # any trajectory of about the right size will do
_SAFER = 0.01  # of the tolerance, on the safest route: the multipliers gain as many digits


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

    def within(self, least: float, most: float) -> Levels:
        """For a level that cannot be below `least`, and is of no use above `most`."""
        lower, upper = max(self.lower, least), max(self.upper, least) if self.upper <= most else inf
        return self._replace(lower=lower, upper=upper, bracket=Bracket(lower, upper, self.bracket.floor))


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
    deciding, lower, upper, floor, iterations, fallback, stopped = 0, 0.0, 0.0, 0.0, 0, None, False
    for program in programs:
        level = least_level(program, settings, max(enough, lower), progress)
        if level.lower > lower:
            deciding, lower = len(records), level.lower
        records.append(level)
        upper, floor, iterations = max(upper, level.upper), max(floor, level.floor), iterations + level.iterations
        fallback, stopped = fallback or level.fallback, stopped or level.status == "stopped"
        if upper == inf:
            break
    bracket = new(Bracket, (lower, upper, floor))
    levels = new(Levels, (records, deciding, lower, upper, bracket, level.status == "infeasible", iterations, fallback))
    if stopped and not levels.bracket.closed(settings.tol):
        settings.clock.give_up()  # the kernel stops early when it sees that it cannot finish
        return coarse if progress and upper == inf else levels
    return levels


def least_level(
    program: Program,
    settings: Settings,
    enough: float = 0.0,
    progress: Any = None,
    windowed: bool = True,
) -> Level:
    """The same for one record."""
    tol, windowed = (settings.tol * _SAFER, False) if settings.careful else (settings.tol, windowed)
    level = kernels.least_level(program, tol, enough, settings.threads, settings.clock.remaining, progress, windowed)
    if level.status == "infeasible" or level.status == "stopped" or level.upper <= enough:
        return level
    if new(Bracket, (level.lower, level.upper, level.floor)).closed(settings.tol):
        return level
    solution = last_resort(program, settings.inner(settings.tol / 10), level.floor)
    if solution is None:
        return level._replace(status="failed")
    return level._replace(
        status=solution.status,
        lower=inf if solution.status == "infeasible" else max(solution.lower, 0.0),
        upper=max(solution.upper, 0.0),
        proof=Proof(0, solution.costates, solution.outputs, solution.duals, kernels.deciding_rows(solution.duals[0])),
        fallback=solution.fallback,
        arrays=(solution.x, solution.w, solution.v),
    )
