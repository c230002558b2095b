"""Threads that live only as long as their work, which keeps a fork safe."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

_AHEAD = 8  # items for each thread

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """The outcomes in order. Items are taken only a few ahead, and an exception cancels those that have not begun."""
    if threads == 1:
        yield from map(work, items)
        return
    pool, begun = ThreadPoolExecutor(threads, thread_name_prefix="unfalsify"), deque[Future[Outcome]]()
    try:
        for item in items:
            begun.append(pool.submit(work, item))
            if len(begun) > _AHEAD * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def linprog_alone(*arguments: Any, **options: Any) -> Any:
    """SciPy's `linprog`. HiGHS keeps its workers until the thread that called it ends, so it gets one of its own."""
    from scipy.optimize import linprog

    with ThreadPoolExecutor(1, thread_name_prefix="unfalsify") as pool:
        return pool.submit(linprog, *arguments, **options).result()
