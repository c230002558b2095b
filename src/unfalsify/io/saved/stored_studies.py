"""Calibrations, validations, predictions, tubes and identifications as trees of plain values, and back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..._util.arrays import whole_number
from ...calibration.band import Band
from ...calibration.calibrated_tube import CalibratedTube
from ...calibration.calibration import Calibration
from ...calibration.forecasting.correction import Correction
from ...calibration.forecasting.forecaster import Forecaster
from ...calibration.forecasting.kalman import Filter
from ...calibration.horizons import Calibrated
from ...calibration.validation import Validation
from ...identification.identify import Candidate, Identification
from ...prediction.prediction import Prediction
from ...prediction.tube import Tube
from ...problem import Problem
from ...result import Info, Status
from ...verification.ledger import DEFAULT_TOL
from .standard_json import read_array, read_indices
from .stored_problem import Tree, model_tree, optional_array, read_info, read_linear_model, read_set, set_tree

_CLASSES = (Calibration, Validation, Prediction, Tube, Band, CalibratedTube, Identification)
STUDIES: dict[str, Any] = {cls.__name__.lower(): cls for cls in _CLASSES}
_SETS = ("set", "candidate", "states", "W", "noise")
_MAY_BE_NONE = ("set", "states", "theta", "state_bound", "horizon", "model", "K", "observer", "noise")
ADDED_IN_VERSION_3 = dict.fromkeys(("state_bound", "model", "K", "observer", "noise"))
ADDED_IN_VERSION_3 |= {"info": Info()._asdict(), "tol": DEFAULT_TOL}


def _count(stored: Any) -> int:
    return whole_number(stored, "a count")


def _forecaster_tree(forecaster: Forecaster) -> Tree:
    sizes, theta, correction = forecaster
    return {"filter": sizes._asdict(), "theta": theta, "correction": correction and correction._asdict()}


def _read_forecaster(tree: Tree) -> Forecaster:
    def read(cls: Any, own: Tree) -> Any:
        return cls(*((_count if name in ("past", "degree") else read_array)(own[name]) for name in cls._fields))

    correction = tree["correction"] and read(Correction, tree["correction"])
    return Forecaster(read(Filter, tree["filter"]), optional_array(tree["theta"]), correction)


def _read_candidate(tree: Tree) -> Candidate:
    delays = tuple(map(_count, tree["delays"]))
    return Candidate(str(tree["structure"]), _count(tree["order"]), delays, float(tree["width"]))


_WRITERS: dict[str, Callable[[Any], Any]] = {
    "info": Info._asdict,
    "model": model_tree,
    "forecaster": _forecaster_tree,
    "candidates": lambda candidates: [one._asdict() for one in candidates],
    **dict.fromkeys(_SETS, set_tree),
}
_READERS: dict[str, Callable[[Any], Any]] = {
    "status": Status,
    "message": str,
    "info": read_info,
    "model": read_linear_model,
    "forecaster": _read_forecaster,
    "candidates": lambda stored: tuple(map(_read_candidate, stored)),
    "warnings": lambda stored: tuple(map(str, stored)),
    **dict.fromkeys(("value", "coverage", "confidence", "tol"), float),
    **dict.fromkeys(("window", "horizon", "spacing"), _count),
    **dict.fromkeys(("records", "starts", "falsified", "undecided"), read_indices),
    **dict.fromkeys(_SETS, read_set),
}  # the other fields are arrays


def problems_of(saved: Any) -> Iterator[Problem]:
    """Its own, and that of any band or tube that it tests or applies."""
    for one in (saved, getattr(saved, "set", None), getattr(saved, "candidate", None)):
        if (problem := getattr(one, "problem", None)) is not None:
            yield problem


def study_tree(study: Any, problems: Sequence[Problem]) -> Tree:
    tree = {"kind": type(study).__name__.lower(), **summary_of_study(study)}
    for field in fields(study):
        if isinstance(value := getattr(study, field.name), Problem):
            tree[field.name] = problems.index(value)
        elif isinstance(value, Calibrated):
            tree[field.name] = study_tree(value, problems)
        elif field.name.startswith("_"):
            tree[field.name[1:]] = _WRITERS[field.name[1:]](value)
    return tree


def summary_of_study(study: Any) -> Tree:
    """Its public fields, without a problem or another study."""
    tree = {field.name: getattr(study, field.name) for field in fields(study) if not field.name.startswith("_")}
    return {
        name: value if value is None or name not in _WRITERS else _WRITERS[name](value)
        for name, value in tree.items()
        if not isinstance(value, Problem | Calibrated)
    }


def read_study(tree: Tree, problems: dict[int, Problem]) -> Any:
    cls, found = STUDIES[tree["kind"]], {}
    for field in fields(cls):
        name = field.name.removeprefix("_")
        if (stored := tree[name]) is None and name not in _MAY_BE_NONE:
            raise ValueError(f"{name} is empty")
        if name in ("set", "candidate") and stored and issubclass(STUDIES.get(stored.get("kind"), object), Calibrated):
            found[name] = read_study(stored, problems)
        else:
            read = problems.__getitem__ if name == "problem" else _READERS.get(name, read_array)
            found[field.name] = None if stored is None else read(stored)
    if not _fits(study := cls(**found)):
        raise ValueError(f"the arrays of its {tree['kind']} do not fit one another")
    return study


def _fits(study: Any) -> bool:
    if isinstance(study, Tube):
        square = study.A.ndim in (2, 3) and study.A.shape[-2] == study.A.shape[-1]
        same = study.model is None or study._loop[1].A.shape == study.A.shape
        return square and same and study.E.shape[-2:] == (study.A.shape[-1], study.W.dim)
    records, (nx, nw, *_) = study.problem._records, study.problem._dimensions
    nu, ny = records[0].u.shape[1], records[0].y.shape[1]
    if isinstance(study, Identification):
        return study.problem.noise is not None and len(study.candidates) > 0
    if isinstance(study, Prediction):
        return study.lower.shape == study.upper.shape == (len(study.u), ny)
    if isinstance(study, Band):
        sizes, _, correction = study._forecaster
        shapes = [part.shape for part in (study.half_widths, *sizes[1:])]
        if shapes != [(study.horizon, ny), (nx,), (nx,), (nw,), (ny,)] or (study.starts < study.past).any():
            return False
        if correction is not None and not correction.fits(nu + ny, study.half_widths.shape):
            return False
    if isinstance(study, CalibratedTube):
        shapes = [part.shape for part in (study.half_widths, study.K, study.observer)]
        if shapes != [(ny + nu,), (nu, nx), (nx, ny)] or study.spacing < study.horizon:
            return False
    lengths, listed = np.array(list(map(len, records))), getattr(study, "falsified", np.empty(0))
    return (
        study.scores.shape == study.records.shape == study.starts.shape
        and bool(((study.starts >= 0) & (study.starts + study.window <= lengths[study.records])).all())
        and bool(((listed >= 0) & (listed < len(study.scores))).all())
    )
