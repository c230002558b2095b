"""The largest problems accepted. Larger ones are refused before anything is allocated."""

from .errors import InputError

MAX_DIMENSION = 512  # states, inputs, outputs, disturbances or noise terms
MAX_SAMPLES = 2_000_000_000  # in one record


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{what} is {count:,}, above the limit of {limit:,}.")
