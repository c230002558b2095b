"""Results as text or JSON on standard output, and as the files that were asked for."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ..io.saved.standard_json import pieces
from ..io.saved.stored_result import save_result, summary_tree
from ..problem import Problem
from ..report import words, write_report
from ..result import Result, by_record
from .terminal import complain, in_options, paragraph, say, table, working

_JSON_VERSION = 1
_MOST_LOGS_IN_A_TITLE = 3


def deliver(
    options: Namespace, results: Sequence[Result], notes: Sequence[str], extras: Callable[[], dict[str, Any]] = dict
) -> bool:
    """Print the answer, and then write the files. `extras` gives further arguments of the report. True if verified."""
    results = [replace(result, message=in_options(result.message)) for result in results]
    with working("Verifying"):
        checks = [result.verify() for result in results]
    saved = {result.kind: result for result in results} if len(results) > 1 else results[0]
    caveats = list(map(in_options, words.caveats(results)))
    with delivering(options, saved, notes, extras):
        try:
            if options.json:
                print_tree(_as_tree(options, results, [*notes, *caveats], checks))
            else:
                _print_text(results, [*notes, *origin(options), *caveats])
        finally:
            for fault in (fault for check in checks for fault in check.faults):
                complain(f"warning: verification failed, so do not rely on this answer. {fault}")
    return all(checks)


@contextmanager
def delivering(
    options: Namespace, results: Any, notes: Sequence[str], extras: Callable[[], dict[str, Any]] = dict
) -> Iterator[None]:
    """Write the files after the block has printed the answer."""
    try:
        yield
        sys.stdout.flush()
    finally:  # a reader that has seen enough, as `head` does, must not cost the files
        _write_files(options, results, notes, extras)


def _write_files(options: Namespace, results: Any, notes: Sequence[str], extras: Callable[[], dict[str, Any]]) -> None:
    if options.out is not None:
        with working("Saving the result"):
            save_result(results, options.out)
    if options.report is not None:
        more = extras()
        more["notes"] = [*notes, *more.get("notes", ()), *origin(options)]
        with working("Drawing the report"):
            write_report(results, options.report, title=_title(options.logs), **more)
    if not options.json and (written := [path for path in (options.out, options.report) if path is not None]):
        say(f"\nWrote {' and '.join(written)}")


def _print_text(results: Sequence[Result], notes: Sequence[str]) -> None:
    say(paragraph(words.headline(results)))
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
    options: Namespace, results: Sequence[Result], notes: Sequence[str], checks: Sequence[Any]
) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    records = results[0].problem._records
    for result, check in zip(results, checks, strict=True):
        critical = by_record(result.critical_steps)
        steps = critical + [[]] * (len(records) - len(critical))
        tree[result.kind] = {**summary_tree(result), "critical_steps": steps, "verified": bool(check)}
    tree["left_out"] = words.left_out(results[0])
    return answer_tree(options, results[0].problem, words.headline(results), tree, notes)


def answer_tree(
    options: Namespace, problem: Problem, verdict: str, answers: dict[str, Any], notes: Sequence[str]
) -> dict[str, Any]:
    head = {"format": "unfalsify-answer", "version": _JSON_VERSION, "verdict": verdict}
    return head | answers | {"logs": options.logs, "samples": list(map(len, problem._records)), "notes": notes}


def print_tree(tree: dict[str, Any]) -> None:
    say("".join(pieces(tree)))


def origin(options: Namespace) -> list[str]:
    """Where the model came from, and which log is which record."""
    if options.model is not None:
        notes = [f"The model is that of {os.path.basename(options.model)}."]
    else:
        model = f"ARX({','.join(map(str, options.arx))})"
        data = "the first part of these data" if options.command == "calibrate" else "these data"
        aim = " for the least pessimistic box" * (options.fit == "pessimistic")
        notes = [f"The model is an {model} fitted to {data}{aim}, and w is its equation error, in the outputs' units."]
    if len(options.logs) > 1:
        notes += [f"Record {index} is {log}." for index, log in enumerate(options.logs)]
    return [" ".join(notes)]


def _title(logs: Sequence[str]) -> str:
    names = ", ".join(map(os.path.basename, logs)) if len(logs) <= _MOST_LOGS_IN_A_TITLE else f"{len(logs)} logs"
    return f"Disturbance sets of {names}"
