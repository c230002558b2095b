"""What a calibration promises and what a validation found, for a reader who does not know the method."""

from collections.abc import Sequence
from typing import TypeAlias

from .._util.words import counted, percent
from ..calibration.band import Band
from ..calibration.calibrated_tube import CalibratedTube
from ..calibration.calibration import Calibration
from ..calibration.horizons import Calibrated
from ..calibration.validation import Validation
from ..calibration.windows import Windows
from ..plot._new_data import noun_of
from ..problem import Problem
from ..result import Status
from ..sets import ConvexSet
from . import words
from .consequences import Consequence, of_band, of_set, of_tube

Promised: TypeAlias = Calibration | Calibrated
Study: TypeAlias = Calibration | Calibrated | Validation

_MOST_SPANS = 6
_CHANCE = 0.05


def headline(studies: Sequence[Study]) -> str:
    """The promise in one sentence, and the test in another."""
    promised, validation = pair(studies)
    sentences = [] if promised is None else [_promise(promised)]
    if validation is not None:
        noun, verb = ("window", "explain") if (of := noun_of(validation)) == "set" else ("horizon", "hold")
        tested = f"{percent(validation.coverage)} of the {counted(len(validation.scores), noun)}"
        kept = f"It explained {tested} held back." if of == "set" else f"It held for {tested} that were kept back."
        sentences.append(f"This {of} {verb}s {tested}." if promised is None else kept)
    if is_broken(studies):
        sentences.append("That is too few to be chance, so do not rely on the promise.")
    elif promised is not None and any(study.warnings for study in studies):
        sentences.append("The log casts doubt on the promise: see the warning.")
    elif promised is not None and validation is not None and not is_supported(studies):
        sentences.append("That is below the promise, though a test this short could be so by chance.")
    return " ".join(sentences)


def _promise(promised: Promised) -> str:
    sure = f"of {counted(promised.window, 'sample')}, with {percent(promised.confidence)} confidence."
    if isinstance(promised, Calibrated):
        if promised.status == Status.UNBOUNDED:
            return f"The model gives no finite {promised._NOUN}."
        return f"The {promised._NOUN} will hold for at least {percent(promised.coverage)} of new horizons {sure}"
    if promised.set is None:
        return (
            "No set was found."
            if promised.status == Status.LIMIT
            else "Too many windows falsify the model for any set."
        )
    return (
        f"A disturbance set with a {words.size_name(promised.problem.uncertainty)} of "
        f"{words.size_in_words(promised.value, promised.problem, up=True)} will explain at least "
        f"{percent(promised.coverage)} of new windows {sure}"
    )


def consequence(studies: Sequence[Study]) -> Consequence | None:
    first = studies[0]
    subject = first if isinstance(first, Calibrated) else first.set
    if isinstance(subject, Band):
        return of_band(subject)
    if isinstance(subject, CalibratedTube):
        return of_tube(subject)
    return of_set(first.problem, subject, "calibrated" if isinstance(first, Calibration) else "tested")  # type: ignore[arg-type]


def pair(studies: Sequence[Study]) -> tuple[Promised | None, Validation | None]:
    promised = next((study for study in studies if not isinstance(study, Validation)), None)
    return promised, next((study for study in studies if isinstance(study, Validation)), None)


def is_supported(studies: Sequence[Study]) -> bool:
    """Whether there is a test, and it reached the promised coverage."""
    promised, validation = pair(studies)
    return promised is not None and validation is not None and validation.coverage >= promised.coverage


def is_broken(studies: Sequence[Study]) -> bool:
    """Whether a set that had the promised coverage would fail so often in fewer than one test of twenty."""
    from scipy.special import bdtr

    promised, validation = pair(studies)
    if promised is None or validation is None:
        return False
    count = len(validation.scores)
    return bool(bdtr(count - len(validation.falsified), count, promised.coverage) < _CHANCE)


def facts(study: Study) -> dict[str, str]:
    """The fields that have a value, by the names that a reader sees."""
    rows, windows = {"status": str(study.status)}, Windows(study.window, study.records, study.starts)
    if isinstance(study, Calibration) and study.set is not None:
        rows["size"] = f"{study.value:.7g}"
    if isinstance(region := getattr(study, "set", None), ConvexSet):
        rows["set"] = words.disturbances_in_words(region, study.problem)
    if isinstance(study, Validation):
        rows["coverage"] = percent(study.coverage)
    else:
        rows["coverage"] = f"at least {percent(study.coverage)}, with {percent(study.confidence)} confidence"
    if (theta := getattr(study, "theta", None)) is not None:
        rows["theta"] = words.numbers(theta)
    rows["windows" if noun_of(study) == "set" else "horizons"] = (
        f"{len(windows):,} of {counted(study.window, 'sample')}"
    )
    if isinstance(study, Validation) and len(study.falsified):
        rows["failed samples"] = samples_in_words(windows[study.falsified], study.problem)
    return rows


def assumptions(studies: Sequence[Study]) -> dict[str, str]:
    promised, problem = pair(studies)[0], studies[0].problem
    rows = words.stated(problem)
    rows.pop("initial state", None)
    if noun_of(studies[0]) != "set":
        del rows["noise"]
        return rows | {"horizons": "independent, and like new ones"} if promised else rows
    if promised is not None:
        rows["family"] = words.family_in_words(problem.uncertainty)
    return rows | {"windows": "each from a free start" + ", independent, and like new ones" * (promised is not None)}


def samples_in_words(windows: Windows, problem: Problem) -> str:
    spans, several = windows.spans(), len(problem._records) > 1
    shown = [f"{first}-{end - 1}" + f" of record {record}" * several for record, first, end in spans[:_MOST_SPANS]]
    return ", ".join(shown) + f", ... ({counted(len(windows), 'window')} in all)" * (len(spans) > _MOST_SPANS)
