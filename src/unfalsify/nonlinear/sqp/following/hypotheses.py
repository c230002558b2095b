"""The hypotheses that the forward filter starts from, and the starts that its best paths make."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._util.arrays import Array, Indices
from ....models.domain import Domain
from ..jumps import mended
from ..repair import Spare
from ..stack import Stack, is_finite
from ..starts import Start, drawn_thetas, invert_outputs, start_at, within_priors
from .forward_filter import Filter, Path
from .local_models import Beam
from .scales import filter_units

_FAMILIES, _THETA_FAMILIES = 48, 10  # drawn at first. With theta free, each costs calls of its own
_COSTLY_SHARE = 3  # a model whose calls are costly gets this many times fewer
_SIBLINGS, _LATE_SIBLINGS = 4, 8  # in a family
_TRIAL = 36  # samples on which the draws compete. Half are dropped after each third
_FINALISTS = 4  # or a third of the draws, that begin again. Half are dropped after each such stretch
_ANGLE_SPREAD = 0.5  # radians
_SCALES = (-2.5, 1.0)  # powers of ten of a state's unit, between which its scatter is drawn
_FIRST_LEVEL = np.log(0.03)  # of the w that moves a state by its unit
_THETA_SPREAD = 0.4  # in half-widths of `parameters`
_NARROWER = 0.3  # of a path's spread: the doubt about its first point
_RIVAL = 20.0  # of -2 log likelihood: a path that is no further behind the best may still need the smaller set
_STARTS = 3
_SAME_W = 0.5  # of its size: paths whose w is this close differ only by a symmetry, such as a whole turn
_SAME = 0.02  # of the spread of each state, and in half-widths of `parameters`: paths this close lead to one answer


def filtered_starts(stack: Stack, first: Start, random: np.random.Generator) -> tuple[list[Start], list[Spare]]:
    """The best first, and none if no hypothesis lasts. The longest record decides theta for the others.

    Several records make one start. Each keeps its runners-up as spares, since their combinations are too many.
    """
    (x, w, _, theta, *_), units = first.point, filter_units(stack, first, random)
    longest, *others = sorted(map(range, stack.starts, stack.ends), key=len, reverse=True)
    leading = Filter(stack, theta, units, stack.free_theta and _output_reads_theta(stack, first, random))
    paths, scale = _paths(leading, longest, x[longest[0]], random), np.concatenate([units.x, units.w])
    starts, spares = [], []
    for path in paths[: 1 if others else None]:
        if stack.free_theta:
            theta = stack.held_theta(path.points[-1, len(scale) :] * units.theta)
        signals, following = np.hstack([x, w]), Filter(replace(stack, free_theta=False), theta, units)
        found = [(longest, paths if others else [path])]
        for rows, ranked in found + [(rows, _paths(following, rows, x[rows[0]], random)) for rows in others]:
            options = [Spare(rows, one.points[:, : len(scale)] * scale) for one in ranked]
            signals[rows] = options[0].signals if options else signals[rows]
            spares += options[1:]
        start = start_at(stack, within_priors(stack, signals[:, : stack.nx]), theta, signals[:, stack.nx :])
        starts += [start._replace(point=mended(stack, *start))] if is_finite(start.point) else []
    return starts, spares


def _output_reads_theta(stack: Stack, first: Start, random: np.random.Generator) -> bool:
    x = first.point.x + first.units.x * random.standard_normal(first.point.x.shape) / 10
    signals, thetas = stack.output_signals(x, first.point.w), drawn_thetas(stack, first.units, 3, random)
    one, *others = (stack.model._output.tried(signals, theta, stack.ny) for theta in thetas)
    return not all(np.array_equal(one, other) for other in others)


def _paths(follower: Filter, rows: range, x: Array, random: np.random.Generator) -> list[Path]:
    """The likeliest paths along a record, best first. `x` is a guess of its first state."""
    stack = follower.stack
    count = (_THETA_FAMILIES if stack.free_theta else _FAMILIES) // (_COSTLY_SHARE if stack.model._costly else 1)
    finalists = max(count // 3, _FINALISTS)
    drawn = _drawn(follower, rows[0], x, count, random)
    paths = follower.run(drawn, rows[:_TRIAL], lambda k: max(count >> 3 * k // _TRIAL, finalists), _SIBLINGS)
    # The first samples were read with a poor estimate, so the best begin again from where they now place the start.
    # On a short record those samples weigh so much that they do so twice.
    for _ in range(1 + (len(rows) < 2 * _TRIAL)):
        if not (paths := _distinct(follower, paths)):
            return []
        again = _restarted(follower, paths)
        again = again.take(np.argsort(again.cost + [path.cost for path in paths])[:finalists])
        paths = follower.run(again, rows, lambda k: max(finalists >> k // _TRIAL, 1 + (k < 4 * _TRIAL)), _LATE_SIBLINGS)
    return [path for path in _distinct(follower, paths, _SAME_W) if path.cost < paths[0].cost + _RIVAL][:_STARTS]


def _drawn(follower: Filter, row: int, x: Array, count: int, random: np.random.Generator) -> Beam:
    """States that give the first outputs, scattered at many scales or over their prior set, and thetas from theirs."""
    stack, units = follower.stack, follower.units
    families = np.arange(count).repeat(_SIBLINGS if stack.free_theta else 1)
    spreads = 10 ** random.uniform(*_SCALES, (len(families), stack.nx))
    states = x + spreads * units.x * random.standard_normal(spreads.shape)
    # No data tell the scale of a hidden angle, so some draws take some states for angles in radians.
    angles = (random.random((len(families), 1)) < 1 / 2) & (random.random(spreads.shape) < 1 / 2)
    states = np.where(angles, random.uniform(-np.pi, np.pi, spreads.shape), states)
    spreads = np.where(angles, _ANGLE_SPREAD / units.x, spreads)
    for domain in (Domain(prior) for prior in (stack.problem.states, stack.problem.initial_state) if prior):
        widths = np.nan_to_num(domain.half_widths, posinf=0)
        anywhere = (random.random((len(families), 1)) < 1 / 2) & (widths > 0)
        states = np.where(anywhere, domain.center + widths * random.uniform(-1, 1, states.shape), states)
        spreads = np.where(anywhere, _NARROWER * widths / units.x, np.minimum(spreads, domain.half_widths / units.x))
        states = domain.reflected(states)
    states[0] = x
    copies = stack.windows(np.full(len(families), row), np.full(len(families), row + 1))
    states = invert_outputs(copies, within_priors(copies, states), follower.theta, units)[0]
    parts = [within_priors(copies, states) / units.x, np.zeros((len(families), stack.nw))]
    if stack.free_theta:
        parts.append(np.vstack([follower.theta, drawn_thetas(stack, units, count - 1, random)])[families] / units.theta)
    return _beam(follower, np.hstack(parts), spreads, np.full(len(families), _FIRST_LEVEL), _THETA_SPREAD, families)


def _restarted(follower: Filter, paths: list[Path]) -> Beam:
    nx, means = follower.stack.nx, np.array([path.points[0] for path in paths])
    means[:, nx : follower.signals] = 0
    spreads = np.array([path.points[:, :nx].std(axis=0) for path in paths])
    levels = np.full(len(paths), min(paths[0].level, _FIRST_LEVEL))
    beam = _beam(follower, means, _NARROWER * spreads, levels, _NARROWER * _THETA_SPREAD, np.arange(len(paths)))
    # Of paths that differ by whole turns of an angle, this prior prefers that nearest to zero.
    sizes = np.abs(means[:, :nx]) + spreads.max(axis=0)
    return beam._replace(cost=2 * np.log(sizes, out=np.zeros(sizes.shape), where=sizes > 0).sum(axis=1))


def _beam(follower: Filter, means: Array, of_x: Array, levels: Array, of_theta: float, families: Indices) -> Beam:
    """Hypotheses with these standard deviations."""
    stack, spreads = follower.stack, np.empty(means.shape)
    spreads[:, : stack.nx], spreads[:, stack.nx : follower.signals] = of_x, follower.pushes(levels)
    if stack.parameters is not None and stack.free_theta:
        spreads[:, follower.signals :] = of_theta * (stack.parameters.half_widths > 0)
    covariance = spreads[:, :, None] ** 2 * np.eye(means.shape[1])
    return Beam(means, covariance, levels, np.zeros(len(means)), families, families)


def _distinct(follower: Filter, paths: list[Path], same_w: float = 0.0) -> list[Path]:
    nx, signals = follower.stack.nx, follower.signals

    def differ(one: Array, other: Array) -> bool:
        apart = np.abs(one - other).mean(axis=0)
        in_x = apart[:nx] > _SAME * other[:, :nx].std(axis=0)
        in_w = apart[nx:signals].sum() >= same_w * np.abs(other[:, nx:signals]).mean(axis=0).sum()
        return bool((in_x.any() and in_w) or (apart[signals:] > _SAME).any())

    kept: list[Path] = []
    for path in paths:
        if np.isfinite(path.points).all() and all(differ(path.points, other.points) for other in kept):
            kept.append(path)
    return kept
