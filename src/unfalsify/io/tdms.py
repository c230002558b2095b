"""The channels of a TDMS file, as npTDMS reads them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from .._util.caution import caution
from ..errors import InputError
from .deferred import Variable
from .expansion import Room
from .extras import complaints_of, library
from .files import Source, parsing
from .text import as_text, stated_unit

_WHAT = "a TDMS file"
_NO_DATE = np.datetime64("1905-01-01")  # a waveform without a date starts at LabVIEW's zero, in 1904


@contextmanager
def tdms_variables(source: Source) -> Iterator[dict[str, Variable]]:
    """Each channel as `group.channel`. A waveform has the times that its properties state."""
    nptdms, room = library("nptdms", "tdms", _WHAT), Room(source.size)
    with parsing(_WHAT):
        with complaints_of("nptdms") as complaints:
            file = nptdms.TdmsFile.open(source.stream)
        channels = [channel for group in file.groups() for channel in group.channels()]
        if not channels:
            raise ValueError("it has no channels")
        origin = min((start for channel in channels if (start := _start(channel)) is not None), default=None)
        clock, variables = cache(_clock), {}
        for channel in channels:
            timing = _timing(channel, origin)
            variables[f"{channel.group_name}.{channel.name}"] = Variable(
                partial(_values, channel, room),
                len(channel),
                stated_unit(channel.properties),
                channel.name,
                clock(*timing, len(channel)) if timing else None,
            )
    if any(not complaint.startswith(("Error decoding", "Segment version")) for complaint in complaints):
        caution("The TDMS file is cut short or damaged, so samples may be missing. What is left of it is read.")
    with file:
        yield variables


def _values(channel: Any, room: Room) -> Any:
    room.take(len(channel) * 8)
    with complaints_of("nptdms") as complaints:
        values = channel[:]
    if unscaled := [complaint for complaint in complaints if "scale" in complaint]:  # npTDMS gives the raw values then
        raise InputError(f"It has a scaling that npTDMS cannot apply ({unscaled[0]}). Save it scaled.")
    if values.dtype.kind == "O":
        room.take(4 * len(values) * max(map(len, values), default=0))
        return values.astype(str)
    return values


def _start(channel: Any) -> Any:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _NO_DATE else None


def _timing(channel: Any, origin: Any) -> tuple[str, str, float, float] | None:
    """The name and the unit of its time, the first time and the step."""
    stated = channel.properties
    step = float(stated.get("wf_increment", 0))
    # Values that are written one at a time get an increment of 1, whatever their rate.
    if not 0 < step < np.inf or step == stated.get("wf_samples") == 1:
        return None
    unit, first = as_text(stated.get("wf_xunit_string")) or "s", float(stated.get("wf_start_offset", 0))
    if unit == "s" and (start := _start(channel)) is not None:
        first += (start - origin) / np.timedelta64(1, "s")
    return as_text(stated.get("wf_xname")) or "time", unit, first, step


def _clock(name: str, unit: str, first: float, step: float, count: int) -> Variable:
    return Variable(lambda: first + step * np.arange(count), count, unit, name)
