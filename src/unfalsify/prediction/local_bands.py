"""The extremes of the next outputs of a nonlinear model, over feasible trajectories and free parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Array, Mask
from ..linear.results import combined, concluded
from ..linear.settings import Settings
from ..problem import Problem
from ..result import Info, Result, Status
from .last_state import box_between

_REACHED = "Trajectories that explain the record, with w in this set and the noise in its bound, reach these bounds{}."
_INNER = (
    "A local search found them, so they are inner bounds: the next outputs might lie beyond them. For a band with a "
    "stated coverage, use calibrate_band."
)
_DOMAIN = "Pass `states`, such as Bounds(lower=0) for a tank, so that a state is held at that edge."


def local_bands(problem: Problem, checked: Result, inputs: Array, settings: Settings) -> dict[str, Any]:
    """The fields `status`, `lower`, `upper`, `states`, `message` and `info` of a `Prediction`.

    `checked` is a `check` of the candidate that passed, and `inputs` has one row for each new sample.
    """
    from ..nonlinear import remarks  # a linear prediction need not wait for these
    from ..nonlinear.extremes.bands import BandSearch
    from ..nonlinear.extremes.reference import Reference, running

    with running(settings.clock):
        search = BandSearch(reference := Reference.of(checked), inputs, settings)
        (states, states_settled, _), outputs = np.array(search.states()).T, np.array(search.outputs())
    heights, (settled, at_edge) = outputs[..., 0], outputs[..., 1:].astype(bool).transpose(2, 0, 1)
    lost, in_time = np.isneginf(heights), settings.remaining > 0
    unsettled = np.count_nonzero(~(settled | (lost & in_time))) + np.count_nonzero(states_settled == 0)

    status = Status.LIMIT if unsettled else Status.LOCAL if np.isfinite(heights).all() else Status.UNBOUNDED
    sentences = [_REACHED.format(", each at its own theta" * search.stack.free_theta), _INNER]
    if unsettled:
        cause = "The model may not be smooth there" if in_time else "The time limit ran out"
        sentences.append(f"The search for {unsettled} of them stopped early, so they may be well too narrow. {cause}.")
    if at_edge.any():
        fate = "that would leave it ends there" if search.stack.model._implicit else "is held there"
        sentences.append(f"At {_first(at_edge)} a state can reach the edge of `states`. A trajectory {fate}.")
    if lost.any() and in_time:
        sentences.append(
            f"No trajectory was found that stays within the model up to {_first(lost)}, which has no band."
        )
        sentences += [_DOMAIN] * (problem.states is None)
    if np.isposinf(np.r_[states, heights.ravel()]).any():
        sentences.append("A search ran away, since the record does not bound every state. Give `initial_state`.")

    upper, below = np.hsplit(np.where(lost, np.inf, heights), 2)
    high, low = np.split(np.where(np.isneginf(states), np.inf, states), 2)
    info = combined([checked.info, Info("SQP", search.effort.steps, fallback=search.effort.fallback)])
    message = " ".join(sentences) + remarks.on_model(reference.stack, *reference.start)
    bounds = {"lower": -below, "upper": upper, "states": box_between(-low, high)}
    return {"status": status, "message": message, "info": concluded(info, status, settings), **bounds}


def _first(bounds: Mask) -> str:
    return f"new sample {bounds.any(axis=1).argmax()}"
