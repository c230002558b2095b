"""The choice of the starts for a solve that was given no guess."""

from __future__ import annotations

import numpy as np

from ....models.derivatives import jacobians
from ....models.general import NO_THETA
from ..absorption import least_squares_inverse
from ..jumps import jumps_near, worst_rows
from ..repair import Spare
from ..stack import Stack, is_finite
from ..starts import HIDDEN, Start, start_at
from .fitted_theta import fitted_thetas
from .hypotheses import filtered_starts

_GAPS = 0.05  # the share of missing outputs up to which straight lines across the gaps will do
_ROWS_EXAMINED = 12  # for a jump: those that miss the model most


def default_starts(stack: Stack, first: Start, seed: int) -> tuple[list[Start], list[Spare]]:
    """The best first. The filter takes one sample at a time, so it is spared where the outputs leave nothing open."""
    random, starts = np.random.default_rng(seed), [first]
    if outputs_give_the_states(stack, first):
        if stack.free_theta:
            fitted = (start_at(stack, first.point.x, theta) for theta in fitted_thetas(stack, first, random))
            starts = [start for start in fitted if is_finite(start.point)] or starts
        point, units = starts[0]
        if not len(jumps_near(stack, point, units, worst_rows(point, units)[:_ROWS_EXAMINED]).rows):
            return starts, []
    filtered, spares = filtered_starts(stack, starts[0], random)
    return filtered or starts, spares


def outputs_give_the_states(stack: Stack, first: Start) -> bool:
    """Whether they are linear in x, of full rank, free of theta and nearly all there."""
    (point, units), output = first, stack.model._output
    if stack.ny < stack.nx or stack.missing.mean(axis=0).max() > _GAPS:
        return False
    sizes = [units.x, NO_THETA, units.theta_steps(stack, point.theta)]
    C, _, for_theta = jacobians(output, stack.output_signals(point.x, point.w), point.theta, point.output, sizes)
    if for_theta.any() or not np.isfinite(C).all() or C.ndim == 3:
        return False
    with np.errstate(all="ignore"):  # an output that wraps is linear between its jumps, but not over the whole range
        moved = output.tried(stack.output_signals(point.x + 3 * units.x, point.w), point.theta, stack.ny)
        bent = np.abs(moved - point.output - C @ (3 * units.x)) / units.equations[stack.nx :]
    seen = least_squares_inverse(C, units.equations[stack.nx :], units.x) @ C
    return bool(bent.max() < HIDDEN and seen.diagonal().min() > 1 - HIDDEN)
