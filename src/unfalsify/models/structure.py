"""What a linear model's matrices and a record's gaps alone decide: the Python side of the structure kernel."""

from __future__ import annotations

from enum import IntEnum

from .._core import kernels
from .._util.arrays import Mask
from .linear import LinearModel

_MARGIN = 32  # samples; a window reaches between one and two margins beyond its step


class Prior(IntEnum):
    """Which states a prior set bounds."""

    NONE = 0
    INITIAL_STATE = 1
    STATES = 2


class Span(IntEnum):
    """How much of a record may bound a step: all, a window with free ends, or the past and a window of the future."""

    WHOLE = 0
    LOCAL = 1
    PAST = 2


def is_square(model: object) -> bool:
    """Whether the model is linear, constant in time and without G, with C and E square and nonsingular."""
    return isinstance(model, LinearModel) and model._is_square


def window_reach(model: LinearModel) -> int:
    """The most samples that a window of `Span` takes in on each side of its step."""
    return 2 * max(_MARGIN, 2 * model.nx)


def bounded_steps(model: LinearModel, count: int, missing: Mask | None, prior: Prior, span: Span = Span.WHOLE) -> Mask:
    """For each row of w, whether `count` samples bound it. `missing` marks the absent entries of y."""
    return kernels.bounded_steps(model._matrices, count, missing, prior, span, window_reach(model) // 2)


def structure_varies(model: LinearModel) -> bool:
    return any(part is not None and part.ndim == 3 for part in model._matrices)
