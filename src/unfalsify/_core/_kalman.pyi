import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def spokes(covariance: _Array, count: int, reach: float) -> _Array: ...
def stencil(mean: _Array, probes: _Array, moved: int, step: float, scale: _Array) -> _Array: ...
def linearise(
    values: _Array, probes: _Array, moved: int, step: float, covariance: _Array, noise: _Array, slopes: _Array
) -> _Array: ...
def correct(mean: _Array, covariance: _Array, cost: _Array, miss: _Array, slopes: _Array, noise: _Array) -> _Array: ...
def predict(
    mean: _Array, covariance: _Array, cost: _Array, pushes: _Array, ahead: _Array, slopes: _Array
) -> _Array: ...
def survivors(
    mean: _Array,
    covariance: _Array,
    cost: _Array,
    family: NDArray[np.intp],
    families: int,
    siblings: int,
    behind: float,
    alike: float,
) -> NDArray[np.intp]: ...
