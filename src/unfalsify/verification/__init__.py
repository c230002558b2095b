"""Re-check a result in plain NumPy, apart from the kernels that produced it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..claim import Claim
from ..problem import with_fixed_theta
from .ledger import Ledger, Verification

__all__ = ["Verification", "holds", "proof_holds", "verify"]


def verify(result: Claim) -> Verification:
    """Check the trajectory against the data and the sets, and re-prove the bound that the certificate claims."""
    return _checked(result, complete=True)


def holds(result: Claim) -> bool:
    """The same without the search through every step of a worst case, which would repeat the solve."""
    return bool(_checked(result, complete=False))


def proof_holds(result: Claim) -> bool:
    """The certificate alone, for a result whose trajectory is known to hold."""
    return bool(_checked(result, complete=False, trusted=True))


def _checked(result: Claim, complete: bool, trusted: bool = False) -> Verification:
    from .bounds import check_bounds  # few solves get here, and the first of a process would wait for these
    from .witness import check_bracket, check_trajectory

    ledger = Ledger()
    if (linear := with_fixed_theta(result.problem)) is not result.problem:
        ledger.require(np.array_equal(result.theta, result.problem.theta), "theta is the problem's")  # type: ignore[arg-type]
        result = replace(result, problem=linear, theta=None)
    with np.errstate(invalid="ignore", over="ignore"):  # a number that is not finite fails its check
        check_bracket(result, ledger)
        has_trajectory = result.x is not None if trusted else check_trajectory(result, ledger)
        check_bounds(result, has_trajectory, ledger, complete)
    return ledger.close()
