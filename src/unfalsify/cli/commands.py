"""What each command does."""

from argparse import Namespace
from typing import Any

from ..errors import InputError
from ..linear.settings import Settings
from ..report.sweeps import curves
from ..report.words import rounded
from ..result import Result, Status
from ..solve import check, minimal_noise, optimistic, pessimistic
from .answer import deliver
from .calibration import calibrate
from .columns import columns
from .demo import demo
from .question import any_step_is_inferable, read_problem, solver_settings
from .sets import candidate_of, family_of
from .terminal import Exit, working


def _run(options: Namespace) -> Exit:
    """Both sets of a log."""
    problem, notes = read_problem(options, "inferable", uncertainty=family_of(options)), []
    if options.steps is None and not any_step_is_inferable(problem):
        problem = problem.replace(steps="all")
        notes.append("The data bound no step, so none was left out, and only the optimistic set exists.")
    settings = solver_settings(options)
    with working("Optimistic set") as shown:
        low = optimistic(problem, progress=shown, **settings.options(1 / 2))
    with working("Pessimistic set") as shown:
        high = pessimistic(problem, progress=shown, **settings.options())
    if (least := _least_noise(low, settings)) is not None:
        notes.append(_noise_note(least))
    verified = deliver(options, [low, high], notes, lambda: _curves(low, high, least, settings))
    return Exit.ANSWERED if verified else Exit.FAULT


def _least_noise(low: Result, settings: Settings) -> Result | None:
    """The remedy for a falsified model, if more noise is one."""
    if low.status != Status.FALSIFIED or low.problem.noise is None:
        return None
    with working("Least noise") as shown:
        least = minimal_noise(low.problem, progress=shown, **settings.options())
    return least if least.set is not None and least.value > 1 else None


def _noise_note(least: Result) -> str:
    assert least.set is not None
    bounds = ",".join(rounded(width, up=True) for width in least.set.bounding_box().half_widths)
    return f"The model survives with {rounded(least.value, up=True)} times this noise bound: --noise {bounds}"


def _curves(low: Result, high: Result, least: Result | None, settings: Settings) -> dict[str, Any]:
    if settings.remaining == 0:
        return {"notes": ["The time limit left no time to draw the sizes against N and against the noise."]}
    with working("Sizes against N and against the noise"):
        return curves(low, high, settings, None if least is None else least.value)


def _check(options: Namespace) -> Exit:
    """Do the data falsify a given set?"""
    problem = read_problem(options, "all")
    if options.steps == "inferable" and not any_step_is_inferable(problem):
        raise InputError("No step is inferable, so any bound would pass. Use --steps all.")
    candidate = candidate_of(options, problem._dimensions.nw)
    with working("Checking") as shown:
        result = check(problem, candidate, progress=shown, **solver_settings(options).options())
    if not deliver(options, [result], []):
        return Exit.FAULT
    return Exit.ANSWERED if result else Exit.FALSIFIED if result.status == Status.FALSIFIED else Exit.UNDECIDED


COMMANDS = {"run": _run, "check": _check, "calibrate": calibrate, "columns": columns, "demo": demo}
