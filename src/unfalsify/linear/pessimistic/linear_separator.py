"""The compiled separation for linear models: the global worst case over every step and feasible trajectory."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from itertools import repeat, starmap
from typing import Any, NamedTuple

import numpy as np

from ..._core import kernels
from ..._core.records import Proof, WorstCase, WorstPoint
from ..._util.arrays import Array, Indices, new, quotient
from ..._util.clock import Clock
from ...certificate import Certificate
from ...models.linear import LinearModel
from ...models.structure import window_reach
from ...sets import ConvexSet, Outline
from ...verification.ledger import BOUND_TOL
from ..conic.assembly import NO_COST, record_program, scalable
from ..conic.program import Program, multipliers
from ..presolve.reduced import Reduced
from ..settings import Settings
from .causes import Shares
from .separator import Answer, Extreme

TOLERANCE_SHARE = 0.3  # of the gap that a question allows, so that the value lies well within it
_GRACE = 0.3  # seconds
_REACHES = ("local", "past", "whole")


class Part(NamedTuple):
    """Steps of one record, with the kernel that answers for them and the reference trajectory that it reads."""

    record: int
    kernel: Any
    program: Program
    reference: tuple[Array, ...]
    is_filter: bool = False


class LinearSeparator:
    """A `Separator` over all parts.

    With the `heights` of a shape's faces, only the face that needs the largest multiple of its height is answered
    closely.
    """

    def __init__(self, parts: Sequence[Part], progress: Any = None, heights: Array | None = None) -> None:
        self.parts = parts
        self._progress, self._heights = progress, heights
        self._found: dict[tuple[int, int, bytes], tuple[Part, WorstPoint]] = {}

    def support(self, directions: Array, tol: float) -> list[Answer]:
        origin, share = np.zeros(directions.shape[1]), TOLERANCE_SHARE * tol
        if (heights := self._heights) is None:
            replies = [part.kernel.ask(directions, origin, True, share, -np.inf, 1, None) for part in self.parts]
            return [self._answer(each, 1) for each in zip(*replies, strict=True)]
        # Against an infinite score, a kernel only reads its screen.
        screened = [part.kernel.ask(directions, origin, True, share, np.inf, 1, None) for part in self.parts]
        uppers = np.max([[reply.upper for reply in replies] for replies in screened], axis=0)
        answers, size = {}, -np.inf
        for face in np.argsort(-uppers / heights, kind="stable"):
            answers[face] = self._highest(directions[face, None], origin, True, tol, 1, size * heights[face])
            size = max(size, answers[face].lower / heights[face])
        return [answers[face] for face in sorted(answers)]

    def farthest(self, transform: Array, center: Array, tol: float, count: int = 1) -> Answer:
        return self._highest(transform, center, False, tol, count, -np.inf)

    def _highest(self, transform: Array, center: Array, linear: bool, tol: float, count: int, known: float) -> Answer:
        replies: list[Any] = []
        progress = self._progress if len(self.parts) == 1 and not linear else None
        for part in self.parts:
            replies += part.kernel.ask(transform, center, linear, TOLERANCE_SHARE * tol, known, count, progress)
            known = max(known, replies[-1].points[0].score) if replies[-1].points else known
        return self._answer(replies, count)

    def _answer(self, replies: Sequence[WorstCase], count: int) -> Answer:
        ranked: list[tuple[Part, WorstPoint]] = []
        upper = -np.inf
        for part, reply in zip(self.parts, replies, strict=True):
            ranked += zip(repeat(part), reply.points)
            upper = max(upper, reply.upper)
        if len(replies) > 1:
            ranked.sort(key=lambda pair: -pair[1].score)
        extremes = list(starmap(self._extreme, ranked[:count]))
        return new(Answer, (ranked[0][1].score if ranked else -np.inf, upper, extremes))

    def _extreme(self, part: Part, point: WorstPoint) -> Extreme:
        self._found[part.record, point.step, point.w.tobytes()] = part, point
        extreme: Extreme = new(Extreme, (part.record, point.step, point.w, point.direction))
        return extreme

    def screen_steps(self, shape: Outline) -> Array:
        """A bound on the factor on a shape that each step needs, or minus infinity. There is one part a record.

        It has one entry a sample, with the records end to end.
        """
        lengths = [len(part.program.y) for part in self.parts]
        uppers = np.full(sum(lengths), -np.inf)
        for part, own in zip(self.parts, np.split(uppers, np.cumsum(lengths[:-1], dtype=int)), strict=True):
            part.kernel.screen_steps(*_as_scores(shape), own)
        return uppers

    def examine_steps(
        self, shape: Outline, record: int, steps: Indices, limits: Array, tol: float
    ) -> tuple[Array, list[Extreme]]:
        """Close bounds on the factors of some steps, and the worst cases that need more than their `limits`."""
        part, uppers = self.parts[record], np.full(len(steps), -np.inf)
        points = part.kernel.examine_steps(*_as_scores(shape), TOLERANCE_SHARE * tol, steps, limits, uppers)
        return uppers, [self._extreme(part, point) for point in points]

    def conclude(self, extreme: Extreme, cover: ConvexSet | None) -> tuple[Certificate | None, Shares]:
        """Turn the reference trajectories into feasible ones, one of them the extreme's. No question may follow.

        Returns multipliers that keep direction'w within `cover` at the extreme's step. A filter needs none.
        """
        part, point = self._found[extreme.record, extreme.step, extreme.w.tobytes()]
        if part.is_filter:
            for other in self.parts:
                if other is not part:
                    other.kernel.realise(-1, point.direction)
            return None, Shares(*part.kernel.realise(point.step, point.direction))
        proof = None
        if cover is not None:
            wanted = float(cover._support(point.direction[None])[0])
            proof = part.kernel.prove(point.step, point.direction, point.half_width, wanted, BOUND_TOL / 2)
        for rows, patch in zip(part.reference, point.patch, strict=True):
            if patch.size:
                rows[point.start : point.start + len(patch)] = patch
        if proof is None:
            return None, Shares()
        return Certificate((multipliers(part.program, part.record, proof),)), _shares(part, proof)


def _as_scores(shape: Outline) -> tuple[Array, Array, bool]:
    """The question whose score is the factor on a shape: its map, its centre, and whether it is linear."""
    normals, heights, transform, _, radius = shape
    if transform is not None:
        return transform / radius, np.zeros(transform.shape[1]), False
    assert normals is not None and heights is not None
    return normals / heights[:, None], np.zeros(normals.shape[1]), True


def _shares(part: Part, proof: Proof) -> Shares:
    """Each inequality has a slack of 1 at the centre of its set, so its multiplier is what the set's size adds."""
    added = dict.fromkeys(Shares._fields, 0.0)
    for one, duals in zip(part.program.constraints, proof.duals, strict=True):
        heads = scalable(one.rows).shared
        assert heads is not None
        name = "noise" if one.signal == "v" else "start" if one.is_initial else "states"
        added[name] += float(duals.sum(axis=0) @ heads[:, 0])
        if name == "noise":
            gains = duals @ one.rows.point
            added["steady"] = added[name] * float(quotient(np.abs(gains.sum(axis=0)), np.abs(gains).sum(axis=0)).max())
    return Shares(**added)


def with_grace(settings: Settings) -> Settings:
    """Settings for the first pass, which may end a little late, since without it no set is safe."""
    late = copy(settings)
    late.clock = Clock(settings.clock.deadline + _GRACE)
    return late


def general_part(
    reduced: Reduced,
    record: int,
    reference: tuple[Array, ...],
    reach: str,
    settings: Settings,
    steps: range | None = None,
) -> Part:
    """For any linear problem whose selected steps are bounded. Estimators see other sets as the boxes around them."""
    problem, given, mask = reduced.problem, reduced.unturned.model, reduced.selection[record]
    assert isinstance(given, LinearModel)
    priors = {name: getattr(problem, name) for name in ("noise", "states", "initial_state")}
    boxes = {name: prior.bounding_box() for name, prior in priors.items() if not is_ellipsoidal(prior)}
    program = reduced.program(record)
    outer = record_program(problem._with(**boxes), record, (), NO_COST, reduced.assumed) if boxes else program
    steps = steps or range(problem._step_count(record))
    kernel = kernels.Separator(program, reference, steps.start, steps.stop, mask, settings.remaining)
    kernel.start_general(
        outer, _REACHES.index(reach), window_reach(given), settings.threads, with_grace(settings).remaining
    )
    return Part(record, kernel, program, reference)


def is_ellipsoidal(prior: ConvexSet | None) -> bool:
    """Whether a set is a product of balls in some coordinates, as boxes, balls and ellipsoids are."""
    if prior is None:
        return True
    rows = prior._conic()
    tails = sum(rows.second_order) - len(rows.second_order)
    return rows.lifted is None and rows.zero + tails == prior.dim == len(rows.offset) - len(rows.second_order)
