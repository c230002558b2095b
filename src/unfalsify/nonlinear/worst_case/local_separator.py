"""The worst cases of a nonlinear model at one theta, by climbs from several starts.

A window with free ends has more trajectories than its record, so its peak estimates the step's worst case from above.
The steps with the highest estimates get wider windows, and their best peaks are confirmed on the whole record, until
no estimate is left above a confirmed score. Every climb is local, so none of this proves an upper bound.

A search over theta passes on the peaks that it knows. Following those alone to another theta costs one climb.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, Indices, Mask
from ..._util.cached import cached_property
from ...linear.pessimistic.separator import Answer, Extreme
from ...sets import Outline
from ...sets.axes import both_ways
from ..sqp.chosen_steps import first_reaches
from ..sqp.linearisation import Linearisation
from ..sqp.outcomes import OUT_OF_TIME
from ..sqp.stack import Point, ranges
from ..sqp.starts import opposite_starts
from .climbing import Climber, Peaks, Score, WindowBatch, joined

_SCREEN_TOL = 1e-3  # of a first estimate, which only ranks the steps and is raised by as much
_DIRECTION_TOL = 0.1  # of a climb along one direction, which only makes a start for the farthest point
_FIRST_BATCH, _LARGEST_BATCH = 8, 512  # steps that are examined together
_WIDENING = 3  # of a window's reach, so that a few rounds span any record
_STEPS_SCREENED = 20_000  # at a time, since laying out their windows cannot be interrupted
_ROWS_CONFIRMED = 20_000  # in one batch, beyond its best peak
_SAME = 1e-4  # of a disturbance's size: two peaks of one step that lie this close are one
_CURVED = b""  # stands for a direction, among the keys of `Known`


class Peak(NamedTuple):
    """A feasible trajectory of one record, on which direction'w[step] is locally largest."""

    window: WindowBatch
    score: float
    slope: Array  # of the score, for theta
    reach: int  # how far from its step the samples lie that limit it
    face: int | None = None  # which normal of a question it answers. None is the curved part

    @property
    def w(self) -> Array:
        return self.window.pushed[0]

    @property
    def direction(self) -> Array:
        return self.window.directions[0]


Known = dict[bytes, list[Peak]]  # the peaks along each direction, from this theta or one nearby


class LocalSeparator:
    """`bases` are feasible trajectories. Each answer holds up to `breadth` peaks, if its question asks for fewer.

    Unless it is `thorough`, it only follows the `known` peaks, each within its own window.
    """

    def __init__(
        self,
        climber: Climber,
        near: Linearisation,
        bases: Sequence[Point],
        chosen: Mask,
        seed: int,
        breadth: int,
        known: Known,
        thorough: bool,
    ) -> None:
        self.climber, self.stack, self.base, self.chosen = climber, climber.stack, bases[0], chosen
        self.seed, self.breadth, self.rows = seed, breadth, np.flatnonzero(chosen)
        self._near, self._bases, self._known, self.thorough = near, bases, known, thorough
        self.unsettled: int | None = None  # a row whose climb on the whole record did not converge
        self.runaway: int | None = None
        self._screens: dict[bytes, Array] = {}
        self._supports: Known = {}
        self._peaks: dict[tuple[int, int, bytes], Peak] = {}

    @cached_property
    def starts(self) -> list[Point]:
        return [start for base in self._bases for start in opposite_starts(self._near, base, self.seed)]

    @cached_property
    def reaches(self) -> Indices:
        return first_reaches(self._near, self.rows)

    def support(self, directions: Array, tol: float) -> list[Answer]:
        return [self._answer(self._support(direction)) for direction in directions]

    def farthest(self, transform: Array, center: Array, tol: float, count: int = 1) -> Answer:
        score = Score(transform, center)
        if (found := self._followed(_CURVED, score)) and not self.thorough:
            return self._answer(found)
        above, below = np.split(np.array([self._screen(axis) for axis in both_ways(np.eye(len(center)))]).T, 2, axis=1)
        known = np.isfinite(above + below).all(axis=1)
        above[~known] = below[~known] = 0
        middle, half = (above - below) / 2, (above + below) / 2
        corners = np.abs((middle - center) @ transform.T) + half @ np.abs(transform.T)
        estimates = np.where(known, np.linalg.norm(corners, axis=1), np.inf)
        rank = len(transform)
        rays = np.vstack([np.eye(rank), np.random.default_rng(self.seed).standard_normal((2 * rank - 2, rank))])
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        return self._answer(self._search(score, both_ways(rays) @ transform, estimates, count, found))

    def peak(self, extreme: Extreme) -> Peak:
        return self._peaks[extreme.record, extreme.step, extreme.w.tobytes()]

    def against(self, question: Outline, extremes: Sequence[Extreme]) -> list[Peak]:
        """The peaks for each part of a question. Those of its curved part are climbed from `extremes`."""
        normals = () if question.normals is None else question.normals
        found = [one._replace(face=i) for i, normal in enumerate(normals) for one in self._support(normal)]
        if question.transform is not None:
            assert question.center is not None
            windows = joined([self.peak(extreme).window for extreme in extremes])
            found += self._confirm(windows, Score(question.transform, question.center))
        return found

    def known(self, peaks: Sequence[Peak]) -> Known:
        """What to follow from here: those along each direction, and the curved ones of `peaks`, in short windows."""
        found = self._supports | {_CURVED: _ranked([peak for peak in peaks if peak.face is None])}
        return {key: list(map(self._narrowed, each)) if self.thorough else each for key, each in found.items()}

    def _narrowed(self, peak: Peak) -> Peak:
        return peak._replace(window=peak.window.narrowed(*self.stack.around(peak.window.targets, 2 * peak.reach + 1)))

    def _followed(self, key: bytes, score: Score) -> list[Peak]:
        """The known peaks at this theta, best first. A thorough search takes the first alone, on its whole record."""
        if not (known := self._known.get(key)):
            return []
        if not self.thorough:
            return _ranked(self._confirm(joined([peak.window for peak in known]), score))
        best = known[0].window
        return _ranked(self._confirm(best.widened(*self.stack.around(best.targets, len(self.stack)), self.base), score))

    def runs_away(self, row: int) -> bool:
        """Whether some entry of w at a row fails to come to rest when it is pushed."""
        axes = both_ways(np.eye(self.stack.nw))
        whole = self._windows(np.array([row]), np.array([len(self.stack)]), axes[:1], [self.base])
        climbs = (self.climber.climb(whole._replace(directions=axis[None]), Score(), _SCREEN_TOL) for axis in axes)
        return not all(peaks.settled.all() for peaks in climbs)

    def why_unsettled(self) -> str:
        if not self.climber.settings.remaining:
            return OUT_OF_TIME
        if self.unsettled is None:
            return "The set did not settle around its worst cases. Try a larger tol, or a family with flat faces."
        return (
            f"The search for the worst case at {self.stack.describe(self.unsettled)} did not converge. "
            "The model may not be smooth there. Try a larger tol, or bound the states with `states`."
        )

    def _support(self, direction: Array) -> list[Peak]:
        if (key := (direction + 0.0).tobytes()) not in self._supports:
            if not (found := self._followed(key, Score())) or self.thorough:
                found = self._search(Score(), direction[None], self._screen(direction).copy(), 1, found)
            self._supports[key] = found
        return self._supports[key]

    def _screen(self, direction: Array) -> Array:
        """For each chosen row, a rough estimate from above of the largest direction'w."""
        if (key := (direction + 0.0).tobytes()) not in self._screens:
            estimates, short = np.full(len(self.rows), np.inf), ~self.stack.spans_record(self.rows, self.reaches)
            for part in np.array_split(np.flatnonzero(short), 1 + len(short) // _STEPS_SCREENED):
                if len(part) and self.climber.settings.remaining:
                    windows = self._windows(self.rows[part], self.reaches[part], direction[None], self.starts)
                    estimates[part] = _estimates(self.climber.climb(windows, Score(), _SCREEN_TOL, False), len(part))
            estimates += _SCREEN_TOL * np.abs(estimates[np.isfinite(estimates)]).max(initial=0)
            self._screens[key] = estimates
        return self._screens[key]

    def _search(self, score: Score, directions: Array, estimates: Array, count: int, found: list[Peak]) -> list[Peak]:
        """The best peaks, best first, with those already `found`. Each step is climbed along all `directions`."""
        settings, reaches, count = self.climber.settings, self.reaches.copy(), max(count, self.breadth)
        abs_tol = self.climber.units.zero * float((np.abs(directions) @ self.climber.units.w).max())
        threshold, size = -np.inf, max(_FIRST_BATCH, count)
        while len(open_ := np.flatnonzero(estimates > threshold)) and settings.remaining and self.runaway is None:
            batch = open_[np.argsort(-estimates[open_], kind="stable")[:size]]
            windows = self._windows(self.rows[batch], reaches[batch], directions, self.starts)
            whole = self.stack.spans_record(self.rows[batch], reaches[batch])
            if score.transform is not None:
                windows = self.climber.climb(windows, Score(), _DIRECTION_TOL, bool(whole.any())).windows
            peaks = self.climber.climb(windows, score, settings.tol, bool(whole.any()))
            highest = _estimates(peaks, len(batch))
            if (lost := whole & np.isposinf(peaks.scores).reshape(len(batch), -1).any(axis=1)).any():
                self.runaway = int(self.rows[batch[lost.argmax()]])
            if (failed := whole & np.isinf(highest)).any():
                self.unsettled = int(self.rows[batch[failed.argmax()]])
            estimates[batch] = np.where(whole, -np.inf, np.minimum(estimates[batch], highest))
            reaches[batch], size = _WIDENING * reaches[batch] + 2, min(2 * size, _LARGEST_BATCH)

            best = _distinct(peaks, threshold if len(found) >= count else -np.inf, count)
            if len(best):
                chosen = peaks.windows.take(best)
                firsts, ends = self.stack.around(chosen.targets, len(self.stack))
                few = np.flatnonzero(np.cumsum(ends - firsts) <= _ROWS_CONFIRMED + ends[0] - firsts[0])
                found += self._confirm(chosen.take(few).widened(firsts[few], ends[few], self.base), score)
                # The best peak of a whole record needs no confirming, and must not be lost to those of mere windows.
                on_records = _distinct(peaks, threshold, 1, np.repeat(whole, len(peaks.scores) // len(batch)))
                found += [_peak(peaks, i) for i in on_records if i not in best[few]]
                found = _ranked(found)
            if found:
                threshold = found[0].score + settings.tol * abs(found[0].score) + abs_tol
        if not settings.remaining:
            self.unsettled = int(self.rows[0])
        return found[:count]

    def _confirm(self, windows: WindowBatch, score: Score) -> list[Peak]:
        """Climb to the end. A trajectory of a whole record that scores higher at another step is climbed there too."""
        peaks = self.climber.climb(windows, score, self.climber.settings.tol)
        if np.isposinf(peaks.scores).any():
            self.runaway = int(windows.targets[peaks.scores.argmax()])
        found = [_peak(peaks, i) for i in np.flatnonzero(np.isfinite(peaks.scores))]
        if found:
            top = max(found, key=lambda peak: peak.score)
            first, end = top.window.firsts[0], top.window.ends[0]
            scores = np.where(self.chosen[first:end], score.of(top.window.w, top.direction), -np.inf)
            abs_tol = self.climber.units.zero * np.abs(top.direction) @ self.climber.units.w
            whole = first in self.stack.starts and end in self.stack.ends
            if whole and scores.max() > top.score + self.climber.settings.tol * abs(top.score) + abs_tol:
                found += self._confirm(top.window._replace(targets=np.array([first + scores.argmax()])), score)
        return found

    def _answer(self, found: list[Peak]) -> Answer:
        extremes = [Extreme(*self.stack.place(peak.window.targets[0]), peak.w, peak.direction) for peak in found]
        for extreme, peak in zip(extremes, found, strict=True):
            self._peaks.setdefault((extreme.record, extreme.step, extreme.w.tobytes()), peak)
        lower = found[0].score if found else -np.inf
        return Answer(lower, lower if found and self.unsettled is None and self.runaway is None else np.inf, extremes)

    def _windows(self, rows: Indices, reaches: Indices, directions: Array, starts: Sequence[Point]) -> WindowBatch:
        """For each row in turn, the same climbs: every direction from every start, or if many, from one each."""
        each = len(directions) * len(starts) if len(directions) <= 2 else max(len(directions), len(starts))
        turn = np.tile(np.arange(each), len(rows))
        which = turn // len(directions) if len(directions) <= 2 else turn % len(starts)
        targets = np.repeat(rows, each)
        firsts, ends = self.stack.around(targets, np.repeat(reaches, each))
        at = np.repeat(which, ends - firsts), ranges(firsts, ends - firsts)
        x, w, v = (np.array([start[i] for start in starts])[at] for i in range(3))
        return WindowBatch(targets, firsts, ends, directions[turn % len(directions)], x, w, v)


def _peak(peaks: Peaks, i: int | np.intp) -> Peak:
    return Peak(peaks.windows.take(np.array([i])), float(peaks.scores[i]), peaks.slopes[i], int(peaks.reaches[i]))


def _ranked(found: list[Peak]) -> list[Peak]:
    """Best first, and each only once."""
    kept: list[Peak] = []
    near = _SAME * np.abs([peak.w for peak in found]).max(axis=0, initial=0)
    for peak in sorted(found, key=lambda peak: -peak.score):
        rivals = (one for one in kept if one.window.targets[0] == peak.window.targets[0])
        if not any((np.abs(one.w - peak.w) <= near).all() for one in rivals):
            kept.append(peak)
    return kept


def _estimates(peaks: Peaks, rows: int) -> Array:
    """The highest peak of each row. It is infinite unless some climb there converged."""
    scores, settled = peaks.scores.reshape(rows, -1), peaks.settled.reshape(rows, -1)
    return np.where(settled.any(axis=1), scores.max(axis=1), np.inf)


def _distinct(peaks: Peaks, threshold: float, count: int, among: Mask | bool = True) -> Indices:
    """Up to `count` different peaks above `threshold`, best first."""
    kept: list[int] = []
    targets, w = peaks.windows.targets, peaks.windows.pushed
    eligible = np.flatnonzero(np.isfinite(peaks.scores) & (peaks.scores > threshold) & among)
    for i in eligible[np.argsort(-peaks.scores[eligible], kind="stable")]:
        same = (targets[kept] == targets[i]) & (np.abs(w[kept] - w[i]) <= _SAME * np.abs(w).max(axis=0)).all(axis=1)
        if not same.any():
            kept.append(i)
        if len(kept) == count:
            break
    return np.array(kept, dtype=np.intp)
