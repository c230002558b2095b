"""Warn of input that can be used, but may not mean what the user thinks."""

import inspect
import warnings


def caution(message: str) -> None:
    """A `UserWarning` at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "unfalsify":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
