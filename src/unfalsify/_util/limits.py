"""The largest problems accepted. Larger ones are refused before anything is allocated."""

from collections.abc import Sized

from ..errors import InputError
from .arrays import whole_number

MAX_DIMENSION = 512  # states, inputs, outputs, disturbances or noise terms
MAX_SAMPLES = 2_000_000_000  # in one record
MAX_DENSE_ENTRIES = 2**27  # of an observability matrix: 1 GiB
MAX_BAND_ENTRIES = 2**28  # new samples, times outputs, times states and disturbances: 2 GiB
MAX_SOLVES = 100_000  # in one study, or starts of one search
MAX_THREADS = 1024  # more are not started


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{what} is {count:,}, above the limit of {limit:,}.")


def require_short(values: object, limit: int, what: str) -> None:
    """For anything with a length, such as a vast `range`, before it is turned into an array."""
    if isinstance(values, Sized) and getattr(values, "ndim", None) != 0:
        require_at_most(len(values), limit, what)


def sample_count(N: int) -> int:
    N = whole_number(N, "N", minimum=2)
    require_at_most(N, MAX_SAMPLES, "N")
    return N
