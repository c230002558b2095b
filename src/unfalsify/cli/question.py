"""The problem that the options state."""

import os
from argparse import Namespace
from itertools import combinations, product
from typing import Any

import numpy as np

from .._util.words import counted
from ..data import Data
from ..errors import InputError
from ..io import read_data, read_model
from ..io.files import writable
from ..linear.presolve.inferability import inferability
from ..linear.settings import DEFAULT_TOL, Settings
from ..problem import Problem
from ..result import by_record
from ..sets import Box
from .fitting import fitted_model
from .log_options import reading_arguments
from .terminal import one_each, working


def read_problem(options: Namespace, default_steps: str, **extra: Any) -> Problem:
    """Check what can be checked at once, and then read the logs and the model."""
    solver_settings(options)
    _check_destinations(options)
    with working("Reading"):
        model = None if options.model is None else read_model(options.model)
        records = [read_data(log, **reading_arguments(options)) for log in options.logs]
        model = model or fitted_model(options, records)
    _check_signals(options, model, records[0])
    noise = one_each(options.noise, model.nv, "--noise", "output" if model.nv == model.ny else "noise term")
    return Problem(
        model,
        records if len(records) > 1 else records[0],
        noise=Box(noise) if noise.any() else None,
        initial_state=_prior(options.initial_state, options.initial_state_center, model.nx, "--initial-state"),
        states=_prior(options.states, options.states_center, model.nx, "--states"),
        steps=_steps(options.steps or default_steps, [len(record) - (model.G is None) for record in records]),
        **extra,
    )


def any_step_is_inferable(problem: Problem) -> bool:
    return any(map(np.any, by_record(inferability(problem).bounded)))


def solver_settings(options: Namespace) -> Settings:
    """The checked options of the solvers, with a clock that starts now."""
    return Settings(DEFAULT_TOL if options.tol is None else options.tol, options.time_limit, options.threads)


def _check_destinations(options: Namespace) -> None:
    sources = [os.path.expanduser(path) for path in [*options.logs, options.model] if path is not None]
    targets = [writable(path) for path in (options.out, options.report) if path is not None]
    for target, other in [*product(targets, sources), *combinations(targets, 2)]:
        both_exist = os.path.exists(target) and os.path.exists(other)
        if os.path.samefile(target, other) if both_exist else os.path.realpath(target) == os.path.realpath(other):
            raise InputError(f"Writing {target} would overwrite a file that this command uses. Choose another name.")


def _check_signals(options: Namespace, model: Any, record: Data) -> None:
    for noun, wanted, given in (("input", model.nu, record.u.shape[1]), ("output", model.ny, record.y.shape[1])):
        if wanted != given:
            raise InputError(
                f"The model in {options.model} has {counted(wanted, noun)}, but --{noun}s names "
                f"{counted(given, 'column')}. Name one column for each {noun}."
            )


def _prior(widths: list[float] | None, center: list[float] | None, nx: int, option: str) -> Box | None:
    if widths is None:
        if center is not None:
            raise InputError(
                f"{option}-center needs {option}, the half-widths about it. Use {option} 0 for a known value."
            )
        return None
    return Box(one_each(widths, nx, option, "state"), one_each(center or [0.0], nx, f"{option}-center", "state"))


def _steps(steps: str | list[tuple[int, int | None]], counts: list[int]) -> Any:
    """Ranges apply to every record, as far as it reaches."""
    if isinstance(steps, str):
        return steps
    chosen = np.zeros(max(counts), dtype=bool)
    for first, last in steps:
        if (furthest := max(first, last or 0)) >= len(chosen):
            raise InputError(f"--steps names step {furthest}, but the steps run from 0 to {len(chosen) - 1}.")
        chosen[first : None if last is None else last + 1] = True
    return [np.flatnonzero(chosen[:count]) for count in counts]
