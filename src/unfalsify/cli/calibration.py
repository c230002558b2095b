"""``unfalsify calibrate``, and what it shares with ``band`` and ``tube``: a promise, and its test on data held back."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..calibration.calibration import calibrate_on
from ..calibration.promise import Promise
from ..calibration.shape import chosen_from_data
from ..calibration.validation import validate_on
from ..calibration.windows import Windows
from ..io.saved.stored_studies import summary_of_study
from ..linear.settings import Settings
from ..problem import Problem
from ..report import promises
from .answer import answer_tree, delivering, origin, print_identification, print_tree
from .fitting import divided
from .question import Question, read_question, with_test_logs
from .sets import family_of
from .terminal import Exit, columns, in_options, paragraph, say, table, working


def calibrate(options: Namespace) -> Exit:
    promise, options = Promise(options.coverage, options.confidence), with_test_logs(options)
    problem, settings, *_ = question = read_question(options, "all", uncertainty=family_of(options))
    users = ["the model"] * (options.model is None) + ["the shape"] * bool(chosen_from_data(problem))
    earlier, scored, held_back = divided(options, problem._records, chooses=bool(users))
    with working("Calibrating"):
        found = calibrate_on(problem, earlier, scored, promise, Settings(**settings.options(2 / 3)), {})
    studies: dict[str, Any] = {"calibration": found}
    if found.set is not None:
        with working("Testing"):
            studies["validation"] = validate_on(problem, found.set, held_back, settings, {})
    uses = {f"choose {' and '.join(users)}": earlier, "calibrate the set": scored, "test it": held_back}
    deliver_promise(options, question, studies, [uses_in_words(uses, problem)])
    return Exit.ANSWERED


def uses_in_words(uses: dict[str, Windows], problem: Problem) -> str:
    parts = [f"{promises.samples_in_words(part, problem)} {use}" for use, part in uses.items() if len(part)]
    return f"Samples {', samples '.join(parts[:-1])}, and samples {parts[-1]}."


def deliver_promise(
    options: Namespace,
    question: Question,
    studies: dict[str, Any],
    notes: Sequence[str],
    more: dict[str, tuple[Any, str]] | None = None,
) -> None:
    """Print the answer, and write the files. `more` has further parts by name, each for JSON and as text."""
    studies = {name: replace(study, message=in_options(study.message)) for name, study in studies.items()}
    listed, notes, more = list(studies.values()), [*notes, *question.notes], more or {}
    everything = studies | ({"identification": question.found} if question.found else {})
    with delivering(options, everything, notes):
        if options.json:
            trees = {"validation": None} | {name: summary_of_study(study) for name, study in everything.items()}
            trees = dict(sorted(trees.items())) | {name: tree for name, (tree, _) in more.items()}
            print_tree(answer_tree(options, question.problem, verdict(options, question, listed), trees, notes))
            return
        say(paragraph(verdict(options, question, listed)))
        print_studies(studies)
        for name, (_, text) in more.items():
            say(f"\n{name}\n{text}")
        print_identification(question.found)
        say(f"\nassumed\n{table(promises.assumptions(listed))}")
        for note in [*notes, *origin(options)]:
            say(f"\n{paragraph(note)}")


def verdict(options: Namespace, question: Question, studies: list[Any]) -> str:
    """A band or a tube leads with its consequence, and any doubt about the model follows at once."""
    consequence = options.command != "calibrate" and promises.consequence(studies)
    doubts = [f"Warning: {warning}" for warning in question.found.warnings] if question.found else []
    return " ".join([*([consequence.sentence] if consequence else []), promises.headline(studies), *doubts])


def print_studies(studies: dict[str, Any]) -> None:
    for name, study in studies.items():
        rows = promises.facts(study)
        say(f"\n{name}: {rows.pop('status')}\n{table(rows)}")
        if name in ("band", "tube") and (consequence := promises.consequence([study])):
            say(columns(consequence.rows))
        say(paragraph(study.message, "  "))
