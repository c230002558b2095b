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
    "identification.identify": ["Identification", "identify"],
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
    "sets": ["Ball", "Box", "Conic", "ConvexSet", "Ellipsoid", "Outline", "Polytope", "SignalScaledSet", "Zonotope"],
    "sets.bounds": ["Bounds"],
    "families": ["Family", "FreeBox", "FreeEllipsoid", "FreePolytope", "FreeZonotope", "Scaled", "SignalScaled"],
    "linear.presolve.inferability": ["Inferability", "inferability"],
    "solve": ["check", "minimal_noise", "optimistic", "pessimistic"],
    "batch.arrays": ["Batch", "solve_batch"],
    "batch.many": ["Answers", "solve_many"],
    "calibration.band": ["Band", "calibrate_band"],
    "calibration.calibrated_tube": ["CalibratedTube", "calibrate_tube"],
    "calibration.calibration": ["Calibration", "calibrate"],
    "studies.detectable": ["Detectability", "detectable"],
    "studies.growth": ["Growth", "growth"],
    "monitor.monitor": ["Monitor", "Reading", "Suspect"],
    "studies.outliers": ["DecidingWindows", "deciding_windows"],
    "studies.parameter_bounds": ["ParameterBounds", "parameter_bounds"],
    "prediction.prediction": ["Prediction", "predict"],
    "studies.tradeoff": ["Tradeoff", "tradeoff"],
    "prediction.tube": ["Tube", "tube"],
    "prediction.output_weights": ["output_weights"],
    "calibration.validation": ["Validation", "validate"],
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


# Released pickles name modules that have since moved. This namespace stands in for each of them, so it must also find
# two names that are not its own.
_MOVED = {
    "io": ["results"],
    "plot": ["_sets"],
    "sets": ["box", "family", "free_ellipsoid", "polyhedral", "scaled"],
    "solvers": ["api", "check", "diagnosis", "inferability", "noise", "optimistic", "pessimistic", "structure"],
    "solvers.structure": ["diagnosis", "inferability"],
    "studies": ["batch", "calibration", "monitor", "prediction", "stream", "stream.trackers", "tube", "validation"],
}
_HOME_OF |= {"Reason": "linear.presolve.diagnosis", "disturbances": "plot"}
for _old in ["solvers", *(f"{package}.{module}" for package, modules in _MOVED.items() for module in modules)]:
    sys.modules[f"{__name__}.{_old}"] = sys.modules[__name__]
