from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

class Flow:
    def __init__(self, rates: Any, dt: float, substeps: int) -> None: ...

def each_sample(
    function: Any,
    misfit: Callable[[Any], Exception],
    signals: Sequence[NDArray[np.float64]],
    theta: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None: ...
def roll_out(
    function: Any,
    misfit: Callable[[Any], Exception],
    implicit: bool,
    x: NDArray[np.float64],
    u: NDArray[np.float64],
    w: NDArray[np.float64],
    theta: NDArray[np.float64],
    scale: NDArray[np.float64],
    trust: NDArray[np.float64] | None = None,
) -> int: ...
