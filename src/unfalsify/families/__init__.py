"""The families of sets that a solve chooses from, and the small programs that fit them."""

from .base import Family
from .free_ellipsoid import FreeEllipsoid
from .polyhedral import FreeBox, FreePolytope, FreeZonotope
from .scaled import Scaled
from .signal_scaled import SignalScaled

__all__ = ["Family", "FreeBox", "FreeEllipsoid", "FreePolytope", "FreeZonotope", "Scaled", "SignalScaled"]
