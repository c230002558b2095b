"""Sets as conic rows: the form in which solvers read them."""

from __future__ import annotations

from typing import NamedTuple

from .._util.arrays import Array


class Conic(NamedTuple):
    """The points p for which, with some lifted variables a, offset + point @ p + lifted @ a + shared @ g is in K.

    Each sample has its own a, and all samples share g. K is a product of cones, which take the rows in this order:
    zero, non-negative (whatever the others leave), second-order, semidefinite.

    Parameters
    ----------
    offset : ndarray
        One entry a row.
    point, lifted, shared : ndarray
        Matrices with one row a row. None is absent. `shared` may have fewer columns than g has entries.
    zero : int
        How many rows are equalities.
    second_order : tuple of int
        The number of rows of each cone ``|rest| <= first``. Two rows make an interval, the fastest form of a box.
    semidefinite : tuple of int
        The order of each semidefinite cone. Its rows are the upper triangle, column by column, with the entries off
        the diagonal multiplied by sqrt(2).

    Examples
    --------
    >>> interval = uf.Conic(np.zeros(2), np.array([[0], [1]]), shared=np.array([[1], [0]]), second_order=(2,))
    >>> interval.point @ [0.5] + interval.shared @ [2]  # |0.5| <= 2
    array([2. , 0.5])
    """

    offset: Array
    point: Array
    lifted: Array | None = None
    shared: Array | None = None
    zero: int = 0
    second_order: tuple[int, ...] = ()
    semidefinite: tuple[int, ...] = ()
