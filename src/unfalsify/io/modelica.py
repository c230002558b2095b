"""The MAT-files of Dymola, OpenModelica and other Modelica tools, which `Aclass` marks."""

from typing import Any

import numpy as np

from ..errors import InputError
from .files import parsing

STORAGE = ("data", "data_1", "data_2")


def result_signals(variables: dict[str, Any]) -> dict[str, Any]:
    """Each signal by name, with the time first. A file that is no simulation result has none."""
    marks = _marks(variables)
    if marks[:1] != ["Atrajectory"]:
        return {}
    turned = "binTrans" in marks
    with parsing("a Modelica result"):
        stored = {name: variables[name].T if turned else variables[name] for name in STORAGE if name in variables}
        if "data" in stored:  # version 1.0
            return dict(zip(_names(variables["names"], turned), stored["data"].T, strict=True))
        places = variables["dataInfo"].T if turned else variables["dataInfo"]
        signals = {}
        for name, (block, column) in zip(_names(variables["name"], turned), places[:, :2].astype(int), strict=True):
            # Block 1 holds the constants. A negative column is an alias with the opposite sign.
            if block == 1:
                values = np.broadcast_to(stored["data_1"][0, abs(column) - 1] * np.sign(column), len(stored["data_2"]))
            else:
                values = stored["data_2"][:, column - 1] if column > 0 else -stored["data_2"][:, -column - 1]
            signals[name] = values
        return signals


def refuse_linearisation(variables: dict[str, Any]) -> None:
    if "ABCD" in variables and "nx" in variables:
        raise InputError(
            "It is a Modelica linearisation: one continuous-time matrix ABCD, with no sample time. Split it as "
            "A = ABCD(1:nx, 1:nx), B = ABCD(1:nx, nx+1:end), C = ABCD(nx+1:end, 1:nx) and D = ABCD(nx+1:end, "
            "nx+1:end), and save those with continuous = true and the log's dt. Its signals are deviations from the "
            "operating point."
        )


def _marks(variables: dict[str, Any]) -> list[str]:
    marks = variables.get("Aclass")
    return [str(mark).strip("\0 ") for mark in marks.ravel()] if isinstance(marks, np.ndarray) else []


def _names(rows: Any, turned: bool) -> list[str]:
    """From a matrix of characters, padded with spaces or zeros."""
    texts = list(map(str, rows))
    if turned:
        width = max(map(len, texts))
        texts = ["".join(letters) for letters in zip(*(text.ljust(width) for text in texts), strict=True)]
    return [text.strip("\0 ") for text in texts]
