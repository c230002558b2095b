"""``unfalsify check``: do the data falsify a given set?"""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from ..errors import InputError
from ..result import Status
from ..sets import Ball, Box, ConvexSet, Ellipsoid
from ..solvers.api import check
from .answer import deliver
from .question import any_step_is_inferable, one_each, read_problem, share_of_time, solver_settings
from .terminal import Exit, working


def command(options: Namespace) -> Exit:
    problem = read_problem(options, "all")
    if options.steps == "inferable" and not any_step_is_inferable(problem):
        raise InputError("No step is inferable, so any bound would pass. Use --steps all.")
    candidate = _candidate(options, problem._dimensions.nw)
    with working("Checking") as shown:
        result = check(problem, candidate, progress=shown, **share_of_time(solver_settings(options)))
    if not deliver(options, [result], []):
        return Exit.FAULT
    return Exit.ANSWERED if result else Exit.FALSIFIED if result.status == Status.FALSIFIED else Exit.UNDECIDED


def _candidate(options: Namespace, nw: int) -> ConvexSet:
    sizes = one_each(options.bound, nw, "--bound", "disturbance")
    center = one_each(options.center or [0.0], nw, "--center", "disturbance")
    shape = options.set or ("ball" if len(options.bound) == 1 else "box")
    if shape == "ball" and len(options.bound) > 1:
        raise InputError("A ball has one radius, but --bound has several. Use --set box or --set ellipsoid.")
    if shape == "ellipsoid":
        return Ellipsoid(np.diag(sizes**2), center)
    return Ball(sizes[0], center) if shape == "ball" else Box(sizes, center)
