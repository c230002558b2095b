"""The compiled kernels. They are built once for any processor and once for AVX2, and chosen here at run time."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from . import _baseline as kernels

if not TYPE_CHECKING and kernels.can_run_avx2() and os.environ.get("UNFALSIFY_KERNELS") != "baseline":
    kernels = import_module("._avx2", __name__)

__all__ = ["kernels"]
