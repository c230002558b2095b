"""Whether a log is too short for its model, and how long it should be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .._util.arrays import Array
from .._util.words import counted
from .scaled_log import ScaledLog

_MOVES = 15  # independent moves of each input, from which a fit to a part of a log can be trusted for the rest
_OVERFIT = 1.3  # times its band on its own samples


class Shortness(NamedTuple):
    """The samples that a fit needs, and why it needs more than it had."""

    needed: int
    reason: str

    def warning(self, logged: int, share: float = 1.0) -> str:
        """For a log of which the fit has this share."""
        total, purpose = round(self.needed / share), "The fit alone needs" if share == 1 else "It needs"
        return (
            f"The log is too short. {self.reason} {purpose} about {total:,} samples at this pace, which is "
            f"{total - logged:,} more than its {logged:,}. Moving the inputs more often would shorten that."
        )


def shortness(log: ScaledLog, overfit: float) -> Shortness | None:
    """Where the inputs move seldom, and fits to a part of the log do `overfit` times worse on the rest."""
    if not (nu := log.u.shape[1] - 1):
        return None
    moves = min(len(log) / _correlation_time(column) for column in log.u.T[:-1])
    if moves >= _MOVES or overfit <= _OVERFIT:
        return None
    reason = (
        f"In the {len(log):,} samples of the fit, {'an' if nu > 1 else 'the'} input makes only about "
        f"{counted(max(round(moves), 1), 'independent move')}, and models fitted to a part of them do {overfit:.2g} "
        "times worse on the rest."
    )
    return Shortness(int(float(f"{len(log) * 2 * _MOVES / moves:.2g}")), reason)


def _correlation_time(signal: Array) -> float:
    """The number of samples that count as one. For steps of one length, it is that length."""
    spectrum = rfft(signal - signal.mean(), size := next_fast_len(2 * len(signal)))
    correlation = irfft(np.abs(spectrum) ** 2, size)[: len(signal)]
    return float(max(2 * correlation[: int(np.argmax(correlation <= 0))].sum() / correlation[0] - 1, 1))
