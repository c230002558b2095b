"""The solvers for a `NonlinearModel` or a `ParametricModel`."""

from .optimistic import check, optimistic
from .pessimistic import pessimistic

__all__ = ["check", "optimistic", "pessimistic"]
