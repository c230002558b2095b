"""Results as text or JSON on standard output, and as the files that were asked for."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ..alignment.labels import references_of, shared_labels
from ..identification.identify import Identification
from ..io.saved.standard_json import pieces
from ..io.saved.stored_result import save_result, summary_tree
from ..io.saved.stored_studies import summary_of_study
from ..plot._labels import noise_unit
from ..problem import Problem
from ..report import words, write_report
from ..result import Result, by_record
from .terminal import columns, complain, in_options, paragraph, say, table, working

_JSON_VERSION = 1
_MOST_LOGS_IN_A_TITLE, _SHOWN = 3, 5  # and the candidates that are printed
_SUBJECTS = {"identify": "A model", "band": "Prediction band", "tube": "Closed-loop tube"}


class Beside(NamedTuple):
    """What stands beside the sets: a sentence before their verdict, studies by name, and a way to print those."""

    lead: str = ""
    studies: Mapping[str, Any] = {}
    show: Callable[[], None] = lambda: None


def deliver(
    options: Namespace,
    results: Sequence[Result],
    notes: Sequence[str],
    extras: Callable[[], dict[str, Any]] = dict,
    beside: Beside = Beside(),  # noqa: B008
) -> bool:
    """Print the answer, and then write the files. `extras` gives further arguments of the report. True if verified."""
    results = [replace(result, message=in_options(result.message)) for result in results]
    with working("Verifying"):
        checks = [result.verify() for result in results]
    saved = {result.kind: result for result in results} | dict(beside.studies)
    caveats = list(map(in_options, words.caveats(results)))
    with delivering(options, saved if len(saved) > 1 else results[0], notes, extras):
        try:
            if options.json:
                print_tree(_as_tree(options, results, [*notes, *caveats], checks, beside))
            else:
                _print_text(results, [*notes, *origin(options), *caveats], beside)
        finally:
            for fault in (fault for check in checks for fault in check.faults):
                complain(f"warning: verification failed, so do not rely on this answer. {fault}")
    return all(checks)


@contextmanager
def delivering(
    options: Namespace,
    results: Any,
    notes: Sequence[str],
    extras: Callable[[], dict[str, Any]] = dict,
    save: Callable[[Any, str], None] = save_result,
) -> Iterator[None]:
    """Write the files after the block has printed the answer."""
    try:
        yield
        sys.stdout.flush()
    finally:  # a reader that has seen enough, as `head` does, must not cost the files
        if options.out is not None:
            with working("Saving the result"):
                save(results, options.out)
        if options.report is not None:
            more = extras()
            more["notes"] = [*notes, *more.get("notes", ()), *origin(options)]
            with working("Drawing the report"):
                write_report(results, options.report, title=_title(options), **more)
        written = [path for path in (options.table, options.out, options.report) if path is not None]
        if written and not options.json:
            say(f"\nWrote {' and '.join(written)}")


def print_identification(found: Identification | None) -> None:
    if found is not None:
        rows = {"model": str(found.candidates[0]), "noise": words.set_in_words(found.noise, noise_unit(found.problem))}
        say(f"\nidentification: {found.status}\n{table(rows)}")
        say(columns([["candidate", "width"], *([str(one), f"{one.width:.3g}"] for one in found.candidates[:_SHOWN])]))
        say(paragraph(in_options(found.message.partition(" Warning: ")[0]), "  "))


def _print_text(results: Sequence[Result], notes: Sequence[str], beside: Beside) -> None:
    say(paragraph(f"{beside.lead} {words.headline(results)}".lstrip()))
    beside.show()
    for result in results:
        rows = words.facts(result)
        say(f"\n{result.kind}: {rows.pop('status')}")
        if rows:
            say(table(rows))
        if result is results[0] or result.message != results[0].message or not rows:
            say(paragraph(result.message, "  "))
    say(f"\nassumed\n{table(words.assumptions(results))}")
    for note in notes:
        say(f"\n{paragraph(note)}")


def _as_tree(
    options: Namespace, results: Sequence[Result], notes: Sequence[str], checks: Sequence[Any], beside: Beside
) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    records = results[0].problem._records
    for result, check in zip(results, checks, strict=True):
        critical = by_record(result.critical_steps)
        steps = critical + [[]] * (len(records) - len(critical))
        tree[result.kind] = {**summary_tree(result), "critical_steps": steps, "verified": bool(check)}
    tree["left_out"] = words.left_out(results[0])
    tree |= {name: summary_of_study(study) for name, study in beside.studies.items()}
    return answer_tree(options, results[0].problem, f"{beside.lead} {words.headline(results)}".lstrip(), tree, notes)


def answer_tree(
    options: Namespace, problem: Problem, verdict: str, answers: dict[str, Any], notes: Sequence[str]
) -> dict[str, Any]:
    head = {"format": "unfalsify-answer", "version": _JSON_VERSION, "verdict": verdict}
    return (
        head
        | answers
        | {
            "signals": shared_labels(references_of(problem)),
            "logs": options.logs,
            "samples": list(map(len, problem._records)),
            "notes": notes,
        }
    )


def print_tree(tree: dict[str, Any]) -> None:
    say("".join(pieces(tree)))


def origin(options: Namespace) -> list[str]:
    """Where the model came from, and which log is which record."""
    if options.model is not None:
        notes = [f"The model is that of {os.path.basename(options.model)}."]
    elif options.arx is None:
        notes = []
    else:
        model = f"ARX({','.join(map(str, options.arx))})"
        data = "the first part of these data" if options.command in ("calibrate", "band", "tube") else "these data"
        aim = " for the least pessimistic box" * (options.fit == "pessimistic")
        notes = [f"The model is an {model} fitted to {data}{aim}, and w is its equation error, in the outputs' units."]
    if len(options.logs) > 1:
        notes += [f"Record {index} is {log}." for index, log in enumerate(options.logs)]
    return [" ".join(notes)] * bool(notes)


def _title(options: Namespace) -> str:
    logs = options.logs
    names = ", ".join(map(os.path.basename, logs)) if len(logs) <= _MOST_LOGS_IN_A_TITLE else f"{len(logs)} logs"
    return f"{_SUBJECTS.get(options.command, 'Disturbance sets')} of {names}"
