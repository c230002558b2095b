"""Both answers for a record that is still being logged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, frozen, real_array
from .._columns import columns, is_table
from .._records import _order as signal_order
from .._records import as_records
from ..data import Data
from ..errors import InputError
from ..models.base import Model
from ..models.linear import LinearModel
from ..models.systems import as_model
from ..problem import Problem
from ..result import Result, Status
from ..sets import ConvexSet
from ..solvers.check import check
from ..solvers.linear_separation import has_closed_form
from ..solvers.observable import observable_part
from ..solvers.optimistic import optimistic
from ..solvers.pessimistic import pessimistic
from ..solvers.settings import DEFAULT_TOL, Settings
from .stream.rows import Rows
from .stream.steps import InferableSteps
from .stream.trackers import OptimisticTracker, PessimisticTracker, Reading, SetTracker, Snapshot

__all__ = ["Monitor", "Reading"]

_OPTIONS = ("uncertainty", "noise", "initial_state", "states", "steps", "theta", "parameters")


class Monitor:
    """Feed it samples as they arrive, and read the answers for all data so far.

    Parameters
    ----------
    model
        As for `Problem`.
    candidate : set, optional
        The set that `falsified` watches.
    tol, threads
        As for `optimistic`.
    **options
        `uncertainty`, `noise`, `initial_state`, `states`, `theta` and `parameters` as for `Problem`, and `steps` as
        "all" or "inferable".

    An answer is worked out when it is read. With a linear model that takes amortised time in proportion to the samples
    since it was last read. A nonlinear model is solved afresh. Use a monitor from one thread at a time.
    """

    def __init__(
        self,
        model: Any,
        *,
        candidate: ConvexSet | None = None,
        tol: float = DEFAULT_TOL,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        self._model: Model = model if isinstance(model, Model) else as_model(model)
        self._options, self._candidate = options, candidate
        self._solver_options: dict[str, Any] = {"tol": tol, "threads": Settings(tol, threads=threads).threads}
        if unknown := sorted(set(options) - set(_OPTIONS)):
            raise InputError(f"Monitor has no option {unknown[0]!r}. Those of the problem are {', '.join(_OPTIONS)}.")
        if not isinstance(options.get("steps", "all"), str):
            raise InputError("steps must be 'all' or 'inferable' for a Monitor, since its record has no fixed length.")
        if candidate is not None and not isinstance(candidate, ConvexSet):
            raise InputError(f"candidate must be a set such as Ball(0.1), but it is {candidate!r}.")
        self._count, self._has_gaps = 0, False
        self._log: tuple[Rows, ...] = ()
        self._problem: Problem | None = None
        self._readings: dict[str, Any] = {}
        self._inferable = InferableSteps()
        self._snapshot: Snapshot | None = None
        self._chosen = Rows(dtype=bool)
        self._unseen = dict.fromkeys(("optimistic", "pessimistic", "candidate"), 0)  # the first step each must revisit
        self._optimistic, self._pessimistic = OptimisticTracker(), PessimisticTracker()
        self._watched: SetTracker | None = None
        if isinstance(self._model, LinearModel):
            self._start_log(self._model.nu, self._model.ny)

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"Monitor({self._model!r}, {self._count} samples)"

    def update(self, u: ArrayLike | Data | None = None, y: ArrayLike | None = None) -> None:
        """Append one sample, or a chunk with time down the rows, or whatever `Problem` takes as one record.

        A 1-D array is one sample if there are several such signals, and otherwise a chunk. Bad input leaves the monitor
        as it was.
        """
        input_names, output_names = (getattr(self._model, name, None) for name in ("input_names", "output_names"))
        if y is None and (isinstance(u, Data) or is_table(u) or hasattr(u, "ntraces")):
            record = as_records(u, input_names, output_names)
            if isinstance(record, tuple):
                raise InputError(f"A monitor follows one record, but the update has {len(record)}. Pass one trace.")
            if record.dt is not None and isinstance(self._model, LinearModel):
                self._model._window(0, 2)._dimensions((record[:2],), None)  # refuses another sample time
            u, y = record.u, record.y
        if y is None:
            raise InputError("y is required: pass the new outputs, as in update(u=u, y=y).")
        widths = [rows.upto(0).shape[1] for rows in self._log] or [None, None]
        outputs = _chunk(y, "y", output_names, widths[1])
        no_input = u is None and not widths[0]
        inputs = np.empty((len(outputs), 0)) if no_input else _chunk(u, "u", input_names, widths[0], len(outputs))
        if len(outputs) == 0:
            return
        if not self._log:
            self._start_log(inputs.shape[1], outputs.shape[1])
        count = self._count + len(outputs)
        for rows, values in zip(self._log, (inputs, outputs), strict=True):
            rows.upto(count)[self._count :] = values
        has_gaps = self._has_gaps or bool(np.isnan(outputs).any())
        self._problem = self._make_problem(count, has_gaps) if count > 1 else None
        self._count, self._has_gaps, self._snapshot = count, has_gaps, None
        # More data never lift a falsification.
        self._readings = {name: kept for name, kept in self._readings.items() if _is_final(kept)}

    @property
    def problem(self) -> Problem:
        """All the data so far as a problem, to solve for a whole trajectory or a message."""
        if self._problem is None:
            raise InputError(f"A problem needs at least 2 samples, but the monitor has {self._count}.")
        return self._problem

    @property
    def optimistic(self) -> Reading:
        """The optimistic answer. Before there are two samples it is ``limit``, between 0 and infinity."""
        return self._read("optimistic", self._read_optimistic, Reading(Status.LIMIT))

    @property
    def pessimistic(self) -> Reading:
        """The pessimistic answer, likewise."""
        return self._read("pessimistic", self._read_pessimistic, Reading(Status.LIMIT))

    @property
    def falsified(self) -> bool:
        """Whether the data have falsified `candidate`, or without one, every set of the family."""
        if self._candidate is None:
            return self.optimistic.status == Status.FALSIFIED
        return self._read("candidate", self._read_candidate, False)

    def _start_log(self, inputs: int, outputs: int) -> None:
        """Also finds bad options now, rather than at the first reading."""
        trial = Problem(self._model._window(0, 2), Data(np.zeros((2, inputs)), np.zeros((2, outputs))), **self._options)
        if self._candidate is not None:
            self._candidate = self._candidate._with_dim(trial._dimensions.nw, "candidate")
            self._watched = SetTracker(self._candidate)
        self._log = Rows(inputs), Rows(outputs)

    def _make_problem(self, count: int, has_gaps: bool) -> Problem:
        data = object.__new__(Data)
        u, y = (frozen(rows.upto(count)) for rows in self._log)
        vars(data).update(dict.fromkeys(Data.__dataclass_fields__), u=u, y=y, _has_gaps=has_gaps)
        return Problem(self._model._window(0, count), data, **self._options)

    def _read(self, name: str, work: Callable[[], Any], too_early: Any) -> Any:
        if self._problem is None:
            return too_early
        if name not in self._readings:
            self._readings[name] = work()
            self._unseen[name] = self._count
        return self._readings[name]

    def _now(self, name: str) -> Snapshot | None:
        """What a tracker reads, or None if the model is not linear."""
        problem = self.problem
        if not isinstance(problem.model, LinearModel):
            return None
        steps = problem._step_count(0)
        if self._snapshot is None:
            # A sensor that has not reported yet may do so later, so it counts as observing.
            reduced = observable_part(self._make_problem(2, False))
            if reduced is not None:
                problem = problem.replace(model=reduced[0].model, initial_state=reduced[0].initial_state)
            self._snapshot = Snapshot(problem, None, 0, "local")
            if not has_closed_form(problem):
                bounded, changed = self._inferable.extend(problem)
                self._unseen = {key: min(first, changed) for key, first in self._unseen.items()}
                chosen = self._chosen.upto(self._count)
                chosen[changed:steps] = bounded[changed:]
                selected = chosen if problem.steps == "inferable" else None
                self._snapshot = Snapshot(problem, selected, 0, self._inferable.reach)
        return self._snapshot._replace(changed=min(self._unseen[name], steps))

    def _nothing_chosen(self, now: Snapshot) -> bool:
        return now.chosen is not None and self._inferable.count == 0

    def _whole(self, solve: Callable[..., Result], *arguments: Any) -> Result:
        return solve(self.problem, *arguments, **self._solver_options)

    def _read_optimistic(self) -> Reading:
        now = self._now("optimistic")
        if now and self._nothing_chosen(now):  # then the data leave both problems unbounded, or falsify the model
            other = self.pessimistic
            return other._replace(lower=0.0) if other.status == Status.UNBOUNDED else other
        if now and (reading := self._optimistic.read(now, Settings(**self._solver_options))):
            return reading
        result = optimistic(now.problem if now else self.problem, **self._solver_options)
        self._optimistic.learn(result)
        return Reading._of(result)

    def _read_pessimistic(self) -> Reading:
        if now := self._now("pessimistic"):
            steps = now.problem._step_count(0)
            bounded = now.chosen is not None or has_closed_form(now.problem) or self._inferable.count == steps
            bounded = bounded and not self._nothing_chosen(now)
            if reading := self._pessimistic.read(now, bounded, Settings(**self._solver_options)):
                return reading
        return Reading._of(self._whole(pessimistic))

    def _read_candidate(self) -> bool:
        assert self._watched is not None
        now = self._now("candidate")
        fits = self._watched.read(now, Settings(**self._solver_options)) if now else None
        return self._whole(check, self._candidate).status == Status.FALSIFIED if fits is None else not fits


def _is_final(reading: Reading | bool) -> bool:
    return reading if isinstance(reading, bool) else reading.status == Status.FALSIFIED


def _chunk(values: Any, name: str, names: Sequence[str] | None, width: int | None, length: int | None = None) -> Array:
    if values is None:
        raise InputError(f"The model has {width} inputs, but the update has no u. Pass update(u=u, y=y).")
    table = columns(values, name)
    array = real_array(table.values, name, allow_nan=name == "y")
    given = array.shape
    if array.ndim < 2:
        array = array.reshape((1, -1) if (width or 1) > 1 or length == 1 else (-1, 1))
    if array.ndim > 2 or width not in (None, array.shape[1]) or length not in (None, len(array)):
        rows = "one row a sample" if length is None else f"{length} rows, as y has,"
        raise InputError(f"{name} must have {rows} and {width or 'its'} columns, but its shape is {given}.")
    order = signal_order(table.names and tuple(table.names), names)
    return array if order is None else array[:, order]
