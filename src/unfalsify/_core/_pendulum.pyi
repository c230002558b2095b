import numpy as np
from numpy.typing import NDArray

def add_states(
    plant: dict[str, float], force: NDArray[np.float64], dt: float, substeps: int, out: NDArray[np.float64]
) -> None: ...
