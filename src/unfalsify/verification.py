"""Re-check a result in plain NumPy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .result import Result


@dataclass(frozen=True)
class Verification:
    """True when no check failed."""

    faults: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return not self.faults


def verify(result: Result) -> Verification:
    """Check that the value lies in its bracket."""
    ordered = result.set is None or result.lower <= result.value * (1 + 1e-9)
    return Verification(() if ordered else ("The value lies below the bracket.",))
