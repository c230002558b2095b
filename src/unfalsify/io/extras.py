"""The libraries of the optional formats."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ..errors import InputError


def library(module: str, extra: str, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        remedy = f'Install it with `pip install "unfalsify[{extra}]"`.'
        raise InputError(f"It is {what}, which needs {module}. {remedy}") from error


@contextmanager
def complaints_of(module: str) -> Iterator[list[str]]:
    """What the library would print about a file while this thread reads it."""

    def keep(record: logging.LogRecord) -> bool:
        if is_ours := record.thread == thread and record.levelno >= logging.WARNING:
            said.append(record.getMessage())
        return not is_ours

    said: list[str] = []
    thread, names = threading.get_ident(), list(logging.root.manager.loggerDict)
    loggers = [logging.getLogger(name) for name in names if name.partition(".")[0] == module]
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield said
    finally:
        for logger in loggers:
            logger.removeFilter(keep)
