"""The channels of an ASAM MDF file, as asammdf reads them."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from io import BufferedIOBase, BytesIO
from traceback import walk_tb
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError
from .deferred import Variable
from .expansion import Room, require_room
from .extras import complaints_of, library
from .files import Source, parsing
from .text import quoted

_WHAT = "an MDF file"
_UNFINISHED = slice(60, 62)  # the flags of a file that its logger did not close
_VIRTUAL = (3, 6)  # the types of channel that count the records, and take no room in them
_AXES = {2: "rad", 3: "m", 4: "samples"}  # what a master channel may count in place of seconds
_ARITHMETIC = re.compile(r"(?:[-+/(). \d]|[eE]|\*(?! *\*)|X1?(?: *\*\*)?|sqrt|exp|log|log10|abs|sin|cos|tan)+")


@contextmanager
def mdf_variables(source: Source) -> Iterator[dict[str, Variable]]:
    """Each channel as `group1.channel`, with the master channel of its group as its clock."""
    asammdf, room = library("asammdf", "mdf", _WHAT), Room(source.size)
    # asammdf finishes such a file by writing to it, so it gets a copy.
    stream = _Metered(BytesIO(source.stream.read()) if any(source.content[_UNFINISHED]) else source.stream, source.size)
    with parsing(_WHAT), complaints_of("asammdf"):  # it logs each error that it raises
        file = _opened(asammdf, stream)
    stream.reads_left = np.inf
    with closing(file):
        with parsing(_WHAT):
            variables = dict(named for number in range(len(file.groups)) for named in _channels(file, number, room))
        yield variables


def _opened(asammdf: Any, stream: BufferedIOBase) -> Any:
    try:
        return asammdf.MDF(stream, process_bus_logging=False, use_display_names=False)
    except Exception as error:
        # A reader that failed half way prints a traceback when it is collected, unless it has been closed once.
        for frame, _ in walk_tb(error.__traceback__):
            reader: Any = frame.f_locals.get("self")
            if type(reader).__name__ in ("MDF2", "MDF3", "MDF4"):
                with suppress(Exception):
                    reader.close()
        raise


def _channels(file: Any, number: int, room: Room) -> Iterator[tuple[str, Variable]]:
    group, master, clock = file.groups[number], file.masters_db.get(number), None
    count, names = group.channel_group.cycles_nr, set[str]()
    timed = getattr(group.channel_group, "cg_master_index", None)  # in version 4.2 another group may hold the time
    timed = number if timed is None else timed
    if (place := file.masters_db.get(timed)) is not None:
        channel = file.groups[timed].channels[place]
        unit = _AXES.get(getattr(channel, "sync_type", 1), "s")
        clock = Variable(partial(_times, file, timed, place, room), count, unit, channel.name or "time")
    for index, channel in enumerate(group.channels):
        if index != master:
            name = f"{channel.name} #{index}" if channel.name in names else channel.name
            names.add(name)
            unit = (getattr(channel, "unit", "") or getattr(channel.conversion, "unit", "")).strip()
            load = partial(_values, file, number, index, room)
            yield f"group{number + 1}.{name}", Variable(load, count, unit, name, clock)


def _times(file: Any, number: int, index: int, room: Room) -> Any:
    _check(file, number, index, room)
    return file.get_master(number)


def _values(file: Any, number: int, index: int, room: Room) -> Any:
    """An invalid sample is NaN. So is one that stands for a word such as `Error`, unless all do, as states have it."""
    channel = _check(file, number, index, room)
    raw, invalid = file.get(group=number, index=index, raw=True, samples_only=True, ignore_invalidation_bits=True)
    if raw.dtype.names or raw.ndim > 1:
        raise InputError(
            "It holds arrays or bus frames, not one number a sample. Name one of its parts, or decode the frames "
            "with asammdf's extract_bus_logging and save the result."
        )
    values = raw
    if channel.conversion and raw.dtype.kind in "biuf":
        # Whole numbers would overflow or be rounded in a conversion's arithmetic.
        values = channel.conversion.convert(raw.astype(float) if _is_arithmetic(channel.conversion) else raw)
        if values.dtype.kind not in "biuf":
            values = np.full(len(raw), np.nan) if _inner(channel.conversion) else raw
    if invalid is not None and values.dtype.kind in "biuf":
        return np.where(invalid, np.nan, values.astype(float))
    return values


def _check(file: Any, number: int, index: int, room: Room) -> Any:
    """asammdf trusts what the blocks state, in compiled code too."""
    group = file.groups[number]
    channel, records = group.channels[index], group.channel_group
    if file.version >= "4":
        start = 8 * channel.byte_offset + channel.bit_offset
    else:
        start = channel.start_offset + 8 * getattr(channel, "additional_byte_offset", 0)
    if channel.channel_type not in _VIRTUAL and start + channel.bit_count > 8 * records.samples_byte_nr:
        raise ValueError("it lies outside the records of its group")
    size = records.samples_byte_nr + getattr(records, "invalidation_bytes_nr", 0)
    if 8 * (size - records.samples_byte_nr) <= getattr(channel, "pos_invalidation_bit", -1) and channel.flags & 2:
        raise ValueError("its invalidation bit lies outside the records of its group")
    blocks = [block.original_size or 0 for block in group.get_data_blocks()]
    require_room(sum(blocks), room.stored)
    room.take(8 * records.cycles_nr)
    if sum(blocks) < records.samples_byte_nr * records.cycles_nr:
        raise ValueError(f"the file holds fewer than the {records.cycles_nr:,} samples that it states")
    _require_plain_formulas(channel.conversion)
    return channel


def _inner(conversion: Any) -> list[Any]:
    """The conversions that a table of words refers to for its other values."""
    blocks = (getattr(conversion, "referenced_blocks", None) or {}).values()
    return [block for block in blocks if hasattr(block, "convert")]


def _is_arithmetic(conversion: Any) -> bool:
    return not getattr(conversion, "referenced_blocks", None)


def _require_plain_formulas(conversion: Any) -> None:
    """asammdf hands a formula to an interpreter, and gives the raw values if that fails."""
    from numexpr import evaluate

    if formula := getattr(conversion, "formula", ""):
        try:
            if not _ARITHMETIC.fullmatch(formula):
                raise ValueError(formula)
            evaluate(formula.replace("X1", "X"), {"X": np.ones(1)}, {})
        except (ArithmeticError, KeyError, SyntaxError, TypeError, ValueError):
            complaint = f"It is converted by the formula {quoted(formula)}, which is not plain arithmetic."
            raise InputError(f"{complaint} Export its physical values.") from None
    for inner in _inner(conversion):
        _require_plain_formulas(inner)


class _Metered(BufferedIOBase):
    """Stops a reader that follows links in a circle: no sound file takes more reads to open than it has bytes."""

    name = "the file"  # in asammdf's messages

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self.stream, self.reads_left = stream, float(size)

    def read(self, size: int | None = -1, /) -> bytes:
        self.reads_left -= 1
        if self.reads_left < 0:
            raise ValueError("its blocks are linked in a circle")
        return self.stream.read(-1 if size is None else size)

    def write(self, content: Any, /) -> int:
        return self.stream.write(content)

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return self.stream.seek(offset, whence)
