from typing import TypeAlias

from .._arrays import Array, Mask

_Matrices: TypeAlias = tuple[Array, Array, Array, Array | None]  # A, E, C, G

def can_run_avx2() -> bool: ...

# csrc/structure
def bounded_steps(
    matrices: _Matrices, samples: int, missing: Mask | None, prior: int, span: int, margin: int, /
) -> Mask: ...
def nonsingular(matrix: Array, /) -> bool: ...
def observable_split(matrices: _Matrices, /) -> tuple[int, Array, Array]: ...
def zero_dynamics(matrices: _Matrices, /) -> tuple[Array, Array, Array]: ...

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
