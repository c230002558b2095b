"""The disturbances of a problem whose model can be inverted, in plain NumPy, and what the log leaves unknown of them.

Without a prior, x[0] and the missing outputs could be anything. They are taken to lie within wide bounds. A step is
inferable if those bounds do not reach it at all, and settled if they barely do.
"""

from __future__ import annotations

from math import isqrt

import numpy as np

from ._util.arrays import Array
from .assumptions import WIDE, output_range
from .censoring import CensoredRecord
from .data import Data
from .models.inverse import Inverse
from .models.linear import LinearModel


def filled(record: Data) -> Array:
    """The outputs with each gap bridged by a straight line, and each censored value at the end of its range."""
    y, samples = (record.ends if isinstance(record, CensoredRecord) else record.y).copy(), np.arange(len(record))
    for column in y.T:
        missing = np.isnan(column)
        column[missing] = 0.0 if missing.all() else np.interp(samples[missing], samples[~missing], column[~missing])
    return y


def start_effect(inverse: Inverse, steps: int, half_widths: Array) -> Array:
    """How far an x[0] in a box can still move w at each of the first steps, or at any later one."""
    effect = np.abs(inverse.free_response(steps)) @ half_widths[inverse.free]
    return np.maximum.accumulate(effect[::-1])[::-1]


def gap_effect(inverse: Inverse, model: LinearModel, record: Data, steps: int) -> Array:
    """How far the missing outputs, within `WIDE` times their range, can move w at each step."""
    taps, head = inverse.impulse_response(steps)
    ranges, r = output_range(model, record), inverse.delay
    sizes = np.abs(taps) * WIDE * (widths := np.where(ranges > 0, ranges, ranges.max() or 1.0))
    missing = np.pad(np.isnan(record.y), ((0, r), (0, 0)))
    effect = np.zeros((steps, len(ranges)))
    effect[: len(head)] = np.einsum("kjil,jl->ki", np.abs(head), WIDE * widths * missing[:r])
    # Within the reach of a finite response each tap counts alone. Beyond it, the latest gap stands for all before.
    missing, near = missing[r : r + steps], min(len(inverse.free) + r + 1, len(sizes), steps)
    for lag in range(near):
        effect[lag:] += missing[: steps - lag] @ sizes[lag].T
    tails = np.pad(np.cumsum(sizes[::-1], axis=0)[::-1], ((0, 1), (0, 0), (0, 0)))
    later = np.arange(near, steps)
    for output in np.flatnonzero(missing.any(axis=0)):
        latest = np.maximum.accumulate(np.where(missing[:, output], np.arange(steps), -len(tails)))
        effect[near:] += tails[np.minimum(later - latest[: len(later)], len(sizes)), :, output]
    return effect


def filtered(inverse: Inverse, model: LinearModel, record: Data, noise: Array, start: Array) -> tuple[Array, Array]:
    """w at each sample, and L x[0], if v stays at `noise` and z[0] is that of `start`. The last outputs repeat."""
    r, count = inverse.delay, len(record)
    y = filled(record) if record._has_gaps else record.y
    errors = np.pad(y - model._feed(record.u) - model.F @ noise, ((0, r), (0, 0)), mode="edge")
    drive = np.pad(model._drive(record.u), ((0, r + 1), (0, 0)), mode="edge")

    def weighed(by_outputs: Array, by_drive: Array, rows: int) -> Array:
        total = np.zeros((rows, by_outputs.shape[1]))
        for j, (first, second) in enumerate(zip(by_outputs, by_drive, strict=True)):
            total += errors[j : j + rows] @ first.T + drive[j : j + rows] @ second.T
        return total

    both = weighed(inverse.output_taps, inverse.drive_taps, count)
    free = _run(inverse.transition, both[:, model.nw :], start[inverse.free], len(inverse.free_response(count)))
    return both[:, : model.nw] + free @ inverse.to_w.T, weighed(*inverse.pinning[1:3], 1)[0]


def _run(transition: Array, drive: Array, start: Array, memory: int) -> Array:
    """z[k+1] = transition z[k] + drive[k], in stretches side by side. Each begins `memory` samples early, from zero."""
    count, length = len(drive), max(memory, isqrt(len(drive)))
    stretches = -(-count // length)
    early = memory * (stretches > 1)
    z = np.pad(np.vstack([start, drive[:-1]]), ((early, stretches * length - count), (0, 0)))
    z = z[np.arange(early + length)[:, None] + length * np.arange(stretches)]
    for k in range(1, len(z) if len(transition) else 0):
        z[k] += z[k - 1] @ transition.T
    return z[early:].swapaxes(0, 1).reshape(stretches * length, len(transition))[:count]
