"""``unfalsify calibrate``: a set with a promise, and how it fares on data that were held back."""

import os
from argparse import Namespace
from dataclasses import replace
from itertools import product
from typing import Any

from ..calibration.calibration import Calibration, Promise, calibrate_on
from ..calibration.shape import chosen_from_data
from ..calibration.validation import Validation, validate_on
from ..errors import InputError
from ..io.saved.stored_studies import summary_of_study
from ..linear.settings import Settings
from ..report import promises
from .answer import answer_tree, delivering, origin, print_tree
from .fitting import divided
from .question import read_problem, solver_settings
from .sets import family_of
from .terminal import Exit, in_options, paragraph, say, table, working


def calibrate(options: Namespace) -> Exit:
    promise = Promise(options.coverage, options.confidence)
    for log, test in product(options.logs, options.test):
        if os.path.realpath(os.path.expanduser(log)) == os.path.realpath(os.path.expanduser(test)):
            raise InputError(f"{test} cannot test a set that it calibrated. Leave --test out to hold back its end.")
    options = Namespace(**vars(options) | {"logs": [*options.logs, *options.test]})
    problem = read_problem(options, "all", uncertainty=family_of(options))
    users = ["the model"] * (options.arx is not None) + ["the shape"] * bool(chosen_from_data(problem))
    earlier, scored, held_back = divided(options, problem._records, chooses=bool(users))
    settings = solver_settings(options)
    with working("Calibrating"):
        found = calibrate_on(problem, earlier, scored, promise, Settings(**settings.options(2 / 3)), {})
    studies: dict[str, Any] = {"calibration": found}
    if found.set is not None:
        with working("Testing"):
            studies["validation"] = validate_on(problem, found.set, held_back, settings, {})
    studies = {name: replace(study, message=in_options(study.message)) for name, study in studies.items()}

    uses = {f"choose {' and '.join(users)}": earlier, "calibrate the set": scored, "test it": held_back}
    parts = [f"{promises.samples_in_words(part, problem)} {use}" for use, part in uses.items() if len(part)]
    notes = [f"Samples {', samples '.join(parts[:-1])}, and samples {parts[-1]}."]
    with delivering(options, studies, notes):
        if options.json:
            print_tree(_as_tree(options, studies, notes))
        else:
            _print_text(options, list(studies.values()), notes)
    return Exit.ANSWERED


def _print_text(options: Namespace, studies: list[Calibration | Validation], notes: list[str]) -> None:
    say(paragraph(promises.headline(studies)))
    for study in studies:
        rows = promises.facts(study)
        say(f"\n{type(study).__name__.lower()}: {rows.pop('status')}\n{table(rows)}")
        say(paragraph(study.message, "  "))
    say(f"\nassumed\n{table(promises.assumptions(studies))}")
    for note in [*notes, *origin(options)]:
        say(f"\n{paragraph(note)}")


def _as_tree(options: Namespace, studies: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    trees = {"validation": None} | {name: summary_of_study(study) for name, study in studies.items()}
    verdict, problem = promises.headline(list(studies.values())), studies["calibration"].problem
    return answer_tree(options, problem, verdict, dict(sorted(trees.items())), notes)
