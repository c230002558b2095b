"""The solvers for a `NonlinearModel` or a `ParametricModel`."""

from .covering import pessimistic
from .explaining import check, optimistic

__all__ = ["check", "optimistic", "pessimistic"]
