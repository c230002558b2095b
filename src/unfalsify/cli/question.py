"""The problem that the options state."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from .._util.words import counted
from ..alignment.labels import model_labels
from ..alignment.records import aligned_traces
from ..data import Data
from ..errors import InputError
from ..identification.identify import Identification
from ..io import read_data
from ..io.files import writable
from ..io.model_files import ModelFile, read_model_file
from ..linear.presolve.inferability import inferability
from ..linear.settings import DEFAULT_TOL, Settings
from ..problem import Problem
from ..result import by_record
from ..sets import Box
from .fitting import fitted_model, identified_model, range_of
from .log_options import reading_arguments
from .sets import grown
from .terminal import one_each, working


class Question(NamedTuple):
    """The problem, the clock of its solves, where its model came from, and sentences on what was chosen."""

    problem: Problem
    settings: Settings
    file: ModelFile | None
    found: Identification | None
    notes: list[str]

    @property
    def is_identified(self) -> bool:
        return self.found is not None or (self.file is not None and self.file.identified)


def read_records(options: Namespace, file: ModelFile | None = None) -> list[Data]:
    """Check what can be checked at once, and then read the logs. Those to test on come last."""
    solver_settings(options)
    _check_destinations(options)
    with working("Reading"):
        records = [read_data(log, **reading_arguments(options)) for log in options.logs]
    owners = options.logs if len(records) > 1 else None
    return [trace.record for trace in aligned_traces(records, [model_labels(file.model)] if file else [], owners)]


def read_question(options: Namespace, default_steps: str, needs_noise: bool = True, **extra: Any) -> Question:
    file = None if options.model is None else read_model_file(options.model)
    records, settings, notes = read_records(options, file), solver_settings(options), []
    found = None if file or options.arx else identified_model(options, records, settings)
    model = file.model if file else found.model if found else fitted_model(options, records)
    _check_signals(options, model, records[0])
    widths = options.noise
    if widths is None and file and (stated := file.numbers("noise")) is not None:
        widths = np.ravel(stated).tolist()
        notes.append("The noise bound is that of the model file.")
    if widths is None and (found or needs_noise):
        widths = _suggested_noise(options, model, found or identified_model(options, records, settings))
        notes += [f"Without --noise, the bound {','.join(f'{width:.4g}' for width in widths)} was taken."] * needs_noise
        notes += ["It is what a search for a model suggests, since a log cannot tell noise from disturbance."] * (
            not found
        )
    noise = one_each(widths or [0.0], model.nv, "--noise", "output" if model.nv == model.ny else "noise term")
    problem = Problem(
        model,
        records if len(records) > 1 else records[0],
        noise=Box(noise) if noise.any() else None,
        initial_state=_prior(options.initial_state, options.initial_state_center, model.nx, "--initial-state"),
        states=_prior(options.states, options.states_center, model.nx, "--states"),
        steps=_steps(options.steps or default_steps, [len(record) - (model.G is None) for record in records]),
        output_range=range_of(options, model.ny),
        **extra,
    )
    return Question(grown(options, problem), settings, file, found, notes)


def _suggested_noise(options: Namespace, model: Any, found: Identification) -> list[float]:
    if not np.array_equal(model.F, np.eye(model.ny)):
        raise InputError(f"The noise of the model in {options.model} enters through F, so give its bound by --noise.")
    return list(found.noise.bounding_box().half_widths)


@contextmanager
def with_doubts(question: Question) -> Iterator[None]:
    """A refusal comes with what the log could not support of the model, which may be its cause."""
    try:
        yield
    except InputError as error:
        warnings = question.found.warnings if question.found else ()
        raise InputError(" ".join([str(error), *(f"Warning: {warning}" for warning in warnings)])) from error


def with_test_logs(options: Namespace) -> Namespace:
    """The logs to test on count as the last records."""
    for log, test in product(options.logs, options.test):
        if os.path.realpath(os.path.expanduser(log)) == os.path.realpath(os.path.expanduser(test)):
            raise InputError(f"{test} cannot test what it calibrated. Leave --test out to hold back its end.")
    return Namespace(**vars(options) | {"logs": [*options.logs, *options.test]})


def any_step_is_inferable(problem: Problem) -> bool:
    return any(map(np.any, by_record(inferability(problem).bounded)))


def solver_settings(options: Namespace) -> Settings:
    """The checked options of the solvers, with a clock that starts now."""
    return Settings(DEFAULT_TOL if options.tol is None else options.tol, options.time_limit, options.threads)


def _check_destinations(options: Namespace) -> None:
    sources = [os.path.expanduser(path) for path in [*options.logs, options.model, options.future] if path is not None]
    targets = [writable(path) for path in (options.out, options.report, options.table) if path is not None]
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
