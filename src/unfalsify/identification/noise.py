"""A noise bound that suits a log. A log cannot tell noise from disturbance, so this is only a suggestion."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.arrays import Array
from ..data import Data
from ..models.excitation import signal_name
from .predictor import Predictor

_FREQUENCIES = np.pi * np.linspace(0.02, 1, 50)
_UNIFORM, _NORMAL = np.sqrt(3), 3.0  # the bound on noise of either kind, in its deviations
_ON_THE_GRID, _LOOKED_AT = 0.05, 20_000  # of a step; values
_ROUNDING = 1e-7  # of an output's deviation
_REASONS = (
    " is half the step in which the values are logged.",
    " is the most white noise that the floor of the spectrum leaves room for.",
    " is 0, since the model explains the log to rounding.",
)


def suggested_noise(
    records: Sequence[Data], predictor: Predictor, innovations: Array, units: Array
) -> tuple[Array, str]:
    """The half-widths, and the reason in words. The `innovations` are in the `units` of the outputs."""
    floors = _spectral_floor(predictor, innovations)
    floors = np.where(floors > _ROUNDING, floors * units, 0.0)
    steps = np.array([_step(column) for column in np.concatenate([record.y[:_LOOKED_AT] for record in records]).T])
    kinds = np.where((steps / 2 >= floors) & (steps > 0), 0, np.where(floors > 0, 1, 2))
    reasons = []
    for kind in np.unique(kinds):
        outputs = " and ".join(signal_name("output", i, records[0].output_names) for i in np.flatnonzero(kinds == kind))
        reasons.append(f"For {outputs} it" * (len(set(kinds)) > 1) or "It")
        reasons[-1] += _REASONS[kind]
    return np.maximum(floors, steps / 2), " ".join(reasons)


def _spectral_floor(predictor: Predictor, innovations: Array) -> Array:
    """White noise cannot be stronger than the weakest frequency of what the inputs leave unexplained."""
    logged = ~np.isnan(innovations)
    errors, counts = np.nan_to_num(innovations), logged.sum(axis=0).clip(1)
    standard = errors / np.sqrt(counts)
    covariance, (A, _, C, _, K) = standard.T @ standard, predictor
    shaping = np.eye(len(C)) + C @ np.linalg.solve(
        np.exp(1j * _FREQUENCIES)[:, None, None] * np.eye(len(A)) - A, K[None]
    )
    spectra = np.einsum("fij,jk,fik->fi", shaping, covariance, shaping.conj()).real
    deviations = np.sqrt(covariance.diagonal()).clip(np.finfo(float).tiny)
    peaks = np.quantile(np.abs(errors), 0.997, axis=0) / deviations
    return np.asarray(peaks.clip(_UNIFORM, _NORMAL) * np.sqrt(spectra.min(axis=0).clip(0)))


def _step(values: Array) -> float:
    """The spacing of the grid that the values lie on, or zero. Printing may have rounded the grid a little."""
    levels = np.unique(values := values[~np.isnan(values)])
    if len(levels) < 3 or len(levels) == len(values) == 3:
        return 0.0
    gaps = np.diff(levels)
    step = np.mean(gaps[gaps < 1.5 * gaps.min()])
    near = gaps[gaps < 20 * step] / step
    on_grid = len(near) >= 5 and (np.abs(near - near.round()) <= _ON_THE_GRID * near.round()).mean() > 0.95
    return float(step) if on_grid else 0.0
