"""The verification of a study that rests on several results."""

from __future__ import annotations

from collections.abc import Iterable

from ..result import Result
from ..verification import Verification
from ..verification.ledger import Ledger


def with_results(ledger: Ledger, results: Iterable[Result]) -> Verification:
    """The study's own checks and those of each result. A claim is listed once."""
    each = [ledger.close(), *(result.verify() for result in results)]
    parts = ([line for one in each for line in getattr(one, name)] for name in ("faults", "checked", "unchecked"))
    return Verification(*(tuple(dict.fromkeys(part)) for part in parts))
