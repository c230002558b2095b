"""What a user should know about a trajectory, beyond its size."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._util.arrays import Mask
from ..models.continuous import Integrated
from ..result import describe_steps
from .sqp.linearisation import Linearisation, NoLinearisation
from .sqp.stack import Point, Stack
from .sqp.tolerances import AT_AN_EDGE
from .sqp.units import Units

_INTEGRATION_SHARE = 0.02  # of the disturbance: a larger error of the integrator shows in the size
_INTEGRATED = 1e-7  # in units: an error that counts for nothing, however small the disturbance is


def on_model(stack: Stack, point: Point, units: Units) -> str:
    return on_integration(stack, point, units) + on_failures(stack) + on_rounding(stack)


def on_isolated_steps(stack: Stack, rows: Mask) -> str:
    if not rows.any():
        return ""
    return (
        f" This size is doubtful: it is set by isolated jumps at k = {describe_steps(stack.as_steps(rows))}, where w "
        "is many times its usual size. Look there for an outlier, an angle that wraps in the log but not in the "
        "model, or a switch that the search took on the wrong side."
    )


def on_edge(stack: Stack, point: Point, units: Units) -> str:
    if stack.parameters is None or not (edge := stack.parameters.at_edge(point.theta, AT_AN_EDGE * units.theta)).any():
        return ""
    with suppress(NoLinearisation):  # a prior may be far wider than any theta that makes sense
        edge &= stack.parameters.at_edge(point.theta, AT_AN_EDGE * Linearisation(stack, point, units).theta_units())
    if not edge.any():
        return ""
    return (
        f" {named_entries(edge)} on the edge of `parameters`, so that prior may decide this size, and not the data "
        "alone. Widen it, unless the edge is physical."
    )


def named_entries(entries: Mask) -> str:
    """The subject of a sentence about some entries of theta, with its verb."""
    *others, last = (f"theta[{j}]" for j in np.flatnonzero(entries))
    return f"{', '.join(others)} and {last} lie" if others else f"{last} lies"


def on_failures(stack: Stack) -> str:
    return "".join(f" At a trial point {cause}. Such points counted as outside the model." for cause in stack.failures)


def on_rounding(stack: Stack) -> str:
    coarse = [function for function in (stack.model._dynamics, stack.model._output) if function.rounding]
    if not coarse:
        return ""
    return (
        f" The values of {' and '.join(function.name for function in coarse)} are rounded to about "
        f"{max(function.rounding for function in coarse):.0e} of their range, as in single precision (float32). The "
        "differences were lengthened to suit, and the size has fewer digits than tol asks for. Compute in float64 "
        "to have them all."
    )


def on_integration(stack: Stack, point: Point, units: Units) -> str:
    """By the change that twice as many substeps make."""
    flow = stack.model._dynamics
    if not isinstance(flow, Integrated):
        return ""
    finer = flow.refined().tried(stack.dynamics_signals(point.x, point.w), point.theta, stack.nx)
    error, pushed = np.abs((finer - point.dynamics) / units.x).max(), np.abs(point.w / units.w).max()
    if error <= max(_INTEGRATION_SHARE * pushed, _INTEGRATED, stack.blur):
        return ""
    return f" Part of this size is the error of integrating ode with substeps={flow.substeps}. Raise substeps."
