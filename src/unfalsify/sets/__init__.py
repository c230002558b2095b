"""Convex sets, and the families of them that a solve chooses from."""

from .base import ConvexSet
from .box import Box
from .conic import Conic
from .ellipsoid import Ball, Ellipsoid
from .family import Family
from .free_ellipsoid import FreeEllipsoid
from .outline import Outline
from .polyhedral import FreeBox, FreePolytope, FreeZonotope
from .polytope import Polytope
from .scaled import Scaled
from .zonotope import Zonotope

__all__ = [
    "Ball",
    "Box",
    "Conic",
    "ConvexSet",
    "Ellipsoid",
    "Family",
    "FreeBox",
    "FreeEllipsoid",
    "FreePolytope",
    "FreeZonotope",
    "Outline",
    "Polytope",
    "Scaled",
    "Zonotope",
]
