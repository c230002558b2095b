"""Problems, sets and families as trees of plain values, and back. Only the classes named here are ever built."""

from typing import Any

import numpy as np

from ..._util.arrays import frozen
from ...censoring import as_logged
from ...data import Data
from ...errors import InputError
from ...families import FreeBox, FreeEllipsoid, FreePolytope, FreeZonotope, Scaled, SignalScaled
from ...models.linear import PARTS, LinearModel, with_input_range
from ...problem import Problem
from ...result import Info
from ...sets import Ball, Box, Ellipsoid, Polytope, SignalScaledSet, Zonotope
from ...sets.axes import Axes
from ...sets.bounds import Bounds
from ...sets.sums import SetSum
from .chosen_signals import ChosenSignals
from .standard_json import read_array, read_indices

Tree = dict[str, Any]

_SETS = (Ball, Box, Ellipsoid, Polytope, Zonotope, Bounds, SetSum, SignalScaledSet)
_FAMILIES = (Scaled, FreeBox, FreeEllipsoid, FreePolytope, FreeZonotope, SignalScaled)
_CLASSES: dict[str, Any] = {cls.__name__: cls for cls in (*_SETS, *_FAMILIES)}
_LABELS = ("dt", "input_names", "output_names")
_UNITS = ("input_units", "output_units")  # from version 3
_PRIORS = ("noise", "initial_state", "states", "parameters")
SIGNALS_CODE = "function"  # the only key of what stands for the function of a SignalScaled
_SAME_ELLIPSOID = 1e-9  # of the entries of P with a unit diagonal


def problem_tree(problem: Problem) -> Tree:
    model, family, steps = problem.model, problem.uncertainty, problem.steps
    records = [_record_tree(as_logged(record)) for record in problem._records]
    return {
        "model": model_tree(model) if isinstance(model, LinearModel) else _code(model),
        "uncertainty": set_tree(family) if type(family) in _FAMILIES else _code(family),
        **{name: set_tree(getattr(problem, name)) for name in _PRIORS},
        "theta": problem.theta,
        "output_range": problem.output_range and list(problem.output_range),
        "steps": steps if isinstance(steps, str) else list(map(problem._listed_steps, range(len(records)))),
        "data": problem._per_record(records),
    }


def read_problem(tree: Tree, model: Any, uncertainty: Any) -> Problem:
    """`model` and `uncertainty` stand in for those that were code."""
    data, steps = tree["data"], tree["steps"]
    return Problem(
        _supplied(tree["model"], model, "model") or read_linear_model(tree["model"]),
        list(map(_read_record, data)) if isinstance(data, list) else _read_record(data),
        uncertainty=_supplied(tree["uncertainty"], uncertainty, "uncertainty") or read_set(tree["uncertainty"]),
        steps=steps if isinstance(steps, str) else list(map(read_indices, steps)),
        theta=optional_array(tree["theta"]),
        output_range=(ends := tree.get("output_range")) and tuple(map(read_array, ends)),
        **{name: read_set(tree[name]) for name in _PRIORS},
    )


def set_tree(described: Any) -> Tree | None:
    """A set or a family as its class and its constructor's arguments."""
    if described is None:
        return None
    cls = next((cls for cls in _CLASSES.values() if isinstance(described, cls)), None)
    if cls is None:
        raise InputError(f"A {type(described).__name__} cannot be saved. Use one of the package's kinds of set.")
    tree = {"type": cls.__name__, **_fields(described, cls._ARGUMENTS)}
    if "shape" in tree:
        tree["shape"] = set_tree(described.shape)
    if isinstance(signals := tree.get("signals"), ChosenSignals):
        tree["signals"] = list(map(list, signals.terms))
    elif callable(signals):
        tree["signals"] = {SIGNALS_CODE: getattr(signals, "__name__", type(signals).__name__)}
    if cls is SetSum:
        tree["parts"] = list(map(set_tree, described.parts))
    if cls is Ellipsoid and described.dim is not None:
        tree["axes"] = described._axes()._asdict()  # P alone loses half the digits of a thin ellipsoid
    return tree


def read_set(tree: Tree | None) -> Any:
    if tree is None:
        return None
    if tree["type"] not in _CLASSES:
        raise ValueError(f"{tree['type']!r} is not a kind of set or family")
    cls = _CLASSES[tree["type"]]
    made = cls(**{name: _read_argument(name, tree[name]) for name in cls._ARGUMENTS})
    return _with_axes(made, tree["axes"]) if cls is Ellipsoid and "axes" in tree else made


def optional_array(stored: Any) -> Any:
    return None if stored is None else read_array(stored)


def _fields(owner: Any, names: tuple[str, ...]) -> Tree:
    return {name: getattr(owner, name) for name in names}


def _code(owner: Any) -> Tree:
    return {"code": type(owner).__name__}


def _supplied(tree: Tree, given: Any, name: str) -> Any:
    if "code" in tree and given is None:
        raise InputError(
            f"its {name} was a {tree['code']}, which is Python code and is not stored. "
            f"Pass it again, as in load_result(path, {name}=...)."
        )
    if "code" not in tree and given is not None:
        raise InputError(f"it holds its own {name}. Leave the argument {name} out.")
    return given


def model_tree(model: LinearModel) -> Tree:
    return _fields(model, (*PARTS, *_LABELS, *_UNITS, "state_names")) | {"input_range": model._input_range}


def read_info(tree: Tree) -> Info:
    """Files before version 3 do not say what stopped a solve."""
    return Info(*(tree[name] for name in Info._fields))._stopped(tree.get("stopped_by"))


def read_linear_model(tree: Tree) -> LinearModel:
    labels: Tree = {name: tree[name] for name in (*_LABELS, "state_names")} | {name: tree.get(name) for name in _UNITS}
    model = LinearModel(**{name: optional_array(tree[name]) for name in PARTS}, **labels)
    return with_input_range(model, optional_array(tree.get("input_range")))


def _record_tree(record: Data) -> Tree:
    """A python-control model reads the times and the parameters of its record. Only numbers are kept of those."""
    given: Any = record._params or {}
    params = {name: value for name, value in given.items() if isinstance(name, str) and _is_real(value)}
    timing = {"start": record._start, "times": record._times, "params": None if record._params is None else params}
    return _fields(record, ("u", "y", *_LABELS, *_UNITS)) | timing | {"stamps": _stamps_tree(record._stamps)}


def _is_real(value: Any) -> bool:
    return isinstance(value, int | float | np.generic | np.ndarray) and np.asarray(value).dtype.kind in "biuf"


def _read_record(tree: Tree) -> Data:
    record = Data(
        read_array(tree["u"]),
        read_array(tree["y"]),
        **{name: tree[name] for name in _LABELS} | {name: tree.get(name) for name in _UNITS},
    )
    if (params := tree.get("params")) is not None:
        params = {name: value if isinstance(value, int) else read_array(value)[()] for name, value in params.items()}
    timing = {"_start": float(tree.get("start", 0)), "_times": optional_array(tree.get("times"))}
    return record._with(**timing, _params=params, _stamps=_read_stamps(tree.get("stamps"), len(record)))


def _stamps_tree(stamps: Any) -> Tree | None:
    """The first and the last are enough to tell whether other samples follow on."""
    if stamps is None:
        return None
    if stamps.dtype.kind == "M":
        return {"kind": "dates", "ends": np.datetime_as_string(stamps[[0, -1]], "us").tolist()}
    is_duration = stamps.dtype.kind == "m"
    ends = stamps[[0, -1]] / (np.timedelta64(1, "s") if is_duration else 1)
    return {"kind": "seconds" if is_duration else "numbers", "ends": ends}


def _read_stamps(tree: Tree | None, count: int) -> Any:
    if tree is None:
        return None
    if tree["kind"] == "dates":
        first, last = np.array(tree["ends"], "M8[us]")
        return first + (last - first) * np.linspace(0, 1, count)
    first, last = read_array(tree["ends"])
    times = np.linspace(first, last, count)
    return (times * 1e6).round().astype("m8[us]") if tree["kind"] == "seconds" else times


def _read_argument(name: str, stored: Any) -> Any:
    if name == "shape":
        return read_set(stored)
    if name == "signals" and isinstance(stored, dict):
        raise InputError(
            f"its set grows with the function {stored[SIGNALS_CODE]}, which is Python code and is not stored. "
            "Pass it again, as in load_result(path, signals=...)."
        )
    if name == "signals" and isinstance(stored, list):
        return ChosenSignals.of(stored)
    if name in ("parts", "matrices"):
        return list(map(read_set if name == "parts" else read_array, stored))
    if name == "limits" and stored is not None:
        return tuple(map(optional_array, stored))
    return read_array(stored) if name in Bounds._ARGUMENTS else stored


def _with_axes(plain: Ellipsoid, tree: Tree) -> Ellipsoid:
    axes = Axes(*(read_array(tree[name]) for name in Axes._fields))
    lengths = np.sqrt(np.abs(plain.P.diagonal()))
    rank, dim = len(axes.transform), len(lengths)
    fits = [part.shape for part in axes] == [(dim, rank), (rank, dim), (dim - rank, dim)]
    if (
        not fits
        or not (np.abs(axes.factor @ axes.factor.T - plain.P) <= _SAME_ELLIPSOID * np.outer(lengths, lengths)).all()
    ):
        raise ValueError("the axes of an ellipsoid disagree with its P")
    return Ellipsoid._of(P=plain.P, center=plain.center, dim=dim, _principal=Axes(*map(frozen, axes)))
