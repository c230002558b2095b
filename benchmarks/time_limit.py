"""How far each route overruns its time limit: python -m benchmarks.time_limit [--limits 0 1 3] [words of a route]."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter, process_time

import numpy as np

import unfalsify as uf

from .problems import DISTURBANCE, pendulum, random_stable

SHARE, SLACK = 0.1, 0.5  # of the limit, and in seconds: the overrun that the manual allows
LONG = 1_000_000  # samples

_LINEAR: dict[str, Callable[[], uf.Problem]] = {
    "wide brief": lambda: random_stable(100, (28, 28, 28)),  # soon reaches the families' own programs
    "wide square": lambda: random_stable(2000, (28, 28, 28)),
    "wide tall": lambda: random_stable(2000, (60, 28, 12)),
    "wide deep": lambda: random_stable(2000, (60, 28, 28)).replace(states=uf.Box(1e3)),
    "long square": lambda: pendulum(LONG),
    "long wide square": lambda: random_stable(LONG, (28, 28, 28)),
    "long tall": lambda: random_stable(LONG, (6, 3, 2)),
}
_NONLINEAR: dict[str, Callable[[], uf.Problem]] = {
    "short tanks": lambda: uf.examples.two_tanks(300),
    "long tanks": lambda: uf.examples.two_tanks(LONG // 10),
}


class ArrowBall(uf.Family):
    """A user's own family: the ball as the semidefinite matrix [[r I, w], [w', r]]."""

    def cost(self, dim):
        return [1.0]

    def constraints(self, dim):
        j, i = np.tril_indices(dim + 1)
        point = np.sqrt(2) * ((i[:, None] == np.arange(dim)) & (j[:, None] == dim))
        return uf.Conic(np.zeros(len(i)), point, shared=1.0 * (i == j)[:, None], semidefinite=(dim + 1,))

    def member(self, g, dim):
        return uf.Ball(g[0])


def families(dim: int) -> dict[str, uf.Family]:
    axes, diagonal = np.eye(dim), np.ones((1, dim))
    return {
        "ball": uf.Scaled(uf.Ball()),
        "moving ball": uf.Scaled(uf.Ball(), free_center=True),
        "box": uf.FreeBox(),
        "polytope": uf.FreePolytope(np.vstack([axes, -axes, diagonal, -diagonal])),
        "zonotope": uf.FreeZonotope(np.hstack([axes, diagonal.T])),
        "trace": uf.FreeEllipsoid("trace"),
        "volume": uf.FreeEllipsoid("volume"),
        "custom": ArrowBall(),
    }


def routes(words: list[str]) -> Iterator[tuple[str, Callable[..., uf.Result]]]:
    """The solves whose names hold all the words."""
    for plant, make in (_LINEAR | _NONLINEAR).items():
        problem = make()
        solves = {"check": partial(uf.check, problem, uf.Box(DISTURBANCE))}
        if plant in _LINEAR:
            solves["minimal_noise"] = partial(uf.minimal_noise, problem)
        for name, family in families(problem.model.nw).items():
            for solve in (uf.optimistic, uf.pessimistic):
                solves[f"{solve.__name__} {name}"] = partial(solve, problem.replace(uncertainty=family))
        named = {f"{plant}, {name}": solve for name, solve in solves.items()}
        yield from ((name, solve) for name, solve in named.items() if all(word in name for word in words))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--limits", nargs="+", type=float, default=[0.0, 1.0, 3.0])
    options, late = parser.parse_args(), 0
    print(f"{'route':<38}{'limit':>6}{'seconds':>9}{'CPU':>7}  answer")
    for name, solve in routes(options.words):
        for limit in options.limits:
            started, spent = perf_counter(), process_time()
            result = solve(time_limit=limit, threads=1)
            seconds, cpu = perf_counter() - started, process_time() - spent
            late += (is_late := seconds > (1 + SHARE) * limit + SLACK)
            answer = f"{result.status} [{result.lower:.4g}, {result.upper:.4g}]{'  LATE' * is_late}"
            print(f"{name:<38}{limit:>6g}{seconds:>9.2f}{cpu:>7.2f}  {answer}", flush=True)
    print(f"{late} late")
    return int(late > 0)


if __name__ == "__main__":
    raise SystemExit(main())
