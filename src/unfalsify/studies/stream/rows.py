"""Arrays that grow at the end."""

from __future__ import annotations

from typing import Any

import numpy as np

_LEAST_CAPACITY = 1024


class Rows:
    """Zeroed rows, whose storage doubles when it runs out."""

    def __init__(self, *shape: int, dtype: type = float) -> None:
        self._storage: Any = np.zeros((0, *shape), dtype=dtype)

    def upto(self, count: int) -> Any:
        """A view of the first `count` rows. Earlier views may no longer see what is written to it."""
        old = self._storage
        if count > len(old):
            self._storage = np.zeros((max(2 * len(old), count, _LEAST_CAPACITY), *old.shape[1:]), dtype=old.dtype)
            self._storage[: len(old)] = old
        return self._storage[:count]
