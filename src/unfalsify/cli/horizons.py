"""``unfalsify band`` and ``unfalsify tube``."""

import csv
import io
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._util.arrays import Array, quotient
from ..alignment.names import bare, unit_in
from ..alignment.rows import rows_after
from ..calibration.band import Band, band_on
from ..calibration.calibrated_tube import Loop, Replay, tube_on
from ..calibration.lqg import kalman_gain, regulator, tuned_observer
from ..calibration.promise import Promise
from ..calibration.validation import validate_horizons
from ..calibration.windows import Windows
from ..data import Data
from ..errors import InputError
from ..io import read_data
from ..io.files import atomic_write
from ..io.logs.request import AbsentError
from ..models.linear import LinearModel
from ..prediction.prediction import Prediction
from ..report.consequences import signals_of
from ..report.parts import matrix_in_words
from .calibration import deliver_promise, uses_in_words
from .fitting import divided
from .question import Question, read_question, with_doubts, with_test_logs
from .terminal import Exit, columns, one_each, paragraph, working

_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would evaluate a cell that starts so


def band(options: Namespace) -> Exit:
    Promise(options.coverage, options.confidence)
    options = with_test_logs(options)
    question = read_question(options, "all", needs_noise=False)
    u = _next_inputs(options, question)
    studies, notes = tested_band(options, question)
    last = question.problem._records[-1 - len(options.test)]
    prediction = studies["band"].predict(last, u if u.shape[1] else len(u))
    rows = _band_rows(prediction, len(last))
    if options.table is not None:
        _write_table(rows, options.table)
    notes += ["Without --future, the last inputs of the log are held."] * (options.future is None and u.size > 0)
    tree = {name: getattr(prediction, name) for name in ("status", "u", "lower", "upper", "message")}
    text = columns([rows[0], *([f"{cell:.6g}" for cell in row] for row in rows[1:])])
    deliver_promise(
        options, question, studies, notes, {"prediction": (tree, f"{text}\n{paragraph(prediction.message, '  ')}")}
    )
    return Exit.ANSWERED


def tested_band(options: Namespace, question: Question) -> tuple[dict[str, Any], list[str]]:
    """The band and its test by name, and a note on the samples of each."""
    problem, promise = question.problem, Promise(options.coverage, options.confidence)
    earlier, scored, held_back = divided(options, problem._records, chooses=True)
    with working("Calibrating the band"), with_doubts(question):
        found: Band = band_on(problem, earlier, scored, promise, question.settings, {})
        tested = validate_horizons(problem, found, held_back[held_back.starts >= max(found.past, 2)])
    first = "choose the model and " * (options.model is None) + "tune the forecast"
    uses = {first: earlier, "calibrate the band": scored, "test it": held_back}
    return {"band": found, "validation": tested}, [uses_in_words(uses, problem)]


def _next_inputs(options: Namespace, question: Question) -> Array:
    last = question.problem._records[-1 - len(options.test)]
    if options.future is None:
        return np.tile(last.u[-1], (options.horizon, 1))
    if not (count := last.u.shape[1]):
        raise InputError("--future gives the next inputs, but --inputs names none. Leave --future out.")
    table = _read_future(options, last.input_names or range(1, count + 1))
    if table._has_gaps:
        raise InputError(f"{options.future} has an empty cell. Give every input for every new sample.")
    planned = table._with(u=table.y, input_names=table.output_names, input_units=table.output_units)
    u = rows_after(question.problem, planned, "input", options.future, -1 - len(options.test))
    if len(u) > options.horizon:
        raise InputError(f"{options.future} has {len(u):,} samples. Give --horizon {len(u)}, or fewer rows.")
    return u


def _read_future(options: Namespace, inputs: Sequence[str | int]) -> Data:
    """The inputs in whatever unit the file has them, and their times if it has the log's time column."""
    layout = {name: getattr(options, name) for name in ("delimiter", "decimal", "encoding")}
    unitless = [bare(key) if isinstance(key, str) and unit_in(key) else key for key in inputs]
    keys = unitless if len(set(unitless)) == len(inputs) else inputs
    if options.time and not options.time.isdecimal():
        with suppress(AbsentError):
            return read_data(options.future, outputs=keys, time=options.time, time_unit=options.time_unit, **layout)
    return read_data(options.future, outputs=keys, **layout)


def _band_rows(prediction: Prediction, first: int) -> list[list[Any]]:
    """The header, and then for each new sample its number, its inputs, and the band of each output."""
    inputs, outputs = (signals_of(prediction.problem, noun) for noun in ("input", "output"))

    def heading(signal: Any, suffix: str = "") -> str:
        return str(signal.name.removeprefix("the ") + suffix + f" [{signal.unit}]" * bool(signal.unit))

    header = ["sample", *map(heading, inputs)]
    header += [heading(output, f" {side}") for output in outputs for side in ("lower", "upper")]
    sides = np.stack([prediction.lower, prediction.upper], axis=2).reshape(len(prediction.u), -1)
    return [header, *([first + k, *row] for k, row in enumerate(np.c_[prediction.u, sides].tolist()))]


def _write_table(rows: list[list[Any]], path: str) -> None:
    text = io.StringIO()
    header = ["'" * name.lstrip(" ").startswith(_FORMULA) + name for name in rows[0]]
    csv.writer(text, lineterminator="\n").writerows([header, *rows[1:]])
    with atomic_write(path) as file:  # the mark tells a spreadsheet the encoding
        file.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "replace"))


def tube(options: Namespace) -> Exit:
    promise, options = Promise(options.coverage, options.confidence), with_test_logs(options)
    if not options.inputs:
        raise InputError("A tube is that of a feedback loop, so it needs --inputs. Without any, use `unfalsify band`.")
    question = read_question(options, "all", needs_noise=options.disturbance_sizes is not None)
    problem, notes = question.problem, list[str]()
    first = divided(options, problem._records, chooses=True)[0]
    with working("Calibrating the tube"), with_doubts(question):
        loop = Loop(
            problem.model, _feedback(options, question, first, notes), _observer(options, question, first, notes)
        )
        replay = Replay(loop, problem._records)

        def parts(gap: int) -> tuple[Windows, Windows, Windows]:
            earlier, scored, held_back = divided(options, problem._records, chooses=True, gap=gap)
            promise.require(len(scored.after(first)), scored.length)
            return earlier, scored.after(first), held_back.after(first)

        earlier, scored, held_back = parts(gap := replay.affordable_gap(parts, promise))
        found = tube_on(problem, replay, gap, earlier, scored, promise)
        tested = validate_horizons(problem, found, held_back)
    chosen = "choose the model, " * (options.model is None) + "set the gains and the scales"
    uses = {
        chosen: first,
        "calibrate the tube": scored.spanning(),
        "test it": held_back.spanning(),
    }
    gains = {"K": loop.K, "L": loop.L}
    text = "\n".join(f"  {name}\n{matrix_in_words(gain)}" for name, gain in gains.items())
    notes.insert(0, uses_in_words(uses, problem))
    deliver_promise(options, question, {"tube": found, "validation": tested}, notes, {"gains": (gains, text)})
    return Exit.ANSWERED


def _feedback(options: Namespace, question: Question, first: Windows, notes: list[str]) -> Any:
    model, weighted = question.problem.model, options.output_weights or options.input_weights
    assert isinstance(model, LinearModel)
    if question.file and not weighted and (K := question.file.numbers("feedback")) is not None:
        notes.append("The feedback is that of the model file.")
        return K
    records, weights = first.data(question.problem._records), []
    for noun, signal, count in (("output", "y", model.ny), ("input", "u", model.nu)):
        variances = np.nanvar(np.concatenate([getattr(record, signal) for record in records]), axis=0)
        given, usual = getattr(options, f"{noun}_weights"), quotient(1.0, variances)
        weights.append(
            np.where(usual > 0, usual, 1.0) if given is None else one_each(given, count, f"--{noun}-weights", noun)
        )
    listed = [",".join(f"{weight:.3g}" for weight in part) for part in weights]
    notes.append(f"The feedback is the regulator for --output-weights {listed[0]} --input-weights {listed[1]}.")
    return regulator(model, *weights)


def _observer(options: Namespace, question: Question, first: Windows, notes: list[str]) -> Any:
    problem, model = question.problem, question.problem.model
    assert isinstance(model, LinearModel)
    if options.disturbance_sizes is not None:
        w = one_each(options.disturbance_sizes, model.nw, "--disturbance-sizes", "disturbance")
        v = np.zeros(model.nv) if problem.noise is None else problem.noise.bounding_box().half_widths
        notes.append("The observer is the Kalman filter for --disturbance-sizes, with the noise bound as a deviation.")
        return kalman_gain(model, w, np.linalg.norm(model.F * v, axis=1))
    if question.file and (L := question.file.numbers("observer")) is not None:
        notes.append("The observer is that of the model file.")
        return L
    notes.append("The observer is the Kalman filter that forecasts the log best.")
    return tuned_observer(problem, first, question.settings)
