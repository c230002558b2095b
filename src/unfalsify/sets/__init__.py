"""Convex sets, and the families of them that a solve chooses from."""

from .base import ConvexSet
from .box import Box
from .ellipsoid import Ball, Ellipsoid
from .family import Family, Scaled

__all__ = ["Ball", "Box", "ConvexSet", "Ellipsoid", "Family", "Scaled"]
