"""Work in chunks through a user's executor, so that one bad item costs no other its outcome."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from queue import SimpleQueue
from threading import Lock
from typing import Any

from ..errors import InputError

Call = Callable[[range], tuple[Any, ...]]  # for some places: a function that returns their outcomes, and its arguments


def as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client, which would otherwise hash every chunk
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(f"executor must be a running concurrent.futures executor or Dask Client, not {executor!r}.")
    return executor


def run_in_chunks(pool: Executor, chunks: Iterable[range], call: Call) -> Iterator[tuple[int, Any]]:
    """Each place with its outcome or its error, as they finish.

    A chunk that fails as a whole, say by not pickling, is sent again in halves until the cause stands alone. One that
    is cancelled is not. A process pool that breaks has a stand-in for the rest, and any other raises its error.
    """
    pending: dict[Future[Any], tuple[range, Executor]] = {}
    done: SimpleQueue[Future[Any]] = SimpleQueue()  # `wait` never sees a future that is cancelled in a pool's queue
    stand_in: Executor | None = None

    def send(places: range) -> None:
        try:
            future = (stand_in or pool).submit(*call(places))
        except Exception as error:
            future = Future()
            future.set_exception(error)
        pending[future] = places, stand_in or pool
        future.add_done_callback(done.put)

    with ExitStack() as cleanup:
        try:
            for places in chunks:
                send(places)
            while pending:
                places, ran_on = pending.pop(future := done.get())
                try:
                    outcomes = future.result()
                except CancelledError:
                    outcomes = [CancelledError("The executor cancelled this problem.") for _ in places]
                except Exception as error:
                    if isinstance(error, BrokenExecutor) and ran_on is pool:
                        if not isinstance(pool, ProcessPoolExecutor):
                            raise
                        stand_in = stand_in or cleanup.enter_context(_ProcessEach(pool))
                        send(places)
                        continue
                    if len(places) > 1:
                        send(places[: len(places) // 2])
                        send(places[len(places) // 2 :])
                        continue
                    outcomes = [error]
                yield from zip(places, outcomes, strict=True)
        finally:
            for future in pending:
                future.cancel()


class _ProcessEach(ThreadPoolExecutor):
    """Like a broken pool, but with a new process for each task, so that a death fails that task alone."""

    def __init__(self, broken: ProcessPoolExecutor) -> None:
        made = vars(broken)
        super().__init__(made.get("_max_workers", 1), thread_name_prefix="unfalsify")
        self._options = made.get("_mp_context"), made.get("_initializer"), made.get("_initargs", ())
        self._starting = Lock()  # a process that is forked meanwhile would inherit the pipes of another
        self._run(int)  # raises if no worker can even start

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        return super().submit(self._run, function, *arguments)

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with ExitStack() as cleanup:
            with self._starting:
                future = cleanup.enter_context(ProcessPoolExecutor(1, *self._options)).submit(function, *arguments)
            return future.result()
