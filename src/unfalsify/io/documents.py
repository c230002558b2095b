"""JSON and TOML files, as people type them."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any

from ..errors import InputError
from .decoding import decode
from .source import Source

_FENCE = re.compile(r"^```\w*[ \t]*$", re.M)  # comes along when a model is copied from Markdown
_STRING = r'("(?:[^"\\\n]|\\.)*")'
_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*.*?\*/", re.S)
_TRAILING_COMMA = re.compile(_STRING + r"|(?<=[^\s,\[{])\s*,(?=\s*[\]}])")


def read_document(source: Source) -> dict[str, Any]:
    """Each entry by name. Those of an inner table are named as in `model.A`."""
    text = _FENCE.sub("", decode(source.content).replace("\xa0", " "))
    is_json = source.suffix == ".json" or text.lstrip().startswith(("{", "//", "/*"))
    try:
        document = json.loads(_standard_json(text), object_pairs_hook=_distinct) if is_json else tomllib.loads(text)
        if not isinstance(document, dict):
            raise InputError('It must hold the matrices by name, as in {"A": [[0.9]], "B": [[1]], "C": [[1]]}.')
        return _distinct(_flattened(document, ""))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid {'JSON' if is_json else 'TOML'}: {error}.") from error


def _standard_json(text: str) -> str:
    """Comments and trailing commas become spaces, so that messages keep their line and column."""
    for extension in (_COMMENT, _TRAILING_COMMA):
        text = extension.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), text)
    return text


def _distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if entries.setdefault(key, value) is not value and entries[key] != value:
            raise InputError(f"{key!r} is given twice, with different values. Keep one.")
    return entries


def _flattened(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
