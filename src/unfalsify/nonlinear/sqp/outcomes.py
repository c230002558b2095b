"""How a search ends when it has no set to give."""

from ..._util.arrays import Mask
from ...result import Status

OUT_OF_TIME = "The time limit ran out before the search converged. Allow more time."


class NoSet(Exception):
    """The search cannot go on. Its message is that of the result."""

    status = Status.LIMIT
    rows: Mask | None = None


class Unbounded(NoSet):
    """The data do not bound w, at `rows` if those are given."""

    status = Status.UNBOUNDED

    def __init__(self, message: str, rows: Mask | None = None) -> None:
        super().__init__(message)
        self.rows = rows
