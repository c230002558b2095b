"""The chunks of a record that is still being logged."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._columns import is_table
from .._indexes import elapsed
from .._util.arrays import Array
from .._util.caution import caution
from ..data import Data
from ..errors import InputError
from .clocks import End, follows, in_seconds, jumps, own_step, shown
from .labels import Labels, Side, record_labels, shared_labels, slack_of, step_doubts, warn, with_reference
from .rows import Rows, placed_rows, shaped
from .sources import is_response, traces

_OWNER, _EARLIER = "the update", "the earlier updates"


class Chunk(NamedTuple):
    """The samples that are new, and the rows among them that do not follow the sample before."""

    u: Array
    y: Array
    breaks: list[int]


class Stream(NamedTuple):
    """What the chunks so far have said of their signals, and where they ended."""

    references: list[Labels]
    labels: dict[str, Any]  # those of the whole record, as fields of `Data`
    raised: frozenset[Any] = frozenset()
    end: End | None = None

    @classmethod
    def of(cls, references: list[Labels]) -> Stream:
        return cls(references, shared_labels(references) | {"dt": None})

    def taking(self, u: Any, y: Any, widths: tuple[int | None, int | None]) -> tuple[Stream, Chunk]:
        """The stream after another chunk, and that chunk. A record goes in place of `u`."""
        if y is None and (isinstance(u, Data) or is_table(u) or is_response(u)):
            inputs, outputs = self._rows_of_record(u)
        elif y is None:
            raise InputError("y is required: pass the new outputs, as in update(u=u, y=y).")
        else:
            outputs = placed_rows(y, "output", _OWNER, self.references, widths[1])
            inputs = None if u is None else placed_rows(u, "input", _OWNER, self.references, widths[0])
        y = shaped(outputs.values, "y", widths[1])
        if inputs is None and widths[0]:
            raise InputError(f"The model has {widths[0]} inputs, but the update has no u. Pass update(u=u, y=y).")
        chunk = Chunk(y[:, :0] if inputs is None else shaped(inputs.values, "u", widths[0], len(y)), y, [])
        if not len(y):
            return self, chunk
        inputs = inputs or Rows(chunk.u)
        stream = self._with_labels(inputs, outputs) if inputs.placed or outputs.placed else self
        if (stamps := _shared_stamps(inputs, outputs)) is not None:
            return stream._with_stamps(chunk, stamps)
        return stream if stream.end is None else stream._replace(end=None), chunk

    def _rows_of_record(self, given: Any) -> tuple[Rows | None, Rows]:
        record = _one_record(given, self.references)
        step_doubts(record_labels(record, "the data"), self.references, refuses=True)
        inputs, outputs = (placed_rows(record, noun, _OWNER, self.references) for noun in ("input", "output"))
        if not isinstance(given, Data) and record._stamps is None and record._times is None:
            inputs, outputs = inputs._replace(stamps=None), outputs._replace(stamps=None)
        return inputs if record.u.shape[1] else None, outputs

    def _with_labels(self, *rows: Rows) -> Stream:
        raised, sides = self.raised, []
        for _, _, placed in rows:
            if placed is not None:
                raised = warn(placed.conversions, placed.doubts, raised)
            sides.append(placed.side if placed else Side())
        references = with_reference(self.references, Labels(_EARLIER, sides[0], sides[1]))
        return (self if references is self.references else Stream.of(references))._replace(raised=raised, end=self.end)

    def _with_stamps(self, chunk: Chunk, stamps: Any) -> tuple[Stream, Chunk]:
        end, rows, first = self.end, np.hstack(chunk[:2]), stamps[0]
        step, steps = own_step(stamps), len(stamps) - 1
        offsets = None if end is None else end.offsets(stamps)
        times, breaks = [None, *stamps[:1]], []
        if end is not None and offsets is not None:
            if (known := end.repeated(offsets, rows)) == len(rows):
                return self, Chunk(chunk.u[:0], chunk.y[:0], [])
            chunk, stamps, offset = Chunk(chunk.u[known:], chunk.y[known:], []), stamps[known:], float(offsets[known])
            if step is None and end.step is None and offset > 0:
                step, steps = offset, 1
            first, times = end.first, [end.last, stamps[0]]
            breaks = [] if follows(offset, end.step or step) else [0]
        raised = self.raised
        if step is not None and (in_seconds(stamps) or offsets is not None):
            references = [*self.references] * in_seconds(stamps)
            if end is not None and offsets is not None:
                references.append(Labels(_EARLIER, dt=end.step, slack=slack_of(1) / 2))
            raised = warn((), step_doubts(Labels(_OWNER, dt=step, slack=slack_of(steps)), references, False), raised)
        step = step or (end.step if end is not None and offsets is not None else None)
        if breaks := breaks + jumps(stamps, step):
            before, after = times if breaks[0] == 0 else stamps[breaks[0] - 1 : breaks[0] + 1]
            usual = "" if step is None else f", where a step of {step:g} is usual"
            caution(
                f"The time moves by {elapsed(after, before):g} from {shown(before)} to {shown(after)}{usual}. So the "
                "monitor starts a new record there, with a free state. Pass arrays if the samples are consecutive."
            )
        return self._replace(raised=raised, end=End(first, stamps[-1], step, rows[-1])), chunk._replace(breaks=breaks)


def _one_record(given: Any, references: list[Labels]) -> Data:
    found = traces(given, references, may_be_a_row=True)
    if len(found) > 1:
        raise InputError(f"A monitor follows one record, but the update has {len(found)}. Pass one trace.")
    return found[0].record


def _shared_stamps(inputs: Rows, outputs: Rows) -> Any:
    u, y = inputs.stamps, outputs.stamps
    if u is not None and y is not None and u.dtype.kind == y.dtype.kind and (u != y).any():
        row = int((u != y).argmax())
        caution(f"u has a sample at {shown(u[row])} where y has one at {shown(y[row])}. They are paired by position.")
    return u if y is None else y
