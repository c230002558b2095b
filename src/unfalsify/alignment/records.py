"""Whole records, aligned with a model and with one another."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from ..data import LABELS, Data
from ..errors import InputError
from .labels import (
    Labels,
    Placement,
    placement,
    record_labels,
    references_of,
    shared_labels,
    step_doubts,
    warn,
    with_reference,
)
from .sources import Trace, traces

Records = Data | tuple[Data, ...]
_LABELS = attrgetter(*LABELS)


def as_records(data: Any, references: Sequence[Labels] = ()) -> Records:
    """From `Data`, a python-control time response, a pandas frame, or a list of those. A list gives a tuple."""
    return records_of(data, aligned_traces(data, references))


def records_for(problem: Any, data: Any) -> Records:
    """Other data, in the order and the units of a problem's own."""
    if type(data) is Data and not data._is_labelled:
        return data
    return as_records(data, references_of(problem))


def with_labels_of(problem: Any, data: Any) -> Records:
    """As `records_for`, and signals without names or units get the problem's, for what is aligned with them in turn."""
    known = shared_labels(references := references_of(problem))
    found = aligned_traces(data, references)
    for index, (record, x) in enumerate(found):
        widths = {"input": record.u.shape[1], "output": record.y.shape[1]}
        lacking = (name for name in LABELS[1:] if getattr(record, name) is None and known[name] is not None)
        fitting = {name: known[name] for name in lacking if len(known[name]) == widths[name.partition("_")[0]]}
        found[index] = Trace(record._with(**fitting), x)
    return records_of(data, found)


def records_to_fit(data: Any) -> tuple[Records, dict[str, Any]]:
    """The records, and the labels that a model of them has, as arguments of `LinearModel`."""
    given = as_records(data)
    records = given if isinstance(given, tuple) else (given,)
    nu, ny = records[0].u.shape[1], records[0].y.shape[1]
    if any((record.u.shape[1], record.y.shape[1]) != (nu, ny) for record in records):
        raise InputError(f"Every record of data must have the first one's {nu} inputs and {ny} outputs.")
    return given, labels_of_records(records)


def labels_of_records(records: Sequence[Data]) -> dict[str, Any]:
    """Of records that are aligned, as arguments of `LinearModel`."""
    references: list[Labels] = []
    for record in records:
        references = with_reference(references, record_labels(record, ""))
    return shared_labels(references)


def records_of(data: Any, found: list[Trace]) -> Records:
    return tuple(trace.record for trace in found) if len(found) > 1 or isinstance(data, list | tuple) else found[0][0]


def aligned_traces(
    data: Any, references: Sequence[Labels], owners: Sequence[str] | None = None, needs_dt: bool = False
) -> list[Trace]:
    """`owners` are what messages call the records."""
    found, known = traces(data, references, needs_dt), list(references)
    placements: dict[Any, tuple[Placement, Placement]] = {}  # the windows of a log are thousands of like records
    raised: frozenset[Any] = frozenset().union(*{trace.record._questioned for trace in found})
    sound = None  # the labels of the latest record that needed nothing
    for index, (record, x) in enumerate(found):
        if (own := _LABELS(record)) == sound or not record._is_labelled:
            continue
        owner = owners[index] if owners else f"record {index}" if len(found) > 1 else "the data"
        labels = record_labels(record, owner)
        is_new = (key := (labels.input, labels.output)) not in placements
        if is_new:
            placements[key] = placement(key[0], owner, "input", known), placement(key[1], owner, "output", known)
        u, y = placements[key]
        doubts = [*u.doubts, *y.doubts, *step_doubts(labels, known, refuses=True)]
        raised = warn([*u.conversions, *y.conversions] * is_new, doubts, raised)
        if any(doubt.key not in record._questioned for doubt in doubts) or any(u[:2]) or any(y[:2]):
            found[index] = Trace(_placed(record, u, y)._with(_questioned=raised), x)
        elif not doubts:
            sound = own
        if index + 1 < len(found):
            known = with_reference(known, labels._replace(input=u.side, output=y.side))
    return found


def _placed(record: Data, u: Placement, y: Placement) -> Data:
    return record._with(
        u=u.applied(record.u),
        y=y.applied(record.y),
        input_names=u.side.names,
        input_units=u.side.units,
        output_names=y.side.names,
        output_units=y.side.units,
    )
