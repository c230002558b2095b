"""Many problems at once: on this machine's cores, or through an executor."""

from __future__ import annotations

import pickle
import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from itertools import repeat
from math import inf
from time import perf_counter
from typing import Any, Literal, NamedTuple, TypeAlias

from .._core.records import Level
from ..errors import InputError
from ..models.linear import LinearModel
from ..problem import Problem
from ..result import Result
from ..solvers.api import optimistic, pessimistic
from ..solvers.linear_solve import levels_ahead, solve_linear
from ..solvers.settings import DEFAULT_TOL, Settings

_AT_ONCE = 64  # problems that a thread takes: few enough for Ctrl-C to be felt
_SHORT = 10_000  # samples; only the calling thread sees Ctrl-C, so longer solves stay on it
_CHUNKS = 64  # that a batch is cut into for an executor, to keep its workers evenly busy
_CHUNK_SAMPLES = 50_000  # after which a chunk takes no more problems
_PROGRESS_PERIOD = 0.5  # seconds


class Answers(NamedTuple):
    """Both results of one problem.

    Attributes
    ----------
    optimistic, pessimistic : Result
    """

    optimistic: Result
    pessimistic: Result


Outcome: TypeAlias = Result | Answers | Exception
Finished: TypeAlias = Iterator[tuple[int, Outcome]]
_Job: TypeAlias = tuple[int, Problem, Result | None]  # a place, its problem, and its optimistic result if known


class _Request(NamedTuple):
    which: str
    tol: float
    time_limit: float | None
    threads: int


def solve_many(
    problems: Iterable[Problem],
    which: Literal["both", "optimistic", "pessimistic"] = "both",
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
) -> list[Any]:
    """Solve every problem, and return the outcomes in the same order.

    Parameters
    ----------
    problems : iterable of Problem
    which : "both", "optimistic" or "pessimistic"
    threads : int, optional
        The default is every core, or with an executor one thread a worker.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Receives the work in chunks. It is left running.
    progress : bool
        Show the count of finished problems on standard error.
    tol, time_limit
        For each solve, as in `optimistic`.

    Returns
    -------
    list
        For each problem a `Result`, or for "both" a named pair ``(optimistic, pessimistic)``. Where a problem raised
        an exception, that exception stands in its place.

    Examples
    --------
    >>> problems = [uf.Problem(uf.LinearModel(A=0, C=1), uf.Data(y=[0, peak])) for peak in (1, 2)]
    >>> [round(result.value, 4) for result in uf.solve_many(problems, "optimistic")]
    [1.0, 2.0]
    """
    if which not in ("both", "optimistic", "pessimistic"):
        raise InputError(f"which must be 'both', 'optimistic' or 'pessimistic', but it is {which!r}.")
    if not isinstance(problems, Iterable):
        raise InputError(f"problems must be a list of problems, not {type(problems).__name__}. Pass [problem].")
    settings = Settings(tol, time_limit, 1 if threads is None and executor is not None else threads)
    request, batch = _Request(which, tol, time_limit, settings.threads), list(problems)
    finished = _solve_here(batch, request) if executor is None else _solve_through(_pool(executor), batch, request)
    outcomes = dict(_shown(finished, len(batch)) if progress else finished)
    return [outcomes[place] for place in range(len(batch))]


def _solve_here(batch: Sequence[Any], request: _Request) -> Finished:
    """Short linear problems get a thread each, and the rest all the threads."""
    short = [place for place, problem in enumerate(batch) if _is_short_and_linear(problem)] if len(batch) > 1 else []
    single, size = request._replace(threads=1), min(1 + len(short) // _CHUNKS, _AT_ONCE)

    def solve_some(first: int) -> list[tuple[int, Outcome]]:
        places = short[first : first + size]
        problems = [batch[place] for place in places]
        levels: list[Level | None] = [None] * len(places)
        if request.which != "pessimistic":
            with suppress(Exception):  # a solve of its own raises it again, in the problem's place
                levels = levels_ahead(problems, request.tol, inf if request.time_limit is None else request.time_limit)
        return list(zip(places, map(_solve, problems, repeat(single), levels), strict=True))

    pool = ThreadPoolExecutor(request.threads, thread_name_prefix="unfalsify")
    try:
        for outcomes in (pool.map if request.threads > 1 else map)(solve_some, range(0, len(short), size)):
            yield from outcomes
    finally:
        pool.shutdown(cancel_futures=True)
    for place in sorted(set(range(len(batch))).difference(short)):
        yield place, _solve(batch[place], request)


def _solve(problem: Any, request: _Request, level: Level | None = None) -> Outcome:
    _, tol, time_limit, threads = request
    try:
        if request.which == "pessimistic":
            return pessimistic(problem, tol=tol, time_limit=time_limit, threads=threads)
        if level is None:
            low = optimistic(problem, tol=tol, time_limit=time_limit, threads=threads)
        else:
            low = solve_linear("optimistic", problem, Settings(tol, time_limit, threads), level)
        if request.which == "optimistic":
            return low
        return Answers(low, pessimistic(problem, tol=tol, time_limit=time_limit, threads=threads))
    except Exception as error:
        return error


def _is_short_and_linear(problem: Any) -> bool:
    return isinstance(problem, Problem) and isinstance(problem.model, LinearModel) and _samples(problem) <= _SHORT


def _samples(problem: Any) -> int:
    return sum(map(len, problem._records)) if isinstance(problem, Problem) else 0


def _pool(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client, which would otherwise hash every chunk
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(f"executor must be a running concurrent.futures executor or Dask Client, not {executor!r}.")
    return executor


def _solve_through(pool: Executor, batch: Sequence[Any], request: _Request) -> Finished:
    """A chunk that fails as a whole, say by not pickling, is sent again in halves until the cause stands alone."""
    pending: dict[Future[list[Outcome]], range] = {}

    def send(places: range) -> None:
        try:
            future = pool.submit(_solve_chunk, [batch[place] for place in places], request)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        pending[future] = places

    try:
        for places in _chunks(batch):
            send(places)
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                places = pending.pop(future)
                try:
                    outcomes = future.result()
                except Exception as error:
                    if len(places) > 1:
                        send(places[: len(places) // 2])
                        send(places[len(places) // 2 :])
                        continue
                    outcomes = [error]
                for place, outcome in zip(places, outcomes, strict=True):
                    yield place, _with_problem(outcome, batch[place])
    finally:
        for future in pending:
            future.cancel()


def _chunks(batch: Sequence[Any]) -> Iterator[range]:
    start = samples = 0
    for stop, problem in enumerate(batch, 1):
        samples += _samples(problem)
        if stop == len(batch) or (stop - start) * _CHUNKS >= len(batch) or samples >= _CHUNK_SAMPLES:
            yield range(start, stop)
            start, samples = stop, 0


def _solve_chunk(chunk: list[Any], request: _Request) -> list[Outcome]:
    """What a worker runs. The caller has the problems, so the results travel back without them."""
    outcomes = (outcome for _, outcome in sorted(_solve_here(chunk, request), key=lambda pair: pair[0]))
    return [_portable(one) if isinstance(one, Exception) else _with_problem(one, None) for one in outcomes]


def _with_problem(outcome: Outcome, problem: Any) -> Outcome:
    if isinstance(outcome, Answers):
        return Answers(*(replace(result, problem=problem) for result in outcome))
    return outcome if isinstance(outcome, Exception) else replace(outcome, problem=problem)


def _portable(error: Exception) -> Exception:
    """Pickling drops a traceback, and an exception that cannot be rebuilt would break a whole process pool."""
    note = "".join(["In the worker:\n", *traceback.format_exception(error)])
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error


def _shown(finished: Finished, total: int) -> Finished:
    last = perf_counter()
    for count, pair in enumerate(finished, 1):
        if count == total or perf_counter() - last > _PROGRESS_PERIOD:
            print(f"{count:,} of {total:,} problems solved", file=sys.stderr, flush=True)
            last = perf_counter()
        yield pair
