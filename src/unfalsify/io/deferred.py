"""A variable that is read only when it is asked for, so that its size and its faults spoil no other."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._util.cached import cached_property
from ..errors import InputError
from .files import parsing
from .unread import Unreadable


@dataclass(frozen=True, eq=False)
class Variable:
    """Where a file has several names for one variable, they share one object."""

    load: Callable[[], Any]
    size: int  # the count of its values
    unit: str = ""
    label: str = ""  # of a channel or of a frame's column: its name without that of its group
    clock: Variable | None = None  # the time of each value
    refusal: bool = False  # whether it is known beforehand to be no array

    @classmethod
    def of(cls, value: Any, unit: str = "") -> Variable:
        """One that has been read."""
        is_refused = isinstance(value, Unreadable)
        return cls(lambda: value, 2 if is_refused else value.size, unit, refusal=is_refused)

    @cached_property
    def value(self) -> Any:
        """An array, or else an `Unreadable`."""
        return attempt(self.load)


def attempt(load: Callable[[], Any]) -> Any:
    """What `load` gives, or an `Unreadable` with the cause of its failure."""
    try:
        with parsing("an array"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return load()
    except InputError as error:
        return Unreadable(str(error).removeprefix("It "))
