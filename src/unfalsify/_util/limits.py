"""The largest problems accepted. Larger ones are refused before anything is allocated."""

from ..errors import InputError
from .arrays import whole_number

MAX_DIMENSION = 512  # states, inputs, outputs, disturbances or noise terms
MAX_SAMPLES = 2_000_000_000  # in one record
MAX_DENSE_ENTRIES = 2**27  # of an observability matrix: 1 GiB
MAX_BAND_ENTRIES = 2**28  # new samples, times outputs, times states and disturbances: 2 GiB


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{what} is {count:,}, above the limit of {limit:,}.")


def sample_count(N: int) -> int:
    N = whole_number(N, "N", minimum=2)
    require_at_most(N, MAX_SAMPLES, "N")
    return N
