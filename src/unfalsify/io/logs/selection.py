"""Which columns the user means."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any

from ...errors import InputError
from .table import AbsentError, Key

_UNIT = re.compile(r"\s*(?:\((?!\d+\))[^()]*\)|\[(?!\d+\])[^\[\]]*\]|\{[^{}]*\}|\s/\s.*)\s*$")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")
_LISTED = 20  # names that a message lists


def as_keys(given: Any, argument: str) -> list[Key]:
    """Names and numbers from one of them, a list of them or a comma-separated string."""
    if given is None:
        return []
    if isinstance(given, str):
        given = _COMMA_OUTSIDE_BRACKETS.split(given)
    keys: list[Key] = []
    for key in given if isinstance(given, Iterable) and not isinstance(given, bytes) else [given]:
        if isinstance(key, bool) or not isinstance(key, str | Integral):
            raise InputError(f"{argument} must be column names or numbers from 1, but it holds {key!r}.")
        keys.append(_typed(key) if isinstance(key, str) else int(key))
    return [key for key in keys if key != ""]


def matches(key: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit, under the strictest comparison that finds any."""
    comparisons: list[Callable[[str], bool]] = [
        lambda name: name == key,
        lambda name: _bare(name) == key,
        lambda name: _folded(name) == _folded(key),
        lambda name: _folded(_bare(name)) == _folded(key),
        lambda name: _folded(name) == _folded(_bare(key.lstrip("#% "))),
    ]
    for fits in comparisons:
        if found := [index for index, name in enumerate(names) if name and fits(name)]:
            return found
    return []


def position(key: Key, names: Sequence[str], noun: str = "column") -> int:
    """The index from 0 of what `key` names or counts to. `names` holds an empty string where there is no name."""
    found = matches(key, names) if isinstance(key, str) else []
    if isinstance(key, int) or (key.isdecimal() and len(key) < 10):
        index = int(key) - 1
        if 0 <= index < len(names):
            if found and index not in found:
                raise InputError(
                    f"{key} may mean {noun} number {key} or the {noun} named {key}, which is number {found[0] + 1}. "
                    f"Rename the {noun}s, or pass an integer from Python."
                )
            return index
        if not found:
            raise AbsentError(f"There is no {noun} {key}: they are numbered from 1 to {len(names)}.")
    if len(found) > 1:
        rivals = " and ".join(f"{index + 1} ({names[index]})" for index in found)
        raise InputError(f"{key!r} fits the {noun}s {rivals}. Give the whole name, or the number.")
    if not found:
        raise unknown(str(key), names, noun)
    return found[0]


def unknown(key: str, names: Sequence[str], noun: str) -> AbsentError:
    named = [name for name in names if name]
    if not named:
        return AbsentError(
            f"There is no {noun} named {key!r}: no names were found. Give numbers, from 1 to {len(names)}."
        )
    close = get_close_matches(key, named, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return AbsentError(f"There is no {noun} named {key!r}. The {noun}s are {listed(named)}.{hint}")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:_LISTED])) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def _typed(name: str) -> str:
    """Under an ASCII locale, the UTF-8 of a command line arrives as escapes."""
    try:
        return name.encode(errors="surrogateescape").decode().strip()
    except UnicodeError:
        return name.strip()


def _bare(name: str) -> str:
    return _UNIT.sub("", unicodedata.normalize("NFKC", name)) or name


def _folded(name: str) -> str:
    return re.sub(r"[\s_\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())
