"""Signs that the scores do not bear the promise out. The tests use ranks, so they hold for any distribution."""

from __future__ import annotations

import numpy as np

from .._util.arrays import Array
from ..problem import Problem
from .windows import Windows

# Independent scores from one distribution pass each limit in about one log of 200.
_DRIFT = 1.73  # of Kolmogorov's distribution
_TREND = 1e-3  # the chance of so steady a climb or fall, which adds little to that of a drift
_CORRELATION = 2.81  # standard deviations
_FEWEST = 8  # windows
_TIED = 1e-5  # of the mean score: a smaller score counts as zero
_MUCH_MISSING = 0.5  # of a window's values


def doubts(problem: Problem, windows: Windows, scores: Array) -> tuple[str, ...]:
    """One sentence or two for each."""
    found = dependence(scores)
    if any(record._has_gaps for record in problem._records):
        found += sparseness(np.isnan(windows.cut([record.y for record in problem._records])).mean(axis=(1, 2)))
    outputs, (nx, *_) = problem._records[0].y.shape[1], problem._dimensions
    if windows.length * outputs <= nx:
        found.append(
            f"A window has only {windows.length * outputs} values for {nx} states, so its free start can explain it "
            "whatever the disturbance. Use a longer window."
        )
    return tuple(found)


def sparseness(missing: Array) -> list[str]:
    """From the share of each window's values that is missing."""
    if not (sparse := np.count_nonzero(missing > _MUCH_MISSING)):
        return []
    return [
        f"In {sparse:,} of the {len(missing):,} windows most values are missing, which lowers a score. Windows "
        "with fewer gaps will be covered less often, so cut the log into records around any outage."
    ]


def saturation(problem: Problem) -> list[str]:
    """For a band or a tube, whose errors need a value."""
    return [
        "Values at the ends of `output_range` were not scored, so the promise says nothing of such samples."
    ] * problem._is_censored


def dependence(scores: Array) -> list[str]:
    count, finite = len(scores), scores[np.isfinite(scores)]
    if count < _FEWEST or not len(finite):
        return []
    tied = np.where(np.abs(scores) <= _TIED * np.abs(finite).mean(), 0.0, scores)
    _, places, repeats = np.unique(tied, return_inverse=True, return_counts=True)
    if len(repeats) == 1:
        return []
    ranks = (np.cumsum(repeats) - repeats / 2)[places]
    ranks = (ranks - ranks.mean()) / ranks.std()
    found, sums = [], ranks.cumsum()
    if abs(sums[change := int(np.abs(sums).argmax())]) > _DRIFT * np.sqrt(count) or _has_trend(ranks):
        before, after = np.median(scores[: change + 1]), np.median(scores[change + 1 :])
        found.append(
            f"The scores drift along the log: their median is {before:.3g} in the first {change + 1:,} windows and "
            f"{after:.3g} after them. New data may differ again, so the promise may not hold."
        )
    correlation = ranks[1:] @ ranks[:-1] / count
    if abs(correlation + 1 / count) > _CORRELATION / np.sqrt(count):
        found.append(
            f"The scores of neighbouring windows are correlated, by {correlation:.2f} in rank. The log then holds "
            "fewer independent windows than were counted, so the confidence may be too high. A longer window may help."
        )
    return found


def _has_trend(ranks: Array) -> bool:
    """Spearman's test, which sees a steady climb in a log that is too short for the cumulative sums."""
    from scipy.special import betainc

    count = len(ranks)
    correlation = ranks @ np.arange(count) / count / np.sqrt((count**2 - 1) / 12)
    return bool(betainc(count / 2 - 1, 0.5, max(1 - correlation**2, 0.0)) < _TREND)
