"""A map over threads that live only as long as it does, which keeps a fork safe."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """The outcomes in order. An exception, such as Ctrl-C, cancels the items that have not begun."""
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="unfalsify")
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
