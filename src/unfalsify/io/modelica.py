"""The MAT-files of Dymola, OpenModelica and other Modelica tools, which `Aclass` marks."""

import re
from typing import Any

import numpy as np

from ..errors import InputError
from .deferred import Variable
from .files import parsing

STORAGE = ("data", "data_1", "data_2")
_UNIT = re.compile(r"\[([^\[\]|:]*)(?:[|:][^\[\]]*)?\]$")  # in `Level [m|cm]` the second is only for display


def result_signals(found: dict[str, Variable]) -> dict[str, Variable]:
    """Each signal by name, with the time first. A file that is no simulation result has none."""
    marks = _marks(found["Aclass"].value) if "Aclass" in found else []
    if marks[:1] != ["Atrajectory"]:
        return {}
    variables = {name: variable.value for name, variable in found.items()}
    turned = "binTrans" in marks
    with parsing("a Modelica result"):
        stored = {name: variables[name].T if turned else variables[name] for name in STORAGE if name in variables}
        if "data" in stored:  # version 1.0
            return dict(zip(_names(variables["names"], turned), map(Variable.of, stored["data"].T), strict=True))
        places = variables["dataInfo"].T if turned else variables["dataInfo"]
        signals, names = {}, _names(variables["name"], turned)
        described = dict(zip(names, _names(variables.get("description", [""]), turned), strict=False))
        for name, (block, column) in zip(names, places[:, :2].astype(int), strict=True):
            # Block 1 holds the constants. A negative column is an alias with the opposite sign.
            if block == 1:
                values = np.broadcast_to(stored["data_1"][0, abs(column) - 1] * np.sign(column), len(stored["data_2"]))
            else:
                values = stored["data_2"][:, column - 1] if column > 0 else -stored["data_2"][:, -column - 1]
            unit = _UNIT.search(described.get(name, ""))
            signals[name] = Variable.of(values, unit[1] if unit else "")
        return signals


def refuse_linearisation(variables: dict[str, Any]) -> None:
    if "ABCD" in variables and "nx" in variables:
        raise InputError(
            "It is a Modelica linearisation: one continuous-time matrix ABCD, with no sample time. Split it as "
            "A = ABCD(1:nx, 1:nx), B = ABCD(1:nx, nx+1:end), C = ABCD(nx+1:end, 1:nx) and D = ABCD(nx+1:end, "
            "nx+1:end), and save those with continuous = true and the log's dt. Its signals are deviations from the "
            "operating point."
        )


def _marks(marks: Any) -> list[str]:
    return [str(mark).strip("\0 ") for mark in marks.ravel()] if isinstance(marks, np.ndarray) else []


def _names(rows: Any, turned: bool) -> list[str]:
    """From a matrix of characters, padded with spaces or zeros."""
    texts = list(map(str, rows))
    if turned:
        width = max(map(len, texts), default=0)
        texts = ["".join(letters) for letters in zip(*(text.ljust(width) for text in texts), strict=True)]
    return [text.strip("\0 ") for text in texts]
