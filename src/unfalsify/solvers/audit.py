"""A second look at answers that rounding may have spoiled."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..result import Result, Status

ResultT = TypeVar("ResultT", bound=Result)

_UNPROVED = (
    "The problem is too ill-conditioned for a proof in floating point: the bracket is what could be verified. "
    "Check that the noise bound is not lost in the rounding of y, and shorten a record that grows without bound."
)


def audited(result: ResultT) -> ResultT:
    """The result if it verifies, and otherwise a `limit` with the parts that do."""
    if result.verify():
        return result
    unproved = replace(result, status=Status.LIMIT, lower=0.0, certificate=None, message=_UNPROVED)
    if unproved.x is not None and unproved.verify():
        return replace(unproved, status=result.status, message=result.message) if _is_a_yes(result) else unproved
    candidate = result.set if result.kind == "check" else None
    return replace(unproved, value=np.inf, upper=np.inf, set=candidate, x=None, w=None, v=None, scenarios=())


def _is_a_yes(result: Result) -> bool:
    return result.kind == "check" and result.status == Status.OPTIMAL
