"""What each command does."""

from argparse import Namespace
from typing import Any

from ..errors import InputError
from ..identification.identify import with_settled_steps
from ..linear.settings import Settings
from ..report.sweeps import curves
from ..report.words import rounded
from ..result import Result, Status
from ..solve import check, minimal_noise, optimistic, pessimistic
from .answer import Beside, deliver, print_identification
from .calibration import calibrate, print_studies, verdict
from .columns import columns
from .demo import demo
from .fitting import holds_back
from .horizons import band, tested_band, tube
from .identification import identify
from .question import Question, any_step_is_inferable, read_question
from .sets import candidate_of, family_of
from .terminal import Exit, working


def _run(options: Namespace) -> Exit:
    """Both sets of a log."""
    question = read_question(options, "inferable", uncertainty=family_of(options))
    problem, settings, notes, beside = question.problem, question.settings, list(question.notes), Beside()
    if options.steps is None and question.is_identified:
        problem = with_settled_steps(problem)
    if options.steps is None and not problem._has_steps("settled") and not any_step_is_inferable(problem):
        problem = problem.replace(steps="all")
        notes.append("The data bound no step, so none was left out, and only the optimistic set exists.")
    if question.found is not None:
        beside = _band_and_model(options, question._replace(problem=problem), notes)
    with working("Optimistic set") as shown:
        low = optimistic(problem, progress=shown, **settings.options(1 / 2))
    with working("Pessimistic set") as shown:
        high = pessimistic(problem, progress=shown, **settings.options())
    if (least := _least_noise(low, settings)) is not None:
        notes.append(_noise_note(least))
    verified = deliver(options, [low, high], notes, lambda: _curves(low, high, least, settings), beside)
    return Exit.ANSWERED if verified else Exit.FAULT


def _band_and_model(options: Namespace, question: Question, notes: list[str]) -> Beside:
    """A model that was found from the log comes with its band, if the log is long enough to calibrate one."""
    studies: dict[str, Any] = {}
    assert question.found is not None
    lead = " ".join(f"Warning: {warning}" for warning in question.found.warnings)
    if holds_back(options, question.problem._records):
        studies, uses = tested_band(options, question)
        lead, notes[:0] = verdict(options, question, list(studies.values())), uses
    else:
        notes.append("The model was fitted to the whole log, which is too short to calibrate a band as well.")

    def show() -> None:
        print_studies(studies)
        print_identification(question.found)

    return Beside(lead, studies | {"identification": question.found}, show)


def _least_noise(low: Result, settings: Settings) -> Result | None:
    """The remedy for a falsified model, if more noise is one."""
    if low.status != Status.FALSIFIED or low.problem.noise is None or low.problem._is_censored:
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
    problem, settings, _, _, notes = read_question(options, "all")
    if options.steps == "inferable" and not any_step_is_inferable(problem):
        raise InputError("No step is inferable, so any bound would pass. Use --steps all.")
    candidate = candidate_of(options, problem)
    with working("Checking") as shown:
        result = check(problem, candidate, progress=shown, **settings.options())
    if not deliver(options, [result], notes):
        return Exit.FAULT
    return Exit.ANSWERED if result else Exit.FALSIFIED if result.status == Status.FALSIFIED else Exit.UNDECIDED


COMMANDS = {
    "run": _run,
    "check": _check,
    "calibrate": calibrate,
    "identify": identify,
    "band": band,
    "tube": tube,
    "columns": columns,
    "demo": demo,
}
