from . import examples as examples, plot as plot
from ._capi import get_include as get_include
from .batch.arrays import Batch as Batch, solve_batch as solve_batch
from .batch.many import Answers as Answers, solve_many as solve_many
from .calibration.band import Band as Band, calibrate_band as calibrate_band
from .calibration.calibrated_tube import CalibratedTube as CalibratedTube, calibrate_tube as calibrate_tube
from .calibration.calibration import Calibration as Calibration, calibrate as calibrate
from .calibration.validation import Validation as Validation, validate as validate
from .data import Data as Data
from .errors import InputError as InputError
from .families import (
    Family as Family,
    FreeBox as FreeBox,
    FreeEllipsoid as FreeEllipsoid,
    FreePolytope as FreePolytope,
    FreeZonotope as FreeZonotope,
    Scaled as Scaled,
    SignalScaled as SignalScaled,
)
from .identification.identify import Identification as Identification, identify as identify
from .io import load_result as load_result, read_data as read_data, read_model as read_model, save_result as save_result
from .linear.presolve.inferability import Inferability as Inferability, inferability as inferability
from .models.arx import fit_arx as fit_arx
from .models.linear import LinearModel as LinearModel
from .models.nonlinear import NonlinearModel as NonlinearModel
from .models.observability import uncertainty_observability_matrix as uncertainty_observability_matrix
from .models.parametric import ParametricModel as ParametricModel
from .models.systems import as_model as as_model
from .models.trajectories import (
    homogeneous_trajectory as homogeneous_trajectory,
    noise_driven_trajectory as noise_driven_trajectory,
    simulate as simulate,
)
from .monitor.monitor import Monitor as Monitor, Reading as Reading, Suspect as Suspect
from .prediction.output_weights import output_weights as output_weights
from .prediction.prediction import Prediction as Prediction, predict as predict
from .prediction.tube import Tube as Tube, tube as tube
from .problem import Problem as Problem
from .report import write_report as write_report
from .result import CheckResult as CheckResult, Result as Result, Status as Status
from .sets import (
    Ball as Ball,
    Box as Box,
    Conic as Conic,
    ConvexSet as ConvexSet,
    Ellipsoid as Ellipsoid,
    Outline as Outline,
    Polytope as Polytope,
    SignalScaledSet as SignalScaledSet,
    Zonotope as Zonotope,
)
from .sets.bounds import Bounds as Bounds
from .solve import (
    check as check,
    minimal_noise as minimal_noise,
    optimistic as optimistic,
    pessimistic as pessimistic,
)
from .studies.detectable import Detectability as Detectability, detectable as detectable
from .studies.growth import Growth as Growth, growth as growth
from .studies.outliers import DecidingWindows as DecidingWindows, deciding_windows as deciding_windows
from .studies.parameter_bounds import ParameterBounds as ParameterBounds, parameter_bounds as parameter_bounds
from .studies.tradeoff import Tradeoff as Tradeoff, tradeoff as tradeoff
from .verification import Verification as Verification

__version__: str
