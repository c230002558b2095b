"""Solve the plants of tests/nonlinear_plants.py at default options, beside IPOPT started from the true trajectory.

    python benchmarks/nonlinear_sweep.py [--seeds 10] [--pessimistic] [--references FILE] [words of a plant's name]

It fails if fewer than 98% of the optimistic sizes are within 1% of IPOPT's or below it, or if a pessimistic `local`
size at the true theta is below the true disturbance.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np

import unfalsify as uf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from nonlinear_plants import PLANTS, Log, log_of, true_size

AS_GOOD, SHARE = 1.01, 0.98
FEASIBLE = 1e-5  # of the noise and disturbance bounds: IPOPT's last iterate counts if it misses no equation by more
PESSIMISTIC_SECONDS = 20


def _table(at: Any, points: list[float], values: list[float]) -> Any:
    pieces = zip(points, points[1:], np.diff(values) / np.diff(points), strict=False)
    return values[0] + sum(slope * (CASADI.clip(at, start, end) - start) for start, end, slope in pieces)


CASADI = SimpleNamespace(
    **{name: getattr(casadi, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "sign", "floor", "atan2")},
    clip=lambda value, low, high: casadi.fmin(casadi.fmax(value, low), high),
    interp=_table,
)


class TrueSides(SimpleNamespace):
    """The same functions, each jump of which is held on its true side by the `rows`, which must not be negative."""

    def __init__(self, unknowns: Any, truth: np.ndarray) -> None:
        super().__init__(**{name: one for name, one in vars(CASADI).items() if not hasattr(self, name)}, rows=[])
        self.true = lambda value: casadi.Function("true", [unknowns], [value])(truth)

    def sign(self, value: Any) -> Any:
        self.rows.append((side := casadi.sign(self.true(value))) * value)
        return side

    def floor(self, value: Any) -> Any:
        self.rows += [value - (whole := casadi.floor(self.true(value))), whole + 1 - value]
        return whole

    def atan2(self, rise: Any, run: Any) -> Any:
        behind, side = self.true(run) < 0, casadi.sign(self.true(rise))
        self.rows.append(behind * side * rise + (1 - behind))
        return casadi.atan2((1 - 2 * behind) * rise, (1 - 2 * behind) * run) + behind * side * np.pi


def reference(name: str, log: Log) -> float | None:
    """IPOPT often loses its way at a jump, so it gets a second try on the true sides of them all."""
    return min(filter(None, (by_ipopt(name, log, sided) for sided in (False, True))), default=None)


def by_ipopt(name: str, log: Log, sided: bool) -> float | None:
    """The least size by multiple shooting from the true trajectory. None if IPOPT ends on no feasible one."""
    plant, (problem, true_x, true_w), size = PLANTS[name], log, casadi.SX.sym("size")
    x, w = casadi.SX.sym("x", *true_x.shape), casadi.SX.sym("w", *true_w.shape)
    factors, units = casadi.SX.sym("theta", len(plant.theta)), true_x.std(axis=0)
    theta = [factors[i] * value for i, value in enumerate(plant.theta)]
    states = [column * unit for column, unit in zip(casadi.horzsplit(x), units, strict=True)]
    pushes = [column * width for column, width in zip(casadi.horzsplit(w), plant.w, strict=True)]
    u, y = [casadi.DM(column) for column in problem.data.u.T], problem.data.y.T
    x0 = np.r_[(true_x / units).T.ravel(), (true_w / plant.w).T.ravel(), 1, np.ones(len(theta))]
    unknowns = casadi.vertcat(casadi.vec(x), casadi.vec(w), size, factors)
    sides = TrueSides(unknowns, x0)
    functions = sides if sided else CASADI
    ahead = plant.step([one[:-1] for one in states], [one[:-1] for one in u], pushes, theta, functions)
    defects = casadi.vertcat(*(100 * (one[1:] - to) / unit for one, to, unit in zip(states, ahead, units, strict=True)))
    outputs = zip(plant.output(states, u, theta, functions), y, plant.v, strict=True)
    noise = casadi.vertcat(*((value - logged) / width for value, logged, width in outputs))
    room = casadi.vertcat(size - casadi.vec(w), size + casadi.vec(w), *sides.rows)
    if sided and not sides.rows:
        return None
    counts = [part.numel() for part in (defects, noise, room)]
    lbg, ubg = np.repeat([0, -1, 0], counts), np.repeat([0, 1, np.inf], counts)

    prior = uf.Bounds(*plant.states or ())
    ranges = np.array(plant.parameters or [plant.theta] * 2) / plant.theta
    lbx, ubx = (
        np.r_[np.repeat(side / units, len(true_x)), np.full(true_w.size + 1, endless), shares]
        for side, endless, shares in zip((prior.lower, prior.upper), (-np.inf, np.inf), ranges, strict=True)
    )
    options = {"ipopt": {"tol": 1e-8, "max_iter": 500, "print_level": 0, "sb": "yes"}, "print_time": False}
    program = {"x": unknowns, "f": size, "g": casadi.vertcat(defects, noise, room)}
    solver = casadi.nlpsol("peer", "ipopt", program, options | {"show_eval_warnings": False})
    found = solver(x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    rows = np.array(found["g"]).ravel()
    return float(found["f"]) if np.maximum(lbg - rows, rows - ubg).max() <= FEASIBLE else None


def optimistic_row(name: str, seeds: range, references: dict[str, float | None]) -> int:
    """Print how a plant fares, and return how many of its runs are as good as the reference."""
    misses, seconds, unaided = [], [], 0
    for seed in seeds:
        log, key = log_of(name, seed), f"{name} {seed}"
        if key not in references:
            references[key] = reference(name, log)
        unaided += references[key] is None
        least, started = min(references[key] or np.inf, true_size(name, log)), time.process_time()
        result = uf.optimistic(log.problem)
        seconds.append(time.process_time() - started)
        if not (result.status == "local" and result.value <= AS_GOOD * least and result.verify()):
            misses.append(f"seed {seed}: {result.status} {result.value:.4g} for {least:.4g}")
    note = f", against the true size in {unaided} where IPOPT failed" * bool(unaided)
    print(f"{name:28} {len(seeds) - len(misses)} of {len(seeds)}, {np.median(seconds):.2f} s{note}", *misses, sep="; ")
    return len(seeds) - len(misses)


def pessimistic_row(name: str, seeds: range) -> int:
    """Print the statuses at the true theta, and return how many `local` sizes are below the true disturbance."""
    statuses, below, seconds = Counter[str](), [], []
    for seed in seeds:
        log, started = log_of(name, seed), time.process_time()
        problem = log.problem.replace(theta=PLANTS[name].theta or None, parameters=None, steps="inferable")
        result = uf.pessimistic(problem, time_limit=PESSIMISTIC_SECONDS)
        if result.status == "unbounded":
            statuses["with bounds on the states"] += 1
            states = uf.Bounds(log.x.min(axis=0) - log.x.std(axis=0) / 10, log.x.max(axis=0) + log.x.std(axis=0) / 10)
            result = uf.pessimistic(problem.replace(states=states), time_limit=PESSIMISTIC_SECONDS)
        seconds.append(time.process_time() - started)
        statuses[result.status.value] += 1
        steps = slice(None) if result.steps is None else result.steps
        if result.status == "local" and result.value < true_size(name, log._replace(w=log.w[steps])):
            below.append(f"seed {seed}: {result.value:.4g} is too small")
    print(f"{name:28} {dict(statuses)}, {np.median(seconds):.2f} s", *below, sep="; ", flush=True)
    return len(below)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--pessimistic", action="store_true")
    parser.add_argument("--references", type=Path, help="a JSON file that keeps IPOPT's sizes between runs")
    options = parser.parse_args()
    names = [name for name in PLANTS if not options.words or any(word in name for word in options.words)]
    seeds, kept = range(options.first_seed, options.first_seed + options.seeds), options.references
    if options.pessimistic:
        return int(sum(pessimistic_row(name, seeds) for name in names) > 0)
    references = json.loads(kept.read_text()) if kept and kept.exists() else {}
    good = 0
    for name in names:
        good += optimistic_row(name, seeds, references)
        if kept:
            kept.write_text(json.dumps(references))
    print(f"{good} of {len(names) * len(seeds)} are within 1% of the reference, or below it")
    return int(good < SHARE * len(names) * len(seeds))


if __name__ == "__main__":
    sys.exit(main())
