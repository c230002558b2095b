"""Convex sets."""

from .base import Box, ConvexSet
from .conic import Conic
from .ellipsoid import Ball, Ellipsoid
from .outline import Outline
from .polytope import Polytope
from .zonotope import Zonotope

__all__ = ["Ball", "Box", "Conic", "ConvexSet", "Ellipsoid", "Outline", "Polytope", "Zonotope"]
