"""Calibrations, validations, predictions and tubes as trees of plain values, and back."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from ..._util.arrays import whole_number
from ...calibration.calibration import Calibration
from ...calibration.validation import Validation
from ...prediction.prediction import Prediction
from ...prediction.tube import Tube
from ...problem import Problem
from ...result import Info, Status
from ...verification.ledger import DEFAULT_TOL
from .standard_json import read_array, read_indices
from .stored_problem import Tree, model_tree, read_info, read_linear_model, read_set, set_tree

STUDIES: dict[str, Any] = {cls.__name__.lower(): cls for cls in (Calibration, Validation, Prediction, Tube)}
_SETS = ("set", "candidate", "states", "W")
_MAY_BE_NONE = ("set", "states", "theta", "state_bound", "horizon", "model")
ADDED_IN_VERSION_3 = {"state_bound": None, "info": Info()._asdict(), "model": None, "tol": DEFAULT_TOL}
_WRITERS: dict[str, Callable[[Any], Any]] = {
    "info": Info._asdict,
    "model": model_tree,
    **dict.fromkeys(_SETS, set_tree),
}
_READERS: dict[str, Callable[[Any], Any]] = {
    "status": Status,
    "message": str,
    "info": read_info,
    "model": read_linear_model,
    "warnings": lambda stored: tuple(map(str, stored)),
    **dict.fromkeys(("value", "coverage", "confidence", "tol"), float),
    **dict.fromkeys(("window", "horizon"), lambda stored: whole_number(stored, "a count")),
    **dict.fromkeys(("records", "starts", "falsified", "undecided"), read_indices),
    **dict.fromkeys(_SETS, read_set),
}  # the other fields are arrays


def summary_of_study(study: Any) -> Tree:
    """Every field but the problem."""
    tree = {field.name: getattr(study, field.name) for field in fields(study) if field.name != "problem"}
    return {
        name: value if value is None or name not in _WRITERS else _WRITERS[name](value) for name, value in tree.items()
    }


def read_study(tree: Tree, problems: dict[int, Problem]) -> Any:
    cls, found = STUDIES[tree["kind"]], {}
    for name in (field.name for field in fields(cls)):
        if tree[name] is None and name not in _MAY_BE_NONE:
            raise ValueError(f"{name} is empty")
        read = problems.__getitem__ if name == "problem" else _READERS.get(name, read_array)
        found[name] = None if tree[name] is None else read(tree[name])
    if not _fits(study := cls(**found)):
        raise ValueError(f"the arrays of its {tree['kind']} do not fit one another")
    return study


def _fits(study: Any) -> bool:
    if isinstance(study, Tube):
        square = study.A.ndim in (2, 3) and study.A.shape[-2] == study.dim
        return square and study.E.shape[-2:] == (study.dim, study.W.dim)
    records = study.problem._records
    if isinstance(study, Prediction):
        return study.lower.shape == study.upper.shape == (len(study.u), records[0].y.shape[1])
    lengths, listed = np.array(list(map(len, records))), getattr(study, "falsified", np.empty(0))
    return (
        study.scores.shape == study.records.shape == study.starts.shape
        and bool(((study.starts >= 0) & (study.starts + study.window <= lengths[study.records])).all())
        and bool(((listed >= 0) & (listed < len(study.scores))).all())
    )
