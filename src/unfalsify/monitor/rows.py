"""Arrays that grow at the end."""

from __future__ import annotations

from typing import Any

import numpy as np

_LEAST_CAPACITY = 1024
_LARGE = 1 << 28  # bytes: smaller storage grows fourfold, as pages that are never written cost nothing


class Rows:
    """Zeroed rows, whose storage at least doubles when it runs out."""

    def __init__(self, *shape: int, dtype: type = float) -> None:
        self._storage: Any = np.zeros((0, *shape), dtype=dtype)

    def upto(self, count: int) -> Any:
        """A view of the first `count` rows. Earlier views may no longer see what is written to it."""
        old = self._storage
        if count > len(old):
            capacity = max(len(old) * (4 if old.nbytes < _LARGE else 2), count, _LEAST_CAPACITY)
            self._storage = np.zeros((capacity, *old.shape[1:]), dtype=old.dtype)
            self._storage[: len(old)] = old
        return self._storage[:count]
