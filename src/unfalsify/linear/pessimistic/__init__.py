"""The least set that holds every feasible trajectory: local reduction and its separators."""

from .covering_set import covering_set, filtered_set
from .rough_cover import with_rough_cover

__all__ = ["covering_set", "filtered_set", "with_rough_cover"]
