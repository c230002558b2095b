"""What an answer means in the units of the signals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from ..alignment.labels import Noun
from ..calibration.band import Band
from ..calibration.calibrated_tube import CalibratedTube
from ..censoring import with_ends
from ..errors import InputError
from ..models.linear import LinearModel
from ..plot._labels import named_units
from ..prediction.tube import tube
from ..problem import Problem, with_fixed_theta
from ..sets import ConvexSet, SignalScaledSet
from .words import rounded

AHEAD = 10  # samples, for the consequence of a set
_NUMBERS = ("One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine", "Ten")
_MOST_NAMED = 4  # signals in a sentence


class Signal(NamedTuple):
    name: str
    unit: str | None
    low: float
    high: float

    def amount(self, value: float) -> str:
        return f"\N{PLUS-MINUS SIGN}{rounded(value, up=True, digits=2)}" + f" {self.unit}" * bool(self.unit)

    @property
    def span(self) -> str:
        return f"{self.low:.4g} to {self.high:.4g}" + f" {self.unit}" * bool(self.unit)


class Consequence(NamedTuple):
    """A sentence, and a table whose first row is its header."""

    sentence: str
    rows: list[list[str]]


def signals_of(problem: Problem, noun: Noun) -> list[Signal]:
    """The inputs, or the outputs."""
    values = np.concatenate([record.u if noun == "input" else record.y for record in with_ends(problem._records)])
    pairs, lows, highs = named_units(problem, noun), np.fmin.reduce(values), np.fmax.reduce(values)
    return [
        Signal(name or (f"the {noun}" if len(pairs) == 1 else f"{noun} {i + 1}"), unit, lows[i], highs[i])
        for i, (name, unit) in enumerate(pairs)
    ]


def of_band(band: Band) -> Consequence | None:
    if not np.isfinite(band.half_widths).all():
        return None
    outputs, steps = signals_of(band.problem, "output"), sorted({0, band.horizon - 1})
    sentence = f"{_ahead(band.horizon)}, {_within(outputs, band.half_widths[-1], 'is')} of the forecast."
    return Consequence(sentence, _rows(outputs, {f"{step + 1} ahead": band.half_widths[step] for step in steps}))


def of_tube(found: CalibratedTube) -> Consequence | None:
    if not np.isfinite(found.half_widths).all():
        return None
    outputs, inputs = signals_of(found.problem, "output"), signals_of(found.problem, "input")
    for_outputs, for_inputs = np.split(found.half_widths, [len(outputs)])
    sentence = f"Under this feedback, {_within(outputs, for_outputs, 'stays')} of the plan."
    sentence += f" For that, {_within(inputs, for_inputs, 'moves')} of it."
    return Consequence(sentence, _rows(outputs + inputs, {"from the plan": found.half_widths}))


def of_set(problem: Problem, region: ConvexSet | None, which: str) -> Consequence | None:
    """Of the worst disturbances that the set holds. None where there is no linear model to run, or no one set."""
    model = with_fixed_theta(problem).model
    if region is None or isinstance(region, SignalScaledSet) or not isinstance(model, LinearModel):
        return None
    try:
        box = tube(model, region, horizon=AHEAD, noise=problem.noise).outputs
    except InputError:  # the model ends before that, or outgrows floating point
        return None
    outputs, widths = signals_of(problem, "output"), box.half_widths + np.abs(box.center)
    sentence = f"{_ahead(AHEAD)} of a known state, {_within(outputs, widths, 'is')} of the model"
    return Consequence(
        f"{sentence}, for any disturbance in the {which} set.", _rows(outputs, {f"{AHEAD} ahead": widths})
    )


def _ahead(count: int) -> str:
    return f"{_NUMBERS[count - 1] if count <= len(_NUMBERS) else f'{count:,}'} sample{'s' * (count > 1)} ahead"


def _within(signals: Sequence[Signal], widths: Array, verb: str) -> str:
    if len(signals) > _MOST_NAMED:
        if len({signal.unit for signal in signals}) == 1:
            return f"each of the {len(signals)} signals {verb} within {signals[0].amount(widths.max())}"
        shares = [
            width / (one.high - one.low) for one, width in zip(signals, widths, strict=True) if one.high > one.low
        ]
        share = rounded(100 * max(shares, default=0.0), up=True, digits=2)
        return f"each of the {len(signals)} signals {verb} within \N{PLUS-MINUS SIGN}{share}% of its range"
    first, *others = (f"within {signal.amount(width)}" for signal, width in zip(signals, widths, strict=True))
    parts = [
        f"{signals[0].name} {verb} {first}",
        *(f"{one.name} {text}" for one, text in zip(signals[1:], others, strict=True)),
    ]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _rows(signals: Sequence[Signal], columns: dict[str, Array]) -> list[list[str]]:
    rows = [
        [one.name, one.span, *(one.amount(widths[i]) for widths in columns.values())] for i, one in enumerate(signals)
    ]
    return [["signal", "range in the log", *columns], *rows]
