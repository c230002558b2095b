"""Convex sets."""

from .base import Box, ConvexSet
from .bounds import Bounds
from .conic import Conic
from .ellipsoid import Ball, Ellipsoid
from .outline import Outline
from .polytope import Polytope
from .signal_scaled import SignalScaledSet
from .zonotope import Zonotope

__all__ = [
    "Ball",
    "Bounds",
    "Box",
    "Conic",
    "ConvexSet",
    "Ellipsoid",
    "Outline",
    "Polytope",
    "SignalScaledSet",
    "Zonotope",
]
