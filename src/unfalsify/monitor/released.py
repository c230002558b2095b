"""Monitors that an earlier release pickled. Their samples and options are kept, and their trackers are made anew.

Such a pickle names `Monitor` before any of its parts, so this module is in place by the time that those are looked up.
"""

import sys
from typing import Any

from .._util.arrays import Array
from .trackers import Reading

__all__ = ["Reading", "arguments_of", "samples_of"]

_STREAM = ("growing_level", "growing_separator", "record", "rows", "square", "steps", "trackers")
_MODULES = ("_clock", "solvers.settings", *(f"studies.stream.{name}" for name in _STREAM))


class _Retired:
    """Stands in for a private class of that release, and keeps only its attributes."""

    def __new__(cls, *fields: Any) -> "_Retired":
        return super().__new__(cls)


Clock = Containment = GrowingLevel = GrowingSeparator = InferableSteps = LinearRecord = _Retired
OptimisticTracker = PessimisticTracker = Rows = SetTracker = Settings = Snapshot = _Retired
sys.modules.update({f"unfalsify.{name}": sys.modules[__name__] for name in _MODULES})


def arguments_of(state: dict[str, Any]) -> dict[str, Any]:
    asked = {name: state[f"_{name}"] for name in ("model", "candidate", "window")}
    return {**asked, **state["_options"], "tol": state["_settings"].tol, "threads": state["_settings"].threads}


def samples_of(state: dict[str, Any]) -> tuple[Array, ...]:
    """The u and y that it held."""
    return state["_latest"] if state["_window"] else tuple(rows._storage[: state["_count"]] for rows in state["_log"])
