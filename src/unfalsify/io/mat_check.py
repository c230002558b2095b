"""Walk a version 5 MAT-file before SciPy does, whose compiled reader can crash on a bad type code."""

import math
import struct
import zlib
from collections.abc import Iterator

from .expansion import require_room

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800


def checked_objects(content: bytes) -> dict[str, str]:
    """The class of each object, by name. Raise a ValueError unless every array has the parts that it calls for."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER - 2 : _HEADER])
    if order is None or 0 in content[:4]:  # version 4, which SciPy reads in Python
        return {}
    elements = list(_elements(memoryview(content)[_HEADER:], order))
    sizes = [_expanded_size(body, order) if kind == _COMPRESSED else len(body) for kind, body in elements]
    require_room(sum(sizes), len(content))
    objects = {}
    for (kind, body), size in zip(elements, sizes, strict=True):
        if kind == _COMPRESSED:
            kind, body = next(_elements(memoryview(zlib.decompressobj().decompress(body, size)), order))
        _require(kind == _MATRIX)
        if _check_array(body, order) == _OPAQUE:
            _, name, _, class_name, _ = (bytes(part).decode("latin-1") for _, part in _elements(body, order))
            objects[name] = class_name
    return objects


def _expanded_size(body: memoryview, order: str) -> int:
    """As the tag of a compressed array states it."""
    return 8 + struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1]


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError("its arrays are not laid out as the format requires")


def _elements(rest: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(rest):
        kind, size = struct.unpack_from(f"{order}II", rest)
        start = 8
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start = kind & 0xFFFF, kind >> 16, 4
        _require(start + size <= (8 if start == 4 else len(rest)))
        yield kind, rest[start : start + size]
        rest = rest[start + size + (0 if kind == _COMPRESSED else -(start + size) % 8) :]


def _check_array(body: memoryview, order: str) -> int | None:
    """Returns its class."""
    if not (parts := list(_elements(body, order))):
        return None
    _require(len(parts) >= 3 and len(parts[0][1]) == 8)
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind, imaginary = flags & 0xFF, bool(flags & _COMPLEX)
    plain = {_CELL: 3, _FUNCTION: 3, _OPAQUE: 4, _STRUCT: 5, _OBJECT: 6, _CHAR: 4, _SPARSE: 6 + imaginary}
    count = plain.get(kind, 4 + imaginary)
    _require(len(parts) >= count and all(code in _DATA_TYPES for code, _ in parts[:count]))
    nested = int(kind in (_FUNCTION, _OPAQUE))
    if kind != _OPAQUE:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        _require(len(shape) >= 2 and min(shape) >= 0)
        nested = math.prod(shape) if kind in (_CELL, _STRUCT, _OBJECT) else nested
    if kind in (_STRUCT, _OBJECT):
        (name_length,) = struct.unpack(f"{order}i", parts[count - 2][1])
        nested *= len(parts[count - 1][1]) // max(name_length, 1)
    _require(len(parts) == count + nested and all(code == _MATRIX for code, _ in parts[count:]))
    for _, inner in parts[count:]:
        _check_array(inner, order)
    return kind
