"""The smallest disturbance sets that a model, a log and a noise bound allow, with proof.

The public interface is `__all__` here, in `unfalsify.plot` and in `unfalsify.examples`. Other modules are private.
"""

import sys
from importlib import import_module

__version__ = "0.1.0"

# Each name loads its module on first use, so that importing the package costs next to nothing.
# Type checkers read the same names from __init__.pyi.
_HOMES = {
    "_capi": ["get_include"],
    "data": ["Data"],
    "errors": ["InputError"],
    "io": ["load_result", "read_data", "read_model", "save_result"],
    "models.arx": ["fit_arx"],
    "models.linear": ["LinearModel"],
    "models.nonlinear": ["NonlinearModel"],
    "models.observability": ["uncertainty_observability_matrix"],
    "models.parametric": ["ParametricModel"],
    "models.systems": ["as_model"],
    "models.trajectories": ["homogeneous_trajectory", "noise_driven_trajectory", "simulate"],
    "problem": ["Problem"],
    "report": ["write_report"],
    "result": ["CheckResult", "Result", "Status"],
    "sets": ["Ball", "Box", "Conic", "ConvexSet", "Ellipsoid", "Outline", "Polytope", "Zonotope"],
    "sets.bounds": ["Bounds"],
    "families": ["Family", "FreeBox", "FreeEllipsoid", "FreePolytope", "FreeZonotope", "Scaled"],
    "solvers.structure.inferability": ["Inferability", "inferability"],
    "solvers.api": ["check", "minimal_noise", "optimistic", "pessimistic"],
    "studies.batch": ["Answers", "solve_many"],
    "studies.calibration": ["Calibration", "calibrate"],
    "studies.growth": ["Growth", "growth"],
    "studies.monitor": ["Monitor", "Reading"],
    "studies.outliers": ["DecidingWindows", "deciding_windows"],
    "studies.prediction": ["Prediction", "predict"],
    "studies.tradeoff": ["Tradeoff", "tradeoff"],
    "studies.tube": ["Tube", "output_weights", "tube"],
    "studies.validation": ["Validation", "validate"],
    "verification": ["Verification"],
}  # fmt: skip
_MODULES = ["examples", "plot"]
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted([*_HOME_OF, *_MODULES])


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOME_OF[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return __all__


# Pickles of release 0.1.0 name modules that have since moved. This namespace stands in for each of them, so it must
# also find the one private class that those pickles hold.
_MOVED = ["sets.box", "sets.family", "sets.free_ellipsoid", "sets.polyhedral", "sets.scaled", "io.results",
          "solvers.check", "solvers.diagnosis", "solvers.inferability", "solvers.noise"]  # fmt: skip
_HOME_OF["Reason"] = "solvers.structure.diagnosis"
sys.modules.update({f"{__name__}.{old}": sys.modules[__name__] for old in _MOVED})
