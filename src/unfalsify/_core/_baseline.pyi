from collections.abc import Callable
from typing import Any, TypeAlias

from .._util.arrays import Array, Indices, Mask
from .records import Effort, Level, Proof, ShortLevel, Solved, WorstCase

_Matrices: TypeAlias = tuple[Array, Array, Array, Array | None]  # A, E, C, G

c_api: object  # a capsule

def can_run_avx2() -> bool: ...

# csrc/structure
def bounded_steps(
    matrices: _Matrices, samples: int, missing: Mask | None, prior: int, span: int, margin: int, /
) -> Mask: ...
def nonsingular(matrix: Array, /) -> bool: ...
def zero_dynamics(matrices: _Matrices, /) -> tuple[Array, Array]: ...

# csrc/trajectory. The first result is the sample that overflowed, or -1.
def simulate(
    matrices: _Matrices, samples: int, x0: Array, w: Array | None, drive: Array | None, /
) -> tuple[int, Array, Array]: ...
def invert(
    A: Array,
    C_inverse: Array,
    E_inverse: Array,
    F: Array,
    samples: int,
    y: Array | None,
    drive: Array | None,
    v: Array | None,
    /,
) -> tuple[int, Array, Array]: ...
def toeplitz_dense(matrices: _Matrices, samples: int, /) -> tuple[int, Array]: ...
def toeplitz_transposed(matrices: _Matrices, y: Array, /) -> tuple[int, Array, Array]: ...

# csrc/window and csrc/level. A program, a window's multipliers and a region are read by the names of their fields.
_Progress: TypeAlias = Callable[[float, float], None] | None

def solve_program(program: Any, arrays: tuple[Array, ...], tol: float, floor: float, seconds: float, /) -> Solved: ...
def least_level(
    program: Any,
    tol: float,
    enough: float,
    threads: int,
    seconds: float,
    progress: _Progress,
    windowed: bool,
    earlier: Any = None,
) -> Level: ...
def least_level_of_each(program: Any, data: list[Any], standard: Any, alone: bool, /) -> list[ShortLevel | None]: ...
def least_level_of_windows(program: Any, samples: int, standard: Any, threads: int, /) -> tuple[Array, Array, Mask]: ...
def deciding_rows(duals: Array, /) -> Indices: ...

# csrc/audit
def weakest_mode(program: Any, horizon: int, /) -> float: ...

class Inequality:
    demand: float
    level: float
    directions: Array

class Auditor:
    def __init__(self, program: Any, horizon: int, /) -> None: ...
    def needed_level(self, trajectory: tuple[Array, ...], first: int, threads: int, /) -> float: ...
    def inequality(self, window: Any, trajectory: tuple[Array, ...] | None, region: Any, /) -> Inequality: ...

# csrc/worst_case
class Separator:
    def __init__(
        self, program: Any, base: tuple[Array, ...], first: int, end: int, selected: Mask | None, seconds: float, /
    ) -> None: ...
    def start_filter(self, outer: Any, inversion: Any, margin: Array | None, threads: int, /) -> bool: ...
    def realise(self, step: int, direction: Array, /) -> tuple[float, float, float]: ...
    def start_general(self, outer: Any, reach: int, widest: int, threads: int, seconds: float, /) -> None: ...
    def ask(
        self, map: Array, center: Array, linear: bool, tol: float, known: float, count: int, progress: _Progress, /
    ) -> list[WorstCase]: ...
    def prove(self, step: int, direction: Array, half_width: int, wanted: float, tol: float, /) -> Proof | None: ...
    def effort(self) -> Effort: ...
