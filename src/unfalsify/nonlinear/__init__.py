"""The solvers for a `NonlinearModel`, or a `ParametricModel` with free parameters.

Each layer imports only those before it: `sqp` (one trajectory), `worst_case` (all of them, at one theta), `theta`
(the best theta for that), `extremes` (of theta and of new outputs, within a set) and `drivers`.
"""

from .drivers import check, optimistic, pessimistic

__all__ = ["check", "optimistic", "pessimistic"]
