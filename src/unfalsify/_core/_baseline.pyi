from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from .._arrays import Array, Indices, Mask
from ..certificate import Multipliers
from ..graded_basis import StateRegion
from ..solvers.conic.program import Program

_Matrices: TypeAlias = tuple[Array, Array, Array, Array | None]  # A, E, C, G

c_api: object  # a capsule

def can_run_avx2() -> bool: ...

# csrc/structure
def bounded_steps(
    matrices: _Matrices, samples: int, missing: Mask | None, prior: int, span: int, margin: int, /
) -> Mask: ...
def nonsingular(matrix: Array, /) -> bool: ...
def zero_dynamics(matrices: _Matrices, /) -> tuple[Array, Array]: ...

# csrc/trajectory and csrc/toeplitz. The first result is the sample that overflowed, or -1.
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

# csrc/window and csrc/level. A proof is (first sample, costates, outputs, duals).
_Proof: TypeAlias = tuple[int, Array, Array, tuple[Array, ...]]
_Level: TypeAlias = tuple[str, float, float, float, float, _Proof | None, int, int, int]
_Progress: TypeAlias = Callable[[float, float], None] | None

def solve_program(
    program: Program, arrays: tuple[Array, ...], tol: float, floor: float, seconds: float, /
) -> tuple[Literal["solved", "infeasible", "stopped", "failed"], float, float, _Proof | None, int, int]: ...
def least_level(
    program: Program,
    arrays: tuple[Array, ...],
    tol: float,
    enough: float,
    threads: int,
    seconds: float,
    progress: _Progress,
    done: int,
    lower: float,
    scale: float,
    windowed: bool,
    /,
) -> _Level: ...
def weighty_rows(table: Array, share: float, first: int, /) -> Indices: ...
def least_levels(programs: list[Program], tol: float, /) -> list[tuple[_Level, tuple[Array, ...]] | None]: ...

# csrc/audit
def weakest_mode(program: Program, horizon: int, /) -> float: ...

class Inequality:
    demand: float
    level: float
    directions: Array

class Auditor:
    def __init__(self, program: Program, horizon: int, /) -> None: ...
    def needed_level(self, trajectory: tuple[Array, ...], first: int, threads: int, /) -> float: ...
    def inequality(
        self, window: Multipliers, trajectory: tuple[Array, ...] | None, region: StateRegion | None, /
    ) -> Inequality: ...

# csrc/worst_case
class Separator:
    def __init__(
        self, program: Program, base: tuple[Array, ...], first: int, end: int, selected: Mask | None, seconds: float, /
    ) -> None: ...
    def start_square(self, threads: int, /) -> None: ...
    def start_general(self, outer: Program, reach: int, widest: int, threads: int, /) -> None: ...
    def ask(
        self, map: Array, center: Array, linear: bool, tol: float, known: float, count: int, progress: _Progress, /
    ) -> list[tuple[float, list[tuple[Any, ...]]]]: ...
    def prove(self, step: int, direction: Array, half_width: int, wanted: float, tol: float, /) -> _Proof | None: ...
    def effort(self) -> tuple[int, int]: ...
