"""The compiled kernels. They are built for any processor, for AVX2 and for AVX-512, and chosen here at run time."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from . import _baseline as kernels

if not TYPE_CHECKING:
    _names, _wanted = kernels.runnable(), os.environ.get("UNFALSIFY_KERNELS")
    kernels = import_module(f"._{_wanted if _wanted in _names else _names[-1]}", __name__)

__all__ = ["kernels"]
