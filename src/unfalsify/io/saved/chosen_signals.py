"""Signals for `SignalScaled` that are data and no code, so that a file can hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, real_number, whole_number
from ...errors import InputError


class Term(NamedTuple):
    """A power of the magnitude of one column of u or y."""

    symbol: str
    column: int
    power: float
    name: str

    def __str__(self) -> str:
        return f"|{self.name}|" + f"^{self.power:g}" * (self.power != 1)


@dataclass(frozen=True)
class ChosenSignals:
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> "ChosenSignals":
        terms = (
            Term(symbol, whole_number(column, "A column"), real_number(power, "A power", minimum=0), str(name))
            for symbol, column, power, name in rows
        )
        return cls(tuple(terms))

    def __call__(self, u: Array, y: Array) -> Array:
        signals = {"u": u, "y": y}
        for term in self.terms:
            if term.column >= signals.get(term.symbol, u[:, :0]).shape[1]:
                raise InputError(f"The set grows with {term}, which these data lack.")
        return np.column_stack([np.abs(signals[symbol][:, i]) ** power for symbol, i, power, _ in self.terms])

    def __repr__(self) -> str:
        return ", ".join(map(str, self.terms))
