"""Candidate models, ranked by their bands on samples that they were not fitted to."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Indices, Mask
from .._util.clock import Clock
from ..errors import InputError
from ..models.linear import spectral_radius
from .predictor import Predictor
from .refinement import refined
from .regression import Regression
from .scaled_log import ScaledLog

ARX, SUBSPACE, REFINED = "ARX", "subspace", "refined state space"
FOLDS = 3
_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64)
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_LONGEST, _WIDEST = 80, 500  # the lags, and the regressors, of the long ARX model
_SAMPLES_A_REGRESSOR = 6
_ORDER_WITH_DELAY = 12  # a higher one holds a delay by itself
_MOST_ERRORS = 150_000  # in one fold of a ranking or a refinement, whose starts are thinned to this
_MOST_REFINED, _REFINED_WORK = 4, 1e7  # how many; and at most so many starts, times steps, times the order squared
_SETTLING = 50  # times its slowest time constant: the observer forgets its start within a record this long
# Twice the states must narrow the band by the first share, and by the second over the root of the number of horizons.
_DOUBLING, _CHANCE = 0.02, 0.25
_EXACT = 1e-7  # of an output's deviation: an error below this is rounding
_ONE_STEP = 0.15  # of those, under feedback: one step ahead, a better model shows far less
_STRONGLY_DIRECT = 3  # the factor by which the present inputs cut the error one step ahead
_HELD = 1e3  # a plant that would grow so much over its log was held by a controller
_WILDEST = 2.0  # the magnitude of a pole
_SLUGGISH = 1.5  # times the least error one step ahead
_FAILED = 1.2  # times the width on held-out samples
_GROWTH = 10.0  # over the log: an open loop that grows more is unstable


class Recipe(NamedTuple):
    """How one candidate is fitted. `lags` are those of its ARX model, and `shifts` delay its inputs."""

    structure: str
    order: int
    lags: int
    shifts: tuple[int, ...]

    @property
    def states(self) -> int:
        return self.order + sum(self.shifts)


class Trial(NamedTuple):
    """`width` is the mean half-width of the band that holds nine in ten held-out horizons, in deviations."""

    recipe: Recipe
    width: float
    next_sample: float  # the typical error one step ahead
    stable: bool
    predictors: list[Predictor]  # one a fold


class Search:
    """The log is cut into `FOLDS` blocks. Each candidate is fitted without each in turn, and judged on that one."""

    def __init__(self, log: ScaledLog, horizon: int, orders: Sequence[int] | None, clock: Clock) -> None:
        self._log, self._orders, self._clock, self._outputs = log, orders, clock, log.bridged()
        self._lengths, nu, self._ny = np.diff(log.edges), log.u.shape[1] - 1, log.y.shape[1]
        most = min(len(log) // (_SAMPLES_A_REGRESSOR * (nu + self._ny)), _WIDEST // (nu + self._ny))
        self.slowest = float(np.exp(-_SETTLING / max(self._lengths.max(), 2 * _SETTLING)))
        self._lags = max(min(most, _LONGEST, int(self._lengths.max()) // 4), 1)
        self._regressions: dict[tuple[int, ...], tuple[ScaledLog, list[Regression]]] = {}
        self._unshifted = (0,) * nu
        while (whole := self._prepared(self._unshifted)[1][-1]).count < 3 * self._lags * (nu + self._ny) + 3:
            if self._lags == 1:
                raise InputError(
                    f"The log has only {whole.count} samples without a gap beside them, too few to fit a model of "
                    f"{self._ny} outputs and {nu} inputs. Log more, or leave out a sensor that has few values."
                )
            self._lags, self._regressions = self._lags // 2, {}
        self._ridge = whole.innovation(direct=True)
        radius = spectral_radius(whole.arx(min(self._lags, _LAGS[-1]), False, self._ridge).A)
        answers = whole.has_feedback() or (nu > 0 and radius > _HELD ** (1 / self._lengths.max()))
        # Outputs that anticipate the inputs, as those of a band-limited test do, look like feedback too. That reading
        # is dropped if it needs a plant that no sampled controller could hold, or leaves out a strong direct effect.
        unlikely = radius > _WILDEST or whole.innovation(False) > _STRONGLY_DIRECT * self._ridge
        self.ambiguous, self.feedback = bool(answers and unlikely), bool(answers and not unlikely)
        delays = [max(delay, self.feedback) for delay in whole.delays()]
        self.direct, self._shifts = 0 in delays, tuple(max(delay - 1, 0) for delay in delays)
        # A controller's later inputs betray the later disturbances, so a fit over several steps would learn from them.
        self.horizon = 1 if self.feedback else horizon
        self._starts = log.starts(min(self._lags, _LAGS[-1]), self.horizon)
        self.trials: list[Trial] = []
        self.finished = False

    def run(self, report: Callable[[Trial], None]) -> None:
        """The cheap candidates come first, so that there is a model however soon the time runs out."""
        for trial in self._trials():
            if np.isfinite(trial.width):
                self.trials.append(trial)
                report(trial)
            if self.trials and not self._clock.remaining:
                return
        self.finished = True

    def ranked(self) -> list[Trial]:
        """The choice comes first: the fewest states that do about as well as the best. The rest follow by width."""
        ranked = sorted(self.trials, key=lambda trial: trial.width)
        usable = [trial for trial in ranked if trial.stable or self.feedback] or ranked
        # A short log ranks bands roughly. It shows far more surely which models miss the next sample.
        usable = [trial for trial in usable if trial.next_sample <= _SLUGGISH * min(one.next_sample for one in usable)]
        best, doubling = usable[0], _DOUBLING + _CHANCE * np.sqrt(self.horizon / len(self._log))
        doubling *= _ONE_STEP if self.feedback else 1
        near = (
            trial
            for trial in usable
            if trial.width
            <= best.width * (1 + doubling * np.log2((best.recipe.states + 2) / (trial.recipe.states + 2)))
        )
        chosen = min(near, key=lambda trial: trial.recipe.states)
        return [chosen, *(trial for trial in ranked if trial is not chosen)]

    def final(self, trial: Trial) -> tuple[Predictor, ScaledLog]:
        """Fitted to the whole log, which comes with it. Where that fails, the fit to the first blocks stands."""
        structure, order, lags, shifts = trial.recipe
        (log, regressions), fallback = self._prepared(shifts), trial.predictors[-1]
        predictor = self._fitted(regressions[-1], ARX if structure == ARX else SUBSPACE, lags, [order]).get(
            order, fallback
        )
        if structure == REFINED:
            with suppress(np.linalg.LinAlgError):
                predictor = self._refined(predictor, log, self._starts, self._clock)
        # A fit has failed if it is unstable, or misses its own samples by more than the folds' fits missed new ones.
        own, held_out = (self._judged(trial.recipe, [one] * FOLDS).width for one in (predictor, fallback))
        failed = (trial.stable and not self.is_stable(predictor)) or not own <= _FAILED * trial.width
        better = self.is_stable(fallback) >= trial.stable and held_out <= _FAILED * trial.width
        return fallback if failed and better else predictor, log

    def overfit(self, trial: Trial) -> float:
        """How many times wider the band of a fit is on the block that it did not see than on one that it saw."""
        return trial.width / self._judged(trial.recipe, trial.predictors[1:] + trial.predictors[:1]).width

    def is_stable(self, predictor: Predictor) -> bool:
        return bool(spectral_radius(predictor.A) <= _GROWTH ** (1 / self._lengths.max()))

    def _trials(self) -> Iterator[Trial]:
        variants = dict.fromkeys([self._unshifted, self._shifts])
        for shifts in variants:
            most = _ORDER_WITH_DELAY if any(shifts) and self._orders is None else max(self._orders or _ORDERS)
            for lags in _LAGS if self._orders is None else range(1, self._lags + 1):
                if (
                    lags <= self._lags
                    and lags * self._ny <= most
                    and lags * self._ny in (self._orders or [lags * self._ny])
                ):
                    yield from self._tried(ARX, lags, [lags * self._ny], shifts)
            for lags in sorted({max(self._lags // 3, 1), self._lags}):
                orders = [order for order in self._orders or _ORDERS if order <= min(most, lags * self._ny)]
                yield from self._tried(SUBSPACE, lags, orders, shifts)
        for trial in self._promising():
            log, recipe = self._prepared(trial.recipe.shifts)[0], trial.recipe._replace(structure=REFINED)
            with suppress(np.linalg.LinAlgError):
                starts = (self._starts[~self._touching(fold)] for fold in range(FOLDS))
                pairs = zip(trial.predictors, starts, strict=True)
                yield self._judged(recipe, [self._refined(one, log, own, self._clock) for one, own in pairs])

    def _promising(self) -> list[Trial]:
        """The best subspace models, among those that beat all with fewer states, and the next one below the best."""
        front: list[Trial] = []
        own = (trial for trial in self.trials if trial.recipe.structure == SUBSPACE)
        for trial in sorted(own, key=lambda trial: (trial.recipe.states, trial.width)):
            work = len(self._thinned(self._starts)) * self.horizon * trial.recipe.order**2
            if (not front or trial.width * (1 + _DOUBLING) < front[-1].width) and work <= _REFINED_WORK:
                front.append(trial)
        return front[: -_MOST_REFINED - 1 : -1]

    def _tried(self, structure: str, lags: int, orders: Sequence[int], shifts: tuple[int, ...]) -> Iterator[Trial]:
        folds = [self._fitted(part, structure, lags, orders) for part in self._prepared(shifts)[1][:FOLDS]]
        for order in orders:
            if all(order in fold for fold in folds):
                yield self._judged(Recipe(structure, order, lags, shifts), [fold[order] for fold in folds])

    def _fitted(self, regression: Regression, structure: str, lags: int, orders: Sequence[int]) -> dict[int, Predictor]:
        arx, found = regression.arx(lags, self.direct, self._ridge), {}
        for predictor in [arx] if structure == ARX else regression.reductions(arx, orders, self.direct):
            with suppress(np.linalg.LinAlgError, ValueError):  # an observer that cannot be made stable
                found[len(predictor.A)] = predictor if structure == ARX else predictor.forgetting(self.slowest)
        return found

    def _refined(self, start: Predictor, log: ScaledLog, starts: Indices, clock: Clock) -> Predictor:
        return refined(start, log, self._thinned(starts), self.horizon, self.direct, self.slowest, clock)

    def _judged(self, recipe: Recipe, predictors: list[Predictor]) -> Trial:
        log, parts = self._prepared(recipe.shifts)[0], []
        with np.errstate(all="ignore"):
            for fold, predictor in enumerate(predictors):
                starts = self._thinned(self._starts[self._fold(self._starts + self.horizon // 2) == fold])
                errors = predictor.ahead(log, predictor.states(log), starts, self.horizon)[1]
                logged = ~np.isnan(log.y[starts + np.arange(self.horizon)[:, None]])
                parts.append(np.where(logged & np.isnan(errors), np.inf, errors))
            errors = np.concatenate(parts, axis=1)
            width, next_sample = band_width(errors), float(np.exp(np.log(_scales(errors[:1])).mean()))
        return Trial(recipe, width, next_sample, sum(map(self.is_stable, predictors)) > FOLDS / 2, predictors)

    def _prepared(self, shifts: tuple[int, ...]) -> tuple[ScaledLog, list[Regression]]:
        """The regressions without each block, and last that of the whole log."""
        if shifts not in self._regressions:
            log, rows = self._log.delayed(shifts), self._log.starts(self._lags, 1)
            blocks = [Regression.of(log, self._outputs, rows[self._fold(rows) == i], self._lags) for i in range(FOLDS)]
            kept = (blocks[:fold] + blocks[fold + 1 :] for fold in range(FOLDS + 1))
            self._regressions[shifts] = log, list(map(Regression.pooled, kept))
        return self._regressions[shifts]

    def _fold(self, rows: Indices) -> Indices:
        return rows * FOLDS // len(self._log)

    def _touching(self, fold: int) -> Mask:
        return np.asarray((self._fold(self._starts) == fold) | (self._fold(self._starts + self.horizon - 1) == fold))

    def _thinned(self, starts: Indices) -> Indices:
        count = max(_MOST_ERRORS // (self.horizon * max(self._ny, 5)), 100)
        return starts if len(starts) <= count else starts[np.linspace(0, len(starts) - 1, count).astype(int)]


def _scales(errors: Array) -> Array:
    counts = (~np.isnan(errors)).sum(axis=1, keepdims=True).clip(1)
    return np.asarray(np.sqrt(np.nansum(errors**2, axis=1, keepdims=True) / counts).clip(_EXACT))


def band_width(errors: Array) -> float:
    """From errors by step ahead, start and output. A mean over nearby quantiles steadies the one at nine in ten."""
    scales = _scales(errors)
    scores = np.fmax.reduce(np.abs(errors) / scales, axis=(0, 2), initial=1.0)
    return float(scales.mean() * np.quantile(scores, np.linspace(0.83, 0.97, 8)).mean())
