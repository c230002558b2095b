"""MATLAB's subscripts after a name, as in `y(2,:)` or `table(101:end, [2 4])`."""

import re

from ...alignment.names import LAST_BRACKETS
from ...errors import InputError

_BETWEEN_AXES = re.compile(r",(?![^\[]*\])")


def split_subscripts(key: str) -> tuple[str, list[str]]:
    """The name, and one subscript an axis."""
    found = LAST_BRACKETS.fullmatch(key)
    assert found
    if found[2] != "(":
        raise InputError(f"{key!r} names no variable. An index is written as in MATLAB, from 1: y(:,2) or y(1:100).")
    return found[1], [part.strip() for part in _BETWEEN_AXES.split(found[3])]


def indices(subscript: str, length: int, key: str) -> range | list[int]:
    """From 0, along an axis of this length."""
    if subscript == ":":
        return range(length)
    if subscript[:1] == "[" and subscript[-1:] == "]":
        return [i for part in subscript[1:-1].replace(",", " ").split() for i in indices(part, length, key)]
    parts = [_position(part, length, key) for part in subscript.split(":")]
    first, last, step = parts[0], parts[-1], parts[1] if len(parts) == 3 else 1
    if len(parts) > 3 or step < 1 or not 1 <= first <= last <= length:
        raise InputError(f"In {key!r}, the index {subscript} must rise within 1 to {length}.")
    return range(first - 1, last, step)


def _position(text: str, length: int, key: str) -> int:
    if not (found := re.fullmatch(r"\s*(?:(\d{1,12})|end\s*(?:-\s*(\d{1,12}))?)\s*", text)):
        raise InputError(f"The index of {key!r} may hold whole numbers, end, ranges such as 2:end and lists as [1 3].")
    return int(found[1]) if found[1] else length - int(found[2] or 0)
