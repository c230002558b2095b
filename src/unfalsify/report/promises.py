"""What a calibration promises and what a validation found, for a reader who does not know the method."""

from collections.abc import Sequence
from typing import TypeAlias

from .._util.words import counted, percent
from ..calibration.calibration import Calibration
from ..calibration.validation import Validation
from ..calibration.windows import Windows
from ..problem import Problem
from ..result import Status
from . import words

Study: TypeAlias = Calibration | Validation

_MOST_SPANS = 6
_CHANCE = 0.05


def headline(studies: Sequence[Study]) -> str:
    """The promise in one sentence, and the test in another."""
    calibration, validation = pair(studies)
    sentences = []
    if calibration is not None and calibration.set is None:
        stopped = calibration.status == Status.LIMIT
        sentences.append("No set was found." if stopped else "Too many windows falsify the model for any set.")
    elif calibration is not None:
        sentences.append(
            f"A disturbance set with a {words.size_name(calibration.problem.uncertainty)} of "
            f"{words.rounded(calibration.value, up=True)} will explain at least {percent(calibration.coverage)} of new "
            f"windows of {calibration.window:,} samples, with {percent(calibration.confidence)} confidence."
        )
    if validation is not None:
        tested = f"{percent(validation.coverage)} of the {counted(len(validation.scores), 'window')}"
        sentences.append(f"This set explains {tested}." if calibration is None else f"It explained {tested} held back.")
    if is_broken(studies):
        sentences.append("That is too few to be chance, so do not rely on the promise.")
    elif calibration is not None and any(study.warnings for study in studies):
        sentences.append("The log casts doubt on the promise: see the warning.")
    return " ".join(sentences)


def pair(studies: Sequence[Study]) -> tuple[Calibration | None, Validation | None]:
    calibration = next((study for study in studies if isinstance(study, Calibration)), None)
    return calibration, next((study for study in studies if isinstance(study, Validation)), None)


def is_broken(studies: Sequence[Study]) -> bool:
    """Whether a set that had the promised coverage would fail so often in fewer than one test of twenty."""
    from scipy.special import bdtr

    calibration, validation = pair(studies)
    if calibration is None or validation is None:
        return False
    count = len(validation.scores)
    return bool(bdtr(count - len(validation.falsified), count, calibration.coverage) < _CHANCE)


def facts(study: Study) -> dict[str, str]:
    """The fields that have a value, by the names that a reader sees."""
    rows, windows = {"status": str(study.status)}, Windows(study.window, study.records, study.starts)
    if isinstance(study, Calibration) and study.set is not None:
        rows["size"] = f"{study.value:.7g}"
    if study.set is not None:
        rows["set"] = words.set_in_words(study.set)
    if isinstance(study, Calibration):
        rows["coverage"] = f"at least {percent(study.coverage)}, with {percent(study.confidence)} confidence"
        if study.theta is not None:
            rows["theta"] = words.numbers(study.theta)
    else:
        rows["coverage"] = percent(study.coverage)
    rows["windows"] = f"{len(windows):,} of {study.window:,} samples"
    if isinstance(study, Validation) and len(study.falsified):
        rows["failed samples"] = samples_in_words(windows[study.falsified], study.problem)
    return rows


def assumptions(studies: Sequence[Study]) -> dict[str, str]:
    calibration, problem = pair(studies)[0], studies[0].problem
    rows = words.stated(problem)
    rows.pop("initial state", None)
    if calibration is not None:
        rows["family"] = words.family_in_words(problem.uncertainty)
    return rows | {"windows": "each from a free start" + ", independent, and like new ones" * (calibration is not None)}


def samples_in_words(windows: Windows, problem: Problem) -> str:
    spans, several = windows.spans(), len(problem._records) > 1
    shown = [f"{first}-{end - 1}" + f" of record {record}" * several for record, first, end in spans[:_MOST_SPANS]]
    return ", ".join(shown) + f", ... ({counted(len(windows), 'window')} in all)" * (len(spans) > _MOST_SPANS)
