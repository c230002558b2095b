"""What pictures and reports call the signals of a problem, and the units of w and v where the model shows them."""

from __future__ import annotations

import numpy as np

from ..alignment.labels import Noun, units_of
from ..alignment.names import bare, unit_in
from ..families import FreeBox, Scaled, SignalScaled
from ..models.linear import LinearModel
from ..problem import Problem
from ..sets import Ball, Box


def named_units(problem: Problem, noun: Noun) -> list[tuple[str | None, str | None]]:
    """Each name, without the unit that it may end in, and its unit."""
    record = problem._records[0]
    unknown = [None] * (record.u if noun == "input" else record.y).shape[1]
    pairs = zip(getattr(problem, f"{noun}_names") or unknown, units_of(problem, noun) or unknown, strict=True)
    return [(bare(name) if name and unit and unit_in(name) == unit else name, unit) for name, unit in pairs]


def headings(problem: Problem, noun: Noun, with_units: bool = True) -> list[str]:
    """A name that ends in its unit stays as the log has it."""
    names, found = getattr(problem, f"{noun}_names"), []
    for index, (name, unit) in enumerate(named_units(problem, noun)):
        heading = name or f"{noun} {index + 1}"
        if with_units and unit:
            heading = names[index] if name and name != names[index] else f"{heading} [{unit}]"
        found.append(heading)
    return found


def is_output_error(model: LinearModel) -> bool:
    """Whether each w[k, i] moves output i by its own amount, at once or in the next sample."""
    if model.G is not None:
        return np.array_equal(model.G, np.eye(model.ny))
    return model.E.ndim == model.C.ndim == 2 and np.array_equal(model.C @ model.E, np.eye(model.ny))


def disturbance_unit(problem: Problem, component: int | None = None) -> str | None:
    """Of one component, or of all if they share it."""
    units = units_of(problem, "output")
    if not units or not isinstance(problem.model, LinearModel) or not is_output_error(problem.model):
        return None
    return units[component or 0] if component is not None or len(set(units)) == 1 else None


def size_unit(problem: Problem) -> str | None:
    """That of w, where the size of the family's sets is a length."""
    family = problem.uncertainty
    if isinstance(family, Scaled | SignalScaled):
        is_length = isinstance(family.shape, Ball | Box) and bool(np.all(family.shape._extent()[0] == 1))
    else:
        is_length = isinstance(family, FreeBox) and family.weights is None
    return disturbance_unit(problem) if is_length else None


def noise_unit(problem: Problem) -> str | None:
    units, F = units_of(problem, "output"), getattr(problem.model, "F", False)
    return units[0] if units and len(set(units)) == 1 and (F is None or np.array_equal(F, np.eye(len(units)))) else None
